/* IP payloads: what engine/src/wire does in ip.rs, checksum.rs and partial_checksum.rs, to the same bits. */
#pragma once

#include "wire.h"

#define V4_ADDRESSES __builtin_offsetof(struct iphdr, saddr)
#define V6_ADDRESSES __builtin_offsetof(struct ipv6hdr, saddr)

struct payload {
	__u32 offset;
	__u32 len;
	__u32 header_len;
	__u8 is_v6, dscp, ttl, protocol;
	bool has_ports; /* UDP or TCP, and no fragment */
};

static __always_inline __u16 fold(__u64 sum)
{
	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return (sum & 0xffff) + (sum >> 16);
}

static __always_inline __u64 sum_words(const void *bytes, const int count)
{
	const __u32 *words = bytes;
	__u64 sum = 0;

#pragma unroll
	for (int at = 0; at < count; at++)
		sum += words[at];
	return sum;
}

#define CHECKSUM_CHUNK 64

/* These two are global, so that the verifier walks each loop once and not on every path that leads to it. */
__noinline int sum_short_range(struct xdp_md *ctx, __u32 offset, __u32 len)
{
	const __u8 *last = packet_at(ctx, offset + len - 1, 1);
	__u64 sum = len % 2 && last ? *last : 0;

	for (__u32 done = 0; done < CHECKSUM_CHUNK && done + 2 <= len; done += 2) {
		const __u16 *word = packet_at(ctx, offset + done, 2);

		if (!word)
			break;
		sum += *word;
	}
	return fold(sum);
}

__noinline int sum_chunks(struct xdp_md *ctx, __u32 offset, __u32 chunks)
{
	__u64 sum = 0;

	for (__u32 done = 0; done < MAX_FRAME_LEN / CHECKSUM_CHUNK && done < chunks; done++) {
		const void *chunk = packet_at(ctx, offset + done * CHECKSUM_CHUNK, CHECKSUM_CHUNK);

		if (!chunk)
			break;
		sum += sum_words(chunk, CHECKSUM_CHUNK / 4);
	}
	return fold(sum);
}

static __always_inline __u16 sum_range(struct xdp_md *ctx, __u32 offset, __u32 len)
{
	__u32 rest = len % CHECKSUM_CHUNK;
	__u16 sum = sum_chunks(ctx, offset, len / CHECKSUM_CHUNK);

	return fold(sum + (__u16)sum_short_range(ctx, offset + len - rest, rest));
}

/* Returns false if the bytes from `offset` to `end` do not start with a whole and valid IP packet. */
static __always_inline bool parse_ip(struct xdp_md *ctx, __u32 offset, __u32 end, struct payload *payload)
{
	const struct iphdr *v4 = packet_at(ctx, offset, sizeof(*v4));
	bool is_fragment = false;

	if (!v4)
		return false;
	if (v4->version == 6) {
		const struct ipv6hdr *v6 = (const void *)v4;

		if (!FITS(ctx, v6))
			return false;
		*payload = (struct payload){
			.len = sizeof(*v6) + bpf_ntohs(v6->payload_len),
			.header_len = sizeof(*v6),
			.is_v6 = true,
			.dscp = bpf_ntohl(*(const __be32 *)v6) >> 22 & 0x3f,
			.ttl = v6->hop_limit,
			.protocol = v6->nexthdr,
		};
	} else {
		__u64 sum = sum_words(v4, 5);

		if (v4->version != 4 || v4->ihl < 5)
			return false;
		*payload = (struct payload){
			.len = bpf_ntohs(v4->tot_len),
			.header_len = v4->ihl * 4,
			.dscp = v4->tos >> 2,
			.ttl = v4->ttl,
			.protocol = v4->protocol,
		};
		is_fragment = v4->frag_off & bpf_htons(0x3fff);
		if (payload->header_len > sizeof(*v4))
			sum += (__u16)sum_short_range(ctx, offset + sizeof(*v4), payload->header_len - sizeof(*v4));
		if (fold(sum) != 0xffff)
			return false;
	}
	payload->offset = offset;
	payload->has_ports = !is_fragment && (payload->protocol == IPPROTO_UDP || payload->protocol == IPPROTO_TCP);
	return payload->len >= payload->header_len && offset + payload->len <= end;
}

/* An Ethernet payload may start with a 4 or a 6 too (RFC 4928), so IPv6 is believed only if its length agrees. */
static __always_inline bool parse_ip_under_labels(struct xdp_md *ctx, __u32 offset, __u32 end, struct payload *payload)
{
	const __u32 padded_len = ETH_ZLEN - ETH_HLEN;

	if (!parse_ip(ctx, offset, end, payload))
		return false;
	return !payload->is_v6 || end - offset <= payload->len || end - offset <= padded_len;
}

static __always_inline void set_ttl(struct xdp_md *ctx, __u32 offset, bool is_v6, __u8 ttl)
{
	struct iphdr *v4 = packet_at(ctx, offset, sizeof(*v4));

	if (!v4)
		return;
	if (is_v6) {
		((struct ipv6hdr *)v4)->hop_limit = ttl;
		return;
	}
	/* RFC 1624. The TTL is the low byte of its word here. */
	v4->check = ~fold((__u16)~v4->check + (v4->ttl ^ 0xffff) + ttl);
	v4->ttl = ttl;
}

static __always_inline __u16 *checksum_field(struct xdp_md *ctx, const struct payload *payload)
{
	__u32 offset = payload->header_len + (payload->protocol == IPPROTO_UDP ? 6 : 16);

	return payload->has_ports && offset + 2 <= payload->len ? packet_at(ctx, payload->offset + offset, 2) : NULL;
}

static __always_inline bool is_unfinished(struct xdp_md *ctx, const struct payload *payload)
{
	__u64 sum = bpf_htons((__u16)(payload->len - payload->header_len)) + bpf_htons(payload->protocol);
	const __u16 *field = checksum_field(ctx, payload);
	const void *addresses;

	if (!field)
		return false;
	if (payload->is_v6) {
		addresses = packet_at(ctx, payload->offset + V6_ADDRESSES, 32);
		sum += addresses ? sum_words(addresses, 8) : 0;
	} else {
		addresses = packet_at(ctx, payload->offset + V4_ADDRESSES, 8);
		sum += addresses ? sum_words(addresses, 2) : 0;
	}
	return *field == fold(sum);
}

static __always_inline __u16 finished_checksum(struct xdp_md *ctx, const struct payload *payload)
{
	__u16 finished = ~sum_range(ctx, payload->offset + payload->header_len, payload->len - payload->header_len);

	return finished == 0 && payload->protocol == IPPROTO_UDP ? 0xffff : finished;
}

static __always_inline void finish_checksum(struct xdp_md *ctx, const struct payload *payload)
{
	__u16 finished = finished_checksum(ctx, payload);
	__u16 *field = checksum_field(ctx, payload);

	if (field)
		*field = finished;
}

/* One right checksum in 65536 looks unfinished, and finishing it changes nothing. */
static __always_inline bool needs_finishing(struct xdp_md *ctx, const struct payload *payload)
{
	const __u16 *field;
	__u16 finished;

	if (!is_unfinished(ctx, payload))
		return false;
	finished = finished_checksum(ctx, payload);
	field = checksum_field(ctx, payload);
	return field && *field != finished;
}
