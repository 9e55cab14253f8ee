/* Gives a plain packet the form in which it is broadcast. */
#pragma once

#include "plan.h"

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
	const struct tree *tree = arrival ? record_at(arrival->tree) : NULL;
	__u32 len = packet_len(ctx), front;
	struct plan plan = { .end = len };
	struct frame_meta *meta;
	__u32 *lans;
	bool plain;

	if (!tree)
		return NOT_PLAIN;
	plan.is_virtual = arrival->port_flags & PORT_VIRTUAL;
	plan.meta.tree = arrival->tree;
	plan.meta.arrival_len = len;
	plan.meta.is_padded = !!(arrival->port_flags & PORT_ZERO_COPY);
	plan.meta.port = arrival->port;
	plan.meta.way = arrival->way;
	if (tree->flags & TREE_ROOT)
		plain = plan_root(ctx, tree, arrival, &plan);
	else if (tree->flags & TREE_SRV6)
		plain = plan_srv6(ctx, tree, &plan) && fits(ctx, tree, &plan);
	else
		plain = plan_mpls(ctx, tree, arrival->label_offset, &plan) && fits(ctx, tree, &plan);
	if (!plain)
		return NOT_PLAIN;

	front = front_of(tree, &plan.meta);
	if (plan.start != front && bpf_xdp_adjust_head(ctx, plan.start - front))
		return NO_HEADROOM;
	if (plan.end != len && bpf_xdp_adjust_tail(ctx, plan.end - len))
		return NO_HEADROOM;
	meta = packet_at(ctx, 0, FRAME_META_LEN);
	if (!meta)
		return NO_HEADROOM;
	copy_words(meta, &plan.meta, FRAME_META_LEN);
	if (tree->flags & TREE_MASKED && (lans = packet_at(ctx, FRAME_META_LEN, sizeof(*lans))))
		*lans = arrival->lans;
	return PREPARED;
}
