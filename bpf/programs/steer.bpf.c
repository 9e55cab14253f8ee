// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * Takes our labels, SIDs and steered flows, for a worker or for replication here, and leaves the
 * rest to the kernel. It mirrors `classify` in engine/src/forward/mod.rs. A packet too short to
 * judge goes to a worker, which names the fault.
 */
#include "finish.h"
#include "oam.h"
#include "prepare.h"

/* Labels that may be popped above the one that decides. */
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
static __always_inline void pop_labels(struct xdp_md *ctx, __u32 labels, bool bottom)
{
	struct ethhdr *ethernet = packet_start(ctx), saved;
	const __u8 *payload;

	if (!labels || !FITS(ctx, ethernet))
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

static __always_inline struct verdict classify_labels(struct xdp_md *ctx, __u32 half)
{
	bool is_entropy = false;
	__u32 own = 0; /* labels down to the last that is this node's own */

	for (__u32 depth = 0; depth <= MAX_POPS; depth++) {
		__u32 offset = ETH_HLEN + 4 * depth, entry, label;
		const __be32 *bytes = packet_at(ctx, offset, 4);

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
				pop_labels(ctx, own, false);
				return not_taken(COUNT_UNKNOWN_LABEL);
			}
			if (action != ACTION_POP)
				return (struct verdict){ .action = action, .label_offset = offset };
			own = depth + 1;
		}
		if (entry & LABEL_BOTTOM) {
			pop_labels(ctx, depth + 1, true);
			return not_taken(COUNT_HOST);
		}
	}
	return taken(ACTION_WORKER);
}

static __always_inline struct verdict classify(struct xdp_md *ctx, const struct port *port, struct link *link,
					       __u32 half)
{
	const struct ethhdr *ethernet = packet_start(ctx);
	const struct vlan_tag *tag = (const void *)(ethernet + 1);
	__u32 action = ACTION_KERNEL;
	bool to_us, is_sr = port->flags & PORT_SR;

	if (!FITS(ctx, ethernet))
		return taken(ACTION_WORKER);
	*link = (struct link){ .len = ETH_HLEN, .ethertype = ethernet->h_proto };
	if (is_vlan(link->ethertype)) {
		if (!FITS(ctx, tag))
			return taken(ACTION_WORKER);
		*link = (struct link){ ETH_HLEN + sizeof(*tag), tag->ethertype, bpf_ntohs(tag->control) };
	}
	to_us = same_mac(ethernet->h_dest, port->mac);
	if (port->flags & PORT_IP && (to_us || ethernet->h_dest[0] & 1))
		action = ip_action(ctx, port, link, half);
	if (port->flags & PORT_ETHERNET && action == ACTION_KERNEL)
		action = ethernet_action(port, link, half);
	if (action != ACTION_KERNEL)
		return taken(action);

	if (link->ethertype == bpf_htons(ETH_P_IP))
		return packet_at(ctx, link->len, sizeof(struct iphdr)) ? not_taken(COUNT_HOST) : taken(ACTION_WORKER);
	if (link->ethertype == bpf_htons(ETH_P_IPV6)) {
		const struct ipv6hdr *ip = packet_at(ctx, link->len, sizeof(*ip));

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
	return action == ACTION_KERNEL ? classify_labels(ctx, half) : taken(action);
}

SEC("xdp.frags")
int steer(struct xdp_md *ctx)
{
	__u32 ifindex = ctx->ingress_ifindex;
	const struct port *port = bpf_map_lookup_elem(&ports, &ifindex);
	const struct settings *now = entry_at(&settings, 0);
	__u64 queue = ctx->rx_queue_index;
	struct link link = {};
	struct verdict verdict;

	if (!port || !now)
		return XDP_PASS;
	verdict = classify(ctx, port, &link, *(const volatile __u32 *)&now->half);
	if (verdict.action == ACTION_KERNEL && port->flags & PORT_SR && may_be_echo_request(ctx, port))
		verdict.action = ACTION_WORKER;
	/* tcpdump sees the host's own traffic. */
	if (verdict.action != ACTION_KERNEL || verdict.reason != COUNT_HOST)
		offer_to_capture(ctx, port->id, INCOMING);
	if (verdict.action == ACTION_KERNEL) {
		count(port->id, verdict.reason, 1);
		return verdict.reason == COUNT_NOT_SR ? XDP_DROP : XDP_PASS;
	}
	barrier_var(queue);
	if (queue >= MAX_QUEUES) {
		count(port->id, COUNT_NO_SOCKET, 1);
		return XDP_DROP;
	}
	if (verdict.action >= ACTION_TREE && port->flags & PORT_OFFLOAD) {
		switch (prepare(ctx, port, &link, verdict.action, verdict.label_offset)) {
		case PREPARED:
			return port->flags & PORT_CPUMAP ? broadcast_on_core(port, port->queue_cores[queue]) : broadcast(ctx);
		case NO_HEADROOM:
			/* Wanted and never made, which is how it is counted. */
			count(port->id, COUNT_COPIES_WANTED, 1);
			return XDP_DROP;
		case NOT_PLAIN:
			break;
		}
	}
	if (bpf_redirect_map(&sockets, port->id * MAX_QUEUES + queue, XDP_DROP) == XDP_REDIRECT)
		return XDP_REDIRECT;
	count(port->id, COUNT_NO_SOCKET, 1);
	return XDP_DROP;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
