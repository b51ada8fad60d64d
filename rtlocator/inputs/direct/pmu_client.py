"""IEEE C37.118 over TCP, over commanded UDP, with commands over TCP and data over UDP, and unsolicited."""

import asyncio
import contextlib
import os
import socket
import time
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from rtlocator.formats.c37118.frame import Command, Framer, encode_command, parse_frame
from rtlocator.inputs.direct.pmu_session import PATIENCE_S, PmuSession
from rtlocator.inputs.direct.udp_socket import check_udp_options, hear_refusals, receiving_socket
from rtlocator.model.address import Address
from rtlocator.model.errors import ServiceError
from rtlocator.transports.base import Deliver, Link, Subscriber, retry_delays_s

TICK_S = 0.05  # between commands, so that each is a packet of its own
CONNECT_S = 5.0  # time for two repeats of a lost SYN
LISTENER_TICK_S = 0.25  # only the link's state waits on it

_Send = Callable[[bytes], None]


class _Wire(asyncio.Protocol, asyncio.DatagramProtocol):
    """Cuts what a socket receives into checked frames."""

    def __init__(self, link: Link, take: Callable[[list[bytes]], None]) -> None:
        self._link, self._take = link, take
        self._framer = Framer()
        self.ended: str | None = None
        self.saw_frames = self.saw_noise = False
        self.sender: str | None = None  # the only address whose datagrams count
        self.stranger: str | None = None
        self.after_error: Callable[[], None] = lambda: None

    def data_received(self, data: bytes) -> None:
        self._pass_on(self._framer, self._framer.feed(data))

    def datagram_received(self, data: bytes, addr: Any) -> None:
        if self.sender not in (None, addr[0]):
            self.stranger = addr[0]
            return
        framer = Framer()  # not the TCP connection's, which may be amid a frame
        self._pass_on(framer, framer.feed(data) + framer.flush())

    def error_received(self, exc: Exception) -> None:
        self.ended = _cause(exc)
        self.after_error()

    def connection_lost(self, exc: Exception | None) -> None:
        self.ended = self.ended or (_cause(exc) if exc else "the device closed the connection")

    def _pass_on(self, framer: Framer, frames: list[bytes]) -> None:
        if framer.skipped_bytes:
            framer.skipped_bytes, self.saw_noise = 0, True
            self._link.malformed += 1
        if frames:
            self.saw_frames = True
            self._take(frames)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return getattr(error, "strerror", None) or str(error) or "no answer"


def _idcode(address: Address) -> int | None:
    return int(address.options["idcode"]) if "idcode" in address.options else None


class _PmuClient(Subscriber):
    def __init__(self, address: Address) -> None:
        super().__init__(address.endpoint)
        check_udp_options(address)
        self._address = address
        self._ask_cfg3 = True

    @abstractmethod
    async def _connect(self, wire: _Wire, stack: contextlib.ExitStack) -> _Send:
        """Opens what `stack` will close, and returns how to send a command."""

    async def _receive_udp(
        self, wire: _Wire, stack: contextlib.ExitStack, local_host: str
    ) -> asyncio.DatagramTransport:
        """On the address that faces the device, or its multicast group; on the URL's `udp_port`, or any."""
        options = self._address.options
        host, port = options.get("group", local_host), int(options.get("udp_port", 0))
        try:
            sock = receiving_socket(host, port, options.get("interface"))
        except OSError as error:
            raise ServiceError(f"cannot listen on UDP port {port}: {_cause(error)}") from None
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: wire, sock=sock)
        stack.callback(transport.close)
        return transport

    async def run(self, deliver: Deliver) -> None:
        delays_s = retry_delays_s()
        while True:
            try:
                problem = await self._converse(deliver)
            except (OSError, UnicodeError) as error:
                problem = f"cannot connect: {_cause(error)}"
            except ServiceError as error:
                problem = str(error)
            if self.link.up:
                delays_s = retry_delays_s()
            self.link.mark_down(problem)
            await asyncio.sleep(next(delays_s))

    async def _converse(self, deliver: Deliver) -> str:
        """Returns why the conversation ended."""

        def take(frames: list[bytes]) -> None:
            passed = session.receive(frames, time.monotonic())
            if session.is_streaming and not self.link.up:
                self.link.mark_up()
            if passed:
                deliver("", passed, time.time_ns())

        is_multicast = "group" in self._address.options
        session = PmuSession(
            _idcode(self._address), time.monotonic(), ask_cfg3=self._ask_cfg3, is_multicast=is_multicast
        )
        wire = _Wire(self.link, take)
        with contextlib.ExitStack() as stack:
            async with asyncio.timeout(CONNECT_S):
                send = await self._connect(wire, stack)
            if not is_multicast:  # over UDP the device would otherwise send for ever
                stack.callback(lambda: send(encode_command(session.idcode, Command.STOP, time.time_ns())))
            while not (problem := wire.ended or session.failure(time.monotonic())):
                if command := session.due_command(time.monotonic()):
                    send(encode_command(session.idcode, command, time.time_ns()))
                await asyncio.sleep(TICK_S)
        self._ask_cfg3 &= not session.cfg3_may_have_upset_it
        if wire.stranger and not session.is_streaming:
            return f"{problem}; datagrams came from {wire.stranger}, and only those from {wire.sender} are read"
        return "what arrives is not C37.118" if wire.saw_noise and not wire.saw_frames else problem


class TcpPmuClient(_PmuClient):
    """With `udp_port`, the data may come there instead of over the connection."""

    async def _connect(self, wire: _Wire, stack: contextlib.ExitStack) -> _Send:
        loop = asyncio.get_running_loop()
        transport, _ = await loop.create_connection(lambda: wire, self._address.host, self._address.port)
        stack.callback(transport.close)
        if "udp_port" in self._address.options:
            local, peer = transport.get_extra_info("sockname"), transport.get_extra_info("peername")
            if not (local and peer):
                raise ConnectionResetError("the device closed the connection")
            wire.sender = peer[0]
            await self._receive_udp(wire, stack, local[0])
        return lambda command: None if transport.is_closing() else transport.write(command)


class UdpPmuClient(_PmuClient):
    """The device answers from any of its ports: to the one that the commands came from, or to its multicast group."""

    async def _connect(self, wire: _Wire, stack: contextlib.ExitStack) -> _Send:
        loop, address = asyncio.get_running_loop(), self._address
        family, *_, peer = (await loop.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM))[0]
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(peer)  # sends nothing, and shows which of our addresses faces the device
            local_host = probe.getsockname()[0]
        wire.sender = str(peer[0])
        transport = await self._receive_udp(wire, stack, local_host)
        if "group" in address.options:  # a socket bound to a group hears nothing that is sent to us alone
            transport, _ = await loop.create_datagram_endpoint(lambda: wire, local_addr=(local_host, 0))
            stack.callback(transport.close)
        hear_refusals(transport.get_extra_info("socket"))
        wire.after_error = transport.abort  # or the queued error would wake the event loop without end
        return lambda command: None if transport.is_closing() else transport.sendto(command, peer)


class PmuListener(Subscriber):
    """Takes what devices send unasked, to this machine or to a multicast group, and sends nothing."""

    def __init__(self, address: Address) -> None:
        super().__init__(address.endpoint)
        check_udp_options(address)
        self._address, self._idcode = address, _idcode(address)
        self._heard_s = 0.0
        self._other_idcode: int | None = None

    async def run(self, deliver: Deliver) -> None:
        wire = _Wire(self.link, lambda frames: self._take(frames, deliver))
        try:
            sock = receiving_socket(self._address.host, self._address.port, self._address.options.get("interface"))
        except (OSError, UnicodeError) as error:
            raise ServiceError(f"{self._address.endpoint}: cannot listen: {_cause(error)}") from None
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: wire, sock=sock)
        self._heard_s = time.monotonic()
        self.link.attempted.set()
        try:
            while True:
                await asyncio.sleep(LISTENER_TICK_S)
                if self._other_idcode is not None and not self.link.up:
                    self.link.mark_down(f"wanted IDCODE {self._idcode}, but saw {self._other_idcode}")
                elif time.monotonic() - self._heard_s > PATIENCE_S:
                    self.link.mark_down("no C37.118 frames are arriving")
        finally:
            transport.close()

    def _take(self, frames: list[bytes], deliver: Deliver) -> None:
        wanted = [frame for frame in frames if self._idcode in (None, parse_frame(frame).idcode)]
        if not wanted:
            self._other_idcode = parse_frame(frames[0]).idcode
            return
        self._heard_s, self._other_idcode = time.monotonic(), None
        self.link.mark_up()
        deliver("", wanted, time.time_ns())
