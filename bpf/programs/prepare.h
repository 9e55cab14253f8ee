/*
 * Decides whether a packet of an offloaded tree is a plain one, for which every copy is made and
 * nothing else happens. Any other goes to a worker, which has all of the rules.
 */
#pragma once

#include "flows.h"
#include "payload.h"
#include "repair.h"

/* The part of the frame that goes behind each branch's header, and the metadata that goes with it. */
struct plan {
	__u32 start, end;
	__u32 room; /* the longest that it may be */
	bool is_virtual;
	struct frame_meta meta __attribute__((aligned(8)));
};

static __always_inline __u8 protocol_of(const struct payload *payload)
{
	return payload->is_v6 ? IPPROTO_IPV6 : IPPROTO_IPIP;
}

static __always_inline bool plan_root(struct xdp_md *ctx, const struct tree *tree, const struct link *link,
				      struct plan *plan)
{
	bool is_v6 = link->ethertype == bpf_htons(ETH_P_IPV6);
	bool is_ip = is_v6 || link->ethertype == bpf_htons(ETH_P_IP);
	struct payload payload = { .dscp = link->tag >> 13 << 3 };
	__u8 ttl = tree->ttl;

	if (is_ip && (!parse_ip(ctx, link->len, plan->end, &payload) || payload.is_v6 != is_v6))
		return false;
	if (tree->flags & TREE_ETHERNET) {
		plan->start = 0;
		plan->meta.protocol = PROTOCOL_ETHERNET;
	} else {
		if (payload.ttl <= 1)
			return false;
		plan->start = link->len;
		plan->end = link->len + payload.len;
		plan->meta.protocol = protocol_of(&payload);
		if (tree->flags & TREE_UNIFORM)
			ttl = payload.ttl - 1;
	}
	if (plan->end - plan->start > plan->room)
		return false;

	if (is_ip && plan->is_virtual && is_unfinished(ctx, &payload))
		finish_checksum(ctx, &payload);
	if (tree->flags & TREE_SRV6) {
		__u64 seed = tree->hash_seed;
		__u64 hash = is_ip ? hash_ip(ctx, seed, &payload) : hash_ethernet(ctx, seed, link);

		plan->meta.word = bpf_htonl(6 << 28 | payload.dscp << 22 | flow_label(hash));
		plan->meta.hop_limit = ttl;
	} else {
		plan->meta.word = payload.dscp >> 3 << 9 | LABEL_BOTTOM | ttl;
	}
	if (!(tree->flags & TREE_ETHERNET))
		set_ttl(ctx, link->len, is_v6, payload.ttl - 1);
	return true;
}

/* `announced` is the payload's protocol, or 0 under MPLS. */
static __always_inline bool plan_delivery(struct xdp_md *ctx, const struct tree *tree, __u32 offset,
					  __u8 announced, __u8 outer_ttl, struct plan *plan)
{
	struct payload payload;
	bool is_routable;

	if (!parse_ip(ctx, offset, plan->end, &payload) || payload.ttl <= 1 || payload.len > tree->payload_room)
		return false;
	if (tree->flags & TREE_SRV6 && announced != protocol_of(&payload))
		return false;
	if (payload.is_v6) {
		const struct ipv6hdr *ip = packet_at(ctx, offset, sizeof(*ip));

		is_routable = ip && is_routable_v6(ip);
	} else {
		const struct iphdr *ip = packet_at(ctx, offset, sizeof(*ip));

		is_routable = ip && is_routable_v4(ip);
	}
	/* The kernel holds the frame to the egress MTU before `finish` can shorten it. */
	if (!(tree->flags & TREE_BRANCHES))
		plan->start = offset;
	if (!is_routable || offset - plan->start > 0xff)
		return false;
	/* Finishing it here would change the branches' copies too. */
	if (plan->is_virtual && needs_finishing(ctx, &payload))
		return false;
	if (tree->flags & TREE_UNIFORM && outer_ttl < payload.ttl)
		payload.ttl = outer_ttl;
	plan->meta.payload_offset = offset - plan->start;
	plan->meta.payload_len = payload.len;
	plan->meta.payload_ttl = payload.ttl - 1;
	plan->meta.flags |= payload.is_v6 ? META_PAYLOAD_V6 : 0;
	return true;
}

/* `offset` is that of the Replication-SID. */
static __always_inline bool plan_mpls(struct xdp_md *ctx, const struct tree *tree, __u32 offset, struct plan *plan)
{
	const __be32 *stack = packet_at(ctx, offset, 8);
	__u32 entry, below;

	if (!stack)
		return false;
	entry = bpf_ntohl(stack[0]);
	below = bpf_ntohl(stack[1]);
	if ((entry & LABEL_TTL) < tree->ttl)
		return false;
	plan->start = offset + 4;
	plan->meta.word = (entry & (LABEL_CLASS | LABEL_BOTTOM | LABEL_TTL)) - 1;
	if (tree->flags & TREE_EXPOSES && entry & LABEL_BOTTOM) {
		struct payload payload;

		if (!parse_ip(ctx, plan->start, plan->end, &payload))
			return false;
		/* Under labels, IPv6 is believed only if its length agrees. */
		if (payload.is_v6 && plan->start + payload.len != plan->end)
			return false;
		plan->meta.protocol = protocol_of(&payload);
	}
	if (!(tree->flags & TREE_DELIVERS))
		return true;
	if (tree->flags & TREE_CONTEXT) {
		if (entry & LABEL_BOTTOM || !(below & LABEL_BOTTOM) || below >> LABEL_SHIFT != bpf_ntohl(tree->context[0]))
			return false;
		offset += 4;
	} else if (!(entry & LABEL_BOTTOM)) {
		return false;
	}
	return plan_delivery(ctx, tree, offset + 4, 0, entry & LABEL_TTL, plan);
}

static __always_inline bool is_extension(__u8 protocol)
{
	return protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_ROUTING || protocol == IPPROTO_DSTOPTS;
}

/* A routing header, and the first SID of an SRH. */
struct routing {
	__u8 next_header, len, type, segments_left, last_entry, flags;
	__be16 tag;
	__be32 last_sid[4];
};

static __always_inline bool has_context(const struct routing *routing, const struct tree *tree)
{
	const __be32 *sid = routing->last_sid, *ours = tree->context;

	if (routing->type != ROUTING_TYPE_SRH || routing->segments_left != 1 || routing->last_entry >= routing->len / 2)
		return false;
	return !((sid[0] ^ ours[0]) | (sid[1] ^ ours[1]) | (sid[2] ^ ours[2]) | (sid[3] ^ ours[3]));
}

static __always_inline bool plan_srv6(struct xdp_md *ctx, const struct tree *tree, struct plan *plan)
{
	const struct ipv6hdr *ip = packet_at(ctx, ETH_HLEN, sizeof(*ip));
	__u32 payload_offset = ETH_HLEN + sizeof(*ip), end;
	bool context_fits = !(tree->flags & TREE_CONTEXT);
	__u8 protocol;

	if (!ip || ip->version != 6 || ip->hop_limit < tree->ttl)
		return false;
	end = payload_offset + bpf_ntohs(ip->payload_len);
	if (end > plan->end)
		return false;
	plan->start = payload_offset;
	plan->end = end;
	plan->meta.word = *(const __be32 *)ip;
	plan->meta.hop_limit = ip->hop_limit - 1;
	plan->meta.protocol = protocol = ip->nexthdr;
	if (protocol == IPPROTO_ROUTING) {
		const struct routing *routing = (const void *)(ip + 1);

		if (!FITS(ctx, routing))
			return false;
		protocol = routing->next_header;
		payload_offset += 8 + 8 * routing->len;
		context_fits = tree->flags & TREE_CONTEXT ? has_context(routing, tree) : routing->segments_left == 0;
	}
	if (is_extension(protocol) || payload_offset > end)
		return false;
	if (!(tree->flags & TREE_DELIVERS))
		return true;
	return context_fits && plan_delivery(ctx, tree, payload_offset, protocol, ip->hop_limit, plan);
}

/* What steering knows of the packet. */
struct arrival {
	struct link link;
	__u32 tree, label_offset;
	__u32 cpu; /* where it will be broadcast */
	__u8 port, port_flags;
};

enum prepared { PREPARED, NOT_PLAIN, NO_HEADROOM };

/*
 * Leaves the frame as `tree->front` bytes that start with a `frame_meta`, and then the body. An SRv6
 * packet's source address stays where it was, 32 bytes before the body.
 *
 * The kernel copies a zero-copy frame to a page with no headroom. Such a frame therefore takes its
 * headroom along as padding, which `finish` trims off.
 *
 * As a global function it is verified once. Inlined, it is too complex for the verifier of Linux 6.1.
 */
__noinline int prepare(struct xdp_md *ctx, const struct arrival *arrival)
{
	__u32 len = packet_len(ctx);
	struct plan plan = { .end = len };
	const struct tree *tree;
	struct frame_meta *meta;
	__u32 front, padding;
	bool plain;

	if (!arrival)
		return NOT_PLAIN;
	plan.is_virtual = arrival->port_flags & PORT_VIRTUAL;
	plan.meta = (struct frame_meta){ .tree = arrival->tree, .arrival_len = len, .port = arrival->port };
	tree = tree_at(arrival->tree);
	if (tree && tree->guards) {
		plan.meta.tree = repaired(arrival->tree);
		tree = plan.meta.tree >= ACTION_TREE ? tree_at(plan.meta.tree) : NULL;
	}
	if (!tree || arrival->cpu >= tree->cpus)
		return NOT_PLAIN;
	plan.meta.flags = arrival->port_flags & PORT_ZERO_COPY ? META_PADDED : 0;
	front = front_of(tree, &plan.meta);
	padding = front - tree->front;
	/* The kernel holds the frame to the egress MTU with its padding. */
	plan.room = tree->room > padding ? tree->room - padding : 0;
	if (tree->flags & TREE_ROOT)
		plain = plan_root(ctx, tree, &arrival->link, &plan);
	else if (tree->flags & TREE_SRV6)
		plain = plan_srv6(ctx, tree, &plan);
	else
		plain = plan_mpls(ctx, tree, arrival->label_offset, &plan);
	if (!plain || plan.end - plan.start > plan.room)
		return NOT_PLAIN;

	if (plan.start != front && bpf_xdp_adjust_head(ctx, plan.start - front))
		return NO_HEADROOM;
	if (plan.end != len && bpf_xdp_adjust_tail(ctx, plan.end - len))
		return NO_HEADROOM;
	meta = packet_at(ctx, 0, FRAME_META_LEN);
	if (!meta)
		return NO_HEADROOM;
	copy_words(meta, &plan.meta, FRAME_META_LEN);
	return PREPARED;
}
