/* The egress program: it gives each copy its port's header. It mirrors engine/src/forward/rewrite.rs. */
#pragma once

#include "capture.h"
#include "payload.h"
#include "replicate.h"

#define ONE_LABEL (ETH_HLEN + 4)
#define ONE_IPV6_HEADER (ETH_HLEN + sizeof(struct ipv6hdr))

/* Puts the output's header in place of the frame's first `replaced` bytes. */
static __always_inline bool write_header(struct xdp_md *ctx, const struct output *output, __u32 replaced)
{
	__u64 len = output->len;
	void *frame;

	if (len != replaced && bpf_xdp_adjust_head(ctx, replaced - len))
		return false;
	/* The two usual lengths need no call. */
	if (len == ONE_LABEL && (frame = packet_at(ctx, 0, ONE_LABEL))) {
		copy_words(frame, output->header, ONE_LABEL);
		return true;
	}
	if (len == ONE_IPV6_HEADER && (frame = packet_at(ctx, 0, ONE_IPV6_HEADER))) {
		copy_words(frame, output->header, ONE_IPV6_HEADER);
		return true;
	}
	return IS_LENGTH(len, MAX_HEADER_LEN) && !bpf_xdp_store_bytes(ctx, 0, (void *)output->header, len);
}

/* A TTL of zero in the header marks a label that gets the packet's. */
static __always_inline void rewrite_label(struct xdp_md *ctx, __u32 offset, __u32 bits)
{
	__be32 *entry = packet_at(ctx, offset, 4);

	if (entry)
		*entry |= bpf_htonl(bpf_ntohl(*entry) & LABEL_TTL ? bits & ~LABEL_TTL : bits);
}

static __always_inline bool finish_mpls(struct xdp_md *ctx, const struct tree *tree, const struct output *output,
					const struct frame_meta *meta)
{
	__u32 len = output->len;
	struct ethhdr *ethernet;

	if (!write_header(ctx, output, front_of(tree, meta)))
		return false;
	if (len > ETH_HLEN) {
		rewrite_label(ctx, len - 4, meta->word);
		for (__u32 offset = ETH_HLEN; offset < MAX_HEADER_LEN && offset + 4 < len; offset += 4)
			rewrite_label(ctx, offset, meta->word & ~LABEL_BOTTOM);
	} else if (meta->protocol && (ethernet = packet_at(ctx, 0, sizeof(*ethernet)))) {
		ethernet->h_proto = meta->protocol == IPPROTO_IPV6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);
	}
	return true;
}

static __always_inline struct ipv6hdr *rewrite_ipv6(struct xdp_md *ctx, __u32 offset, __be32 first_word)
{
	struct ipv6hdr *ip = packet_at(ctx, offset, sizeof(*ip));

	if (ip) {
		*(__be32 *)ip = first_word;
		ip->payload_len = bpf_htons((__u16)(packet_len(ctx) - offset - sizeof(*ip)));
	}
	return ip;
}

static __always_inline bool finish_srv6(struct xdp_md *ctx, const struct tree *tree, const struct output *output,
					const struct frame_meta *meta)
{
	const struct in6_addr *kept = packet_at(ctx, front_of(tree, meta) - 32, sizeof(*kept));
	struct in6_addr source;
	struct ipv6hdr *ip;
	__u8 *srh;

	if (!kept)
		return false;
	source = *kept;
	if (!write_header(ctx, output, front_of(tree, meta)))
		return false;
	if (output->inner != ETH_HLEN)
		rewrite_ipv6(ctx, ETH_HLEN, meta->word);
	ip = rewrite_ipv6(ctx, output->inner, meta->word);
	if (!ip)
		return false;
	ip->hop_limit = meta->hop_limit;
	if (!(tree->flags & TREE_ROOT))
		ip->saddr = source;
	srh = (void *)(ip + 1);
	if (ip->nexthdr != IPPROTO_ROUTING)
		ip->nexthdr = meta->protocol;
	else if (FITS(ctx, srh))
		*srh = meta->protocol;
	return true;
}

static __always_inline bool finish_delivery(struct xdp_md *ctx, const struct tree *tree, const struct output *output,
					    const struct frame_meta *meta)
{
	__u32 offset = front_of(tree, meta) + meta->payload_offset;
	int padding = packet_len(ctx) - offset - meta->payload_len;
	bool is_v6 = meta->flags & META_PAYLOAD_V6;
	const __u8 *group_end;
	__be16 *ethertype;
	__u8 *mac;

	if ((padding && bpf_xdp_adjust_tail(ctx, -padding)) || !write_header(ctx, output, offset))
		return false;
	set_ttl(ctx, output->len, is_v6, meta->payload_ttl);
	mac = packet_at(ctx, 0, ETH_ALEN);
	ethertype = packet_at(ctx, output->len - 2, 2);
	group_end = packet_at(ctx, output->len + (is_v6 ? 36 : 16), 4);
	if (!mac || !ethertype || !group_end)
		return false;
	*(__u32 *)(mac + 2) = *(const __u32 *)group_end;
	if (is_v6) {
		mac[0] = mac[1] = 0x33;
		*ethertype = bpf_htons(ETH_P_IPV6);
	} else {
		mac[0] = 0x01;
		mac[2] = 0x5e;
		mac[3] &= 0x7f;
		*ethertype = bpf_htons(ETH_P_IP);
	}
	return true;
}

/* One program serves every port and tree, since the kernel runs one on a whole bulk of frames. */
SEC("xdp.frags/devmap")
int finish(struct xdp_md *ctx)
{
	const struct frame_meta *in_frame = packet_at(ctx, 0, FRAME_META_LEN);
	const struct tree *tree = in_frame ? tree_at(in_frame->tree) : NULL;
	const struct output *output = tree ? output_for(tree, ctx->egress_ifindex) : NULL;
	struct recent *last = entry_at(&recent, 0);
	struct frame_meta meta __attribute__((aligned(8)));
	bool finished;

	if (!output || !last)
		return XDP_DROP;
	copy_words(&meta, in_frame, FRAME_META_LEN);
	if (output->delivers)
		finished = finish_delivery(ctx, tree, output, &meta);
	else if (tree->flags & TREE_SRV6)
		finished = finish_srv6(ctx, tree, output, &meta);
	else
		finished = finish_mpls(ctx, tree, output, &meta);
	if (!finished)
		return XDP_DROP;
	count(meta.port, COUNT_COPIES_MADE, 1);
	count(output->port, COUNT_SENT_BYTES, packet_len(ctx));
	last->sending_port = output->port;
	last->copies++;
	offer_to_capture(ctx, output->port, OUTGOING);
	return XDP_PASS;
}
