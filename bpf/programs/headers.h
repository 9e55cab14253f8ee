/*
 * The headers that steering reads. They are usually read in place. But a driver may leave them outside
 * a frame's first buffer, as mlx5 does at a jumbo MTU, and they are then read from a copy.
 */
#pragma once

#include "maps.h"

#define HEADERS_LEN 256

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u8[HEADERS_LEN]);
} headers_copy SEC(".maps");

/* `is_copy` is a constant wherever this is made, so the compiler keeps only one kind of access. */
struct headers {
	struct xdp_md *ctx;
	bool is_copy;
	const __u8 *copy;
	__u32 copy_len;
};

/* Returns NULL unless there are `size` bytes at `offset`. */
static __always_inline const void *header_at(const struct headers *headers, __u64 offset, __u32 size)
{
	if (!headers->is_copy)
		return packet_at(headers->ctx, offset, size);
	if (offset + size > headers->copy_len)
		return NULL;
	barrier_var(offset);
	return offset <= HEADERS_LEN - size ? headers->copy + offset : NULL;
}

static __always_inline bool copy_headers(struct xdp_md *ctx, struct headers *headers)
{
	__u8 *copy = entry_at(&headers_copy, 0);
	__u64 len = bpf_xdp_get_buff_len(ctx);

	if (len > HEADERS_LEN)
		len = HEADERS_LEN;
	*headers = (struct headers){ .ctx = ctx, .is_copy = true, .copy = copy, .copy_len = len };
	return copy && IS_LENGTH(len, HEADERS_LEN) && !bpf_xdp_load_bytes(ctx, 0, copy, len);
}
