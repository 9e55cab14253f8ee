/* Records frames for `treesid capture`. While it is off, a packet costs one load and one test. */
#pragma once

#include "maps.h"

enum capture_limit {
	MAX_CAPTURE_LEN = 9472,
	/* The needle is looked for between these offsets, which cover the longest headers. */
	NEEDLE_START = ETH_HLEN,
	NEEDLE_END = 640,
};

enum direction { INCOMING = 1, OUTGOING = 2 };

/* src/capture.rs writes it, and has the same test for what the workers send. */
struct capture {
	__u32 directions;
	__u32 snap_len;
	/* A frame must have these bits at some even offset. This keeps most unwanted frames out of the ring. */
	__be32 needle, mask;
	__u64 ports[MAX_PORTS / 64];
	__u64 missed;
};

struct capture_header {
	__u64 time;
	__u32 len;
	__u16 port;
	__u16 direction;
};

/* The ring gets only as much of `frame` as was recorded. */
struct captured {
	struct capture_header header;
	__u8 frame[MAX_CAPTURE_LEN];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct capture);
} capture SEC(".maps");

/* Where a record is put together, since the ring reserves only constant sizes. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct captured);
} capture_scratch SEC(".maps");

/* The records, on their way to the router's process. */
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 8 << 20);
} capture_ring SEC(".maps");

static __always_inline bool has_needle(struct xdp_md *ctx, const struct capture *wanted)
{
	for (__u32 offset = NEEDLE_START; offset < NEEDLE_END; offset += 2) {
		const __be32 *word = packet_at(ctx, offset, 4);

		if (!word)
			break;
		if ((*word & wanted->mask) == wanted->needle)
			return true;
	}
	return !wanted->mask;
}

__noinline int record_frame(struct xdp_md *ctx, __u32 port, __u32 direction)
{
	struct capture *wanted = entry_at(&capture, 0);
	struct captured *record = entry_at(&capture_scratch, 0);
	__u64 len = bpf_xdp_get_buff_len(ctx);

	if (!wanted || !record || !(wanted->ports[port / 64 % (MAX_PORTS / 64)] >> port % 64 & 1) ||
	    !has_needle(ctx, wanted))
		return 0;
	record->header.time = bpf_ktime_get_ns();
	record->header.len = len;
	record->header.port = port;
	record->header.direction = direction;
	if (len > wanted->snap_len)
		len = wanted->snap_len;
	if (!IS_LENGTH(len, MAX_CAPTURE_LEN) || bpf_xdp_load_bytes(ctx, 0, record->frame, len) ||
	    bpf_ringbuf_output(&capture_ring, record, sizeof(*record) - MAX_CAPTURE_LEN + len, BPF_RB_NO_WAKEUP))
		__sync_fetch_and_add(&wanted->missed, 1);
	return 0;
}

static __always_inline void offer_to_capture(struct xdp_md *ctx, __u8 port, enum direction direction)
{
	const struct capture *wanted = entry_at(&capture, 0);

	if (wanted && wanted->directions & direction)
		record_frame(ctx, port, direction);
}
