"""One stream's power-frequency samples or PMU reports: kept in a ring and watched for onsets."""

import math
from typing import NamedTuple

import numpy as np

from rtlocator.dsp import onset
from rtlocator.dsp.bad_samples import bridge_gaps
from rtlocator.dsp.ring import Ring
from rtlocator.dsp.sliding_dft import cycle_phasors, sliding_phasors
from rtlocator.model.arrays import Array, Floats
from rtlocator.model.block import Block
from rtlocator.model.line import Line
from rtlocator.model.roles import CURRENTS, LINE_VOLTAGES, VOLTAGES, WAVES, Binding, role_channel

HISTORY_S = 4.0
REORDER_S = 0.02  # how long a missing sample is waited for, by the samples that follow it
VOLTAGE_FLOOR_PU = 0.015
FAINTEST_FAULT_OHM = 3000.0  # sets the current floor


class Onset(NamedTuple):
    t_ns: int
    seen_ns: int  # when the samples sufficed to tell
    is_wave: bool = False


class PowerTrack:
    def __init__(self, line: Line, binding: Binding, first: Block) -> None:
        self.roles = tuple(role for role in binding.roles if role not in WAVES)
        self.holds_phasors = first.holds_phasors
        self.rate_hz = first.rate_hz
        self.gaps = self.dropped = 0
        self._line = line
        self._dtype = np.complex64 if self.holds_phasors else np.float32
        self._scan = onset.scan_reports if self.holds_phasors else onset.scan_samples
        self._ring = Ring(first.t_ns, first.rate_hz, len(self.roles), HISTORY_S, self._dtype)
        self._period = first.rate_hz / line.frequency_hz
        self._groups = np.array([_group(role) for role in self.roles])
        self._currents = [column for column, role in enumerate(self.roles) if role in CURRENTS]
        peak_v = math.sqrt(2) * line.phase_voltage_v
        self._trigger = onset.new_state(self._period, VOLTAGE_FLOOR_PU * peak_v, peak_v / FAINTEST_FAULT_OHM)
        self._phasors = np.zeros((2, len(self.roles)), complex)
        self._reorder = max(2, round(REORDER_S * first.rate_hz))
        self._holes: list[tuple[int, int]] = []
        self._scanned = 0
        self._unchecked_start: int | None = 0  # of samples that have no cycle before them
        self._stale_end: int | None = None
        self._digital: Array | None = None
        self._digital_names: tuple[str, ...] = ()
        self.rebind(binding, first)

    @property
    def head_ns(self) -> int:
        """Everything before this time has been scanned."""
        return self._ring.time_ns(self._scanned)

    def rebind(self, binding: Binding, block: Block) -> None:
        """Take the same roles from a new layout or scale."""
        columns = dict(zip(binding.roles, binding.columns, strict=True))
        routes = [(source, target) for target, role in enumerate(self.roles) for source in columns[role]]
        self._routes = np.array(routes)
        self._gains = np.array([1.0 if block.scale is None else block.scale[source] for source, _ in routes])
        self._gains *= [binding.gain(self.roles[target], source) for source, target in routes]
        self._channels = tuple(
            role_channel(role)._replace(skew_s=block.channels[columns[role][0]].skew_s) for role in self.roles
        )
        self._window_s, self._locked = block.window_s, block.locked

    def write(self, block: Block) -> list[Onset] | None:
        """Take a block in. None means that the clock stepped, and the block belongs on a new track."""
        ring = self._ring
        start, head = ring.place(block.t_ns), ring.head
        samples = block.data.astype(self._dtype, order="C")
        if start != head:
            if start - head > ring.capacity // 2:
                return None
            if start > head:
                self.gaps += 1
                self._holes.append((head, start))
                if start - head > self._period / 2:
                    self._unchecked_start = start
            elif start < ring.tail:
                return self._take_stale(start, len(samples))
            elif not self._take_late(start, samples):
                return None
        ring.write(start, samples, self._routes, self._gains)
        self._locked = block.locked
        if block.digital is not None:
            self._write_digital(start, block.digital, block.digital_names)
        if self._holes:
            self._holes = [hole for hole in self._holes if ring.head - hole[0] <= self._reorder]
        return self._scan_to(self._holes[0][0] if self._holes else ring.head)

    def drain(self) -> list[Onset]:
        """Stop waiting for missing samples."""
        self._holes.clear()
        return self._scan_to(self._ring.head)

    def cut(self, start_ns: int, end_ns: int) -> Block | None:
        ring = self._ring
        start, stop = max(ring.tail, ring.index_at(start_ns)), min(self._scanned, self._index_after(end_ns))
        if stop <= start:
            return None
        block = Block(ring.time_ns(start), self.rate_hz, self._channels, ring.read(start, stop))
        block.locked, block.window_s, block.nominal_hz = self._locked, self._window_s, self._line.frequency_hz
        if self._digital is not None:
            block.digital = self._digital[np.arange(start, stop) % ring.capacity]
            block.digital_names = self._digital_names
        return block

    def currents_a(self, t_ns: int) -> Floats | None:
        """The RMS phase currents over the cycle before `t_ns`, if it is held."""
        levels = self._levels(self._index_after(t_ns) - 1)
        return None if levels is None or not self._currents else levels[self._currents]

    def _index_after(self, t_ns: int) -> int:
        index = self._ring.index_at(t_ns)
        return index + (self._ring.time_ns(index) < t_ns)

    def _levels(self, last: int) -> Floats | None:
        ring = self._ring
        if not ring.tail + (0 if self.holds_phasors else int(self._period)) <= last < self._scanned:
            return None
        if self.holds_phasors:
            return np.abs(ring.samples[last % ring.capacity]).astype(float)
        phasors = np.empty(len(self.roles), complex)
        cycle_phasors(ring.samples, last, self._period, phasors)
        if np.isnan(phasors).any():
            cycle = ring.read(last - int(self._period), last + 1).astype(float)
            bridge_gaps(cycle, self._period)
            phasors = sliding_phasors(cycle, self._period, np.array([len(cycle) - 1]))[0]
        return np.abs(phasors)

    def _scan_to(self, stop: int) -> list[Onset]:
        ring, onsets = self._ring, []
        self._scanned = max(self._scanned, stop)
        if (start := self._unchecked_start) is not None and stop > (last := start + int(self._period)):
            self._unchecked_start = None
            if self._starts_in_a_fault(last):
                onsets.append(Onset(ring.time_ns(start), ring.time_ns(last)))
        while (began := self._scan(ring.samples, stop, self._groups, self._trigger, self._phasors)) >= 0:
            onsets.append(Onset(ring.time_ns(began), ring.time_ns(int(self._trigger["next"][0]) - 1)))
        return onsets

    def _starts_in_a_fault(self, last: int) -> bool:
        """With no cycle to compare with, only a sagging voltage together with a fault's currents tells."""
        levels = self._levels(last)
        voltages = [column for column, role in enumerate(self.roles) if role in VOLTAGES]
        if levels is None or len(voltages) < 3 or len(self._currents) < 3:
            return False
        voltage_pu, currents_a = levels[voltages] / self._line.phase_voltage_v, levels[self._currents]
        line_ohm = abs(self._line.series_ohm)
        drop_pu = currents_a.max() * line_ohm / self._line.phase_voltage_v
        if voltage_pu.max() > 0.85:
            sags = 0.01 < voltage_pu.min() < 0.9 * voltage_pu.max()
            return bool(sags and drop_pu > 0.05 and currents_a.max() > 2 * currents_a.min())
        return bool(voltage_pu.min() > 0.01 and drop_pu > 0.7 * voltage_pu.max())

    def _take_stale(self, start: int, count: int) -> list[Onset] | None:
        """One block from before the ring is a straggler; a second that continues it is a clock set back."""
        if start == self._stale_end:
            return None
        self._stale_end = start + count
        self.dropped += count
        return []

    def _take_late(self, start: int, samples: Array) -> bool:
        """Account for a late or repeated block. False if it contradicts what is held, as after a clock is set back."""
        stop = min(start + len(samples), self._ring.head)
        held = self._ring.read(start, stop)[:, 0]
        first_role = self._routes[:, 1] == 0
        offered = samples[: stop - start, self._routes[first_role, 0]] @ self._gains[first_role]
        both = np.isfinite(held) & np.isfinite(offered)
        if both.sum() > 1 and not np.allclose(held[both], offered[both], rtol=1e-4, atol=1e-2):
            return False
        self.dropped += int(both.sum())
        pieces = [piece for low, high in self._holes for piece in ((low, min(high, start)), (max(low, stop), high))]
        self._holes = [(low, high) for low, high in pieces if low < high]
        return True

    def _write_digital(self, start: int, states: Array, names: tuple[str, ...]) -> None:
        if self._digital is None or names != self._digital_names:
            self._digital, self._digital_names = np.zeros((self._ring.capacity, len(names)), np.uint8), names
        self._digital[np.arange(start, start + len(states)) % self._ring.capacity] = states


def _group(role: str) -> int:
    if role in VOLTAGES or role in LINE_VOLTAGES:
        return onset.VOLTAGE
    return onset.CURRENT if role in CURRENTS else onset.IGNORED
