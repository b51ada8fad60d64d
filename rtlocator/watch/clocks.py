"""Pairing the ends of a live line when their clocks disagree.

All that is known beforehand is how each end's time stamps compare with the moment they arrive, and an end that is
late looks just like one whose clock is behind. So that gives a guess, and an event settles it.

- A difference under SURE_NS is taken for a slow link, and a larger one for a wrong clock.
- Between locked clocks it is a slow link up to LATEST_NS, unless it is what leap seconds make. Once such ends have
  arrived in step, or an event has paired them, any delay is the link's until a time axis breaks.
- An event that arrives from two ends together, stamped apart, shows a wrong clock.
- One that arrives apart, stamped alike, shows a late end.
"""

from collections import deque
from collections.abc import Mapping

from rtlocator.model.block import NS_PER_S
from rtlocator.watch.terminal_input import TerminalInput
from rtlocator.watch.timetable import OpenEvent

SURE_NS = 2 * NS_PER_S  # few working links are this slow
LATEST_NS = 30 * NS_PER_S  # nor is a congested one: this is short of TAI's 37 s, and of any time zone
LEAP_SECONDS_NS = (18 * NS_PER_S, 19 * NS_PER_S)  # GPS time is ahead of UTC by the one, and behind TAI by the other
ROUGH_NS = NS_PER_S // 4  # how well hints tell a clock's error
SUSPECT_NS = 15_000_000  # closer onsets fall into one fault window anyway
MATCH_NS = 60_000_000  # what two links' least delays may differ by
HINTS_KEPT = 5  # they come once a second


class ClockPairing:
    def __init__(self, ends: Mapping[str, TerminalInput]) -> None:
        self._ends = ends
        self._hints: dict[str, deque[int]] = {name: deque(maxlen=HINTS_KEPT) for name in ends}
        self._clock_steps = dict.fromkeys(ends, 0)
        self._settled: set[str] = set()  # ends whose offsets no delay will move

    def hint(self, terminal: str, offset_ns: int) -> None:
        if self._has_stepped(terminal):  # this hint may be from before the step, like those that are kept
            self._clock_steps[terminal] = self._ends[terminal].clock_steps
            self.forget(terminal)
        else:
            self._hints[terminal].append(offset_ns)

    def forget(self, terminal: str) -> None:
        self._hints[terminal].clear()
        self._settled.discard(terminal)

    def guess_offsets(self) -> None:
        # Until an end has sent samples, it has not said whether it is locked.
        live = (end for end in self._ends.values() if not end.silent and end.head_ns is not None)
        heard = [end for end in live if self._is_hinted(end.name)]
        # The clock that is nearest to the time of arrival is the likeliest to be right.
        heard.sort(key=lambda end: (abs(max(self._hints[end.name])) // SURE_NS, abs(end.offset_ns), end.name))
        for end in heard[1:]:
            self._guess_offset(end, heard[0])

    def _guess_offset(self, end: TerminalInput, reference: TerminalInput) -> None:
        error_ns = self._error_ns(end, reference)
        apart_ns = abs(error_ns + end.offset_ns - reference.offset_ns)
        are_locked, pair = end.locked and reference.locked, {end.name, reference.name}
        if apart_ns < SURE_NS:
            if abs(error_ns) > MATCH_NS:
                end.offset_ns = reference.offset_ns
            self._settled = self._settled | pair if are_locked else self._settled - {end.name}
        elif pair <= self._settled:
            return
        elif are_locked and apart_ns < LATEST_NS and all(abs(apart_ns - ns) > ROUGH_NS for ns in LEAP_SECONDS_NS):
            end.offset_ns = reference.offset_ns
        elif abs(error_ns) > ROUGH_NS:
            end.offset_ns += error_ns

    def is_lagging(self, terminal: str) -> bool:
        """Whether its samples have been arriving seconds after another end's."""
        hinted = filter(self._is_hinted, self._ends)
        early_ns = {name: max(self._hints[name]) - self._ends[name].offset_ns for name in hinted}
        return terminal in early_ns and max(early_ns.values()) - early_ns[terminal] >= SURE_NS

    def doubted(self, event: OpenEvent) -> set[str]:
        """The ends that have not seen `event`, and that only a guess has set seconds apart from the first that did."""
        if not event.onsets_ns:
            return set()
        first = self._ends[next(iter(event.onsets_ns))]
        return {
            name
            for name, end in self._ends.items()
            if name not in event.triggered
            and self._is_hinted(name)
            and abs(end.offset_ns - first.offset_ns) >= SURE_NS
            and not {name, first.name} <= self._settled
        }

    def match_stamps(self, event: OpenEvent, end: TerminalInput) -> bool:
        """Take the guess about a doubted end back, if it has now seen something stamped as `event` was."""
        name, (began_ns, *_) = next(iter(event.onsets_ns.items()))
        offset_ns = self._ends[name].offset_ns
        if is_late := any(abs(onset.t_ns - offset_ns - began_ns) < MATCH_NS for onset in end.onsets):
            end.offset_ns = offset_ns
            self._settled |= {name, end.name}
        return is_late

    def match(self, event: OpenEvent) -> None:
        """Move the axis of each terminal that has not seen `event` but saw something when it arrived."""
        if not event.onsets_ns:
            return
        name, (began_ns, *_) = next(iter(event.onsets_ns.items()))
        together = {each for each, times_ns in event.onsets_ns.items() if abs(times_ns[0] - began_ns) < MATCH_NS}
        if len(together) > 1 and all(self._ends[each].locked for each in together):
            self._settled |= together
        for end in self._ends.values():
            if end.name in event.triggered or not (self._is_hinted(name) and self._is_hinted(end.name)):
                continue
            error_ns = self._error_ns(end, self._ends[name])
            gaps_ns = [onset.t_ns - end.offset_ns - began_ns for onset in end.onsets if not onset.is_wave]
            nearest_ns = min(gaps_ns, key=lambda gap_ns: abs(gap_ns - error_ns), default=None)
            if abs(error_ns) > SUSPECT_NS and nearest_ns is not None and abs(nearest_ns - error_ns) < MATCH_NS:
                end.offset_ns += nearest_ns

    def _has_stepped(self, terminal: str) -> bool:
        return self._clock_steps[terminal] != self._ends[terminal].clock_steps

    def _is_hinted(self, terminal: str) -> bool:
        return bool(self._hints[terminal]) and not self._has_stepped(terminal)

    def _error_ns(self, end: TerminalInput, reference: TerminalInput) -> int:
        """By how much the hints would move `end`. The largest hint is the one least delayed."""
        apart_ns = max(self._hints[end.name]) - max(self._hints[reference.name])
        return apart_ns - (end.offset_ns - reference.offset_ns)
