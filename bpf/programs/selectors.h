/* A selector leads to different trees by a packet's context, joins or flow. src/replicator/selector.rs writes them. */
#pragma once

#include "trees.h"

/* A binary search of this many steps covers the longest selector. */
#define SEARCH_STEPS 13

/* Its ranges follow it, in rising order. */
struct selector {
	__u16 flags; /* as in struct tree */
	__u16 ranges;
	__u32 filter_at; /* In a selector by joins, this is where its `join_filter` starts. */
	__u64 hash_seed;
	__u8 classes[64]; /* the forwarding class of each DSCP or MPLS traffic class */
};

/* It is for the keys from `first` until the next range starts. */
struct range {
	__u32 first;
	__u32 action;
};

/* Returns the selector's action for `key`. */
__noinline __u32 action_for(__u32 address, __u32 key)
{
	const struct selector *selector = record_at(address);
	const struct range *range;
	__u32 low = 0, count;

	if (!selector)
		return ACTION_WORKER;
	count = selector->ranges;
	for (__u32 step = 0; step < SEARCH_STEPS && count > 1; step++) {
		__u32 half = count / 2;

		range = part_of(selector, sizeof(*selector) + (low + half) * sizeof(*range));
		low += half * (1 - is_below(key, range->first));
		count -= half;
	}
	range = part_of(selector, sizeof(*selector) + low * sizeof(*range));
	return range->action;
}
