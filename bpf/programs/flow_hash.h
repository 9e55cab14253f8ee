/* Flow hashes. `flow` has the same bits as in engine/src/wire/flow_hash.rs, so both paths pick the same next hop. */
#pragma once

#include "payload.h"

#define MAX_HASHED_LABELS 16

/* Each function takes its seed from `flow`, and leaves its result there. */
struct hashes {
	__u64 flow;
	__u32 coarse; /* It leaves out the ports, so that a fragment stays in order with the rest of its flow. */
	__u32 class;  /* the DSCP, or the MPLS traffic class */
};

enum expected_ip { EXPECT_V4, EXPECT_V6, EXPECT_EITHER };

static __always_inline __u64 mix(__u64 state, __u64 word)
{
	__u64 product = (state ^ word) * 0x9e3779b97f4a7c15;

	return product ^ product >> 32;
}

static __always_inline bool conclude(struct hashes *hashes, __u64 hash)
{
	hashes->coarse = hashes->flow = hash;
	return true;
}

static __always_inline __u64 mix_v6_addresses(__u64 state, const __u64 *words)
{
	return mix(mix(mix(mix(state, words[0]), words[1]), words[2]), words[3]);
}

/* Returns false, and changes nothing, if there is no such packet from `offset` to `end`. */
__noinline int hash_ip(struct xdp_md *ctx, __u32 offset, __u32 end, enum expected_ip expected, struct hashes *hashes)
{
	struct payload payload;
	const __u64 *addresses;
	const __u32 *ports;
	__u64 word;

	if (!hashes)
		return false;
	if (expected == EXPECT_EITHER ? !parse_ip_under_labels(ctx, offset, end, &payload) :
					!parse_ip(ctx, offset, end, &payload) || payload.is_v6 != expected)
		return false;
	if (payload.is_v6 && (addresses = packet_at(ctx, offset + V6_ADDRESSES, 32)))
		conclude(hashes, mix_v6_addresses(hashes->flow, addresses));
	else if ((addresses = packet_at(ctx, offset + V4_ADDRESSES, 8)))
		conclude(hashes, mix(hashes->flow, addresses[0]));
	word = payload.protocol;
	ports = packet_at(ctx, offset + payload.header_len, 4);
	if (ports && payload.has_ports && payload.len >= payload.header_len + 4)
		word |= (__u64)*ports << 8;
	hashes->flow = mix(hashes->flow, word);
	hashes->class = payload.dscp;
	return true;
}

/* Hashes the IP flow inside if there is one, or else the MAC addresses and the VLAN. */
static __always_inline void hash_ethernet(struct xdp_md *ctx, __u32 offset, __u32 end, struct hashes *hashes)
{
	const void *frame;
	struct link link;
	__u64 hash;

	if (!parse_link(ctx, offset, end, &link))
		return;
	if (is_ip(link.ethertype) && hash_ip(ctx, offset + link.len, end, link.ethertype == bpf_htons(ETH_P_IPV6), hashes))
		return;
	frame = packet_at(ctx, offset, 2 * ETH_ALEN);
	if (!frame)
		return;
	hash = mix(mix(hashes->flow, *(const __u64 *)frame), *(const __u64 *)(frame + 4));
	conclude(hashes, mix(hash, link.tag & VLAN_ID_MASK));
	hashes->class = link.tag >> 13 << 3;
}

/* Hashes a frame that enters a tree. */
__noinline int hash_root(struct xdp_md *ctx, struct hashes *hashes)
{
	if (hashes)
		hash_ethernet(ctx, 0, packet_len(ctx), hashes);
	return true;
}

/* Hashes the entropy label if there is one (RFC 6790), or else the labels and any IP payload. */
__noinline int hash_mpls(struct xdp_md *ctx, __u32 offset, struct hashes *hashes)
{
	const __be32 *top = packet_at(ctx, offset, 4);
	__u32 class, entry = 0;
	__u64 hash;

	if (!hashes || !top)
		return false;
	class = (bpf_ntohl(*top) & LABEL_CLASS) >> 9;
	hashes->class = class;
	hash = hashes->flow;
	for (__u32 depth = 0; depth < MAX_HASHED_LABELS && !(entry & LABEL_BOTTOM); depth++, offset += 4) {
		const __be32 *stack = packet_at(ctx, offset, 8);

		if (!stack)
			return false;
		entry = bpf_ntohl(stack[0]);
		if (entry >> LABEL_SHIFT == LABEL_ENTROPY_INDICATOR)
			return conclude(hashes, mix(mix(hashes->flow, bpf_ntohl(stack[1]) >> LABEL_SHIFT), 0));
		hash = mix(hash, entry >> LABEL_SHIFT);
	}
	conclude(hashes, hash);
	if (!(entry & LABEL_BOTTOM))
		return false;
	if (!hash_ip(ctx, offset, packet_len(ctx), EXPECT_EITHER, hashes))
		conclude(hashes, mix(hash, 0));
	hashes->class = class;
	return true;
}

/* Hashes the addresses and the flow label (RFC 8986 7), or the payload's flow if the sender set no label. */
__noinline int hash_srv6(struct xdp_md *ctx, struct hashes *hashes)
{
	const struct ipv6hdr *ip = packet_at(ctx, ETH_HLEN, sizeof(*ip));
	__u32 offset = ETH_HLEN + sizeof(*ip), word, end;
	__u8 protocol;

	if (!hashes || !ip)
		return false;
	word = bpf_ntohl(*(const __be32 *)ip);
	hashes->class = word >> 22 & 0x3f;
	if (word & FLOW_LABEL_MASK)
		return conclude(hashes, mix(mix_v6_addresses(hashes->flow, (const void *)&ip->saddr), word & FLOW_LABEL_MASK));
	end = offset + bpf_ntohs(ip->payload_len);
	protocol = ip->nexthdr;
	if (protocol == IPPROTO_ROUTING) {
		const struct routing *routing = (const void *)(ip + 1);

		if (!FITS(ctx, routing))
			return false;
		protocol = routing->next_header;
		offset += 8 + 8 * routing->len;
	}
	if (!hash_ip(ctx, ETH_HLEN, packet_len(ctx), EXPECT_V6, hashes) || is_extension(protocol))
		return false;
	if (protocol == IPPROTO_IPIP || protocol == IPPROTO_IPV6)
		hash_ip(ctx, offset, end, protocol == IPPROTO_IPV6, hashes);
	else if (protocol == PROTOCOL_ETHERNET)
		hash_ethernet(ctx, offset, end, hashes);
	hashes->class = word >> 22 & 0x3f;
	return true;
}

static __always_inline __u32 flow_label(__u64 hash)
{
	__u32 label = hash >> 16 & FLOW_LABEL_MASK;

	return label ? label : 1;
}
