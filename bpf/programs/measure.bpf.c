// SPDX-License-Identifier: MIT OR Apache-2.0
/* The two programs that benchmarks need: a sink, and a way to a bare AF_XDP loop. */
#include "wire.h"

/* The socket of each queue. */
struct {
	__uint(type, BPF_MAP_TYPE_XSKMAP);
	__uint(max_entries, 256);
	__type(key, __u32);
	__type(value, __u32);
} sockets SEC(".maps");

/* Packets that the sink has dropped. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u64);
} sunk SEC(".maps");

SEC("xdp")
int sink(struct xdp_md *ctx)
{
	__u32 slot = 0;
	__u64 *packets = bpf_map_lookup_elem(&sunk, &slot);

	if (packets)
		++*packets;
	return XDP_DROP;
}

SEC("xdp")
int take_all(struct xdp_md *ctx)
{
	return bpf_redirect_map(&sockets, ctx->rx_queue_index, XDP_DROP);
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
