// SPDX-License-Identifier: MIT OR Apache-2.0
/* The least that an XDP replicator can do, for the benchmark: no look-up, no check and no counter. */
#include "wire.h"

/* Rust copies these structures as bytes, which is sound only if they have no implicit padding. */
#pragma clang diagnostic error "-Wpadded"

enum bare_limit { BARE_HEADER_LEN = 18, BARE_COPIES = 256, BARE_IFINDEXES = 256 };

/* The headers of one device take turns, as in finish.h. Only one core ever replicates. */
struct bare_lane {
	__u8 first, last, next, unused;
};

struct bare_tree {
	__u32 core;
	__u32 uses_cpumap;
	struct bare_lane lanes[BARE_IFINDEXES];
	__u8 headers[BARE_COPIES][BARE_HEADER_LEN];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct bare_tree);
} tree SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_CPUMAP);
	__uint(max_entries, 1); /* the loader sets it */
	__type(key, __u32);
	__type(value, struct bpf_cpumap_val);
} cores SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(values, struct {
		__uint(type, BPF_MAP_TYPE_DEVMAP);
		__uint(max_entries, 1);
		__uint(key_size, 4);
		__uint(value_size, sizeof(struct bpf_devmap_val));
	});
} devmaps SEC(".maps");

static __always_inline int broadcast(void)
{
	__u32 slot = 0;
	void *devmap = bpf_map_lookup_elem(&devmaps, &slot);

	return devmap ? bpf_redirect_map(devmap, 0, BPF_F_BROADCAST) : XDP_DROP;
}

SEC("xdp.frags")
int receive(struct xdp_md *ctx)
{
	__u32 slot = 0;
	const struct bare_tree *ours = bpf_map_lookup_elem(&tree, &slot);

	return ours && ours->uses_cpumap ? bpf_redirect_map(&cores, ours->core, XDP_DROP) : broadcast();
}

SEC("xdp.frags/cpumap")
int on_core(struct xdp_md *ctx)
{
	return broadcast();
}

SEC("xdp.frags/devmap")
int finish(struct xdp_md *ctx)
{
	__u32 slot = 0;
	struct bare_tree *ours = bpf_map_lookup_elem(&tree, &slot);
	void *frame = packet_at(ctx, 0, BARE_HEADER_LEN);
	struct bare_lane *lane;
	__u8 turn;

	if (!ours || !frame)
		return XDP_DROP;
	barrier_var(ours);
	lane = &ours->lanes[ctx->egress_ifindex % BARE_IFINDEXES];
	turn = lane->next;
	lane->next = turn == lane->last ? lane->first : turn + 1;
	copy_words(frame, ours->headers[turn], BARE_HEADER_LEN);
	return XDP_PASS;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
