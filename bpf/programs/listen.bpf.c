// SPDX-License-Identifier: MIT OR Apache-2.0
/* Hands the TCP connections of chosen peers to our listening socket, which is not bound to the port that they ask for. */
#include <linux/bpf.h>
#include <linux/in.h>
#include <linux/in6.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define AF_INET6 10

enum listen_limit { MAX_PEERS = 4096 };

/* IPv4 addresses are mapped into IPv6. */
struct peer {
	struct in6_addr remote;
	struct in6_addr local; /* zero: any */
	__u32 port;
};

/* The connections that are ours. Only the keys matter. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, MAX_PEERS);
	__type(key, struct peer);
	__type(value, __u32);
} peers SEC(".maps");

/* The listening sockets for IPv4 and for IPv6. */
struct {
	__uint(type, BPF_MAP_TYPE_SOCKMAP);
	__uint(max_entries, 2);
	__type(key, __u32);
	__type(value, __u64);
} listeners SEC(".maps");

/* The context can be read only a word at a time. */
static __always_inline struct in6_addr address_at(const volatile __u32 *words)
{
	return (struct in6_addr){ .s6_addr32 = { words[0], words[1], words[2], words[3] } };
}

SEC("sk_lookup")
int take_peers(struct bpf_sk_lookup *ctx)
{
	struct peer peer = { .port = ctx->local_port };
	__u32 is_v6 = ctx->family == AF_INET6;
	struct bpf_sock *listener;

	if (ctx->protocol != IPPROTO_TCP)
		return SK_PASS;
	if (is_v6) {
		peer.remote = address_at(ctx->remote_ip6);
		peer.local = address_at(ctx->local_ip6);
	} else {
		peer.remote.s6_addr32[2] = peer.local.s6_addr32[2] = bpf_htonl(0xffff);
		peer.remote.s6_addr32[3] = ctx->remote_ip4;
		peer.local.s6_addr32[3] = ctx->local_ip4;
	}
	if (!bpf_map_lookup_elem(&peers, &peer)) {
		peer.local = (struct in6_addr){};
		if (!bpf_map_lookup_elem(&peers, &peer))
			return SK_PASS;
	}
	listener = bpf_map_lookup_elem(&listeners, &is_v6);
	if (listener) {
		bpf_sk_assign(ctx, listener, 0);
		bpf_sk_release(listener);
	}
	return SK_PASS;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
