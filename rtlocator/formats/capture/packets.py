"""From captured packets to what a gateway would forward: whole 9-2 Ethernet frames and whole C37.118 frames."""

import heapq
import struct
from collections.abc import Iterable
from typing import NamedTuple

from rtlocator.formats.c37118.frame import Framer, FrameType, starts_like_frame
from rtlocator.formats.capture.pcap import Packet
from rtlocator.formats.sv.frame import ETHERTYPE, TAG_SIZES
from rtlocator.model.block import NS_PER_S

_ETHERNET, _COOKED, _COOKED_2 = 1, 113, 276
_BYTES_BEFORE_IP = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}  # loopback and raw links
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_TCP, _UDP, _SYN = 6, 17, 0x02
_HOLE_PATIENCE_NS = 3 * NS_PER_S  # longer than a retransmission takes, so the capture itself lost the segment
_MOST_FRAGMENTS = 64


class Flow(NamedTuple):
    host: bytes  # the sender; empty for sampled values
    route: bytes  # the protocol, the receiver and both ports


class Message(NamedTuple):
    arrival_ns: int
    flow: Flow
    payload: bytes


_PROCESS_BUS = Flow(b"", b"")


class _TcpStream:
    """One direction of a connection, put back in order."""

    def __init__(self, sequence: int) -> None:
        self._framer = Framer()
        self._next = sequence
        self._early: list[tuple[int, int, bytes]] = []  # a heap of position, arrival, bytes

    def add(self, sequence: int, data: bytes, t_ns: int) -> list[tuple[int, bytes]]:
        position = self._next + (sequence - self._next + 2**31) % 2**32 - 2**31
        heapq.heappush(self._early, (position, t_ns, data))
        return self._drain(t_ns - _HOLE_PATIENCE_NS)

    def close(self, t_ns: int) -> list[tuple[int, bytes]]:
        return self._drain(2**63) + [(t_ns, frame) for frame in self._framer.flush()]

    def _drain(self, give_up_ns: int) -> list[tuple[int, bytes]]:
        frames, latest_ns = [], 0
        while self._early and (self._early[0][0] <= self._next or self._early[0][1] < give_up_ns):
            position, t_ns, data = heapq.heappop(self._early)
            latest_ns = max(latest_ns, t_ns)
            found = self._framer.flush() if position > self._next else []
            found += self._framer.feed(data[max(self._next - position, 0) :])
            frames += [(latest_ns, frame) for frame in found]
            self._next = max(self._next, position + len(data))
        return frames


class _Extractor:
    def __init__(self) -> None:
        self.messages: list[Message] = []
        self.unknown_links: set[int] = set()
        self._connections: dict[Flow, tuple[_TcpStream, int]] = {}
        self._fragments: dict[bytes, dict[int, tuple[bytes, bool]]] = {}

    def add(self, packet: Packet) -> None:
        t_ns, link_type, data = packet
        if link_type in _BYTES_BEFORE_IP:
            self._ip(t_ns, data[_BYTES_BEFORE_IP[link_type] :])
            return
        if link_type == _COOKED:  # these keep the sender's address but not the destination
            data = bytes(6) + data[6:12] + data[14:]
        elif link_type == _COOKED_2:
            data = bytes(6) + data[12:18] + data[:2] + data[20:]
        elif link_type != _ETHERNET:
            self.unknown_links.add(link_type)
            return
        at = 12
        while (ethertype := data[at : at + 2]) in TAG_SIZES:
            at += TAG_SIZES[ethertype]
        if ethertype == ETHERTYPE:
            self.messages.append(Message(t_ns, _PROCESS_BUS, data))
        elif ethertype in _IP_TYPES:
            self._ip(t_ns, data[at + 2 :])

    def finish(self) -> None:
        for flow in list(self._connections):
            self._close(flow)

    def _ip(self, t_ns: int, data: bytes) -> None:
        if len(data) >= 20 and data[0] >> 4 == 4:
            size, fragment = struct.unpack_from(">2xH2xH", data)
            protocol, host, receiver = data[9], data[12:16], data[16:20]
            body = data[4 * (data[0] & 15) : size or None]  # segmentation offload leaves the size at zero
            if fragment & 0x3FFF:
                body = self._defragmented(data[4:6] + data[12:20], fragment, body)
        elif len(data) >= 40 and data[0] >> 4 == 6:
            protocol, host, receiver = data[6], data[8:24], data[24:40]
            body = data[40 : 40 + int.from_bytes(data[4:6])]
        else:
            return
        flow = Flow(host, bytes([protocol]) + receiver + body[:4])
        if protocol == _UDP and starts_like_frame(body[8:10]):
            framer = Framer()
            self._keep(flow, [(t_ns, frame) for frame in framer.feed(body[8:]) + framer.flush()])
        elif protocol == _TCP and len(body) >= 20:
            self._tcp(t_ns, flow, int.from_bytes(body[4:8]), bool(body[13] & _SYN), body[4 * (body[12] >> 4) :])

    def _defragmented(self, key: bytes, fragment: int, body: bytes) -> bytes:
        """The whole datagram once its last missing piece comes; nothing until then."""
        pieces = self._fragments.setdefault(key, {})
        if len(pieces) >= _MOST_FRAGMENTS:
            pieces.clear()
        pieces[8 * (fragment & 0x1FFF)] = (body, bool(fragment & 0x2000))
        whole = b""
        while len(whole) in pieces and pieces[len(whole)][0]:
            piece, more = pieces[len(whole)]
            whole += piece
            if not more:
                del self._fragments[key]
                return whole
        return b""

    def _tcp(self, t_ns: int, flow: Flow, sequence: int, opening: bool, data: bytes) -> None:
        if opening and flow in self._connections:
            self._close(flow)
        sequence += opening
        if opening or data:
            stream = self._connections[flow][0] if flow in self._connections else _TcpStream(sequence)
            self._connections[flow] = (stream, t_ns)
            self._keep(flow, stream.add(sequence, data, t_ns))

    def _close(self, flow: Flow) -> None:
        stream, last_ns = self._connections.pop(flow)
        self._keep(flow, stream.close(last_ns))

    def _keep(self, flow: Flow, frames: list[tuple[int, bytes]]) -> None:
        self.messages += [Message(t_ns, flow, frame) for t_ns, frame in frames if frame[1] >> 4 != FrameType.COMMAND]


def extract_messages(packets: Iterable[Packet], notes: list[str]) -> list[Message]:
    """In order of arrival. C37.118 is known by its frames' checksums, on any port."""
    extractor = _Extractor()
    for packet in packets:
        extractor.add(packet)
    extractor.finish()
    notes += [f"Packets of link type {link_type} cannot be read." for link_type in sorted(extractor.unknown_links)[:3]]
    # A capture's clock may step back; the order within a flow must hold all the same.
    latest_ns: dict[Flow, int] = {}

    def due_ns(message: Message) -> int:
        latest_ns[message.flow] = max(latest_ns.get(message.flow, 0), message.arrival_ns)
        return latest_ns[message.flow]

    return sorted(extractor.messages, key=due_ns)
