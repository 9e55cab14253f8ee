/*
 * Which of a service's LANs have joined a packet's source and group. It mirrors engine/src/table/joins.rs.
 *
 * The bits of (*,G) are the LANs that take any source. Those of (S,G) invert them, and so are the LANs that
 * include S or exclude it.
 */
#pragma once

#include "selectors.h"

enum join_limit { MAX_LOCAL_SOURCES = 64 };

/* It follows the ranges of a selector by joins, and its local sources follow it. */
struct join_filter {
	struct in6_addr upstream;
	__u32 word;
	__u32 lans; /* those of the service */
	__u64 local_sources;
};

/* A prefix whose senders are on these LANs, so that their packets are not sent back there. */
struct local_source {
	struct in6_addr prefix, mask;
	__u64 lans;
};

/* Returns the LANs that the source is on. */
__noinline __u32 lans_of_source(__u32 address, const struct join *join)
{
	const struct selector *selector = record_at(address);
	const struct join_filter *filter;
	const __u64 *source;
	__u32 lans = 0;

	if (!selector || !join)
		return 0;
	filter = part_of(selector, selector->filter_at);
	source = (const __u64 *)&join->source;
	for (__u32 index = 0; index < MAX_LOCAL_SOURCES && index < filter->local_sources; index++) {
		const struct local_source *local =
			part_of(selector, selector->filter_at + sizeof(*filter) + index * sizeof(*local));
		const __u64 *prefix = (const __u64 *)&local->prefix, *mask = (const __u64 *)&local->mask;
		__u64 differs = ((source[0] & mask[0]) ^ prefix[0]) | ((source[1] & mask[1]) ^ prefix[1]);

		lans |= local->lans & -is_below(differs | differs >> 32, 1);
	}
	return lans;
}

/* Returns the selector's LANs that want the IP packet at `offset`, or -1 if there is no such packet. */
__noinline __s64 joined_lans(struct xdp_md *ctx, __u32 address, __u32 offset, __u32 half)
{
	const struct selector *selector = record_at(address);
	const struct iphdr *v4 = packet_at(ctx, offset, sizeof(*v4));
	struct join join __attribute__((aligned(8))) = {};
	const struct join_filter *filter;
	__u32 lans, joined;

	if (!selector || !v4)
		return -1;
	if (v4->version == 6) {
		const struct ipv6hdr *v6 = (const void *)v4;

		if (!FITS(ctx, v6))
			return -1;
		join.source = v6->saddr;
		join.group = v6->daddr;
	} else {
		join.source.s6_addr32[2] = join.group.s6_addr32[2] = bpf_htonl(0xffff);
		join.source.s6_addr32[3] = v4->saddr;
		join.group.s6_addr32[3] = v4->daddr;
	}
	filter = part_of(selector, selector->filter_at);
	join.upstream = filter->upstream;
	join.word = filter->word;
	lans = filter->lans;
	if (filter->local_sources)
		lans &= ~lans_of_source(address, &join);
	joined = hashed_action(&joins, &join, half);
	join.source = (struct in6_addr){};
	return (joined ^ hashed_action(&joins, &join, half)) & lans;
}
