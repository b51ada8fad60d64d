"""One topic's payloads: limited in rate, decoded, and handed to the terminals that read them."""

import logging
import time
from collections import Counter
from collections.abc import Sequence

from rtlocator.formats.payload import PayloadDecoder
from rtlocator.inputs.feed import TICKS_PER_S, Feed
from rtlocator.inputs.stream_choice import StreamChoice
from rtlocator.model.address import Address
from rtlocator.model.block import NS_PER_S
from rtlocator.model.sample_places import SamplePlaces

# Past this rate a topic's messages are dropped undecoded, so that a flood on one line leaves time for the rest.
MAX_MESSAGES_PER_S = 20_000
BURST_MESSAGES = 10_000  # half a second at the limit
BACKLOG_MESSAGES = 64  # of one topic in one batch; from here on, timing the batch costs next to nothing
BACKLOG_S = 0.25  # of samples in one batch; a live gateway sends far less at a time
FLOOD_SHARE = 0.25  # of a core: in a backlog, a message that takes longer than its part of this counts as several
PROBLEM_MEMORY_TICKS = 10 * TICKS_PER_S  # long enough to be read on the page
_MALFORMED_KINDS = ("malformed", "past_limit", "size_mismatch")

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

    @property
    def places(self) -> SamplePlaces | None:
        """Where the samples lie in a payload, if the topic carries one stream."""
        return None if any(choice.has_rivals for _, choice in self.routes) else self._decoder.places

    def receive(self, payloads: Sequence[bytes], arrival_ns: int, held_s: float = 0.0) -> None:
        """`held_s` is how long the payloads may have been held back on purpose."""
        if len(payloads) > self._allowance:
            self.shed += len(payloads)
            return
        if len(payloads) < BACKLOG_MESSAGES:
            self._allowance -= len(payloads)
            self._take(payloads, arrival_ns, held_s)
            return
        began_s = time.thread_time()
        self._take(payloads, arrival_ns, held_s)
        self._allowance -= max(len(payloads), (time.thread_time() - began_s) / FLOOD_SHARE * MAX_MESSAGES_PER_S)

    def _take(self, payloads: Sequence[bytes], arrival_ns: int, held_s: float) -> None:
        try:
            blocks = self._decoder.decode_joined(payloads, arrival_ns)
            span_ns = blocks[-1].end_ns - blocks[0].t_ns if len(payloads) > 2 and blocks else 0
            is_backlog = span_ns > (BACKLOG_S + held_s) * NS_PER_S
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
