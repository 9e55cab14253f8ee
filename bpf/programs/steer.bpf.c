// SPDX-License-Identifier: MIT OR Apache-2.0
/*
 * Sends our labels, SIDs and steered flows to the workers, and leaves the rest to the kernel.
 * It mirrors `classify` in engine/src/forward/mod.rs. A packet too short to judge goes to a
 * worker, which names the fault.
 */
#include "flows.h"

/* Labels that may be popped above the one that decides. */
#define MAX_POPS 8

static __always_inline int count(const struct port *port, enum fate fate, int action)
{
	__u32 id = port->id;
	__u64 *packets = bpf_map_lookup_elem(&fates, &id);

	if (packets)
		packets[fate]++;
	return action;
}

static __always_inline int to_worker(struct xdp_md *ctx, const struct port *port)
{
	__u32 queue = ctx->rx_queue_index;

	if (queue < MAX_QUEUES &&
	    bpf_redirect_map(&sockets, port->id * MAX_QUEUES + queue, XDP_DROP) == XDP_REDIRECT)
		return XDP_REDIRECT;
	return count(port, FATE_NO_SOCKET, XDP_DROP);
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

static __always_inline int steer_mpls(struct xdp_md *ctx, const struct port *port, const __be32 *stack)
{
	bool is_entropy = false;
	__u32 own = 0; /* labels down to the last that is this node's own */

	for (__u32 depth = 0; depth <= MAX_POPS; depth++) {
		const __be32 *entry = stack + depth;
		__u32 label;

		if (!FITS(ctx, entry))
			break;
		label = bpf_ntohl(*entry) >> LABEL_SHIFT;
		if (is_entropy) {
			is_entropy = false;
			if (own)
				own = depth + 1;
		} else if (label == LABEL_ENTROPY_INDICATOR) {
			is_entropy = true;
		} else if (label != LABEL_IPV4_NULL && label != LABEL_IPV6_NULL) {
			enum label_claim claim = claim_on(label);

			if (claim == LABEL_FORWARDED)
				break;
			if (claim == LABEL_FOREIGN) {
				pop_labels(ctx, own, false);
				return count(port, FATE_UNKNOWN_LABEL, XDP_PASS);
			}
			own = depth + 1;
		}
		if (bpf_ntohl(*entry) & LABEL_BOTTOM) {
			pop_labels(ctx, own ? depth + 1 : 0, true);
			return count(port, FATE_HOST, XDP_PASS);
		}
	}
	return to_worker(ctx, port);
}

SEC("xdp")
int steer(struct xdp_md *ctx)
{
	const struct ethhdr *ethernet = packet_start(ctx);
	const void *payload = ethernet + 1;
	__u32 ifindex = ctx->ingress_ifindex;
	const struct port *port = bpf_map_lookup_elem(&ports, &ifindex);
	bool tagged, to_us, to_us_or_group;
	__be16 ethertype;
	__u16 vlan = 0;

	if (!port)
		return XDP_PASS;
	if (!FITS(ctx, ethernet))
		return to_worker(ctx, port);
	ethertype = ethernet->h_proto;
	tagged = is_vlan(ethertype);
	if (tagged) {
		const struct vlan_tag *tag = payload;

		if (!FITS(ctx, tag))
			return to_worker(ctx, port);
		vlan = bpf_ntohs(tag->control) & VLAN_ID_MASK;
		ethertype = tag->ethertype;
		payload = tag + 1;
	}
	/* A worker decides between this service and a narrower one. */
	if (steers_ethernet(port, vlan))
		return to_worker(ctx, port);

	to_us = same_mac(ethernet->h_dest, port->mac);
	to_us_or_group = to_us || ethernet->h_dest[0] & 1;
	if (ethertype == bpf_htons(ETH_P_MPLS_UC) && !tagged) {
		if (!(port->flags & PORT_SR))
			return count(port, FATE_NOT_SR, XDP_DROP);
		return to_us ? steer_mpls(ctx, port, payload) : count(port, FATE_OTHER_MAC, XDP_PASS);
	}
	if (ethertype == bpf_htons(ETH_P_MPLS_MC) && !tagged && !(port->flags & PORT_SR))
		return count(port, FATE_NOT_SR, XDP_DROP);
	if (ethertype == bpf_htons(ETH_P_IP)) {
		const struct iphdr *ip = payload;

		if (!FITS(ctx, ip) || (to_us_or_group && steers_ipv4(port, vlan, ip)))
			return to_worker(ctx, port);
	} else if (ethertype == bpf_htons(ETH_P_IPV6)) {
		const struct ipv6hdr *ip = payload;

		if (!FITS(ctx, ip) || (to_us_or_group && steers_ipv6(ctx, port, vlan, ip)))
			return to_worker(ctx, port);
		if (!tagged && contains(&sids, &ip->daddr)) {
			if (!(port->flags & PORT_SR))
				return count(port, FATE_NOT_SR, XDP_DROP);
			return to_us ? to_worker(ctx, port) : count(port, FATE_OTHER_MAC, XDP_PASS);
		}
	}
	return count(port, FATE_HOST, XDP_PASS);
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
