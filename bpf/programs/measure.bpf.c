// SPDX-License-Identifier: MIT OR Apache-2.0
/* The programs of the packet generator and the benchmarks. Each interface loads its own copy. */
#include "wire.h"

/* bench/src/pktgen/packet.rs ends each packet with a marker that starts so. */
#define MARKER_LEN 16
#define MARKER_MAGIC 0x7473

/* The socket of each queue. */
struct {
	__uint(type, BPF_MAP_TYPE_XSKMAP);
	__uint(max_entries, 256);
	__type(key, __u32);
	__type(value, __u32);
} sockets SEC(".maps");

/* Packets that the sink has had. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} sink_packets SEC(".maps");

/* The socket gets one packet of each run whose numbers differ only in these bits. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} sample_mask SEC(".maps");

SEC("xdp.frags")
int sink(struct xdp_md *ctx)
{
	__u32 slot = 0;
	__u64 *packets = bpf_map_lookup_elem(&sink_packets, &slot);
	const __u64 *mask = bpf_map_lookup_elem(&sample_mask, &slot);
	__u64 number;

	if (!packets || !mask)
		return XDP_DROP;
	number = (*packets)++;
	/* The sample moves along, or it would always be of the same one of a port's branches. */
	if ((number ^ number >> 12) & *mask)
		return XDP_DROP;
	return bpf_redirect_map(&sockets, ctx->rx_queue_index, XDP_DROP);
}

/* Leaves the host its own traffic. */
SEC("xdp.frags")
int take_marked(struct xdp_md *ctx)
{
	const __be16 *magic = packet_at(ctx, packet_len(ctx) - MARKER_LEN, 2);

	if (!magic || *magic != bpf_htons(MARKER_MAGIC))
		return XDP_PASS;
	return bpf_redirect_map(&sockets, ctx->rx_queue_index, XDP_PASS);
}

SEC("xdp.frags")
int take_all(struct xdp_md *ctx)
{
	return bpf_redirect_map(&sockets, ctx->rx_queue_index, XDP_DROP);
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
