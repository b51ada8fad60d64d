"""A line's live inputs, opened outside the service."""

import asyncio
import contextlib
import functools
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rtlocator.inputs.direct.inputs import open_direct_input
from rtlocator.model.address import DIRECT_SCHEMES, Address, parse_input
from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line, Terminal
from rtlocator.settings.load import Settings
from rtlocator.transports.base import Link, Subscriber
from rtlocator.transports.schemes import open_subscriber

POLL_S = 0.05


class Tap(NamedTuple):
    """One input of one terminal."""

    terminal: Terminal
    position: int  # among the terminal's live inputs
    address: Address
    link: Link


Take = Callable[[int, Sequence[bytes], int], None]
"""Takes a tap's index, its payloads, and the wall clock at their arrival in ns."""


def live_inputs(terminal: Terminal) -> list[str]:
    """All but its folders, which bring files and no stream."""
    return [url for url in terminal.inputs if parse_input(url).scheme != "folder"]


class LineTaps:
    def __init__(self, settings: Settings, line: Line) -> None:
        self.taps: list[Tap] = []
        self._subscribers: list[Subscriber] = []
        readers: dict[tuple[object, ...], list[tuple[str, Address, Terminal]]] = {}
        for terminal in line.terminals.values():
            for url in live_inputs(terminal):
                # Under the service's own client id, this would throw the service off its broker.
                address = parse_input(url, settings.path.parent).without_client_id()
                readers.setdefault(address.connection, []).append((url, address, terminal))
        if not readers:
            raise SettingsError(f"{settings.path}: lines.{line.name}: no terminal has a live `input` to listen to")
        for group in readers.values():
            url, address, _ = group[0]
            topics = {address.topic for _, address, _ in group}
            subscriber = (
                open_direct_input(url) if address.scheme in DIRECT_SCHEMES else open_subscriber(address, topics)
            )
            self._subscribers.append(subscriber)
            for url, address, terminal in group:
                self.taps.append(Tap(terminal, live_inputs(terminal).index(url), address, subscriber.link))

    async def read(self, take: Take, seconds: float, is_done: Callable[[], bool]) -> None:
        """For `seconds` after each input has had its first try to connect, or until `is_done`, which is polled."""
        async with contextlib.AsyncExitStack() as stack:
            for subscriber in self._subscribers:
                stack.push_async_callback(subscriber.stop)
            starts = (each.start(functools.partial(self._route, take, each.link)) for each in self._subscribers)
            for failure in await asyncio.gather(*starts, return_exceptions=True):
                if failure is not None:
                    raise failure
            end_s = time.monotonic() + seconds
            while not is_done() and (left_s := end_s - time.monotonic()) > 0:
                await asyncio.sleep(min(POLL_S, left_s))
                for subscriber in self._subscribers:
                    subscriber.raise_failure()

    def _route(self, take: Take, link: Link, topic: str, payloads: Sequence[bytes], arrival_ns: int) -> None:
        for index, tap in enumerate(self.taps):
            if tap.link is link and tap.address.topic == topic:
                take(index, payloads, arrival_ns)


def silence_of(tap: Tap) -> str:
    """Why a tap brought no message at all."""
    if tap.link.problem or not tap.link.up:
        return tap.link.problem or "no answer yet"
    if tap.link.malformed:
        return f"{tap.link.malformed} messages were too large, or were not a topic and a payload"
    return "connected, but nothing arrived on this topic"
