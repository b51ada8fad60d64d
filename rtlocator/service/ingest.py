"""From the connections to the feeds: one subscriber for each endpoint, and one decoder for each topic."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rtlocator.formats.payload import PayloadDecoder
from rtlocator.model.address import DIRECT_SCHEMES, FOLDER_SCHEME, Address, parse_input
from rtlocator.service.feed import TICK_S, TICKS_PER_S, Feed
from rtlocator.service.health import TerminalHealth
from rtlocator.service.stream_choice import StreamChoice
from rtlocator.service.transports.base import Link, Subscriber
from rtlocator.service.transports.schemes import open_subscriber

# Past this rate a topic's messages are dropped undecoded, so that a flood on one line leaves time for the rest.
MAX_MESSAGES_PER_S = 20_000
BURST_MESSAGES = 10_000  # half a second at the limit
BACKLOG_MESSAGES = 64  # of one topic in one batch; from here on, timing the batch costs next to nothing
BACKLOG_NS = 250_000_000  # of samples in one batch; a live gateway sends far less at a time
FLOOD_SHARE = 0.25  # of a core: in a backlog, a message that takes longer than its part of this counts as several
PROBLEM_MEMORY_TICKS = 10 * TICKS_PER_S  # long enough to be read on the page
_MALFORMED_KINDS = ("malformed", "past_limit", "size_mismatch")
_Reading = tuple[object, ...]  # a topic, and all that decides how it is decoded

log = logging.getLogger(__name__)


class Input:
    """One topic, decoded once for all the terminals that read it in the same way."""

    def __init__(self, address: Address, decoder: PayloadDecoder) -> None:
        self.name, self._decoder = str(address), decoder
        self.routes: list[tuple[Feed, StreamChoice]] = []
        self.shed = self.defects = 0
        self._allowance = BURST_MESSAGES if address.topic else float("inf")  # a direct input has no rivals
        self._trouble: str | None = None
        self._trouble_age_ticks = 0
        self._noted = (0, 0)
        self._noted_irregular: Counter[str] = Counter()

    @property
    def malformed(self) -> int:
        return sum(self._decoder.counts[kind] for kind in _MALFORMED_KINDS)

    @property
    def irregular(self) -> Counter[str]:
        return Counter({kind: count for kind, count in self._decoder.counts.items() if kind not in _MALFORMED_KINDS})

    @property
    def problem(self) -> str | None:
        if self._decoder.waiting_for:
            return f"waiting for {self._decoder.waiting_for}"
        return self._trouble if self._trouble_age_ticks < PROBLEM_MEMORY_TICKS else None

    def receive(self, payloads: Sequence[bytes], arrival_ns: int) -> None:
        if len(payloads) > self._allowance:
            self.shed += len(payloads)
            return
        if len(payloads) < BACKLOG_MESSAGES:
            self._allowance -= len(payloads)
            self._take(payloads, arrival_ns)
            return
        began_s = time.thread_time()
        self._take(payloads, arrival_ns)
        self._allowance -= max(len(payloads), (time.thread_time() - began_s) / FLOOD_SHARE * MAX_MESSAGES_PER_S)

    def _take(self, payloads: Sequence[bytes], arrival_ns: int) -> None:
        try:
            blocks = self._decoder.decode(payloads, arrival_ns)
            is_backlog = len(payloads) > 2 and bool(blocks) and blocks[-1].end_ns - blocks[0].t_ns > BACKLOG_NS
            for feed, choice in self.routes:
                # Every name is seen first, so that no stream is taken before its rivals are known.
                if len(blocks) > 1:
                    for block in blocks:
                        choice.accepts(block, arrival_ns)
                for block in blocks:
                    if not block.stream or choice.accepts(block, arrival_ns):
                        feed.take(block, arrival_ns, is_backlog)
        except Exception:  # one line's trouble must not stop the others
            self.defects += 1
            log.exception("internal error while decoding", extra={"input": self.name})

    def tick(self, elapsed_s: float) -> None:
        if self._allowance <= BURST_MESSAGES:  # a long tick was a stall, and earns room for its backlog
            self._allowance += MAX_MESSAGES_PER_S * elapsed_s
        self._trouble_age_ticks += 1

    def review(self) -> None:
        """Once a second: logs what went wrong since the last time."""
        for kind in self.irregular - self._noted_irregular:
            problem = self._decoder.problems.latest[kind]
            if kind not in self._noted_irregular:  # a device's quirk lasts for years, and is worth saying once
                log.warning("irregular input", extra={"input": self.name, "kind": kind, "problem": problem})
            self._trouble, self._trouble_age_ticks = problem, 0
        self._noted_irregular = self.irregular
        (malformed, shed), self._noted = self._noted, (self.malformed, self.shed)
        if self.malformed > malformed:
            self._note_trouble("malformed messages", self._decoder.last_problem, self.malformed - malformed)
        if self.shed > shed:
            problem = f"over the limit of {MAX_MESSAGES_PER_S} messages a second"
            self._note_trouble("messages dropped", problem, self.shed - shed)
        for _, choice in self.routes:
            choice.forget_stale()

    def _note_trouble(self, message: str, problem: str | None, count: int) -> None:
        self._trouble, self._trouble_age_ticks = f"{message}: {problem}", 0
        log.warning(message, extra={"input": self.name, "count": count, "problem": problem})


class _Connection:
    def __init__(self, subscriber: Subscriber) -> None:
        self.subscriber = subscriber
        self.is_started = False
        self.inputs: dict[_Reading, Input] = {}
        self.by_topic: dict[str, list[Input]] = {}

    async def start(self) -> None:
        await self.subscriber.start(self._deliver)
        self.is_started = True

    def _deliver(self, topic: str, payloads: Sequence[bytes], arrival_ns: int) -> None:
        for entry in self.by_topic[topic]:
            entry.receive(payloads, arrival_ns)


class Ingest:
    def __init__(self) -> None:
        self._feeds: Sequence[Feed] = ()
        self._inputs: list[Input] = []
        self._connections: dict[tuple[object, ...], _Connection] = {}
        self._sources: dict[Feed, list[tuple[Link, Input, StreamChoice]]] = {}
        self._logged_problems: dict[Feed, str | None] = {}
        self._ticks = self._defects = self._dropped = 0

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
        for feed in set(self._feeds).difference(feeds):
            feed.release_held()
            self._logged_problems.pop(feed, None)
        dropped, defects = self.dropped, self.defects
        self._feeds, self._connections, self._sources = feeds, connections, {feed: [] for feed in feeds}
        for key, connection in connections.items():
            self._route(connection, readers[key])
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
        for feed in self._feeds:
            feed.release_held()

    def tick(self, elapsed_s: float = TICK_S) -> None:
        self._ticks += 1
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
        from rtlocator.service.direct.inputs import open_direct_input

        return _Connection(open_direct_input(url))
    return _Connection(open_subscriber(address, ()))


def _problem(
    sources: list[tuple[Link, Input, StreamChoice]], if_none: str | None = "the settings give it no `input`"
) -> str | None:
    for link, entry, choice in sources:
        if problem := link.problem or choice.problem or entry.problem:
            return f"{entry.name}: {problem}"
    return None if sources else if_none
