"""The UDP sockets on which PMUs are heard: unicast or multicast, IPv4 or IPv6."""

import contextlib
import ipaddress
import socket
import struct
import sys

from rtlocator.model.address import Address
from rtlocator.model.errors import SettingsError

_IP_RECVERR, _IPV6_RECVERR = 11, 25  # from linux/in.h and linux/in6.h


def is_group(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_multicast
    except ValueError:
        return False


def check_udp_options(address: Address) -> None:
    options = address.options
    group = address.host if address.binds else options.get("group", "")
    mistakes = {
        "a multicast group takes no commands: add ?bind=true": is_group(address.host) and not address.binds,
        "with bind=true, the URL's own host and port say where to listen, and not group or udp_port": (
            address.binds and ("group" in options or "udp_port" in options)
        ),
        "group is a multicast address, such as 239.0.0.7": "group" in options and not is_group(options["group"]),
        "group needs udp_port": "group" in options and "udp_port" not in options,
        "interface is only for a multicast group": "interface" in options and not is_group(group),
    }
    for cause, applies in mistakes.items():
        if applies:
            raise SettingsError(f"{address.endpoint}: {cause}")


def receiving_socket(host: str, port: int, interface: str | None = None) -> socket.socket:
    """Bound to one of this machine's addresses, or to a group that it joins on `interface` or by the routing table."""
    family, *_, local = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
    with contextlib.ExitStack() as on_failure:
        sock = on_failure.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        if not is_group(host):
            sock.bind(local)
        else:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # every member gets its own copy
            index, group = _index_of(interface), ipaddress.ip_address(host).packed
            # Bound to the group, it does not hear other groups on the same port.
            if family == socket.AF_INET6:
                sock.bind((host, port, 0, index))
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, struct.pack("16sI", group, index))
            else:
                sock.bind(local)
                sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, struct.pack("4s4xi", group, index))
        on_failure.pop_all()
    return sock


def hear_refusals(sock: socket.socket) -> None:
    """A socket that is tied to no peer learns that nothing listens at the far end only if it asks."""
    if sys.platform == "linux":
        is_v6 = sock.family == socket.AF_INET6
        sock.setsockopt(*((socket.IPPROTO_IPV6, _IPV6_RECVERR) if is_v6 else (socket.IPPROTO_IP, _IP_RECVERR)), 1)


def _index_of(interface: str | None) -> int:
    try:
        return socket.if_nametoindex(interface) if interface else 0
    except OSError:
        raise OSError(f"there is no network interface {interface!r}") from None
