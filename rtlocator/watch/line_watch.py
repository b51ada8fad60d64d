"""One line's way from blocks to event records.

The watch knows no socket and no wall clock. It handles onsets and checkpoints in the order of their own
times, each once every terminal's samples have reached it, so its records do not depend on how the
streams were cut into blocks.
"""

from collections import deque
from collections.abc import Mapping
from typing import Literal

from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.line import Line
from rtlocator.watch.clocks import ClockPairing
from rtlocator.watch.event_record import EventRecord
from rtlocator.watch.power_track import Onset
from rtlocator.watch.terminal_input import Counters, TerminalInput
from rtlocator.watch.timetable import OpenEvent

FAR_END_WAIT_NS = NS_PER_S  # by the other ends' samples
PRE_FAULT_CYCLES = 10
LONGEST_PIECE_S = 0.02  # blocks are taken in pieces, so that an event is cut out before a ring turns over
CLOSED_EVENTS_KEPT = 4


class LineWatch:
    """All of its methods belong to one thread."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self._cycle_ns = round(NS_PER_S / line.frequency_hz)
        self._ends = {name: TerminalInput(line, terminal) for name, terminal in line.terminals.items()}
        self._clocks = ClockPairing(self._ends)
        self._event: OpenEvent | None = None
        self._closed: deque[OpenEvent] = deque(maxlen=CLOSED_EVENTS_KEPT)
        self._busy = False

    def counters(self, terminal: str) -> Counters:
        return self._ends[terminal].counters()

    def feed(self, terminal: str, block: Block) -> list[EventRecord]:
        count = len(block.data)
        if count > 64 and count > LONGEST_PIECE_S * block.rate_hz:
            size = max(64, int(LONGEST_PIECE_S * block.rate_hz))
            return [found for at in range(0, count, size) for found in self.feed(terminal, block.cut(at, at + size))]
        end = self._ends[terminal]
        if count and not end.write(block):
            return self._restart(end, block)
        return self._advance() if self._busy or end.onsets else []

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

    def set_clock_offset(self, terminal: str, offset_ns: int) -> None:
        """Say, to within a cycle, how far a terminal's clock is ahead of the first terminal's."""
        self._ends[terminal].offset_ns = offset_ns

    def _restart(self, end: TerminalInput, block: Block) -> list[EventRecord]:
        """A stream's time axis broke. What it showed of an open event is used before it is forgotten."""
        end.drain()
        involved = end.onsets or (self._event and end.name in self._event.triggered)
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
        heads = {name: head for name, end in self._ends.items() if (head := end.head_ns) is not None}
        while True:
            event, end = self._event, self._end_with_next_onset()
            if end and (event is None or end.onsets[0].seen_ns - end.offset_ns < event.due_ns):
                if waiting and self._must_wait(end.onsets[0].seen_ns - end.offset_ns + 1, heads, {end.name}):
                    break
                self._take_onset(end, end.onsets.popleft())
            elif event is None or (waiting and self._must_wait(event.due_ns, heads, event.triggered)):
                break
            elif self._match_clocks(event):
                heads = {name: head for name, end in self._ends.items() if (head := end.head_ns) is not None}
            elif event.due_ns > (last_ns := self._last_sample_ns(event, heads)):
                event.end_ns = max(event.end_ns, last_ns)
                records.append(self._close(event, heads))
            else:
                records += self._take_step(event, heads)
        records += self._late_records(heads)
        pending = any(end.onsets for end in self._ends.values())
        self._busy = bool(pending or self._event or any(event.awaited for event in self._closed))
        return records

    def _end_with_next_onset(self) -> TerminalInput | None:
        pending = (end for end in self._ends.values() if end.onsets)
        return min(pending, key=lambda end: end.onsets[0].seen_ns - end.offset_ns, default=None)

    def _must_wait(self, t_ns: int, heads: Mapping[str, int], triggered: set[str]) -> bool:
        """Terminals that saw the event are waited for until they fall silent; the others, a bounded time."""
        overdue = max(heads.get(name, t_ns) for name in triggered) - t_ns > FAR_END_WAIT_NS
        for name, end in self._ends.items():
            behind_ns = t_ns - heads[name] if name in heads else 1
            if behind_ns > 0 and not end.silent and not overdue and behind_ns < 3 * FAR_END_WAIT_NS:
                return True
        return False

    def _last_sample_ns(self, event: OpenEvent, heads: Mapping[str, int]) -> int:
        return max((head for head in heads.values() if head - event.start_ns < 8 * NS_PER_S), default=event.end_ns)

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
            self._event = event = self._event or OpenEvent(self.line, t_ns, self._currents_a(t_ns - self._cycle_ns))
        (event.add_front if onset.is_wave else event.add_onset)(end.name, t_ns)

    def _take_step(self, event: OpenEvent, heads: Mapping[str, int]) -> list[EventRecord]:
        step = event.take_step()
        if step == "watch":
            return [self._close(event, heads)] if event.is_over(self._currents_a(event.end_ns)) else []
        if step == "phasors":
            return [self._record(event, "early", with_waves=False)]
        self._cut_bursts(event)
        return [self._record(event, "early", with_phasors=False)] if step == "wave" else []

    def _currents_a(self, t_ns: int) -> dict[str, list[float] | None]:
        return {name: end.currents_a(t_ns) for name, end in self._ends.items()}

    def _close(self, event: OpenEvent, heads: Mapping[str, int]) -> EventRecord:
        self._event = None
        self._closed.append(event)
        event.awaited = {name for name in self._ends if heads.get(name, 0) < event.start_ns} - event.triggered
        self._cut_bursts(event)
        return self._record(event, "final")

    def _late_records(self, heads: Mapping[str, int]) -> list[EventRecord]:
        records = []
        for event in self._closed:
            arrived = {name for name in event.awaited if heads.get(name, 0) >= event.end_ns}
            event.awaited -= arrived
            if any(self._ends[name].cut(event.start_ns, event.end_ns) for name in arrived):
                self._cut_bursts(event)
                records.append(self._record(event, "late"))
            if max(heads.values(), default=0) - event.start_ns > 8 * NS_PER_S:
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
        start_ns = event.start_ns - PRE_FAULT_CYCLES * self._cycle_ns
        cuts = {name: end.cut(start_ns, event.end_ns) for name, end in self._ends.items() if with_phasors}
        fronts = slice(-1 if stage == "early" else 0, None if with_waves else 0)
        return EventRecord(
            event_id=event.event_id,
            stage=stage,
            start_ns=event.start_ns,
            end_ns=event.end_ns,
            offsets_ns={name: end.offset_ns for name, end in self._ends.items()},
            onsets_ns={name: tuple(times) for name, times in event.onsets_ns.items()},
            blocks={
                name: cut
                for name, cut in cuts.items()
                if any(block.end_ns > event.start_ns + self._ends[name].offset_ns for block in cut)
            },
            fronts_ns=tuple(event.fronts_ns[fronts]),
            bursts=tuple(dict(bursts) for bursts in event.bursts[fronts]),
            awaited=tuple(sorted(event.awaited)),
        )
