"""Sampled values from a Linux packet socket. It only listens."""

import asyncio
import contextlib
import ctypes
import os
import socket
import struct
import time

from rtlocator.formats.sv.frame import ETHERTYPE, TAG_SIZES, body_start
from rtlocator.model.address import Address
from rtlocator.model.errors import ServiceError
from rtlocator.model.limits import MAX_SV_FRAME_BYTES
from rtlocator.model.text import suggestion
from rtlocator.transports.base import Deliver, Subscriber

BATCH_S = 0.001  # frames gather in the kernel this long, since a wake-up costs more than a frame
BATCH_FRAMES = 512  # and then the other inputs get their turn
BUFFER_BYTES = 16 << 20  # seconds of one stream, so that a stall loses nothing
SILENT_S = 1.0  # thousands of frames: far more than a switch's change of route loses
REOPEN_S = 0.25  # a cable that is plugged back in is heard again before anyone looks

# From linux/if_packet.h, linux/if_ether.h and asm/socket.h; Python's socket module lacks them.
_SOL_PACKET, _ADD_MEMBERSHIP, _STATISTICS, _PROMISCUOUS, _ALL_MULTICAST = 263, 1, 6, 1, 2
_SO_ATTACH_FILTER, _SO_RCVBUFFORCE = 26, 33
_ALL_PROTOCOLS = 0x0003
_LOAD_HALF_WORD, _JUMP_IF_EQUAL, _RETURN = 0x28, 0x15, 0x06


def open_socket(interface: str, *, promiscuous: bool = True) -> socket.socket:
    """Bound to all protocols, so that it sees HSR-tagged frames and those that a bridge or VLAN device would claim.

    Some cards drop the frames of VLANs that the machine has no interface for, unless they are promiscuous. The kernel
    undoes either mode when the socket closes.
    """
    with contextlib.ExitStack() as on_failure:
        # With protocol 0 nothing is queued before the filter stands.
        sock = on_failure.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        _attach_filter(sock)
        try:
            sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, BUFFER_BYTES)
        except PermissionError:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)  # capped by net.core.rmem_max
        sock.bind((interface, _ALL_PROTOCOLS))
        for mode in (_PROMISCUOUS, _ALL_MULTICAST) if promiscuous else (_ALL_MULTICAST,):
            membership = struct.pack("iHH8s", socket.if_nametoindex(interface), mode, 0, b"")
            sock.setsockopt(_SOL_PACKET, _ADD_MEMBERSHIP, membership)
        sock.setblocking(False)
        on_failure.pop_all()
    return sock


def _attach_filter(sock: socket.socket) -> None:
    """The kernel passes only frames whose Ethertype is that of sampled values, or a tag that may precede it."""
    wanted = [int.from_bytes(ethertype) for ethertype in (ETHERTYPE, *TAG_SIZES)]
    program = [
        (_LOAD_HALF_WORD, 0, 0, 12),
        *((_JUMP_IF_EQUAL, len(wanted) - index, 0, ethertype) for index, ethertype in enumerate(wanted)),
        (_RETURN, 0, 0, 0),
        (_RETURN, 0, 0, MAX_SV_FRAME_BYTES),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *instruction) for instruction in program))
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(program), ctypes.addressof(code)))


class SvSubscriber(Subscriber):
    def __init__(self, address: Address) -> None:
        super().__init__(address.endpoint)
        self._interface = address.host
        self._promiscuous = address.options.get("promiscuous") != "false"

    async def run(self, deliver: Deliver) -> None:
        first: socket.socket | None = self._open_or_explain()
        self.link.attempted.set()
        while True:
            try:
                with first or open_socket(self._interface, promiscuous=self._promiscuous) as sock:
                    first = None
                    await self._read(sock, deliver)
            except OSError as error:
                self.link.mark_down(error.strerror or str(error))
            await asyncio.sleep(REOPEN_S)

    def _open_or_explain(self) -> socket.socket:
        if not hasattr(socket, "AF_PACKET"):
            raise ServiceError(f"{self.link.name}: needs Linux; run `rtlocator bridge` on a Linux machine at the bus")
        try:
            return open_socket(self._interface, promiscuous=self._promiscuous)
        except PermissionError:
            raise ServiceError(f"{self.link.name}: reading Ethernet frames needs the capability CAP_NET_RAW") from None
        except OSError as error:
            with contextlib.suppress(OSError):
                if self._interface not in (names := [name for _, name in socket.if_nameindex()]):
                    hint = suggestion(self._interface, names)
                    raise ServiceError(f"{self.link.name}: no such network interface; {hint}") from None
            raise ServiceError(f"{self.link.name}: cannot open a packet socket: {error.strerror or error}") from None

    async def _read(self, sock: socket.socket, deliver: Deliver) -> None:
        """Until the interface goes down or away, which raises OSError."""
        heard_s = counted_s = time.monotonic()
        while True:
            frames, drained = _drain(sock)
            now_s = time.monotonic()
            if frames:
                heard_s = now_s
                if not self.link.up:
                    self.link.mark_up()
                deliver("", frames, time.time_ns())
            elif now_s - heard_s > SILENT_S:
                self.link.mark_down("no sampled values are arriving")
            if now_s - counted_s > SILENT_S:
                counted_s = now_s
                self.link.dropped += struct.unpack("II", sock.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1]
            if drained and not frames:
                await _readable(sock, SILENT_S)
            else:
                await asyncio.sleep(BATCH_S if drained else 0)


def _drain(sock: socket.socket) -> tuple[list[bytes], bool]:
    """The waiting sampled-values frames, and whether that was all of them."""
    frames, descriptor = [], sock.fileno()
    try:
        for _ in range(BATCH_FRAMES):
            frame = os.read(descriptor, MAX_SV_FRAME_BYTES)
            if frame[12:14] == ETHERTYPE or body_start(frame) is not None:
                frames.append(frame)
    except BlockingIOError:
        return frames, True
    return frames, False


async def _readable(sock: socket.socket, timeout_s: float) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(sock.fileno(), ready.set)
    timer = loop.call_later(timeout_s, ready.set)
    try:
        await ready.wait()
    finally:
        timer.cancel()
        loop.remove_reader(sock.fileno())
