/* Packet headers, and bounds-checked access to them. */
#pragma once

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define LABEL_IPV4_NULL 0
#define LABEL_IPV6_NULL 2
#define LABEL_ENTROPY_INDICATOR 7
#define LABEL_SHIFT 12
#define LABEL_BOTTOM 0x100

#define VLAN_ID_MASK 0x0fff

struct vlan_tag {
	__be16 control;
	__be16 ethertype;
};

static __always_inline void *packet_start(const struct xdp_md *ctx)
{
	return (void *)(long)ctx->data;
}

static __always_inline void *packet_end(const struct xdp_md *ctx)
{
	return (void *)(long)ctx->data_end;
}

#define FITS(ctx, header) ((void *)((header) + 1) <= packet_end(ctx))

static __always_inline bool same_mac(const void *left, const void *right)
{
	const __u16 *a = left, *b = right;

	return !((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]));
}

static __always_inline bool is_vlan(__be16 ethertype)
{
	return ethertype == bpf_htons(ETH_P_8021Q) || ethertype == bpf_htons(ETH_P_8021AD);
}
