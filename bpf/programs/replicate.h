/*
 * Broadcasts a prepared packet to its tree's devices, and counts what the kernel loses on the way.
 * The kernel reports those losses only to two tracepoints.
 */
#pragma once

#include "port_sets.h"

/* A cached tree gives way to another once so many packets in a row have wanted its entry. */
#define MAX_MISSES 16

/* The workers' cores. */
struct {
	__uint(type, BPF_MAP_TYPE_CPUMAP);
	__uint(max_entries, 1); /* the loader sets it */
	__type(key, __u32);
	__type(value, struct bpf_cpumap_val);
} cores SEC(".maps");

struct worker_cores {
	__u16 count;
	__u16 cores[MAX_CORES];
};

/* The cores that flows are spread over. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct worker_cores);
} worker_cores SEC(".maps");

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

static __always_inline void add_shared(struct tree *tree, const struct tree_counts *more)
{
	__sync_fetch_and_add(&tree->counts.packets, more->packets);
	__sync_fetch_and_add(&tree->counts.bytes, more->bytes);
	__sync_fetch_and_add(&tree->counts.body_bytes, more->body_bytes);
}

/* A tree's counts are the sum of those in its record and those in each CPU's cache. */
static __always_inline void count_in_tree(struct cpu *cpu, struct tree *tree, __u32 address,
					  const struct tree_counts *more)
{
	__u64 index = address % CACHED_TREES;
	struct cached_counts *cached;
	struct tree *evicted;

	barrier_var(index);
	if (index >= CACHED_TREES)
		return;
	cached = &cpu->trees[index];
	if (cached->tree == address) {
		cached->counts.packets += more->packets;
		cached->counts.bytes += more->bytes;
		cached->counts.body_bytes += more->body_bytes;
		cached->misses = 0;
		return;
	}
	if (++cached->misses < MAX_MISSES)
		return add_shared(tree, more);
	/* The control thread relies on the order of these writes, which x86 keeps. */
	cached->version++;
	barrier();
	evicted = record_at(cached->tree);
	if (evicted)
		add_shared(evicted, &cached->counts);
	barrier();
	cached->counts = *more;
	cached->tree = address;
	cached->misses = 0;
	barrier();
	cached->version++;
}

/*
 * The kernel holds a frame to each egress MTU before `finish` can decapsulate it. But it clones the headroom
 * too, so the excess can travel there. The metadata changes places with the bytes at the frame's new start.
 */
static __always_inline bool hide_excess(struct xdp_md *ctx, __u32 excess)
{
	__u32 hidden_len = excess > FRAME_META_LEN ? excess : FRAME_META_LEN;
	struct frame_meta meta __attribute__((aligned(8)));
	void *start = packet_at(ctx, 0, FRAME_META_LEN);
	void *new_start = packet_at(ctx, hidden_len, FRAME_META_LEN);

	if (!start || !new_start)
		return false;
	copy_words(&meta, start, FRAME_META_LEN);
	meta.hidden_len = hidden_len;
	copy_words(start, new_start, FRAME_META_LEN);
	copy_words(new_start, &meta, FRAME_META_LEN);
	return !bpf_xdp_adjust_head(ctx, hidden_len);
}

/* Undoes `hide_excess`, except that the frame then has no metadata. */
static __always_inline bool reveal_excess(struct xdp_md *ctx, __u32 hidden_len)
{
	void *start, *displaced;

	if (bpf_xdp_adjust_head(ctx, -hidden_len))
		return false;
	start = packet_at(ctx, 0, FRAME_META_LEN);
	displaced = packet_at(ctx, hidden_len, FRAME_META_LEN);
	if (!start || !displaced)
		return false;
	copy_words(displaced, start, FRAME_META_LEN);
	return true;
}

__noinline int broadcast(struct xdp_md *ctx)
{
	struct frame_meta *meta = packet_at(ctx, 0, FRAME_META_LEN);
	struct tree *tree = meta ? record_at(meta->tree) : NULL;
	const struct port_set *set = tree ? record_at(tree->port_set) : NULL;
	struct cpu *cpu = this_cpu();
	__u32 len = packet_len(ctx);
	__u64 *counts;
	void *devmap;

	if (!tree || !cpu)
		return XDP_ABORTED;
	counts = cpu->counts[meta->port];
	counts[COUNT_RECEIVED]++;
	counts[COUNT_RECEIVED_BYTES] += meta->arrival_len;
	counts[COUNT_BRANCH_DOWN] += tree->down;
	counts[COUNT_COPIES_WANTED] += tree->copies;
	if (tree->flags & (TREE_NO_SERVICE | TREE_NOT_JOINED))
		counts[tree->flags & TREE_NO_SERVICE ? COUNT_UNKNOWN_CONTEXT : COUNT_NOT_JOINED]++;
	/* Every branch gets every packet, so these give the branches' counts too. */
	count_in_tree(cpu, tree, meta->tree, &(struct tree_counts){ 1, meta->arrival_len, len - front_of(tree, meta) });
	/* A tree without outputs has no set. */
	if (!set)
		return XDP_DROP;
	meta->hidden_len = 0;
	devmap = devmap_of(set, meta->way);
	if (!devmap || (len > tree->max_frame && !hide_excess(ctx, len - tree->max_frame)))
		return XDP_ABORTED;
	return bpf_redirect_map(devmap, 0, BPF_F_BROADCAST);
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
	struct cpu *cpu = this_cpu();

	if (!ours || map_id != ours->cpumap_id || !backlog || !cpu)
		return 0;
	backlog->queued += offered - dropped;
	cpu->counts[cpu->receiving_port][COUNT_OVERFLOW] += dropped;
	return 0;
}

/* A driver takes the first frames of a bulk, and refuses the rest. */
SEC("raw_tp/xdp_devmap_xmit")
int after_sending(struct bpf_raw_tracepoint_args *ctx)
{
	struct cpu *cpu = this_cpu();
	__u32 sent = ctx->args[2];

	if (!cpu)
		return 0;
	_Static_assert(COUNT_SENT + 1 == COUNT_REFUSED, "the loop counts on this");
	for (__u32 index = 0; index < MAX_BULK && index < cpu->bulk_len; index++)
		cpu->counts[cpu->bulk_ports[index]][COUNT_SENT + is_below(sent, index + 1)]++;
	cpu->bulk_len = 0;
	return 0;
}
