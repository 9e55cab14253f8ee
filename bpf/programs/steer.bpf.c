// SPDX-License-Identifier: MIT OR Apache-2.0
/* Takes our labels, SIDs and steered flows, for a worker or for replication here, and leaves the rest to the kernel. */
#include <asm-generic/errno.h>

#include "classify.h"
#include "finish.h"
#include "gso.h"
#include "prepare.h"
#include "select.h"

static __always_inline bool is_standby(const struct port *port)
{
	const struct member *member = port->device >= MAX_PORTS ? entry_at(&members, port->device) : NULL;

	return member && member->is_standby;
}

static __always_inline int leave_to_kernel(struct xdp_md *ctx, const struct port *port, __u32 reason)
{
	/* The host's own traffic is not captured, since tcpdump sees it. */
	if (reason != COUNT_HOST)
		offer_to_capture(ctx, port->id, INCOMING);
	count(port->id, reason, 1);
	return reason == COUNT_NOT_SR ? XDP_DROP : XDP_PASS;
}

static __always_inline int select_and_prepare(struct xdp_md *ctx, struct arrival *arrival)
{
	return select_tree(ctx, arrival) ? prepare(ctx, arrival) : NOT_PLAIN;
}

/* The kernel empties a socket's place when the socket closes, as it does when the process dies. */
static __always_inline bool has_no_worker(const struct port *port, __u32 queue)
{
	return port->flags & PORT_HITLESS && !entry_at(&sockets, port->device * MAX_QUEUES + queue);
}

static __always_inline int steer_frame(struct xdp_md *ctx, const bool may_replicate)
{
	__u32 ifindex = ctx->ingress_ifindex, half;
	const struct port *port = bpf_map_lookup_elem(&ports, &ifindex);
	const struct settings *now = entry_at(&settings, 0);
	const struct headers headers = { .ctx = ctx };
	struct verdict verdict = taken(ACTION_WORKER);
	struct link link = {};
	bool is_whole;
	__u64 queue;

	if (!port || !now)
		return XDP_PASS;
	half = *(const volatile __u32 *)&now->half;
	is_whole = bpf_xdp_get_buff_len(ctx) == packet_len(ctx);
	if (is_whole || packet_len(ctx) >= HEADERS_LEN) {
		verdict = classify(&headers, port, &link, half);
		if (verdict.action == ACTION_KERNEL)
			return leave_to_kernel(ctx, port, verdict.reason);
	} else {
		__u64 reason = (__u32)classify_in_parts(ctx, half);

		barrier_var(reason);
		if (reason < COUNTERS)
			return leave_to_kernel(ctx, port, reason);
	}
	/* A switch floods to every member of a bond, and only one of those copies may be forwarded. */
	if (is_standby(port))
		return leave_to_kernel(ctx, port, COUNT_STANDBY);
	offer_to_capture(ctx, port->id, INCOMING);
	if (port->flags & PORT_GSO && may_be_gso_packet(ctx, port->device)) {
		if (mark_for_gso_socket(ctx))
			return XDP_PASS;
		count(port->id, COUNT_NO_SOCKET, 1);
		return XDP_DROP;
	}
	queue = ctx->rx_queue_index;
	barrier_var(queue);
	if (queue >= MAX_QUEUES) {
		count(port->id, COUNT_NO_SOCKET, 1);
		return XDP_DROP;
	}
	/* A broadcast copies only the first buffer of a frame. */
	if (may_replicate && verdict.action >= ACTION_TREE && is_whole) {
		struct arrival arrival = {
			.link = link,
			.label_offset = verdict.label_offset,
			.port = port->id,
			.port_flags = port->flags,
			.has_no_worker = has_no_worker(port, queue),
			.tree = verdict.action,
			.half = half,
			.core = port->queue_cores[queue],
		};
		int prepared = NOT_PLAIN;

		if (port->flags & PORT_OFFLOAD || arrival.has_no_worker)
			prepared = select_and_prepare(ctx, &arrival);
		if (prepared == ELIMINATED) {
			/* The tree for second copies has no delivery, and so may have no bond. */
			arrival.way = 0;
			arrival.core = port->queue_cores[queue];
			prepared = select_and_prepare(ctx, &arrival);
		}
		switch (prepared) {
		case PREPARED:
			return arrival.uses_cpumap ? broadcast_on_core(port, arrival.core) : broadcast(ctx);
		case NO_HEADROOM:
			/* A copy that is wanted and never made is reported as an `xdp_redirect` drop. */
			count(port->id, COUNT_COPIES_WANTED, 1);
			return XDP_DROP;
		}
	}
	if (redirect(port, &sockets, port->device * MAX_QUEUES + queue))
		return XDP_REDIRECT;
	count(port->id, COUNT_NO_SOCKET, 1);
	return XDP_DROP;
}

SEC("xdp.frags")
int steer(struct xdp_md *ctx)
{
	return steer_frame(ctx, true);
}

/* It is loaded in place of `steer` where the kernel refuses any program of the replicator. */
SEC("xdp.frags")
int steer_to_workers(struct xdp_md *ctx)
{
	return steer_frame(ctx, false);
}

/* A redirection fails after the program has returned, and the kernel tells only this tracepoint. */
SEC("raw_tp/xdp_redirect_err")
int after_redirect_error(struct bpf_raw_tracepoint_args *ctx)
{
	const struct settings *ours = entry_at(&settings, 0);
	struct cpu *cpu = this_cpu();
	int error = -(int)ctx->args[3];
	__u32 map_id = ctx->args[5];

	if (!ours || !cpu)
		return 0;
	if (map_id == ours->cpumap_id)
		cpu->counts[cpu->receiving_port][COUNT_COPIES_WANTED]++;
	/* The socket counts these three itself. */
	else if (map_id == ours->sockets_id && error != ENOSPC && error != ENOMEM && error != ENOBUFS)
		cpu->counts[cpu->receiving_port][COUNT_NO_SOCKET]++;
	return 0;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
