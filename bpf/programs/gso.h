/*
 * In generic mode, one frame may be a GSO packet: several datagrams that a NIC was meant to split. XDP is not
 * told where they end, but a packet socket is. Such a packet always has an unfinished checksum, so each frame
 * that has one is marked and passed on, for the socket in engine/af_xdp/src/gso_socket.rs.
 */
#pragma once

#include "maps.h"
#include "payload.h"

#define MAX_IP_HEADERS 3
#define MAX_EXTENSIONS 4
#define MAX_STACK_DEPTH 16

/* Whether each device has had a frame whose checksum really was unfinished. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, MAX_DEVICES);
	__type(key, __u32);
	__type(value, __u32);
} has_local_senders SEC(".maps");

/* Returns where IP starts in the Ethernet frame at `offset`, past any labels, or 0. */
__noinline __u32 skip_link(struct xdp_md *ctx, __u32 offset)
{
	struct link link;

	if (!parse_link(ctx, offset, packet_len(ctx), &link))
		return 0;
	offset += link.len;
	if (link.ethertype != bpf_htons(ETH_P_MPLS_UC))
		return is_ip(link.ethertype) ? offset : 0;
	for (int depth = 0; depth < MAX_STACK_DEPTH; depth++) {
		const __be32 *entry = packet_at(ctx, offset, 4);

		offset += 4;
		if (entry && *entry & bpf_htonl(LABEL_BOTTOM))
			return offset;
	}
	return 0;
}

/* Like `parse_ip`, but the header takes in its extension headers. */
__noinline int parse_ip_and_extensions(struct xdp_md *ctx, __u32 offset, struct payload *payload)
{
	if (!payload || !parse_ip(ctx, offset, bpf_xdp_get_buff_len(ctx), payload))
		return false;
	for (int count = 0; count < MAX_EXTENSIONS && payload->is_v6 && is_extension(payload->protocol); count++) {
		const __u8 *extension = packet_at(ctx, offset + payload->header_len, 2);

		if (!extension)
			return false;
		payload->protocol = extension[0];
		payload->header_len += 8 + 8 * extension[1];
		payload->has_ports = payload->protocol == IPPROTO_UDP || payload->protocol == IPPROTO_TCP;
	}
	return true;
}

/*
 * One right checksum in 65536 looks unfinished, and a frame that takes another way may be reordered. So the
 * look alone counts only on a device that is known to have local senders.
 */
__noinline int is_from_local_sender(struct xdp_md *ctx, const struct payload *payload, __u32 device)
{
	__u32 *is_known = entry_at(&has_local_senders, device);

	if (!payload || !is_known || !is_unfinished(ctx, payload))
		return false;
	if (!*is_known && needs_finishing(ctx, payload))
		*is_known = true;
	return *is_known;
}

__noinline int may_be_gso_packet(struct xdp_md *ctx, __u32 device)
{
	__u32 offset = skip_link(ctx, 0);
	struct payload payload = {};

	for (int depth = 0; depth < MAX_IP_HEADERS; depth++) {
		if (!offset || !parse_ip_and_extensions(ctx, offset, &payload))
			break;
		offset += payload.header_len;
		if (payload.protocol == PROTOCOL_ETHERNET)
			offset = skip_link(ctx, offset);
		else if (payload.protocol != IPPROTO_IPIP && payload.protocol != IPPROTO_IPV6)
			return is_from_local_sender(ctx, &payload, device);
	}
	return false;
}

/*
 * Puts a further Ethernet header in front, so that the host has no use for the frame. Its addresses are
 * invalid, so that no bridge forwards it, and the source ends with the device's index.
 */
static __always_inline bool mark_for_gso_socket(struct xdp_md *ctx)
{
	struct ethhdr *mark;

	if (bpf_xdp_adjust_head(ctx, -ETH_HLEN) || !(mark = packet_at(ctx, 0, sizeof(*mark))))
		return false;
	*mark = (struct ethhdr){ .h_source = { 1 }, .h_proto = bpf_htons(GSO_ETHERTYPE) };
	*(__be32 *)(mark->h_source + 2) = bpf_htonl(ctx->ingress_ifindex);
	return true;
}
