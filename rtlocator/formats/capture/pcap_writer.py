"""Payloads as a pcap file with nanosecond times, which Wireshark opens too."""

import struct
from collections.abc import Iterable
from pathlib import Path

from rtlocator.formats.c37118.frame import starts_like_frame
from rtlocator.formats.capture.pcap import NANOSECOND_MAGIC
from rtlocator.model.block import NS_PER_S

_PMU_PORT, _CLIENT_PORT = 4712, 50000
_ETHERNET_HEAD = bytes.fromhex("020000000002 020000000001 0800")
_ADDRESSES = bytes([192, 0, 2, 1, 192, 0, 2, 2])  # reserved for documentation
_SEGMENT_BYTES = 1460


def write_pcap(path: Path, messages: Iterable[tuple[int, bytes]]) -> None:
    path.write_bytes(encode_pcap(messages))


def encode_pcap(messages: Iterable[tuple[int, bytes]]) -> bytes:
    """Ethernet frames go in as they are; C37.118 frames go in one TCP stream from port 4712."""
    parts = [NANOSECOND_MAGIC + struct.pack("<HH8xII", 2, 4, 262144, 1)]
    sequence = 1
    for t_ns, payload in messages:
        packets = [payload]
        if starts_like_frame(payload):
            starts = range(0, len(payload), _SEGMENT_BYTES)
            packets = [_tcp_packet(sequence + at, payload[at : at + _SEGMENT_BYTES]) for at in starts]
            sequence += len(payload)
        parts += [struct.pack("<4I", *divmod(t_ns, NS_PER_S), len(packet), len(packet)) + packet for packet in packets]
    return b"".join(parts)


def _tcp_packet(sequence: int, data: bytes) -> bytes:
    tcp = struct.pack(">HHIIBBH4x", _PMU_PORT, _CLIENT_PORT, sequence % 2**32, 1, 0x50, 0x18, 0xFFFF) + data
    tcp = tcp[:16] + _checksum(_ADDRESSES + struct.pack(">HH", 6, len(tcp)) + tcp) + tcp[18:]
    ip = struct.pack(">BxH2xHBB", 0x45, 20 + len(tcp), 0x4000, 64, 6)
    return _ETHERNET_HEAD + ip + _checksum(ip + _ADDRESSES) + _ADDRESSES + tcp


def _checksum(data: bytes) -> bytes:
    return (-int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)
