/*
 * Decides whether the kernel, a worker or a tree gets a frame. It mirrors `classify` in
 * engine/src/forward/mod.rs. A packet too short to judge goes to a worker, which names the fault.
 */
#pragma once

#include "counters.h"
#include "flows.h"
#include "oam.h"

/* The most labels that may be popped above the one that decides. */
#define MAX_POPS 8

struct verdict {
	__u32 action;
	__u32 label_offset;
	enum counter reason; /* for ACTION_KERNEL */
};

static __always_inline struct verdict not_taken(enum counter reason)
{
	return (struct verdict){ .action = ACTION_KERNEL, .reason = reason };
}

static __always_inline struct verdict taken(__u32 action)
{
	return (struct verdict){ .action = action };
}

/* The kernel does not know this node's own labels, so it gets the packet without them. */
static __always_inline void pop_labels(const struct headers *headers, __u32 labels, bool bottom)
{
	struct xdp_md *ctx = headers->ctx;
	struct ethhdr *ethernet = packet_start(ctx), saved;
	const __u8 *payload;

	/* Only the first buffer can lose its front. */
	if (!labels || headers->is_copy || !FITS(ctx, ethernet))
		return;
	saved = *ethernet;
	if (bpf_xdp_adjust_head(ctx, labels * 4))
		return;
	ethernet = packet_start(ctx);
	payload = (const void *)(ethernet + 1);
	if (!FITS(ctx, payload))
		return;
	if (bottom)
		saved.h_proto = *payload >> 4 == 6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);
	*ethernet = saved;
}

static __always_inline struct verdict classify_labels(const struct headers *headers, __u32 half)
{
	bool is_entropy = false;
	__u32 own = 0; /* labels down to the last that is this node's own */

	for (__u32 depth = 0; depth <= MAX_POPS; depth++) {
		__u32 offset = ETH_HLEN + 4 * depth, entry, label;
		const __be32 *bytes = header_at(headers, offset, 4);

		if (!bytes)
			break;
		entry = bpf_ntohl(*bytes);
		label = entry >> LABEL_SHIFT;
		if (is_entropy) {
			is_entropy = false;
			if (own)
				own = depth + 1;
		} else if (label == LABEL_ENTROPY_INDICATOR) {
			is_entropy = true;
		} else if (label != LABEL_IPV4_NULL && label != LABEL_IPV6_NULL) {
			__u32 action = chosen(entry_at(&labels, label), half);

			if (action == ACTION_KERNEL) {
				pop_labels(headers, own, false);
				return not_taken(COUNT_UNKNOWN_LABEL);
			}
			if (action != ACTION_POP)
				return (struct verdict){ .action = action, .label_offset = offset };
			own = depth + 1;
		}
		if (entry & LABEL_BOTTOM) {
			pop_labels(headers, depth + 1, true);
			return not_taken(COUNT_HOST);
		}
	}
	return taken(ACTION_WORKER);
}

static __always_inline struct verdict classify_by_tables(const struct headers *headers, const struct port *port,
							 struct link *link, __u32 half)
{
	const struct ethhdr *ethernet = header_at(headers, 0, sizeof(*ethernet));
	__u32 action = ACTION_KERNEL;
	bool to_us, is_sr = port->flags & PORT_SR;

	if (!ethernet)
		return taken(ACTION_WORKER);
	*link = (struct link){ .len = ETH_HLEN, .ethertype = ethernet->h_proto };
	if (is_vlan(link->ethertype)) {
		const struct vlan_tag *tag = header_at(headers, ETH_HLEN, sizeof(*tag));

		if (!tag)
			return taken(ACTION_WORKER);
		*link = (struct link){ ETH_HLEN + sizeof(*tag), tag->ethertype, bpf_ntohs(tag->control) };
	}
	to_us = same_mac(ethernet->h_dest, port->mac);
	if (port->flags & PORT_IP && (to_us || ethernet->h_dest[0] & 1))
		action = ip_action(headers, port, link, half);
	if (port->flags & PORT_ETHERNET && action == ACTION_KERNEL)
		action = ethernet_action(port, link, half);
	if (action != ACTION_KERNEL)
		return taken(action);

	if (link->ethertype == bpf_htons(ETH_P_IP))
		return header_at(headers, link->len, sizeof(struct iphdr)) ? not_taken(COUNT_HOST) : taken(ACTION_WORKER);
	if (link->ethertype == bpf_htons(ETH_P_IPV6)) {
		const struct ipv6hdr *ip = header_at(headers, link->len, sizeof(*ip));

		if (!ip)
			return taken(ACTION_WORKER);
		action = hashed_action(&sids, &ip->daddr, half);
		if (action == ACTION_KERNEL)
			return not_taken(COUNT_HOST);
	} else if (link->ethertype != bpf_htons(ETH_P_MPLS_UC) && link->ethertype != bpf_htons(ETH_P_MPLS_MC)) {
		return not_taken(COUNT_HOST);
	}
	if (!is_sr && !(link->tag & VLAN_ID_MASK))
		return not_taken(COUNT_NOT_SR);
	if (link->len != ETH_HLEN || link->ethertype == bpf_htons(ETH_P_MPLS_MC))
		return not_taken(COUNT_HOST);
	if (!to_us)
		return not_taken(COUNT_OTHER_MAC);
	return action == ACTION_KERNEL ? classify_labels(headers, half) : taken(action);
}

static __always_inline struct verdict classify(const struct headers *headers, const struct port *port,
					       struct link *link, __u32 half)
{
	struct verdict verdict = classify_by_tables(headers, port, link, half);

	if (verdict.action == ACTION_KERNEL && port->flags & PORT_SR && may_be_echo_request(headers, port))
		verdict.action = ACTION_WORKER;
	return verdict;
}

/* Classifies a frame in several buffers. Returns why the kernel gets it, or COUNTERS if a worker does. */
__noinline int classify_in_parts(struct xdp_md *ctx, __u32 half)
{
	__u32 ifindex = ctx->ingress_ifindex;
	const struct port *port = bpf_map_lookup_elem(&ports, &ifindex);
	struct headers headers;
	struct link link = {};
	struct verdict verdict;

	if (!port || !copy_headers(ctx, &headers))
		return COUNTERS;
	verdict = classify(&headers, port, &link, half);
	return verdict.action == ACTION_KERNEL ? verdict.reason : COUNTERS;
}
