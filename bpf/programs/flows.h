/* Whether a service takes a frame in. It mirrors engine/src/forward/root.rs. */
#pragma once

#include "maps.h"

static __always_inline bool is_routable_ipv4(const struct iphdr *ip)
{
	__u32 source = bpf_ntohl(ip->saddr), group = bpf_ntohl(ip->daddr);
	__u8 network = source >> 24;

	if (group >> 28 != 0xe || group >> 8 == 0xe00000 || ip->protocol == IPPROTO_IGMP)
		return false;
	return network != 0 && network != 127 && network < 224 && source >> 16 != 0xa9fe;
}

static __always_inline bool is_mld(struct xdp_md *ctx, const struct ipv6hdr *ip)
{
	const __u8 *next = (const void *)(ip + 1);
	__u8 protocol = ip->nexthdr;

	if (protocol == IPPROTO_HOPOPTS) {
		if (!FITS(ctx, next + 1))
			return false;
		protocol = next[0];
		next += (next[1] + 1) * 8;
	}
	if (protocol != IPPROTO_ICMPV6 || !FITS(ctx, next))
		return false;
	return (*next >= 130 && *next <= 132) || *next == 143;
}

static __always_inline bool is_routable_ipv6(struct xdp_md *ctx, const struct ipv6hdr *ip)
{
	const __u8 *source = ip->saddr.s6_addr, *group = ip->daddr.s6_addr;

	if (group[0] != 0xff || (group[1] & 0xf) <= 2 || is_mld(ctx, ip))
		return false;
	/* Unspecified, loopback and mapped addresses. */
	if (!(ip->saddr.s6_addr32[0] | ip->saddr.s6_addr32[1]))
		return false;
	return source[0] != 0xff && (source[0] != 0xfe || source[1] >> 6 != 2);
}

/* (S,G), then (*,G), then every group. */
static __always_inline bool steers_group(struct flow *flow)
{
	if (contains(&flows, flow))
		return true;
	flow->source = (struct in6_addr){};
	if (contains(&flows, flow))
		return true;
	flow->group = (struct in6_addr){ .s6_addr = { 0xff } };
	return contains(&flows, flow);
}

static __always_inline bool steers_ipv4(const struct port *port, __u16 vlan, const struct iphdr *ip)
{
	struct flow flow = {
		.source.s6_addr32 = { 0, 0, bpf_htonl(0xffff), ip->saddr },
		.group.s6_addr32 = { 0, 0, bpf_htonl(0xffff), ip->daddr },
		.vlan = vlan,
		.port = port->id,
	};

	return is_routable_ipv4(ip) && steers_group(&flow);
}

static __always_inline bool steers_ipv6(struct xdp_md *ctx, const struct port *port, __u16 vlan,
					const struct ipv6hdr *ip)
{
	struct flow flow = { .source = ip->saddr, .group = ip->daddr, .vlan = vlan, .port = port->id };

	return is_routable_ipv6(ctx, ip) && steers_group(&flow);
}

/* The frame's VLAN, then the whole port. */
static __always_inline bool steers_ethernet(const struct port *port, __u16 vlan)
{
	struct flow flow = { .vlan = vlan, .port = port->id };

	if (!(port->flags & PORT_ETHERNET))
		return false;
	if (contains(&flows, &flow))
		return true;
	flow.vlan = ANY_VLAN;
	return contains(&flows, &flow);
}
