"""Pairing the ends of a live line when their clocks disagree.

All that is known beforehand is how each end's time stamps compare with the moment they arrive. A large
difference is a wrong clock and is applied at once. A small one may only be a slow link, so it is applied
only when an event shows at both ends that far apart.
"""

from collections import deque
from collections.abc import Mapping

from rtlocator.model.block import NS_PER_S
from rtlocator.watch.terminal_input import TerminalInput
from rtlocator.watch.timetable import OpenEvent

SURE_NS = 2 * NS_PER_S  # no working link is this slow
SURE_WHEN_LOCKED_NS = 30 * NS_PER_S  # locked clocks differ by a time zone or by TAI's leap seconds, or not at all
SUSPECT_NS = 15_000_000  # closer onsets fall into one fault window anyway
MATCH_NS = 60_000_000  # what two links' least delays may differ by
HINTS_KEPT = 5  # they come once a second


class ClockPairing:
    def __init__(self, ends: Mapping[str, TerminalInput]) -> None:
        self._ends = ends
        self._hints: dict[str, deque[int]] = {name: deque(maxlen=HINTS_KEPT) for name in ends}
        self._clock_steps = dict.fromkeys(ends, 0)

    def hint(self, terminal: str, offset_ns: int) -> None:
        if self._has_stepped(terminal):  # this hint may be from before the step, like those that are kept
            self._clock_steps[terminal] = self._ends[terminal].clock_steps
            self.forget(terminal)
        else:
            self._hints[terminal].append(offset_ns)

    def forget(self, terminal: str) -> None:
        self._hints[terminal].clear()

    def apply_sure_offsets(self) -> None:
        heard = [end for end in self._ends.values() if self._is_hinted(end.name) and not end.silent]
        # The clock that is nearest to the time of arrival is the likeliest to be right.
        heard.sort(key=lambda end: (abs(max(self._hints[end.name])) // SURE_NS, abs(end.offset_ns), end.name))
        for end in heard[1:]:
            error_ns = self._error_ns(end, heard[0])
            sure_ns = SURE_WHEN_LOCKED_NS if end.locked and heard[0].locked else SURE_NS
            if abs(error_ns + end.offset_ns - heard[0].offset_ns) < sure_ns:
                if abs(error_ns) > MATCH_NS:
                    end.offset_ns = heard[0].offset_ns
            elif abs(error_ns) > NS_PER_S // 4:
                end.offset_ns += error_ns

    def match(self, event: OpenEvent) -> None:
        """Move the axis of each terminal that has not seen `event` but saw something when it arrived."""
        if not event.onsets_ns:
            return
        name, (began_ns, *_) = next(iter(event.onsets_ns.items()))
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
