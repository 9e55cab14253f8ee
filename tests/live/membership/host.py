"""A receiver with plain sockets on the interface that its argument names.

It is in Python because Rust has no safe way to set these socket options (RFC 3678).
Each line of input is a command, a group and perhaps a source. Each gets one line of output.
"""

import socket
import struct
import sys

OPTIONS = {"join": 42, "block": 43, "unblock": 44, "include": 46, "drop": 47}
index = socket.if_nametoindex(sys.argv[1])
sockets: dict[str, socket.socket] = {}


def storage(family: socket.AddressFamily, address: str) -> bytes:
    """Returns the address as a `struct sockaddr_storage`."""
    before_address = 2 if family == socket.AF_INET else 6
    packed = struct.pack("H", family) + bytes(before_address) + socket.inet_pton(family, address)
    return packed.ljust(128, b"\0")


for line in sys.stdin:
    command, group, *sources = line.split()
    family = socket.AF_INET6 if ":" in group else socket.AF_INET
    if group not in sockets:
        sockets[group] = socket.socket(family, socket.SOCK_DGRAM)
        sockets[group].bind((group, 5000))
        sockets[group].settimeout(60)
    answer = "ok"
    if command == "leave":
        sockets.pop(group).close()
    elif command == "receive":
        answer = sockets[group].recvfrom(2000)[1][0]
    else:
        level = socket.IPPROTO_IP if family == socket.AF_INET else socket.IPPROTO_IPV6
        addresses = b"".join(storage(family, address) for address in [group, *sources])
        sockets[group].setsockopt(level, OPTIONS[command], struct.pack("I0P", index) + addresses)
    print(answer, flush=True)
