/* Echo requests (RFC 8029) that would otherwise go to the kernel. It mirrors engine/src/forward/oam.rs. */
#pragma once

#include "headers.h"

#define LOOPBACK_NET 127

static __always_inline bool is_v4_to_loopback(const __u8 *ip)
{
	return *ip >> 4 == 4 && ip[16] == LOOPBACK_NET;
}

/* `ip` has room for an IPv6 header. */
static __always_inline bool is_to_loopback(const __u8 *ip)
{
	if (*ip >> 4 == 4)
		return is_v4_to_loopback(ip);
	return !*(const __u64 *)(ip + 24) && *(const __be32 *)(ip + 32) == bpf_htonl(0xffff) && ip[36] == LOOPBACK_NET;
}

/* Such a request has lost its last label upstream, or expires under one that this node does not know. */
static __always_inline bool may_be_echo_request(const struct headers *headers, const struct port *port)
{
	const struct ethhdr *ethernet = header_at(headers, 0, sizeof(*ethernet));
	__u32 offset = ETH_HLEN;
	const __u8 *ip;

	if (!ethernet || !same_mac(ethernet->h_dest, port->mac))
		return false;
	if (ethernet->h_proto == bpf_htons(ETH_P_MPLS_UC)) {
		const __be32 *entry = header_at(headers, offset, 4);

		if (!entry || (bpf_ntohl(*entry) & (LABEL_BOTTOM | (LABEL_TTL - 1))) != LABEL_BOTTOM)
			return false;
		offset += 4;
	} else if (!is_ip(ethernet->h_proto)) {
		return false;
	}
	ip = header_at(headers, offset, sizeof(struct ipv6hdr));
	return ip && is_to_loopback(ip);
}
