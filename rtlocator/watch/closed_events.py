"""Events that are over, kept for the ends whose samples had not come.

Rules:
- Such an event holds the other ends' samples, since their rings turn over in a few seconds.
- A late end's onsets in it, or just before it, are its own, however late they come. They open no second event.
- It is cut again once the late end has passed it and is calm: that end's breaker may have opened later.
- After LATEST_NS it lets its samples go, and stays as it was reported.
"""

from collections import deque
from collections.abc import Iterator, Mapping

from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line
from rtlocator.watch.clocks import LATEST_NS, ClockPairing
from rtlocator.watch.terminal_input import TerminalInput
from rtlocator.watch.timetable import SMALL_EVENT_S, Cut, OpenEvent

LEAD_NS = round(SMALL_EVENT_S * NS_PER_S)  # had it come on time, an onset this much earlier would have begun the event
MOST_WITH_SAMPLES = 8  # a lockout's four shots, and a switching after each
MOST_EVENTS = 64  # a restless load's, over LATEST_NS


class ClosedEvents:
    def __init__(self, line: Line, ends: Mapping[str, TerminalInput], clocks: ClockPairing) -> None:
        self._line, self._ends, self._clocks = line, ends, clocks
        self._cycle_ns = round(NS_PER_S / line.frequency_hz)
        self._events: list[OpenEvent] = []  # in order of time
        self._tails: dict[str, OpenEvent] = {}  # a late end's own timetable, for the first event that awaits it

    def add(self, event: OpenEvent, heads: Mapping[str, int]) -> None:
        event.awaited = {name for name in self._ends if heads.get(name, 0) < event.end_ns}
        event.doubted = self._clocks.doubted(event)
        if event.awaited or event.doubted:
            for name in self._ends.keys() - event.awaited - event.doubted:
                self._hold(event, self._ends[name])
        *older, newest = sorted([*self._events, event], key=lambda each: each.end_ns)
        kept = [each for each in older if each.awaited or each.doubted or newest.end_ns - each.end_ns < LATEST_NS]
        self._events = [*kept, newest][-MOST_EVENTS:]

    def covers(self, t_ns: int) -> bool:
        cycle_ns = self._cycle_ns
        return any(event.start_ns - cycle_ns < t_ns < event.end_ns - cycle_ns // 2 for event in self._events)

    def due_ns(self, terminal: str) -> int | None:
        """How far a late end's samples must come before there is more to do."""
        if tail := self._tails.get(terminal):
            return tail.due_ns
        return next((event.end_ns for event in self._events if terminal in event.awaited), None)

    def restart(self, terminal: str, t_ns: int) -> None:
        """A terminal's samples begin afresh at `t_ns`. If its clock was set back, those times will come again."""
        self._tails.pop(terminal, None)
        self._events = [event for event in self._events if terminal in event.awaited or event.end_ns <= t_ns]

    def completed(self, waiting: bool) -> Iterator[OpenEvent]:
        """Take the late ends' onsets, and give the events to which their samples have added."""
        if not self._events:
            return
        for end in self._ends.values():
            if end.onsets:
                self._await_if_only_late(end)
        for event in self._events:
            if event.awaited:
                arrived = [end for end in self._ends.values() if self._has_arrived(event, end, waiting)]
                if event.held and any(end.cut(event.stepped_ns, event.end_ns) for end in arrived):
                    for end in arrived:
                        self._hold(event, end)
                    yield event

    def let_go(self, newest_ns: int) -> None:
        """Of samples that no end will add to, and of events that lie ahead since the time axis moved back."""
        self._events = [event for event in self._events if event.start_ns < newest_ns]
        room = MOST_WITH_SAMPLES
        for event in reversed(self._events):
            if event.held and room and (event.awaited or event.doubted) and newest_ns - event.end_ns < LATEST_NS:
                room -= 1
            elif event.held or event.bursts:
                event.held, event.fronts_ns, event.bursts = {}, [], []

    def _hold(self, event: OpenEvent, end: TerminalInput) -> None:
        start_ns = event.samples_from_ns(max(each.blur_ns for each in self._ends.values())) - LEAD_NS
        event.held[end.name] = Cut(end.offset_ns, end.cut(start_ns, event.end_ns))

    def _await_if_only_late(self, end: TerminalInput) -> None:
        for event in self._events:
            if end.name in event.doubted and self._clocks.match_stamps(event, end):
                for each in self._events:
                    if end.name in each.doubted:
                        each.doubted.remove(end.name)
                        each.awaited.add(end.name)

    def _has_arrived(self, event: OpenEvent, end: TerminalInput, waiting: bool) -> bool:
        if end.name not in event.awaited or (head_ns := end.head_ns) is None or head_ns < event.start_ns - LEAD_NS:
            return False
        first, *later = (each for each in self._events if end.name in each.awaited)
        if event is not first:
            return False
        self._take_onsets(event, end, event.end_ns)
        if head_ns < event.end_ns:
            return False
        if end.name in event.onsets_ns:
            tail = self._tail(event, end)
            # A fault that this end still feeds takes in what the others saw meanwhile. A small change does not.
            while tail.due_ns <= event.end_ns or tail.was_heavy or not later or tail.due_ns < later[0].start_ns:
                self._take_onsets(event, end, tail.due_ns)
                if tail.due_ns > head_ns:
                    if waiting and not end.silent:
                        return False
                    break
                tail.last_onset_ns = max(event.onsets_ns[end.name])
                tail.take_step()
                if tail.is_over({end.name: end.currents_a(tail.end_ns)}):
                    break
            del self._tails[end.name]
            event.end_ns = max(event.end_ns, tail.end_ns)
        for each in (event, *later):
            if each is event or each.start_ns < event.end_ns - self._cycle_ns:
                each.awaited.remove(end.name)
        return True

    def _tail(self, event: OpenEvent, end: TerminalInput) -> OpenEvent:
        tail = self._tails.get(end.name)
        if tail is None or tail.start_ns != event.start_ns:
            onset_ns = max(event.onsets_ns[end.name][0], event.stepped_ns - LEAD_NS)
            tail = self._tails[end.name] = OpenEvent(self._line, event.start_ns, grew=False)
            tail.begin_timetable(onset_ns, {end.name: end.currents_before_a(onset_ns)}, end.blur_ns)
        return tail

    def _take_onsets(self, event: OpenEvent, end: TerminalInput, until_ns: int) -> None:
        if not end.onsets:
            return
        others = deque(end.onsets, end.onsets.maxlen)
        for onset in end.onsets:
            t_ns = onset.t_ns - end.offset_ns
            if event.start_ns - LEAD_NS < t_ns < until_ns:
                others.remove(onset)
                (event.add_front if onset.is_wave else event.add_onset)(end.name, t_ns)
                if t_ns < event.start_ns - self._cycle_ns:  # the others noticed only what followed
                    event.start_ns = t_ns
        end.onsets = others
