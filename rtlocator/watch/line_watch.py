"""One line's way from blocks to event records.

The watch knows no socket and no wall clock. It handles onsets, checkpoints and the standing watch's looks in the
order of their own times, each once every terminal's samples have reached it, so its records do not depend on
how the streams were cut into blocks.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from rtlocator.model.block import NS_PER_S, WAVE_RATE_HZ, Block
from rtlocator.model.line import Line
from rtlocator.watch.clocks import ClockPairing
from rtlocator.watch.closed_events import LEAD_NS, ClosedEvents
from rtlocator.watch.event_record import EventRecord, Flow
from rtlocator.watch.power_track import BACKLOG_S, HISTORY_S, Onset, PowerTrack
from rtlocator.watch.standing import GROWTH, StandingWatch
from rtlocator.watch.terminal_input import PRE_FAULT_CYCLES, Counters, TerminalInput
from rtlocator.watch.timetable import Cut, OpenEvent

FAR_END_WAIT_NS = NS_PER_S  # by the other ends' samples
FAR_BEHIND_NS = 3 * FAR_END_WAIT_NS  # an end this far behind will not come within that wait
FAR_AHEAD_NS = 8 * NS_PER_S  # an end this far past an event, more than twice the longest, has no samples of it
GROWTH_CYCLES = 5  # a fault that grew within this many cycles is not over
# Blocks are taken in pieces, so that an event is cut out before a ring turns over.
LONGEST_PIECE_S, LONGEST_WAVE_PIECE_S = 0.5, 0.02


class LineWatch:
    """All of its methods belong to one thread."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self.flow = Flow.IN_DOUBT  # for the owner to set; THROUGH leaves out the early records of phasors
        self._cycle_ns = round(NS_PER_S / line.frequency_hz)
        self._ends = {name: TerminalInput(line, terminal) for name, terminal in line.terminals.items()}
        self._clocks = ClockPairing(self._ends)
        self._event: OpenEvent | None = None
        self._closed = ClosedEvents(line, self._ends, self._clocks)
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
            self._clocks.guess_offsets()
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
        self._closed.restart(end.name, block.t_ns - end.offset_ns)
        end.write(block)
        return records + self._advance()

    def _advance(self, waiting: bool = True) -> list[EventRecord]:
        for each in self._ends.values():
            each.catch_up()
        records = self._late_records(waiting)  # first, so that a late onset is not taken for a new event's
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
        self._closed.let_go(max(heads.values(), default=0))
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
        self._busy = pending or is_timed
        for name in self._ends:
            head_ns = heads.get(name, 0)
            due_ns = self._standing.due_ns or head_ns + FAR_END_WAIT_NS
            self._wake_ns[name] = due_ns if head_ns < due_ns else due_ns + FAR_END_WAIT_NS
            if (late_due_ns := self._closed.due_ns(name)) is not None:  # a backlog may come in any order
                self._wake_ns[name] = min(self._wake_ns[name], late_due_ns - round(BACKLOG_S * NS_PER_S))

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
        pending = (end for end in self._ends.values() if end.onsets and not self._is_put_off(end))
        return min(pending, key=lambda end: (end.onsets[0].seen_ns - end.offset_ns, end.name), default=None)

    def _is_put_off(self, end: TerminalInput) -> bool:
        """A late end's onset from well before the open event is not part of it, and waits until that is over."""
        if (event := self._event) is None:
            return False
        while end.onsets and end.onsets[0].t_ns - end.offset_ns < (end.head_ns or 0) - HISTORY_S * NS_PER_S:
            end.onsets.popleft()  # its samples are gone
        return not end.onsets or end.onsets[0].t_ns - end.offset_ns < event.stepped_ns - LEAD_NS

    def _must_wait(self, t_ns: int, heads: Mapping[str, int], triggered: set[str]) -> bool:
        """Terminals that saw the event are waited for until they fall silent; the others, a bounded time."""
        overdue = max(heads.get(name, t_ns) for name in triggered or self._ends) - t_ns > FAR_END_WAIT_NS
        for name, end in self._ends.items():
            behind_ns = t_ns - heads[name] if name in heads else 1
            may_come = 0 < behind_ns < FAR_BEHIND_NS and not (end.silent or overdue)
            if may_come and (behind_ns <= FAR_END_WAIT_NS or not self._clocks.is_lagging(name)):
                return True
        return False

    def _last_sample_ns(self, event: OpenEvent, heads: Mapping[str, int]) -> int:
        return max((head for head in heads.values() if head - event.end_ns < FAR_AHEAD_NS), default=event.end_ns)

    def _match_clocks(self, event: OpenEvent) -> bool:
        before_ns = [end.offset_ns for end in self._ends.values()]
        self._clocks.match(event)
        return before_ns != [end.offset_ns for end in self._ends.values()]

    def _take_onset(self, end: TerminalInput, onset: Onset) -> None:
        t_ns = onset.t_ns - end.offset_ns
        if self._closed.covers(t_ns):
            return
        event = self._event
        if event is None:
            grew = onset.is_first_sample or self._standing.leak_before(t_ns - self._cycle_ns // 2).is_fault
            event = self._event = OpenEvent(self.line, t_ns, grew)
        if not event.has_timetable:
            before_a = {name: each.currents_before_a(t_ns) for name, each in self._ends.items()}
            event.begin_timetable(t_ns, before_a, self._blur_ns())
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

    def _close(self, event: OpenEvent, heads: Mapping[str, int]) -> list[EventRecord]:
        strongest = self._strongest if self._standing.has_faded and not event.has_timetable else None
        self._event = self._strongest = None
        if not event.end_ns < self._standing.looked_ns <= max(heads.values(), default=0):  # as a late end's own is
            self._standing.settle(event.end_ns, self._standing.leak_at(event.end_ns))
        if self._is_ring_down(event):
            return []
        self._closed.add(event, heads)
        if strongest:
            event.held.clear()  # its last samples show less than this record
            return [replace(strongest, stage="final")]
        self._cut_bursts(event)
        return [self._record(event, "final")]

    def _is_ring_down(self, event: OpenEvent) -> bool:
        """A dead line's charge swings as its VTs saturate. Only the cycles after such a step tell it from a closing."""
        cycles_ns = [*range(event.start_ns - self._cycle_ns, event.end_ns, self._cycle_ns), event.end_ns]
        return not (event.grew or event.fronts_ns) and all(
            self._ends[name].is_dead(cycles_ns) for name in event.triggered
        )

    def _late_records(self, waiting: bool) -> list[EventRecord]:
        records = []
        for event in self._closed.completed(waiting):
            self._cut_bursts(event)
            records.append(self._record(event, "late"))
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

    def _cuts(self, event: OpenEvent, start_ns: int) -> dict[str, Cut]:
        # A locked end's quiet samples from another moment would make a fault elsewhere look like one on the line.
        left_out = {name for name in self._clocks.doubted(event) if self._ends[name].locked}
        return {
            name: event.held[name].since(start_ns)
            if name in event.held
            else Cut(end.offset_ns, end.cut(start_ns, event.end_ns))
            for name, end in self._ends.items()
            if name not in left_out
        }

    def _record(
        self,
        event: OpenEvent,
        stage: Literal["early", "final", "late"],
        *,
        with_phasors: bool = True,
        with_waves: bool = True,
    ) -> EventRecord:
        start_ns = event.samples_from_ns(self._blur_ns())
        cuts = self._cuts(event, start_ns) if with_phasors else {}
        blocks = {
            name: cut.blocks
            for name, cut in cuts.items()
            if any(block.end_ns > event.start_ns + cut.offset_ns for block in cut.blocks)
        }
        onsets_ns = {name: tuple(t for t in times if t >= start_ns) for name, times in event.onsets_ns.items()}
        fronts = slice(-1 if stage == "early" else 0, None if with_waves else 0)
        return EventRecord(
            event_id=event.event_id,
            stage=stage,
            start_ns=event.start_ns,
            end_ns=event.end_ns,
            offsets_ns={name: cuts.get(name, end).offset_ns for name, end in self._ends.items()},
            onsets_ns={name: times for name, times in onsets_ns.items() if times},
            blocks=blocks,
            fronts_ns=tuple(event.fronts_ns[fronts]),
            bursts=tuple(dict(bursts) for bursts in event.bursts[fronts]),
            awaited=tuple(sorted(event.awaited - event.triggered - blocks.keys())),
            grew=event.grew or start_ns > event.start_ns - PRE_FAULT_CYCLES * self._cycle_ns,
            flow=self.flow,
        )
