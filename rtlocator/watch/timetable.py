"""An open event's timetable, on the line's common time axis.

Rules:
- An onset books checkpoints for early reports, unless one booked them less than a cycle before.
- An end whose first onset is stamped later than the others' books the first checkpoint again, for its own samples.
- From then on the currents are looked at once a cycle.
- The event is over when no terminal carries its extra current any more and nothing has changed for two cycles.
- A lasting small change, such as a load step, ends after SMALL_EVENT_S; a lasting large one after LONGEST_EVENT_S.
- A fault that grows has no timetable of its own: the standing watch follows it, until an onset begins one.
"""

import heapq
import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from rtlocator.location.waves.locate import burst_span_s
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.line import Line
from rtlocator.model.report import id_stamp
from rtlocator.model.text import safe_name
from rtlocator.watch.power_track import FAINTEST_FAULT_OHM
from rtlocator.watch.terminal_input import PRE_FAULT_CYCLES

Step = Literal["wave", "burst", "phasors", "watch"]
EARLY_CYCLES = (0.5, 1.0, 2.2, 4.2)  # the shortest window, a whole cycle, and then past the transients
LATE_CYCLES = 0.1  # an end that is later than this has too few samples at the first checkpoint
SMALL_EVENT_S = 0.4  # a second zone has tripped by then
LONGEST_EVENT_S = 3.0  # and so has back-up protection
CALM_SHARE = 0.25  # of a terminal's largest extra current
LARGE_FLOORS = 10  # an extra current above this many floors, and above the load, is waited out
CALM_CYCLES = 2
SMALL_SETTLED_CYCLES = 6
MOST_BOOKINGS = 6  # with MOST_FRONTS, bounds the work that a restless load can cause
MOST_FRONTS = 8
GROWING_RECORD_NS = NS_PER_S // 2  # what a record holds of a fault that has been growing for longer

Currents = Mapping[str, list[float] | None]  # each terminal's RMS phase currents


class Cut(NamedTuple):
    """One terminal's samples, whose time stamps read `offset_ns` more than the common axis."""

    offset_ns: int
    blocks: tuple[Block, ...]

    def since(self, t_ns: int) -> "Cut":
        firsts = (round((t_ns + self.offset_ns - block.t_ns) * block.rate_hz / NS_PER_S) for block in self.blocks)
        rests = (block.cut(max(first, 0), len(block)) for block, first in zip(self.blocks, firsts, strict=True))
        return Cut(self.offset_ns, tuple(rest for rest in rests if len(rest)))


class OpenEvent:
    def __init__(self, line: Line, start_ns: int, grew: bool) -> None:
        self.event_id = f"{safe_name(line.name)}-{id_stamp(start_ns)}"
        self.start_ns = self.end_ns = self.last_onset_ns = self.stepped_ns = start_ns
        self.grew = grew
        self.is_growing = False  # the standing watch is following it
        self.onsets_ns: dict[str, list[int]] = {}
        self.triggered: set[str] = set()  # the terminals that triggered
        self.fronts_ns: list[int] = []
        self.bursts: list[dict[str, Block]] = []
        self.awaited: set[str] = set()  # terminals whose samples had not reached the end
        self.doubted: set[str] = set()  # terminals that saw nothing, perhaps because they are late
        self.held: dict[str, Cut] = {}  # the others' samples, until those have come
        self._cycle_ns = round(NS_PER_S / line.frequency_hz)
        self._burst_ns = [round(seconds * NS_PER_S) for seconds in burst_span_s(line)]
        self._floor_a = line.phase_voltage_v / FAINTEST_FAULT_OHM
        self._baseline_a: Currents = {}
        self._peak_a: dict[str, float] = {}
        self._calm_cycles = self._blur_ns = 0
        self._booked_ns: list[int] = []
        self._steps: list[tuple[int, Step]] = []

    def begin_timetable(self, t_ns: int, baseline_a: Currents, blur_ns: int) -> None:
        self.stepped_ns, self._baseline_a, self._peak_a = t_ns, baseline_a, dict.fromkeys(baseline_a, 0.0)
        self._calm_cycles, self._booked_ns = 0, []
        self._blur_ns = max(blur_ns - self._cycle_ns, 0)  # CALM_CYCLES allow for a cycle of it
        self._steps = [(t_ns + round(1.25 * self._cycle_ns), "watch")]

    def end_timetable(self) -> None:
        """The steps are over and the fault is still there."""
        self._steps.clear()
        self.is_growing = True

    @property
    def has_timetable(self) -> bool:
        return bool(self._steps)

    def samples_from_ns(self, blur_ns: int) -> int:
        start_ns = self.start_ns - PRE_FAULT_CYCLES * self._cycle_ns - blur_ns
        return max(start_ns, self.stepped_ns - GROWING_RECORD_NS) if self.is_growing else start_ns

    @property
    def was_heavy(self) -> bool:
        return max(self._peak_a.values()) > LARGE_FLOORS * self._floor_a

    @property
    def due_ns(self) -> int:
        return self._steps[0][0]

    def take_step(self) -> Step:
        self.end_ns, step = heapq.heappop(self._steps)
        if step == "watch":
            heapq.heappush(self._steps, (self.end_ns + self._cycle_ns, step))
        return step

    def add_onset(self, terminal: str, t_ns: int) -> None:
        self.triggered.add(terminal)
        self.onsets_ns.setdefault(terminal, []).append(t_ns)
        self.last_onset_ns = max(self.last_onset_ns, t_ns)
        if len(self._booked_ns) < MOST_BOOKINGS and all(t_ns - at > self._cycle_ns for at in self._booked_ns):
            self._booked_ns.append(t_ns)
            for cycles in EARLY_CYCLES:
                heapq.heappush(self._steps, (t_ns + round(cycles * self._cycle_ns), "phasors"))
        elif len(self.onsets_ns[terminal]) == 1 and t_ns - self._booked_ns[-1] > LATE_CYCLES * self._cycle_ns:
            heapq.heappush(self._steps, (t_ns + round(EARLY_CYCLES[0] * self._cycle_ns), "phasors"))

    def add_front(self, terminal: str, t_ns: int) -> None:
        self.triggered.add(terminal)
        _, early_ns, full_ns = self._burst_ns
        if len(self.fronts_ns) < MOST_FRONTS and all(abs(t_ns - at) > early_ns for at in self.fronts_ns):
            self.fronts_ns.append(t_ns)
            self.bursts.append({})
            self.last_onset_ns = max(self.last_onset_ns, t_ns)
            heapq.heappush(self._steps, (t_ns + early_ns, "wave"))
            heapq.heappush(self._steps, (t_ns + full_ns, "burst"))

    def burst_span_ns(self, front_ns: int) -> tuple[int, int]:
        before_ns, _, full_ns = self._burst_ns
        return front_ns - before_ns, min(front_ns + full_ns, self.end_ns)

    def is_over(self, currents_a: Currents) -> bool:
        """Called once a cycle with each terminal's phase currents."""
        calm, large = True, False
        for terminal, now_a in currents_a.items():
            if now_a is None or all(map(math.isnan, now_a)):
                calm &= now_a is None  # a gap in the samples is not the fault's end
                large |= now_a is not None and self._peak_a[terminal] > LARGE_FLOORS * self._floor_a
                continue
            before_a = [0.0 if math.isnan(a) else a for a in self._baseline_a[terminal] or [0.0] * len(now_a)]
            extra_a = [now - before for now, before in zip(now_a, before_a, strict=False) if now > before]
            excess_a = max(extra_a, default=0.0)
            self._peak_a[terminal] = max(self._peak_a[terminal], excess_a)
            calm &= excess_a <= max(CALM_SHARE * self._peak_a[terminal], self._floor_a / 2)
            large |= excess_a > max(LARGE_FLOORS * self._floor_a, *before_a)
        self._calm_cycles = self._calm_cycles + 1 if calm else 0
        age_s, settled_cycles = (self.end_ns - self.stepped_ns) / NS_PER_S, self._settled_cycles()
        if self._calm_cycles >= CALM_CYCLES and settled_cycles >= CALM_CYCLES + (not self._has_risen()):
            return True
        return age_s >= LONGEST_EVENT_S or (
            age_s >= SMALL_EVENT_S and not large and settled_cycles >= SMALL_SETTLED_CYCLES
        )

    def _settled_cycles(self) -> float:
        blur_ns = self._blur_ns * (1 if self._has_risen() else 2)  # a PMU may show a fault well before it begins
        return (self.end_ns - self.last_onset_ns - blur_ns) / self._cycle_ns

    def _has_risen(self) -> bool:
        return max(self._peak_a.values()) > self._floor_a
