/*
 * Broadcasts a prepared packet to its tree's ports, and counts what the kernel loses on the way.
 * The kernel reports those losses only to two tracepoints.
 */
#pragma once

#include "trees.h"

/* The workers' cores. */
struct {
	__uint(type, BPF_MAP_TYPE_CPUMAP);
	__uint(max_entries, 1); /* the loader sets it */
	__type(key, __u32);
	__type(value, struct bpf_cpumap_val);
} cores SEC(".maps");

struct backlog {
	__u64 queued, taken;
};

/* Each core's queue, by which the control thread tells that an old tree's packets have drained. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, MAX_CORES);
	__type(key, __u32);
	__type(value, struct backlog);
} backlogs SEC(".maps");

static __always_inline int broadcast(struct xdp_md *ctx)
{
	const struct frame_meta *meta = packet_at(ctx, 0, FRAME_META_LEN);
	struct tree *tree = meta ? tree_at(meta->tree) : NULL;
	__u64 *counts = tree ? entry_at(&counters, meta->port) : NULL;
	void *port_set;

	if (!counts)
		return XDP_ABORTED;
	counts[COUNT_RECEIVED]++;
	counts[COUNT_RECEIVED_BYTES] += meta->arrival_len;
	counts[COUNT_BRANCH_DOWN] += tree->down;
	counts[COUNT_COPIES_WANTED] += tree->copies;
	/* Every branch gets every packet, so these give the branches' counts too. */
	__sync_fetch_and_add(&tree->packets, 1);
	__sync_fetch_and_add(&tree->bytes, meta->arrival_len);
	__sync_fetch_and_add(&tree->body_bytes, packet_len(ctx) - front_of(tree, meta));
	port_set = entry_at(&port_sets, tree->port_set);
	return port_set ? bpf_redirect_map(port_set, 0, BPF_F_BROADCAST) : XDP_ABORTED;
}

static __always_inline int broadcast_on_core(const struct port *port, __u32 core)
{
	if (redirect(port, &cores, core))
		return XDP_REDIRECT;
	count(port->id, COUNT_OVERFLOW, 1);
	return XDP_DROP;
}

SEC("xdp.frags/cpumap")
int on_core(struct xdp_md *ctx)
{
	struct backlog *backlog = entry_at(&backlogs, bpf_get_smp_processor_id());

	if (backlog)
		backlog->taken++;
	return broadcast(ctx);
}

SEC("raw_tp/xdp_cpumap_enqueue")
int after_queueing(struct bpf_raw_tracepoint_args *ctx)
{
	__u32 map_id = ctx->args[0], offered = ctx->args[1], dropped = ctx->args[2], core = ctx->args[3];
	const struct settings *ours = entry_at(&settings, 0);
	struct backlog *backlog = entry_at(&backlogs, core);
	const struct recent *last = entry_at(&recent, 0);

	if (!ours || map_id != ours->cpumap_id || !backlog || !last)
		return 0;
	backlog->queued += offered - dropped;
	count(last->receiving_port, COUNT_OVERFLOW, dropped);
	return 0;
}

SEC("raw_tp/xdp_devmap_xmit")
int after_sending(struct bpf_raw_tracepoint_args *ctx)
{
	struct recent *last = entry_at(&recent, 0);
	__u32 sent = ctx->args[2];
	__u64 *counts;

	if (!last || !last->copies)
		return 0;
	counts = entry_at(&counters, last->sending_port);
	if (counts && sent <= last->copies) {
		counts[COUNT_SENT] += sent;
		counts[COUNT_REFUSED] += last->copies - sent;
	}
	last->copies = 0;
	return 0;
}
