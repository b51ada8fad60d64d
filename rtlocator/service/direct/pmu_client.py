"""IEEE C37.118 over TCP, over commanded UDP, and over unsolicited UDP."""

import asyncio
import os
import time
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from rtlocator.formats.c37118.frame import Command, Framer, encode_command, parse_frame
from rtlocator.model.address import Address
from rtlocator.model.errors import ServiceError
from rtlocator.service.direct.pmu_session import PATIENCE_S, PmuSession
from rtlocator.service.transports.base import Deliver, Link, Subscriber, retry_delays_s

TICK_S = 0.05
CONNECT_S = 5.0


class _Wire(asyncio.Protocol, asyncio.DatagramProtocol):
    """Cuts what a socket receives into checked frames."""

    def __init__(self, link: Link, take: Callable[[list[bytes]], None]) -> None:
        self._link, self._take = link, take
        self._framer = Framer()
        self.ended: str | None = None
        self.saw_frames = self.saw_noise = False

    def data_received(self, data: bytes) -> None:
        self._pass_on(self._framer.feed(data))

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._pass_on(self._framer.feed(data) + self._framer.flush())

    def error_received(self, exc: Exception) -> None:
        self.ended = _cause(exc)

    def connection_lost(self, exc: Exception | None) -> None:
        self.ended = _cause(exc) if exc else "the device closed the connection"

    def _pass_on(self, frames: list[bytes]) -> None:
        if self._framer.skipped_bytes:
            self._framer.skipped_bytes, self.saw_noise = 0, True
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
        self._address = address
        self._ask_cfg3 = True

    @abstractmethod
    async def _connect(self, wire: _Wire) -> tuple[asyncio.BaseTransport, Callable[[bytes], None]]:
        """The transport, and how to send through it."""

    async def run(self, deliver: Deliver) -> None:
        delays_s = retry_delays_s()
        while True:
            try:
                problem = await self._converse(deliver)
            except (OSError, UnicodeError) as error:
                problem = f"cannot connect: {_cause(error)}"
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

        session = PmuSession(_idcode(self._address), time.monotonic(), ask_cfg3=self._ask_cfg3)
        wire = _Wire(self.link, take)
        async with asyncio.timeout(CONNECT_S):
            transport, send = await self._connect(wire)
        try:
            while not (problem := wire.ended or session.failure(time.monotonic())):
                if command := session.due_command(time.monotonic()):
                    send(encode_command(session.idcode, command, time.time_ns()))
                await asyncio.sleep(TICK_S)
        finally:
            if not transport.is_closing():
                send(encode_command(session.idcode, Command.STOP, time.time_ns()))  # over UDP it would send for ever
            transport.close()
        self._ask_cfg3 &= not session.cfg3_may_have_upset_it
        return "what arrives is not C37.118" if wire.saw_noise and not wire.saw_frames else problem


class TcpPmuClient(_PmuClient):
    async def _connect(self, wire: _Wire) -> tuple[asyncio.BaseTransport, Callable[[bytes], None]]:
        loop = asyncio.get_running_loop()
        transport, _ = await loop.create_connection(lambda: wire, self._address.host, self._address.port)
        return transport, transport.write


class UdpPmuClient(_PmuClient):
    """The device answers to the port that the commands came from."""

    async def _connect(self, wire: _Wire) -> tuple[asyncio.BaseTransport, Callable[[bytes], None]]:
        peer = (self._address.host, self._address.port)
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: wire, remote_addr=peer)
        return transport, transport.sendto


class PmuListener(Subscriber):
    """Takes what devices send unasked, and sends nothing."""

    def __init__(self, address: Address) -> None:
        super().__init__(address.endpoint)
        self._address, self._idcode = address, _idcode(address)
        self._heard_s = 0.0
        self._other_idcode: int | None = None

    async def run(self, deliver: Deliver) -> None:
        wire = _Wire(self.link, lambda frames: self._take(frames, deliver))
        local = (self._address.host, self._address.port)
        try:
            transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: wire, local_addr=local)
        except (OSError, UnicodeError) as error:
            raise ServiceError(f"{self._address.endpoint}: cannot listen: {_cause(error)}") from None
        self._heard_s = time.monotonic()
        self.link.attempted.set()
        try:
            while True:
                await asyncio.sleep(0.25)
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
