"""Packets out of pcap and pcapng files."""

import struct
from collections.abc import Generator, Iterator
from typing import NamedTuple

from rtlocator.model import limits
from rtlocator.model.block import NS_PER_S
from rtlocator.model.errors import FormatError

NANOSECOND_MAGIC = b"\x4d\x3c\xb2\xa1"
_CLASSIC = {  # byte order, nanoseconds a tick
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    NANOSECOND_MAGIC: ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}
_SECTION = b"\x0a\x0d\x0d\x0a"
MAGICS = (*_CLASSIC, _SECTION)
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14


class Packet(NamedTuple):
    t_ns: int
    link_type: int
    data: bytes


class _Interface(NamedTuple):
    link_type: int
    ticks_per_s: int
    offset_s: int


def read_packets(raw: bytes, notes: list[str]) -> Iterator[Packet]:
    """A capture that stops or turns to rubbish part-way gives the packets before that, and a note."""
    if raw[:4] not in MAGICS or len(raw) < 24:
        raise FormatError("is not a pcap or pcapng file, or ends within its header")
    end = yield from _blocks(raw) if raw.startswith(_SECTION) else _records(raw)
    if end < len(raw):
        notes.append(f"The capture is cut short or damaged at byte {end}; the packets before that were used.")


def _records(raw: bytes) -> Generator[Packet, None, int]:
    order, tick_ns = _CLASSIC[raw[:4]]
    link_type = struct.unpack_from(order + "I", raw, 20)[0] & 0xFFFF
    head = struct.Struct(order + "III4x")
    at = 24
    while at + head.size <= len(raw):
        second, ticks, size = head.unpack_from(raw, at)
        end = at + head.size + size
        if end > len(raw) or not size:
            break
        yield Packet(second * NS_PER_S + ticks * tick_ns, link_type, raw[at + head.size : end])
        at = end
    return at


def _blocks(raw: bytes) -> Generator[Packet, None, int]:
    at, order, t_ns = 0, "<", 0
    interfaces: list[_Interface] = []
    while at + 12 <= len(raw):
        if raw[at : at + 4] == _SECTION:
            order, interfaces = "<" if raw[at + 8] == 0x4D else ">", []
        kind, size = struct.unpack_from(order + "II", raw, at)
        if size < 12 or size % 4 or at + size > len(raw):
            break
        body = raw[at + 8 : at + size - 4]
        if kind == _INTERFACE and len(body) >= 8:
            interfaces.append(_interface(body, order))
        elif kind in (_PACKET, _OLD_PACKET) and len(body) >= 20:
            index, high, low, captured = struct.unpack_from(order + ("4I" if kind == _PACKET else "H2x3I"), body)
            if index >= len(interfaces):
                break
            link_type, ticks_per_s, offset_s = interfaces[index]
            t_ns = (high << 32 | low) * NS_PER_S // ticks_per_s + offset_s * NS_PER_S
            if not 0 <= t_ns <= limits.MAX_TIME_NS:
                break
            yield Packet(t_ns, link_type, body[20 : 20 + captured])
        elif kind == _SIMPLE_PACKET and interfaces and len(body) >= 4:  # it has no time of its own
            yield Packet(t_ns, interfaces[0].link_type, body[4 : 4 + struct.unpack_from(order + "I", body)[0]])
        at += size
    return at


def _interface(body: bytes, order: str) -> _Interface:
    ticks_per_s, offset_s, at = 10**6, 0, 8
    while at + 4 <= len(body):
        code, size = struct.unpack_from(order + "HH", body, at)
        value = body[at + 4 : at + 4 + size]
        if code == _RESOLUTION_OPTION and value:
            ticks_per_s = 2 ** (value[0] & 0x7F) if value[0] & 0x80 else 10 ** value[0]
        elif code == _OFFSET_OPTION and len(value) == 8:
            (offset_s,) = struct.unpack(order + "q", value)
        at += 4 + size + -size % 4
    return _Interface(struct.unpack_from(order + "H", body)[0], ticks_per_s, offset_s)
