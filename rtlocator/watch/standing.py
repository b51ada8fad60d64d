"""The standing watch for faults that have no beginning: a few looks a second at the current that leaks from a line.

Rules:
- A leak over its threshold at two looks in a row is a fault.
- It has grown when it is a tenth above its last level, and is worth another early record when it is half above.
- It has levelled off when it has not grown for LEVEL_NS, or for half as long as it took to grow.
- Once reported, it is a new fault only when it has doubled, or has been gone for GONE_NS.
"""

import cmath
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtlocator.dsp.leak import END_STATE, LINE_STATE, SUSPECT, weigh_leak
from rtlocator.model.arrays import Complexes
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line, Section
from rtlocator.watch.power_track import FAINTEST_FAULT_OHM
from rtlocator.watch.terminal_input import TerminalInput

LOOK_NS = 250_000_000
CLOSE_LOOK_NS = 50_000_000  # while a leak is unconfirmed, and at first: a record may hold only a few cycles
FIRST_LOOKS = 8
GROWTH = 1.1  # above the noise of one cycle's phasors
NEXT_RECORD_GROWTH = 1.5
NEW_FAULT_GROWTH = 2.0
LEVEL_NS = 10 * NS_PER_S
LONGEST_LEVEL_NS = 300 * NS_PER_S  # the final report is what reaches a crew
GONE_NS = 2 * NS_PER_S  # a branch in the wind touches on and off
BALANCED_FROM_KV = 50.0  # below this, lines feed single-phase loads


class Leak(NamedTuple):
    current_a: float
    excess: float  # over the threshold

    @property
    def is_fault(self) -> bool:
        return self.excess >= 1


class StandingWatch:
    """Times are on the line's common axis."""

    def __init__(self, line: Line, ends: Mapping[str, TerminalInput]) -> None:
        self.due_ns: int | None = None
        self.leak = Leak(0.0, 0.0)  # at the latest look
        self.began_ns: int | None = None  # of the present run of looks over the threshold
        self._ends = [ends[name] for name in sorted(ends)]
        self._cycle_ns = round(NS_PER_S / line.frequency_hz)
        self._phasors = np.zeros((len(ends), 6), complex)
        self._end_states, self._line_state = np.zeros(len(ends), END_STATE), np.zeros(1, LINE_STATE)
        self._end_states["to_middle"] = [_to_middle(line, end.name) for end in self._ends]
        self._line_state["phase_v"] = line.phase_voltage_v
        self._line_state["floor_a"] = line.phase_voltage_v / FAINTEST_FAULT_OHM
        self._line_state["has_taps"] = any(len(line.sections_at(n)) == 1 and n not in ends for n in line.nodes)
        self._line_state["is_balanced"] = line.voltage_kv >= BALANCED_FROM_KV
        self._looks = self.looked_ns = self._quiet_ns = self._suspect_ns = self._grown_ns = 0
        self._level_a = self._recorded_a = self._reported_a = 0.0

    def keep_up(self, newest_ns: int) -> None:
        """Bring the next look within the samples that are held: at the start, and after the time axis moved."""
        if self.looked_ns and self.due_ns is not None and abs(self.due_ns - newest_ns) <= NS_PER_S:
            return
        held = [span for end in self._ends if (span := end.held_ns())]
        oldest_ns = min((start for start, stop in held if stop >= newest_ns - NS_PER_S), default=None)
        if oldest_ns is None:
            self.due_ns = None
        elif not self.looked_ns or self.due_ns is None or not oldest_ns <= self.due_ns <= newest_ns + NS_PER_S:
            self._book(oldest_ns + 2 * self._cycle_ns, CLOSE_LOOK_NS)

    def look(self) -> bool:
        """Take the look that is due. True if it confirms a fault that has not been reported."""
        t_ns = self.due_ns
        assert t_ns is not None
        was_fault, was_a = self.leak.is_fault, self.leak.current_a
        self.leak = leak = self.leak_before(t_ns, min(max(t_ns - self.looked_ns, 1), LOOK_NS) / NS_PER_S)
        self._looks, self.looked_ns = self._looks + 1, t_ns
        self.began_ns = (self.began_ns if was_fault else t_ns - 2 * self._cycle_ns) if leak.is_fault else None
        if leak.excess >= SUSPECT:
            self._suspect_ns = t_ns
        else:
            self._quiet_ns = t_ns
        if self.is_gone:
            self._reported_a = 0.0
        if leak.is_fault and leak.current_a > GROWTH * self._level_a:
            self._level_a, self._grown_ns = leak.current_a, t_ns
        is_new = leak.is_fault and leak.current_a > NEW_FAULT_GROWTH * self._reported_a
        is_rising = leak.excess >= SUSPECT and leak.current_a > GROWTH * was_a
        is_urgent = self._looks < FIRST_LOOKS or (not was_fault and (is_new or is_rising))
        self._book(t_ns, CLOSE_LOOK_NS if is_urgent else LOOK_NS)
        return is_new and was_fault

    def leak_before(self, t_ns: int, learning_s: float = 0.0) -> Leak:
        """Over a cycle that ends early enough to hold nothing of a step that no trigger has seen by `t_ns`."""
        for end, phasors in zip(self._ends, self._phasors, strict=True):
            end.read_sequences(t_ns - self._cycle_ns // 2 - end.blur_ns, phasors)
        return Leak(*weigh_leak(self._phasors, self._end_states, self._line_state, learning_s))

    def leak_at(self, t_ns: int) -> Leak:
        for end, phasors in zip(self._ends, self._phasors, strict=True):
            end.read_sequences(t_ns, phasors)
        return Leak(*weigh_leak(self._phasors, self._end_states, self._line_state, 0.0))

    def follow(self, t_ns: int, leak: Leak, is_new: bool) -> None:
        """Take up the looks again at `t_ns`, with an event open for this leak."""
        self.leak = leak
        self.looked_ns = self._suspect_ns = t_ns
        self._recorded_a = leak.current_a
        if is_new:
            self._level_a, self._grown_ns = leak.current_a, t_ns
        self._quiet_ns = self._quiet_ns or t_ns
        self._book(t_ns, CLOSE_LOOK_NS)

    def settle(self, t_ns: int, leak: Leak) -> None:
        """Take up the looks again at `t_ns`, where an event ended with this leak."""
        self.leak, self.began_ns, self.looked_ns = Leak(leak.current_a, 0.0), None, t_ns
        if leak.is_fault:
            self._reported_a, self._suspect_ns = max(self._reported_a, leak.current_a), t_ns
        self._book(t_ns, LOOK_NS)

    def take_record(self) -> bool:
        """Whether the leak has grown enough since the last time that this was true."""
        if is_due := self.leak.is_fault and self.leak.current_a > NEXT_RECORD_GROWTH * self._recorded_a:
            self._recorded_a = self.leak.current_a
        return is_due

    @property
    def has_faded(self) -> bool:
        """Whether the latest record shows the fault better than the present samples."""
        return self.leak.current_a < self._recorded_a / NEXT_RECORD_GROWTH

    @property
    def is_gone(self) -> bool:
        return self.looked_ns - self._suspect_ns >= GONE_NS

    @property
    def has_levelled_off(self) -> bool:
        patience_ns = min(max(LEVEL_NS, (self._grown_ns - self._quiet_ns) // 2), LONGEST_LEVEL_NS)
        return self.looked_ns - self._grown_ns >= patience_ns

    def _book(self, after_ns: int, interval_ns: int) -> None:
        """On a fixed grid, so that the looks do not depend on which end was heard first."""
        self.due_ns = (after_ns + interval_ns + CLOSE_LOOK_NS // 2) // CLOSE_LOOK_NS * CLOSE_LOOK_NS


def _to_middle(line: Line, terminal: str) -> Complexes:
    """[sequence, 2, 2]: carries a terminal's V and I over its own part of the line, to a junction or half way.

    Series and shunt elements take no real power, and are left out.
    """
    paths = [line.path(terminal, other) for other in line.terminals if other != terminal]
    own = [section for section in (paths[0] if paths else []) if all(section in path for path in paths)]
    left_km = sum(section.length_km for section in own) / (2 if len(paths) == 1 else 1)
    chain = np.array([np.eye(2, dtype=complex)] * 3)
    for section in own:
        length_km = min(section.length_km, left_km)
        left_km -= length_km
        chain = np.array([_chain(line, section, length_km, is_zero) for is_zero in (True, False, False)]) @ chain
    return chain


def _chain(line: Line, section: Section, length_km: float, is_zero_sequence: bool) -> list[list[complex]]:
    series = (section.z0_ohm_per_km if is_zero_sequence else section.z1_ohm_per_km) * length_km
    nanofarads = (section.c0_nf_per_km if is_zero_sequence else section.c1_nf_per_km) * length_km
    shunt = 2e-9j * math.pi * line.frequency_hz * nanofarads
    angle = cmath.sqrt(series * shunt)
    spread = cmath.sinh(angle) / angle if angle else 1.0
    return [[cmath.cosh(angle), -series * spread], [-shunt * spread, cmath.cosh(angle)]]
