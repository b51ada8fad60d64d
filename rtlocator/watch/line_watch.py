"""One line's way from blocks to event records.

The watch knows no socket and no wall clock. It handles onsets, checkpoints and the standing watch's looks in the
order of their own times, each once every terminal's samples have reached it, so its records do not depend on
how the streams were cut into blocks.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from rtlocator.model.block import NS_PER_S, WAVE_RATE_HZ, Block
from rtlocator.model.line import Line
from rtlocator.watch.clocks import ClockPairing
from rtlocator.watch.event_record import EventRecord, Flow
from rtlocator.watch.power_track import Onset, PowerTrack
from rtlocator.watch.standing import GROWTH, StandingWatch
from rtlocator.watch.terminal_input import Counters, TerminalInput
from rtlocator.watch.timetable import Currents, OpenEvent

FAR_END_WAIT_NS = NS_PER_S  # by the other ends' samples
OTHER_CLOCK_NS = 3 * FAR_END_WAIT_NS  # an end this far behind is on another clock, and is not waited for
LATEST_NS = 8 * NS_PER_S  # nothing of an event is held any longer
PRE_FAULT_CYCLES = 10  # enough to measure the frequency and the load
GROWING_RECORD_NS = NS_PER_S // 2  # what a record holds of a fault that has been growing for longer
GROWTH_CYCLES = 5  # a fault that grew within this many cycles is not over
# Blocks are taken in pieces, so that an event is cut out before a ring turns over.
LONGEST_PIECE_S, LONGEST_WAVE_PIECE_S = 0.5, 0.02
CLOSED_EVENTS_KEPT = 4  # a fault, its trip, and the same on reclosing


class LineWatch:
    """All of its methods belong to one thread."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self.flow = Flow.IN_DOUBT  # for the owner to set; THROUGH leaves out the early records of phasors
        self._cycle_ns = round(NS_PER_S / line.frequency_hz)
        self._ends = {name: TerminalInput(line, terminal) for name, terminal in line.terminals.items()}
        self._clocks = ClockPairing(self._ends)
        self._event: OpenEvent | None = None
        self._closed: deque[OpenEvent] = deque(maxlen=CLOSED_EVENTS_KEPT)
        self._standing = StandingWatch(line, self._ends)
        self._strongest: EventRecord | None = None  # the latest early record of a growing fault
        self._busy = False
        self._wake_ns = dict.fromkeys(self._ends, 0)  # when each terminal's samples next call for a look

    def counters(self, terminal: str) -> Counters:
        return self._ends[terminal].counters()

    @property
    def is_busy(self) -> bool:
        """Whether an event's steps are under way."""
        return self._busy

    @property
    def event_id(self) -> str | None:
        """Of the open event."""
        return self._event.event_id if self._event else None

    def head_ns(self, terminal: str) -> int | None:
        return self._ends[terminal].head_ns

    def only_track(self, terminal: str) -> PowerTrack | None:
        return self._ends[terminal].only_track

    def feed(self, terminal: str, block: Block) -> list[EventRecord]:
        count = len(block.data)
        piece_s = LONGEST_PIECE_S if block.rate_hz < WAVE_RATE_HZ else LONGEST_WAVE_PIECE_S
        if count > 64 and count > piece_s * block.rate_hz:
            size = max(64, int(piece_s * block.rate_hz))
            return [found for at in range(0, count, size) for found in self.feed(terminal, block.cut(at, at + size))]
        end = self._ends[terminal]
        if count and not end.write(block):
            return self._restart(end, block)
        if self._busy or end.onsets:
            return self._advance()
        return self._wake(terminal) if block.t_ns - end.offset_ns >= self._wake_ns[terminal] else []

    def mark_silent(self, terminal: str) -> list[EventRecord]:
        """Stop waiting for a terminal, until it sends again."""
        self._ends[terminal].silent = True
        self._ends[terminal].drain()
        return self._advance()

    def flush(self) -> list[EventRecord]:
        """Finish open events with the samples at hand."""
        for end in self._ends.values():
            end.drain()
        return self._advance(waiting=False)

    def hint_clock(self, terminal: str, offset_ns: int) -> None:
        """Say roughly how far a terminal's time stamps are ahead of the moment they arrive."""
        self._clocks.hint(terminal, offset_ns)
        if self._event is None:
            self._clocks.apply_sure_offsets()
            self._wake_ns[terminal] = 0

    def set_clock_offset(self, terminal: str, offset_ns: int) -> None:
        """Say, to within a cycle, how far a terminal's clock is ahead of the first terminal's."""
        self._ends[terminal].offset_ns = offset_ns
        self._wake_ns[terminal] = 0

    def _restart(self, end: TerminalInput, block: Block) -> list[EventRecord]:
        """A stream's time axis broke. What it showed of an open event is used before it is forgotten."""
        end.drain()
        involved = end.onsets or (self._event and (self._event.is_growing or end.name in self._event.triggered))
        records = self.flush() if involved else []
        end.restart(block)
        self._clocks.forget(end.name)
        for event in list(self._closed):
            if end.name not in event.awaited and block.t_ns - end.offset_ns < event.end_ns:
                self._closed.remove(event)
        end.write(block)
        return records + self._advance()

    def _advance(self, waiting: bool = True) -> list[EventRecord]:
        records: list[EventRecord] = []
        for each in self._ends.values():
            each.catch_up()
        heads = self._heads()
        self._standing.keep_up(max(heads.values(), default=0))
        while True:
            event, end = self._event, self._end_with_next_onset()
            timed = event if event and event.has_timetable else None
            due_ns = timed.due_ns if timed else self._standing.due_ns
            if end and (due_ns is None or end.onsets[0].seen_ns - end.offset_ns < due_ns):
                if waiting and self._must_wait(end.onsets[0].seen_ns - end.offset_ns + 1, heads, {end.name}):
                    break
                self._take_onset(end, end.onsets.popleft())
            elif due_ns is not None and waiting and self._must_wait(due_ns, heads, timed.triggered if timed else set()):
                break
            elif timed and self._match_clocks(timed):
                heads = self._heads()
            elif event and (due_ns is None or due_ns > self._last_sample_ns(event, heads)):
                event.end_ns = max(event.end_ns, self._last_sample_ns(event, heads))  # the samples have run out
                records += self._close(event, heads)
            elif timed:
                records += self._take_step(timed, heads)
            elif due_ns is not None and (end or due_ns <= max(heads.values(), default=0)):
                records += self._look(due_ns, heads)
            else:
                break
        records += self._late_records(heads)
        self._plan_waking(heads)
        return records

    def _wake(self, terminal: str) -> list[EventRecord]:
        """A terminal's samples have passed the next look. The last one to do so takes it."""
        due_ns = self._wake_ns[terminal]
        if due_ns == self._standing.due_ns:
            self._wake_ns[terminal] += FAR_END_WAIT_NS
            if any(wake_ns == due_ns and not self._ends[name].silent for name, wake_ns in self._wake_ns.items()):
                return []
        return self._advance()

    def _heads(self) -> dict[str, int]:
        return {name: head for name, end in self._ends.items() if (head := end.head_ns) is not None}

    def _plan_waking(self, heads: Mapping[str, int]) -> None:
        """On a quiet line, blocks only fill the rings until a look is due."""
        pending = any(end.onsets for end in self._ends.values())
        is_timed = self._event is not None and self._event.has_timetable
        self._busy = pending or is_timed or any(event.awaited for event in self._closed)
        for name in self._ends:
            head_ns = heads.get(name, 0)
            due_ns = self._standing.due_ns or head_ns + FAR_END_WAIT_NS
            self._wake_ns[name] = due_ns if head_ns < due_ns else due_ns + FAR_END_WAIT_NS

    def _look(self, t_ns: int, heads: Mapping[str, int]) -> list[EventRecord]:
        standing = self._standing
        if standing.look() and self._event is None:
            self._event = OpenEvent(self.line, standing.began_ns or t_ns, grew=True)
            self._event.end_timetable()
            standing.follow(t_ns, standing.leak, is_new=True)
        if (event := self._event) is None:
            return []
        event.end_ns = event.stepped_ns = t_ns
        if standing.is_gone or standing.has_levelled_off:
            return self._close(event, heads)
        if not (standing.take_record() or self._strongest is None):
            return []
        self._strongest = self._record(event, "early", with_waves=False)
        return [self._strongest]

    def _end_with_next_onset(self) -> TerminalInput | None:
        pending = (end for end in self._ends.values() if end.onsets)
        return min(pending, key=lambda end: (end.onsets[0].seen_ns - end.offset_ns, end.name), default=None)

    def _must_wait(self, t_ns: int, heads: Mapping[str, int], triggered: set[str]) -> bool:
        """Terminals that saw the event are waited for until they fall silent; the others, a bounded time."""
        overdue = max(heads.get(name, t_ns) for name in triggered or self._ends) - t_ns > FAR_END_WAIT_NS
        for name, end in self._ends.items():
            behind_ns = t_ns - heads[name] if name in heads else 1
            if behind_ns > 0 and not end.silent and not overdue and behind_ns < OTHER_CLOCK_NS:
                return True
        return False

    def _last_sample_ns(self, event: OpenEvent, heads: Mapping[str, int]) -> int:
        return max((head for head in heads.values() if head - event.end_ns < LATEST_NS), default=event.end_ns)

    def _match_clocks(self, event: OpenEvent) -> bool:
        before_ns = [end.offset_ns for end in self._ends.values()]
        self._clocks.match(event)
        return before_ns != [end.offset_ns for end in self._ends.values()]

    def _take_onset(self, end: TerminalInput, onset: Onset) -> None:
        t_ns = onset.t_ns - end.offset_ns
        event = next((old for old in self._closed if old.start_ns - self._cycle_ns < t_ns < old.end_ns), None)
        if event is not None and end.name not in event.awaited:
            if t_ns < event.end_ns - self._cycle_ns // 2:
                return
            event = None
        if event is None:
            event = self._event
            if event is None:
                grew = onset.is_first_sample or self._standing.leak_before(t_ns - self._cycle_ns // 2).is_fault
                event = self._event = OpenEvent(self.line, t_ns, grew)
            if not event.has_timetable:
                event.begin_timetable(t_ns, self._currents_before_a(t_ns), self._blur_ns())
        (event.add_front if onset.is_wave else event.add_onset)(end.name, t_ns)

    def _take_step(self, event: OpenEvent, heads: Mapping[str, int]) -> list[EventRecord]:
        step = event.take_step()
        if step == "watch":
            currents_a = {name: end.currents_a(event.end_ns) for name, end in self._ends.items()}
            return self._close(event, heads) if event.is_over(currents_a) and not self._goes_on(event) else []
        if step == "phasors":
            return [] if self.flow is Flow.THROUGH else [self._record(event, "early", with_waves=False)]
        self._cut_bursts(event)
        return [self._record(event, "early", with_phasors=False)] if step == "wave" else []

    def _goes_on(self, event: OpenEvent) -> bool:
        """Hand an event whose steps are over to the standing watch, if its fault is still there and growing."""
        standing = self._standing
        leak = standing.leak_at(event.end_ns)
        if not leak.is_fault or (event.is_growing and event.was_heavy):  # a flashover is reported at once
            return False
        if not event.is_growing:
            earlier_ns = event.end_ns - GROWTH_CYCLES * self._cycle_ns
            is_after_steps = earlier_ns - 2 * (self._cycle_ns + self._blur_ns()) > event.last_onset_ns
            if not is_after_steps or leak.current_a < GROWTH * standing.leak_at(earlier_ns).current_a:
                return False
        self._strongest = self._record(event, "early")
        standing.follow(event.end_ns, leak, is_new=not event.is_growing)
        event.end_timetable()
        return True

    def _blur_ns(self) -> int:
        return max(end.blur_ns for end in self._ends.values())

    def _currents_before_a(self, t_ns: int) -> Currents:
        """Each terminal's phase currents in the last whole cycle before a step, looking back across a gap."""
        before: dict[str, list[float] | None] = {}
        for name, end in self._ends.items():
            tries = (end.currents_a(t_ns - cycles * self._cycle_ns) for cycles in range(1, PRE_FAULT_CYCLES))
            before[name] = next((found for found in tries if found and not all(map(math.isnan, found))), None)
        return before

    def _close(self, event: OpenEvent, heads: Mapping[str, int]) -> list[EventRecord]:
        strongest = self._strongest if self._standing.has_faded and not event.has_timetable else None
        self._event = self._strongest = None
        self._standing.settle(event.end_ns, self._standing.leak_at(event.end_ns))
        if self._is_ring_down(event):
            return []
        self._closed.append(event)
        if strongest:
            return [replace(strongest, stage="final")]
        event.awaited = {name for name in self._ends if heads.get(name, 0) < event.end_ns}
        self._cut_bursts(event)
        return [self._record(event, "final")]

    def _is_ring_down(self, event: OpenEvent) -> bool:
        """A dead line's charge swings as its VTs saturate. Only the cycles after such a step tell it from a closing."""
        cycles_ns = [*range(event.start_ns - self._cycle_ns, event.end_ns, self._cycle_ns), event.end_ns]
        return not (event.grew or event.fronts_ns) and all(
            self._ends[name].is_dead(cycles_ns) for name in event.triggered
        )

    def _late_records(self, heads: Mapping[str, int]) -> list[EventRecord]:
        records = []
        for event in self._closed:
            arrived = {name for name in event.awaited if heads.get(name, 0) >= event.end_ns}
            event.awaited -= arrived
            if any(self._ends[name].cut(event.stepped_ns, event.end_ns) for name in arrived):
                self._cut_bursts(event)
                records.append(self._record(event, "late"))
            if max(heads.values(), default=0) - event.end_ns > LATEST_NS:
                event.awaited.clear()
        return records

    def _cut_bursts(self, event: OpenEvent) -> None:
        for front_ns, bursts in zip(event.fronts_ns, event.bursts, strict=True):
            start_ns, end_ns = event.burst_span_ns(front_ns)
            for name, end in self._ends.items():
                held = bursts.get(name)
                if held is None or held.end_ns < end_ns + end.offset_ns:
                    burst = end.burst(start_ns, end_ns)
                    if burst is not None and (held is None or len(burst) > len(held)):
                        bursts[name] = burst

    def _record(
        self,
        event: OpenEvent,
        stage: Literal["early", "final", "late"],
        *,
        with_phasors: bool = True,
        with_waves: bool = True,
    ) -> EventRecord:
        start_ns = event.start_ns - PRE_FAULT_CYCLES * self._cycle_ns - self._blur_ns()
        if event.is_growing:
            start_ns = max(start_ns, event.stepped_ns - GROWING_RECORD_NS)
        cuts = {name: end.cut(start_ns, event.end_ns) for name, end in self._ends.items() if with_phasors}
        blocks = {
            name: cut
            for name, cut in cuts.items()
            if any(block.end_ns > event.start_ns + self._ends[name].offset_ns for block in cut)
        }
        onsets_ns = {name: tuple(t for t in times if t >= start_ns) for name, times in event.onsets_ns.items()}
        fronts = slice(-1 if stage == "early" else 0, None if with_waves else 0)
        return EventRecord(
            event_id=event.event_id,
            stage=stage,
            start_ns=event.start_ns,
            end_ns=event.end_ns,
            offsets_ns={name: end.offset_ns for name, end in self._ends.items()},
            onsets_ns={name: times for name, times in onsets_ns.items() if times},
            blocks=blocks,
            fronts_ns=tuple(event.fronts_ns[fronts]),
            bursts=tuple(dict(bursts) for bursts in event.bursts[fronts]),
            awaited=tuple(sorted(event.awaited - event.triggered - blocks.keys())),
            grew=event.grew or start_ns > event.start_ns - PRE_FAULT_CYCLES * self._cycle_ns,
            flow=self.flow,
        )
