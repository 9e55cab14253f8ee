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
#define LABEL_CLASS 0xe00
#define LABEL_BOTTOM 0x100
#define LABEL_TTL 0xff

#define FLOW_LABEL_MASK 0xfffff
#define PROTOCOL_ETHERNET 143
#define ROUTING_TYPE_SRH 4

#define VLAN_ID_MASK 0x0fff

struct vlan_tag {
	__be16 control;
	__be16 ethertype;
};

/* What an Ethernet header says, looking past one VLAN tag. */
struct link {
	__u32 len;
	__be16 ethertype;
	__u16 tag; /* priority and VLAN ID, or 0 */
};

/* A routing header, and the first SID of an SRH. */
struct routing {
	__u8 next_header, len, type, segments_left, last_entry, flags;
	__be16 tag;
	__be32 last_sid[4];
};

/* No frame that XDP sees is longer. The verifier needs a bound on every offset. */
#define MAX_FRAME_LEN 4096

static __always_inline void *packet_start(const volatile struct xdp_md *ctx)
{
	return (void *)(long)ctx->data;
}

static __always_inline void *packet_end(const volatile struct xdp_md *ctx)
{
	return (void *)(long)ctx->data_end;
}

static __always_inline __u32 packet_len(const struct xdp_md *ctx)
{
	__u64 len = packet_end(ctx) - packet_start(ctx);

	/* Without this the compiler folds the next sum into the pointers, which the verifier refuses. */
	barrier_var(len);
	return len;
}

#define FITS(ctx, header) ((void *)((header) + 1) <= packet_end(ctx))

/* Returns NULL unless the packet has `size` bytes at `offset`. */
static __always_inline void *packet_at(const struct xdp_md *ctx, __u64 offset, __u32 size)
{
	void *start;

	/* Without this the compiler checks one register and adds another. */
	if (!__builtin_constant_p(offset))
		barrier_var(offset);
	if (offset > MAX_FRAME_LEN)
		return NULL;
	start = packet_start(ctx) + offset;
	return start + size <= packet_end(ctx) ? start : NULL;
}

/*
 * Whether `len` is from 1 to `max`, tested so that every verifier sees it. Linux 6.18 and older learn
 * nothing from "not zero", and the compiler would fold both bounds into one test of another register.
 */
#define IS_LENGTH(len, max)                 \
	({                                   \
		bool fits = false;           \
		barrier_var(len);            \
		if ((len) <= (max)) {       \
			barrier_var(len);    \
			fits = (__s64)(len) > 0; \
		}                            \
		fits;                        \
	})

/* Returns 1 or 0. With a branch, the verifier would walk the rest of a loop once for each outcome. */
static __always_inline __u32 is_below(__u32 left, __u32 right)
{
	__u64 difference = (__u64)left - right;

	barrier_var(difference);
	return difference >> 63;
}

/* `len` must be even and constant. memcpy would move single bytes, not knowing that x86 needs no alignment. */
static __always_inline void copy_words(void *to, const void *from, const __u32 len)
{
	__u32 at = 0;

#pragma unroll
	for (; at + 8 <= len; at += 8)
		*(__u64 *)(to + at) = *(const __u64 *)(from + at);
#pragma unroll
	for (; at < len; at += 2)
		*(__u16 *)(to + at) = *(const __u16 *)(from + at);
}

static __always_inline bool same_mac(const void *left, const void *right)
{
	const __u16 *a = left, *b = right;

	return !((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]));
}

static __always_inline bool is_vlan(__be16 ethertype)
{
	return ethertype == bpf_htons(ETH_P_8021Q) || ethertype == bpf_htons(ETH_P_8021AD);
}

static __always_inline bool is_ip(__be16 ethertype)
{
	return ethertype == bpf_htons(ETH_P_IP) || ethertype == bpf_htons(ETH_P_IPV6);
}

static __always_inline bool is_extension(__u8 protocol)
{
	return protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_ROUTING || protocol == IPPROTO_DSTOPTS;
}

/* Returns false unless the bytes from `offset` to `end` start with a whole Ethernet header. */
static __always_inline bool parse_link(const struct xdp_md *ctx, __u32 offset, __u32 end, struct link *link)
{
	const struct ethhdr *ethernet = packet_at(ctx, offset, sizeof(*ethernet));

	if (!ethernet)
		return false;
	*link = (struct link){ .len = ETH_HLEN, .ethertype = ethernet->h_proto };
	if (is_vlan(link->ethertype)) {
		const struct vlan_tag *tag = (const void *)(ethernet + 1);

		if (!FITS(ctx, tag))
			return false;
		*link = (struct link){ ETH_HLEN + sizeof(*tag), tag->ethertype, bpf_ntohs(tag->control) };
	}
	return offset + link->len <= end;
}
