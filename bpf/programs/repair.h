/* Fast reroute: one bit switches every tree that has a backup for a failed link or neighbor. */
#pragma once

#include "trees.h"

enum repair_limit { MONITORS = 1024, MAX_GUARDS = 256 };

struct failures {
	__u64 any;
	__u64 bits[MONITORS / 64];
};

/* src/failures.rs writes it. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct failures);
} failures SEC(".maps");

/*
 * Returns the action for a packet of the tree at `address`. Only one failure at a time is compiled ahead here,
 * and a worker deals with more. As a global function it is verified once, not for each of its outcomes.
 */
__noinline __u32 repaired(__u32 address)
{
	const struct failures *failed = entry_at(&failures, 0);
	const struct tree *tree = failed && failed->any ? record_at(address) : NULL;
	__u32 action = 0, hits = 0;

	for (__u32 index = 0; tree && index < MAX_GUARDS && index < tree->guards; index++) {
		const struct guard *guard = part_of(tree, tree->guards_at + index * sizeof(*guard));
		__u32 hit;

		hit = failed->bits[guard->monitor / 64 % (MONITORS / 64)] >> guard->monitor % 64 & 1;
		/* With a branch here the verifier would walk the rest of the loop once for each guard. */
		barrier_var(hit);
		hits += hit;
		action += hit * guard->action;
	}
	return hits == 0 ? address : hits == 1 ? action : ACTION_WORKER;
}
