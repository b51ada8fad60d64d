"""From the connections to the feeds: one subscriber for each endpoint, and one decoder for each topic."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from rtlocator.formats.payload import PayloadDecoder
from rtlocator.inputs.feed import TICK_S, TICKS_PER_S, Feed
from rtlocator.inputs.holding import HeldInput, Holding
from rtlocator.inputs.stream_choice import StreamChoice
from rtlocator.inputs.topic_input import Input
from rtlocator.model.address import DIRECT_SCHEMES, FOLDER_SCHEME, Address, parse_input
from rtlocator.model.health import TerminalHealth
from rtlocator.reporting.decider import Decider
from rtlocator.transports.base import Link, Subscriber
from rtlocator.transports.schemes import open_subscriber

_Reading = tuple[object, ...]  # a topic, and all that decides how it is decoded

log = logging.getLogger(__name__)


class _Connection:
    def __init__(self, subscriber: Subscriber) -> None:
        self.subscriber = subscriber
        self.is_started = False
        self.inputs: dict[_Reading, Input] = {}
        self.by_topic: dict[str, list[Input | HeldInput]] = {}

    async def start(self) -> None:
        await self.subscriber.start(self._deliver)
        self.is_started = True

    def _deliver(self, topic: str, payloads: Sequence[bytes], arrival_ns: int) -> None:
        for entry in self.by_topic[topic]:
            entry.receive(payloads, arrival_ns)


class Ingest:
    def __init__(self, decider: Decider) -> None:
        self._holding = Holding(decider)
        self._feeds: Sequence[Feed] = ()
        self._inputs: list[Input] = []
        self._connections: dict[tuple[object, ...], _Connection] = {}
        self._sources: dict[Feed, list[tuple[Link, Input, StreamChoice]]] = {}
        self._logged_problems: dict[Feed, str | None] = {}
        self._ticks = self._defects = self._dropped = 0
        decider.is_input_behind = self._is_behind

    @property
    def links(self) -> list[Link]:
        return [connection.subscriber.link for connection in self._connections.values()]

    @property
    def dropped(self) -> int:
        return self._dropped + sum(entry.shed for entry in self._inputs) + sum(link.dropped for link in self.links)

    @property
    def defects(self) -> int:
        return self._defects + sum(part.defects for parts in (self._inputs, self._feeds) for part in parts)

    async def apply(self, feeds: Sequence[Feed], folder: Path) -> None:
        """Serves these feeds from now on. One that was served before keeps its connection, decoder and stream.

        Raises an RtlocatorError; then apply the old feeds again.
        """
        readers: dict[tuple[object, ...], list[tuple[str, Address, Feed]]] = {}
        for feed in feeds:
            for url in dict.fromkeys(feed.terminal.inputs):
                if (address := parse_input(url, folder)).scheme != FOLDER_SCHEME:
                    readers.setdefault(address.connection, []).append((url, address, feed))
        connections = {key: self._connections.get(key) or _connect(*group[0][:2]) for key, group in readers.items()}
        needless = [connection for key, connection in self._connections.items() if key not in connections]
        self._holding.serve(())
        for feed in set(self._feeds).difference(feeds):
            feed.release_held()
            self._logged_problems.pop(feed, None)
        dropped, defects = self.dropped, self.defects
        self._feeds, self._connections, self._sources = feeds, connections, {feed: [] for feed in feeds}
        for key, connection in connections.items():
            self._route(connection, readers[key])
        held = self._holding.serve(self._lines_with_own_inputs())
        for connection in connections.values():
            for entries in connection.by_topic.values():
                entries[:] = [held.get(entry, entry) if isinstance(entry, Input) else entry for entry in entries]
        for connection in needless:
            connection.by_topic = {topic: [] for topic in connection.by_topic}
        self._inputs = [entry for connection in connections.values() for entry in connection.inputs.values()]
        self._dropped += dropped - self.dropped  # counters never fall
        self._defects += defects - self.defects
        await asyncio.gather(*(connection.subscriber.stop() for connection in needless))
        starts = (connection.start() for connection in connections.values() if not connection.is_started)
        for failure in await asyncio.gather(*starts, return_exceptions=True):
            if failure is not None:
                raise failure

    async def stop(self) -> None:
        await asyncio.gather(*(connection.subscriber.stop() for connection in self._connections.values()))
        self._holding.serve(())
        for feed in self._feeds:
            feed.release_held()

    def tick(self, elapsed_s: float = TICK_S) -> None:
        self._ticks += 1
        self._holding.tick()
        wall_minus_steady_ns = time.time_ns() - time.monotonic_ns()
        for feed in self._feeds:
            try:
                feed.tick(wall_minus_steady_ns)
            except Exception:
                self._defects += 1
                log.exception("internal error while watching a feed", extra={"line": feed.line.name})
        for entry in self._inputs:
            entry.tick(elapsed_s)
        turn = slice(self._ticks % TICKS_PER_S, None, TICKS_PER_S)  # each once a second, and not all at once
        for entry in self._inputs[turn]:
            entry.review()
        for feed in self._feeds[turn]:
            self._log_mismatch(feed)
        for connection in list(self._connections.values())[turn]:
            if connection.is_started:
                connection.subscriber.raise_failure()

    def health(self) -> list[TerminalHealth]:
        return [
            feed.health(
                sum(entry.malformed for _, entry, _ in sources),
                sum((entry.irregular for _, entry, _ in sources), Counter()),
                _problem(sources),
            )
            for feed, sources in self._sources.items()
        ]

    def _is_behind(self) -> bool:
        """Called on the deciding thread."""
        return self._holding.is_behind or any(each.subscriber.is_behind for each in self._connections.values())

    def _lines_with_own_inputs(self) -> Iterator[list[tuple[Input, Feed]]]:
        """Those whose every terminal has one input, and shares it with no other."""
        by_line: dict[str, list[Feed]] = {}
        for feed in self._feeds:
            by_line.setdefault(feed.line.name, []).append(feed)
        for feeds in by_line.values():
            sources = [(entry, feed) for feed in feeds for _, entry, _ in self._sources[feed]]
            if [feed for _, feed in sources] == feeds and all(len(entry.routes) == 1 for entry, _ in sources):
                yield sources

    def _log_mismatch(self, feed: Feed) -> None:
        """Says why messages that do arrive bring a terminal no samples."""
        problem = None if feed.up else _problem([source for source in self._sources[feed] if source[0].up], None)
        if problem and problem != self._logged_problems.get(feed):
            place = {"line": feed.line.name, "terminal": feed.terminal.name}
            log.warning("no usable samples", extra={**place, "problem": problem})
        self._logged_problems[feed] = problem

    def _route(self, connection: _Connection, readers: list[tuple[str, Address, Feed]]) -> None:
        choices = {(entry, feed): choice for entry in connection.inputs.values() for feed, choice in entry.routes}
        earlier, connection.inputs, connection.by_topic = connection.inputs, {}, {}
        for _, address, feed in readers:
            terminal, nominal_hz = feed.terminal, feed.line.frequency_hz
            key = (address.topic, address.accepts_simulated, nominal_hz, terminal.sample_rate_hz, terminal.sv_channels)
            if key not in connection.inputs:
                entry = connection.inputs[key] = earlier.get(key) or Input(
                    address,
                    PayloadDecoder(
                        nominal_hz=nominal_hz,
                        sample_rate_hz=terminal.sample_rate_hz,
                        sv_channels=terminal.sv_channels,
                        accept_simulated=address.accepts_simulated,
                    ),
                )
                entry.routes = []
                connection.by_topic.setdefault(address.topic, []).append(entry)
            entry = connection.inputs[key]
            choice = choices.get((entry, feed)) or StreamChoice(terminal)
            entry.routes.append((feed, choice))
            self._sources[feed].append((connection.subscriber.link, entry, choice))
        connection.subscriber.set_topics(connection.by_topic)


def _connect(url: str, address: Address) -> _Connection:
    if address.scheme in DIRECT_SCHEMES:
        from rtlocator.inputs.direct.inputs import open_direct_input

        return _Connection(open_direct_input(url))
    return _Connection(open_subscriber(address, ()))


def _problem(
    sources: list[tuple[Link, Input, StreamChoice]], if_none: str | None = "the settings give it no `input`"
) -> str | None:
    for link, entry, choice in sources:
        if problem := link.problem or choice.problem or entry.problem:
            return f"{entry.name}: {problem}"
    return None if sources else if_none
