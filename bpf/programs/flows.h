/* Which service takes a frame in, if any. It mirrors engine/src/forward/root.rs. */
#pragma once

#include "headers.h"

/* The group must be wider than the link, and the source not unspecified, loopback, multicast or link-local. */
static __always_inline bool is_routable_v4(const struct iphdr *ip)
{
	__u32 source = bpf_ntohl(ip->saddr), group = bpf_ntohl(ip->daddr);
	__u8 network = source >> 24;

	if (group >> 28 != 0xe || group >> 8 == 0xe00000)
		return false;
	return network != 0 && network != 127 && network < 224 && source >> 16 != 0xa9fe;
}

static __always_inline bool is_routable_v6(const struct ipv6hdr *ip)
{
	const __u8 *source = ip->saddr.s6_addr, *group = ip->daddr.s6_addr;

	if (group[0] != 0xff || (group[1] & 0xf) <= 2 || !(ip->saddr.s6_addr32[0] | ip->saddr.s6_addr32[1]))
		return false;
	return source[0] != 0xff && (source[0] != 0xfe || source[1] >> 6 != 2);
}

/* `offset` is that of what follows the IPv6 header. */
static __always_inline bool is_mld(const struct headers *headers, __u8 protocol, __u32 offset)
{
	const __u8 *next;

	if (protocol == IPPROTO_HOPOPTS) {
		next = header_at(headers, offset, 2);
		if (!next)
			return false;
		protocol = next[0];
		offset += (next[1] + 1) * 8;
	}
	next = protocol == IPPROTO_ICMPV6 ? header_at(headers, offset, 1) : NULL;
	return next && ((*next >= 130 && *next <= 132) || *next == 143);
}

/* Clears the lowest `bits` bits of an address. */
static __always_inline void truncate_address(struct in6_addr *address, __u32 bits)
{
	__u64 *halves = (__u64 *)address;
	__u64 is_short = is_below(bits, 64), has_any = is_below(bits, 128), mask = bpf_cpu_to_be64(~0ULL << bits % 64);

	halves[0] &= (mask | -is_short) & -has_any;
	halves[1] &= mask & -is_short;
}

/* A match is an action, with the wildcard that it was found by above it. So the narrower one is the lower. */
#define NO_MATCH (~0ULL)
#define MATCH_GROUP_SHIFT 40

/* Returns the narrower of `best` and the flow's match by the port's wildcard in one slot. */
__noinline __u64 narrower_match(const struct flow *exact, __u32 slot, __u32 half, __u64 best)
{
	const struct wildcards *all = exact ? entry_at(&wildcards, exact->port) : NULL;
	struct flow flow __attribute__((aligned(8)));
	__u64 rank;
	__u32 action;

	if (!all)
		return best;
	flow = *exact;
	flow.wildcard = all->slots[slot % MAX_WILDCARDS];
	rank = (__u64)flow.wildcard.group << MATCH_GROUP_SHIFT | (__u64)flow.wildcard.source << 32;
	if (!rank || rank > best)
		return best;
	truncate_address(&flow.group, flow.wildcard.group);
	truncate_address(&flow.source, flow.wildcard.source);
	action = hashed_action(&flows, &flow, half);
	return action ? rank | action : best;
}

/* Returns the match of the longest group prefix, and within that of the longest source prefix. */
__noinline __u64 match_prefixes(const struct flow *exact, __u32 count, __u32 half)
{
	__u64 best = NO_MATCH;

	if (count > MAX_WILDCARDS)
		return ACTION_WORKER;
	for (__u32 slot = 0; slot < MAX_WILDCARDS && slot < count; slot++)
		best = narrower_match(exact, slot, half, best);
	return best;
}

/* Looks up (S,G), G with a source prefix, (*,G), the group prefixes, and last the entry for every group. */
static __always_inline __u32 group_action(struct flow *flow, __u32 half)
{
	__u32 action = hashed_action(&flows, flow, half);
	const struct wildcards *all;
	__u64 by_prefix = NO_MATCH;

	if (action)
		return action;
	all = entry_at(&wildcards, flow->port);
	if (all && all->count)
		by_prefix = match_prefixes(flow, all->count, half);
	if (!(by_prefix >> MATCH_GROUP_SHIFT))
		return by_prefix;
	flow->source = (struct in6_addr){};
	action = hashed_action(&flows, flow, half);
	if (action)
		return action;
	if (by_prefix != NO_MATCH)
		return by_prefix;
	flow->group = (struct in6_addr){ .s6_addr = { 0xff } };
	return hashed_action(&flows, flow, half);
}

static __always_inline __u32 ip_action(const struct headers *headers, const struct port *port,
				       const struct link *link, __u32 half)
{
	struct flow flow = { .vlan = link->tag & VLAN_ID_MASK, .port = port->id };

	if (link->ethertype == bpf_htons(ETH_P_IP)) {
		const struct iphdr *ip = header_at(headers, link->len, sizeof(*ip));

		if (!ip || !is_routable_v4(ip) || ip->protocol == IPPROTO_IGMP)
			return ACTION_KERNEL;
		flow.source.s6_addr32[2] = flow.group.s6_addr32[2] = bpf_htonl(0xffff);
		flow.source.s6_addr32[3] = ip->saddr;
		flow.group.s6_addr32[3] = ip->daddr;
	} else {
		const struct ipv6hdr *ip = header_at(headers, link->len, sizeof(*ip));

		if (link->ethertype != bpf_htons(ETH_P_IPV6) || !ip || !is_routable_v6(ip) ||
		    is_mld(headers, ip->nexthdr, link->len + sizeof(*ip)))
			return ACTION_KERNEL;
		flow.source = ip->saddr;
		flow.group = ip->daddr;
	}
	return group_action(&flow, half);
}

/* Looks up the frame's VLAN, then the entry for the whole port. */
static __always_inline __u32 ethernet_action(const struct port *port, const struct link *link, __u32 half)
{
	struct flow flow = { .vlan = link->tag & VLAN_ID_MASK, .port = port->id };
	__u32 action = hashed_action(&flows, &flow, half);

	flow.vlan = ANY_VLAN;
	return action ? action : hashed_action(&flows, &flow, half);
}
