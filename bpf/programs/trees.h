/* The trees that are replicated inside XDP. src/replicator/record.rs writes them. */
#pragma once

#include "maps.h"

enum tree_limit {
	PAGE_SHIFT = 22,
	MAX_PAGES = 256,
	/* No tree starts within this of its page's end, or is longer, so one fixed check covers any tree. */
	PAGE_MARGIN = 64 << 10,
	/* Trees start on cache lines, and their addresses count lines. */
	LINE_SHIFT = 6,
	MAX_HEADER_LEN = 150,
	MAX_PORT_SETS = 4096,
	MAX_CORES = 1024,
};

enum tree_flag {
	TREE_SRV6 = 1,
	TREE_ROOT = 2,
	TREE_ETHERNET = 4, /* the payload, at a root */
	TREE_UNIFORM = 8,  /* the TTL model, at a root or a leaf */
	TREE_BRANCHES = 16,
	TREE_EXPOSES = 32, /* some branch pushes no label */
	TREE_DELIVERS = 64,
	TREE_CONTEXT = 128,
};

/* Only the counters change once a packet can reach the tree. Its outputs and its guards follow it. */
struct tree {
	__u8 flags;
	__u8 front;         /* what the frame has before the body, between `prepare` and `finish` */
	__u8 ttl;           /* at a root the outer TTL; elsewhere the lowest that is replicated */
	__u8 stride;        /* from one output to the next */
	__u16 room;         /* the longest body */
	__u16 payload_room; /* the longest payload to deliver */
	__u16 port_set;
	__u16 modulus; /* a port's output is number ifindex % modulus */
	__u16 copies;
	__u16 down;
	__u64 hash_seed;
	__be32 context[4]; /* a label, or a SID */
	__u16 guards;      /* how many follow its outputs */
	__u16 guards_at;
	__u16 cpus;   /* only CPUs below this number can send to all of its ports */
	__u8 padding; /* what a frame from a zero-copy port needs in front, in place of headroom */
	__u8 unused[17];

	/* The counters have a cache line of their own. */
	__u64 packets, bytes, body_bytes;
	__u8 unused_too[40];
};

/* While this monitor has failed, packets take another tree, or go to a worker. */
struct guard {
	__u32 monitor;
	__u32 action;
};

struct output {
	__u8 len;
	__u8 inner; /* where the innermost IPv6 header starts */
	__u8 port;
	__u8 delivers;
	__u8 header[MAX_HEADER_LEN];
};

#pragma clang diagnostic push
#pragma clang diagnostic ignored "-Wpadded" /* Rust never reads or writes this one. */
/*
 * This replaces the start of a frame on its way to the egress program. Since it names the tree, a packet
 * in flight keeps its version. XDP metadata would not do: the kernel's clones lose it.
 */
struct frame_meta {
	__u32 tree;
	__u32 word; /* MPLS: class, bottom bit and TTL. SRv6: the header's first word */
	__u16 arrival_len;
	__u8 port;
	__u8 hop_limit;
	__u8 protocol; /* of the body; for MPLS, if it is exposed */
	__u8 payload_offset;
	__u16 payload_len;
	__u8 payload_ttl;
	__u8 flags;
};
#pragma clang diagnostic pop

#define META_PAYLOAD_V6 1
#define META_PADDED 2

/* A frame carries the structure without the padding at its end. */
enum frame_meta_size { FRAME_META_LEN = __builtin_offsetof(struct frame_meta, flags) + 1 };

/* Trees, in pages that are added as needed, and that the control thread writes by mmap. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, MAX_PAGES);
	__type(key, __u32);
	__array(values, struct {
		__uint(type, BPF_MAP_TYPE_ARRAY);
		__uint(map_flags, BPF_F_MMAPABLE);
		__uint(max_entries, 1);
		__uint(key_size, 4);
		__uint(value_size, 1 << PAGE_SHIFT);
	});
} pages SEC(".maps");

/* A devmap for each distinct set of egress ports, which trees share. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, MAX_PORT_SETS);
	__type(key, __u32);
	__array(values, struct {
		__uint(type, BPF_MAP_TYPE_DEVMAP);
		__uint(max_entries, 1);
		__uint(key_size, 4);
		__uint(value_size, sizeof(struct bpf_devmap_val));
	});
} port_sets SEC(".maps");

static __always_inline struct tree *tree_at(__u32 address)
{
	__u32 line = address - ACTION_TREE;
	__u64 offset = (line << LINE_SHIFT) & ((1 << PAGE_SHIFT) - 1);
	void *page = entry_at(&pages, line >> (PAGE_SHIFT - LINE_SHIFT));

	page = page ? entry_at(page, 0) : NULL;
	barrier_var(offset);
	return page && offset <= (1 << PAGE_SHIFT) - PAGE_MARGIN ? page + offset : NULL;
}

/* Returns how many bytes a prepared frame has before its body. */
static __always_inline __u32 front_of(const struct tree *tree, const struct frame_meta *meta)
{
	return tree->front + (meta->flags & META_PADDED ? tree->padding : 0);
}

static __always_inline const struct output *output_for(const struct tree *tree, __u32 ifindex)
{
	__u64 offset = ifindex % tree->modulus * tree->stride;

	barrier_var(offset);
	if (offset > PAGE_MARGIN - sizeof(struct tree) - sizeof(struct output))
		return NULL;
	return (const void *)(tree + 1) + offset;
}
