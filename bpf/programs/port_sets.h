/*
 * The devices that a tree sends to, and which of its outputs each gets. Trees that send as many copies
 * to the same devices share a set. src/replicator/ways.rs writes them.
 */
#pragma once

#include "trees.h"

enum port_set_limit {
	MAX_DEVMAPS = 16384,
	MAX_BONDS = 4,
	MAX_MEMBERS = 8,
	MAX_WAYS = 256,
};

/* It is followed by its bonds, and then by its ways. */
struct port_set {
	__u16 modulus; /* a device's lane is number ifindex % modulus */
	__u16 bonds;
	__u16 ways_at;
	__u16 way_len;
};

/*
 * A bond of N members has N ways in which one member gets all copies of a packet. If a packet has several
 * copies, the bond has N more ways, in which all members share them.
 */
struct bond {
	__u32 memberships[MAX_MEMBERS]; /* as in struct member */
	__u16 devices[MAX_MEMBERS];
	__u32 members;
	__u32 ways;
};

/* One choice of members in all of the set's bonds. Its lanes follow it. */
struct way {
	__u64 devmap;
};

/* The outputs that one device gets. The devmap has the device once for each. */
struct lane {
	__u16 first;
	__u16 copies;
	__u32 device;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, MAX_DEVMAPS);
	__type(key, __u32);
	__array(values, struct {
		__uint(type, BPF_MAP_TYPE_DEVMAP);
		__uint(max_entries, 1);
		__uint(key_size, 4);
		__uint(value_size, sizeof(struct bpf_devmap_val));
	});
} devmaps SEC(".maps");

static __always_inline void *devmap_of(const struct port_set *set, __u8 way_index)
{
	const struct way *way = part_of(set, set->ways_at + way_index * set->way_len);

	return entry_at(&devmaps, way->devmap);
}

static __always_inline const struct lane *lane_of(const struct port_set *set, __u8 way_index, __u32 ifindex)
{
	__u32 lanes_at = set->ways_at + way_index * set->way_len + sizeof(struct way);
	__u32 modulus = set->modulus;
	/* It is usually a power of two, which needs no division. */
	__u32 index = modulus & (modulus - 1) ? ifindex % modulus : ifindex & (modulus - 1);

	return part_of(set, lanes_at + index * sizeof(struct lane));
}

/* Returns the bond's way for a flow, or -1 if no member sends. */
__noinline int way_through_bond(const struct bond *bond, __u32 hash)
{
	__u32 sending = 0, senders = 0, chosen, member = 0;

	if (!bond)
		return -1;
	for (__u32 index = 0; index < MAX_MEMBERS && index < bond->members; index++) {
		const struct member *state = entry_at(&members, bond->devices[index]);
		__u32 sends;

		if (!state)
			return -1;
		sends = is_below(state->membership ^ bond->memberships[index], 1);
		sending |= sends << index;
		senders += sends;
	}
	if (!senders)
		return -1;
	chosen = hash % senders;
	if (senders == bond->members && bond->ways > senders)
		return senders + chosen;
	senders = 0;
	for (__u32 index = 0; index < MAX_MEMBERS; index++) {
		senders += sending >> index & 1;
		member += is_below(senders, chosen + 1);
	}
	return member;
}

/* Returns the set's way for a flow, or -1 if one of its bonds has no member that sends. */
__noinline int way_through_bonds(__u32 address, __u32 hash)
{
	const struct port_set *set = record_at(address);
	__u32 way = 0;

	if (!set)
		return -1;
	for (__u32 index = 0; index < MAX_BONDS && index < set->bonds; index++) {
		const struct bond *bond = part_of(set, sizeof(*set) + index * sizeof(*bond));
		int own = way_through_bond(bond, hash);

		if (own < 0)
			return -1;
		way = way * bond->ways + own;
	}
	return way % MAX_WAYS;
}
