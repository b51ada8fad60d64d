"""Holds back the payloads of lines that have nothing urgent to show, and decodes them many at a time.

The cost of a line follows the number of calls far more than the number of samples, and the watch's records do not
depend on how a stream is cut. So each payload gets only a compiled glance, which decides when it is decoded:

- A quiet line's payloads wait for QUIET_HOLD_S.
- A disturbed line's are decoded as they come, until its event is over.
- But a fault disturbs the whole grid. In such a crowd, a line that the current only passes through waits for
  NEIGHBOUR_HOLD_S, and gets no early records. So does one whose further records would only wait for the decider.
- What the glance cannot read is decoded at once.
"""

import asyncio
import time
from collections import deque
from collections.abc import Iterable, Sequence

from rtlocator.dsp import starter
from rtlocator.dsp.starter import QUIET, glance
from rtlocator.inputs.feed import Feed
from rtlocator.inputs.topic_input import Input
from rtlocator.reporting.decider import Decider
from rtlocator.watch.event_record import Flow
from rtlocator.watch.starting import Starter

QUIET_HOLD_S = 0.4  # delays only the standing watch and the counters; well within the wait for a far end
NEIGHBOUR_HOLD_S = 0.1
HELD_BYTES = 100_000  # of one stream, which shortens the hold of sampled values: a quarter of what its ring takes
FEW_LINES = 3  # so many disturbed lines are all served within a millisecond, and need not be told apart
RIGHT_OF_WAY_S = 0.1  # a fault's first report is out by then, even from PMUs
SLICE_S = 0.0005  # of decoding what is due, before the sockets are read again


class HeldInput:
    """Stands before an input that feeds one terminal alone."""

    def __init__(self, line: "HeldLine", index: int, entry: Input, feed: Feed) -> None:
        self.entry, self.feed = entry, feed
        self._line, self._index, self._ends = line, index, line.starter.ends
        self._payloads: list[bytes] = []
        self._arrival_ns = 0

    def receive(self, payloads: Sequence[bytes], arrival_ns: int) -> None:
        """Runs for every message, so it does as little as it can."""
        line = self._line
        if not line.is_glancing:
            self.entry.receive(payloads, arrival_ns)
            return
        self._payloads += payloads
        self._arrival_ns = arrival_ns
        self.feed.is_held, self.feed.unheard_ticks = True, 0
        sign = QUIET
        for payload in payloads:
            if (seen := glance(bytes(payload), self._ends, self._index)) > sign:
                sign = seen
        if sign != QUIET or line.is_disturbed:
            line.heed(sign)

    def release(self) -> None:
        payloads, self._payloads, self.feed.is_held = self._payloads, [], False
        self.entry.receive(payloads, self._arrival_ns, QUIET_HOLD_S)


class HeldLine:
    def __init__(self, holding: "Holding", sources: Sequence[tuple[Input, Feed]]) -> None:
        self._holding, self._watch = holding, sources[0][1].monitor
        self.starter = Starter(self._watch.line, len(sources))
        self.inputs = [HeldInput(self, index, *source) for index, source in enumerate(sources)]
        self.is_glancing = self.is_disturbed = False
        self.due_s, self._quiet_hold_s = 0.0, QUIET_HOLD_S
        self._sign = QUIET  # the latest that told how the line stands

    def heed(self, sign: int) -> None:
        if sign == starter.FULL:
            self.release()
            return
        if sign == starter.UNREADABLE:
            self.due_s = min(self.due_s, time.monotonic() + NEIGHBOUR_HOLD_S)  # its layout may have changed
            if self._watch.flow is Flow.THROUGH:
                self._watch.flow = Flow.IN_DOUBT
        else:
            self._sign = sign
            if sign != QUIET:
                self._begin_disturbance()
                self._note_flow(sign)
            if self._can_wait():
                return
        self._decode_held()

    def release(self) -> None:
        """Decodes what is held, and sets the glance anew."""
        watch = self._watch
        self._decode_held()
        self.is_glancing = self._set_starter()
        if not self.is_glancing:
            self.starter.reset()
            self._sign, watch.flow = QUIET, Flow.IN_DOUBT
        if watch.is_busy and self.is_glancing:
            self._begin_disturbance()
        elif self.is_disturbed and self._sign == QUIET:
            self.is_disturbed, watch.flow = False, Flow.IN_DOUBT
            self._holding.disturbed_lines -= 1
        hold_s = NEIGHBOUR_HOLD_S if self.is_disturbed else self._quiet_hold_s
        self.due_s = time.monotonic() + (hold_s if self.is_glancing else 0.0)

    def _can_wait(self) -> bool:
        watch = self._watch
        if watch.flow is Flow.THROUGH:
            return True
        is_unjudged = self._sign == starter.TOO_EARLY and not watch.is_busy
        return self._holding.is_crowded and (
            is_unjudged or self._holding.decider.is_behind_with(watch.line.name, watch.event_id)
        )

    def _decode_held(self) -> None:
        waiting = [held for held in self.inputs if held.feed.is_held]
        if len(waiting) > 1:  # the end that is behind goes first, so that holding never makes it look later still
            waiting.sort(key=lambda held: self._watch.head_ns(held.feed.terminal.name) or 0)
        for held in waiting:
            held.release()

    def _set_starter(self) -> bool:
        streams = []
        for held in self.inputs:
            track = self._watch.only_track(held.feed.terminal.name)
            if track is None or not held.feed.is_flowing or (places := held.entry.places) is None:
                return False
            streams.append((places, track))
        bytes_per_s = max(places.frame_size / len(places.instants_at) * track.rate_hz for places, track in streams)
        self._quiet_hold_s = min(QUIET_HOLD_S, HELD_BYTES / bytes_per_s)
        return self.starter.set(streams, is_quiet=not self._watch.is_busy)

    def _begin_disturbance(self) -> None:
        if not self.is_disturbed:
            self.is_disturbed = True
            self._holding.count_disturbed()
            self.due_s = time.monotonic() + NEIGHBOUR_HOLD_S

    def _note_flow(self, sign: int) -> None:
        """Once current has entered the line, its event stays urgent to the end."""
        watch = self._watch
        if watch.flow is Flow.ENTERING or sign == starter.TOO_EARLY:
            return
        if sign == starter.ENTERING:
            watch.flow = Flow.ENTERING
            self._holding.give_right_of_way()
        else:
            watch.flow = Flow.THROUGH if sign == starter.THROUGH and self._holding.is_crowded else Flow.IN_DOUBT


class Holding:
    def __init__(self, decider: Decider) -> None:
        self.disturbed_lines = 0
        self.decider = decider
        self._lines: list[HeldLine] = []
        self._due: deque[HeldLine] = deque()
        self._right_of_way_until_s = 0.0
        self._next_slice: asyncio.Handle | None = None

    @property
    def is_crowded(self) -> bool:
        return self.disturbed_lines > FEW_LINES

    @property
    def is_behind(self) -> bool:
        return self._next_slice is not None

    def serve(self, lines: Iterable[Sequence[tuple[Input, Feed]]]) -> dict[Input, HeldInput]:
        """Decodes all that is held, and from now on holds for these lines. Returns what stands before each input."""
        for line in self._lines:
            line.release()
            line.is_glancing, line.inputs[0].feed.monitor.flow = False, Flow.IN_DOUBT
        self._due.clear()
        self._lines, self.disturbed_lines = [HeldLine(self, sources) for sources in lines], 0
        return {held.entry: held for line in self._lines for held in line.inputs}

    def count_disturbed(self) -> None:
        self.disturbed_lines += 1
        if self.disturbed_lines == FEW_LINES + 1:  # there is a fault somewhere
            self.give_right_of_way()

    def give_right_of_way(self) -> None:
        now_s = time.monotonic()
        if now_s > self._right_of_way_until_s + RIGHT_OF_WAY_S:  # a run of faults leaves the rest half of the time
            self._right_of_way_until_s = now_s + RIGHT_OF_WAY_S
            self.decider.hold_neighbours_until(self._right_of_way_until_s)

    def tick(self) -> None:
        if self._next_slice is None:
            now_s = time.monotonic()
            self._due = deque(line for line in self._lines if line.due_s <= now_s)
            self._release_due()

    def _release_due(self) -> None:
        self._next_slice, began_s = None, time.monotonic()
        while self._due and began_s >= self._right_of_way_until_s and not self.decider.owes_first_reports:
            self._due.popleft().release()
            if time.monotonic() - began_s > SLICE_S:
                self._next_slice = asyncio.get_running_loop().call_soon(self._release_due)
                return
