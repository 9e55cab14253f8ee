/* What the control thread tells the steering program. src/steering.rs writes these layouts. */
#pragma once

#include "wire.h"

#define MAX_PORTS 256
#define MAX_QUEUES 256

struct port {
	__u8 mac[ETH_ALEN];
	__u8 id;
	__u8 flags;
};

#define PORT_SR 1       /* inside the SR domain */
#define PORT_ETHERNET 2 /* an Ethernet service takes frames from it */

/* IPv4 addresses are mapped into IPv6, and "any" is all zeros. */
struct flow {
	struct in6_addr source;
	struct in6_addr group; /* zero: Ethernet frames; ff00:: is any group */
	__u16 vlan;
	__u16 port;
};

#define ANY_VLAN 0xffff

enum label_claim { LABEL_FOREIGN, LABEL_FORWARDED, LABEL_LOCAL };

/* What became of a packet that no worker saw. */
enum fate { FATE_HOST, FATE_UNKNOWN_LABEL, FATE_OTHER_MAC, FATE_NOT_SR, FATE_NO_SOCKET, FATES };

/* Our ports, by ifindex. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 2 * MAX_PORTS);
	__type(key, __u32);
	__type(value, struct port);
} ports SEC(".maps");

/* The worker's socket for each queue of each port. */
struct {
	__uint(type, BPF_MAP_TYPE_XSKMAP);
	__uint(max_entries, MAX_PORTS *MAX_QUEUES);
	__type(key, __u32);
	__type(value, __u32);
} sockets SEC(".maps");

/* A label_claim byte for every label, eight to an entry. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, (1 << 20) / 8);
	__type(key, __u32);
	__type(value, __u64);
} labels SEC(".maps");

/* A hash map behind a slot, so that the control thread can swap in a larger one. */
#define GROWING_SET(key_type)                                                                      \
	struct {                                                                                   \
		__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);                                          \
		__uint(max_entries, 1);                                                            \
		__type(key, __u32);                                                                \
		__array(values, struct {                                                           \
			__uint(type, BPF_MAP_TYPE_HASH);                                           \
			__uint(map_flags, BPF_F_NO_PREALLOC);                                      \
			__uint(max_entries, 1);                                                    \
			__uint(key_size, sizeof(key_type));                                        \
			__uint(value_size, 1);                                                     \
		});                                                                                \
	}

/* Our SRv6 SIDs. */
GROWING_SET(struct in6_addr) sids SEC(".maps");

/* The flows that services take in. */
GROWING_SET(struct flow) flows SEC(".maps");

/* Packets by port and fate. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, MAX_PORTS);
	__type(key, __u32);
	__type(value, __u64[FATES]);
} fates SEC(".maps");

static __always_inline bool contains(void *set, const void *key)
{
	__u32 slot = 0;
	void *members = bpf_map_lookup_elem(set, &slot);

	return members && bpf_map_lookup_elem(members, key);
}

static __always_inline enum label_claim claim_on(__u32 label)
{
	__u32 index = label / 8;
	__u64 *claims = bpf_map_lookup_elem(&labels, &index);

	return claims ? (*claims >> (label % 8 * 8)) & 0xff : LABEL_FOREIGN;
}
