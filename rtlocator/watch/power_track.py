"""One stream's power-frequency samples or PMU reports: kept in a ring and watched for onsets."""

import math
from typing import NamedTuple

import numpy as np

from rtlocator.dsp import onset
from rtlocator.dsp.bad_samples import bridge_gaps
from rtlocator.dsp.ring import Ring, mix_into
from rtlocator.dsp.sliding_dft import cycle_phasors, mix, mixed_phasors, sliding_phasors
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.line import Line, Terminal
from rtlocator.model.phasors import to_phases
from rtlocator.model.roles import CURRENTS, SEQUENCE_CURRENTS, VOLTAGES, WAVES, Binding, role_channel
from rtlocator.watch.sequences import sequence_matrix

HISTORY_S = 4.0  # the longest event and the cycles before it
REORDER_S = 0.02  # how long a missing sample is waited for, by the samples that follow it
BACKLOG_S = 1.0  # the same after a silence, since what was held up may come in any order
LOST_S = 0.5  # a gap as long as a silence is not part of a backlog
VOLTAGE_FLOOR_PU = 0.015  # above a step of a tap changer
FAINTEST_FAULT_OHM = 3000.0  # sets the current floor

# A recorder's filters start from nothing. A line that was dead at first has noise, or stays dead for longer.
RAMP_CYCLES = 0.5
ZEROS_CYCLES = 4.0
SETTLING_CYCLES = 0.85  # after the first sample that is not nil

# A clock has stepped when samples go on from the last ones, and do not fit where their time stamp puts them.
LONGEST_CLOCK_STEP_S = 0.25
STEP_SAMPLES = 8
RUNS_ON_MISFIT = 0.02  # noise, and harmonics read between samples
STEPPED_MISFIT = 0.01  # more than this, and four times what running on gives

P_CLASS_CYCLES, M_CLASS_REPORTS = 2, 10  # the windows of the reference PMUs in IEEE C37.118.1

# A stream that begins inside a heavy fault. Fainter ones are left to the standing watch.
HEALTHY_PU, DEAD_PU = 0.85, 0.01
SAGGING_RATIO = 0.9  # of the lowest phase voltage to the highest
FAULT_DROP_PU = 0.05  # along the line, with one phase's current twice another's
FAULT_DROP_RATIO = 0.7  # of the voltage that is left, where all phases sag: no load is that heavy
LOAD_SLOPE = 0.5  # Q over P. With less, it may be load that is measured at a lower voltage, beyond a transformer.


class Onset(NamedTuple):
    t_ns: int
    seen_ns: int  # when the samples sufficed to tell
    is_wave: bool = False
    is_first_sample: bool = False  # the stream began inside the fault


class PowerTrack:
    def __init__(self, line: Line, terminal: Terminal, binding: Binding, first: Block) -> None:
        self.roles = tuple(role for role in binding.roles if role not in WAVES)
        self.holds_phasors = first.holds_phasors
        self.rate_hz = first.rate_hz
        self.gaps = self.dropped = 0
        self.step_ns = 0  # of the clock, for the owner to take
        self._line, self._terminal = line, terminal
        self._dtype = np.complex64 if self.holds_phasors else np.float32
        self._scan = onset.scan_reports if self.holds_phasors else onset.scan_samples
        self._ring = Ring(first.t_ns, first.rate_hz, len(self.roles), HISTORY_S, self._dtype)
        self._period = first.rate_hz / line.frequency_hz
        self._to_sequences = sequence_matrix(line, self.roles)
        self._groups = np.array([_group(column) for column in self._to_sequences.T])
        self._telling = self._groups == self._groups.min()  # the voltages, if there are any
        self._currents = [column for column, role in enumerate(self.roles) if role in CURRENTS]
        peak_v = math.sqrt(2) * line.phase_voltage_v
        share = 3 if set(SEQUENCE_CURRENTS) & set(self.roles) else 1  # a sequence has a third of one phase's change
        self.trigger = onset.new_state(self._period, VOLTAGE_FLOOR_PU * peak_v, peak_v / FAINTEST_FAULT_OHM / share)
        self._phasors = np.zeros((2, len(self.roles)), complex)
        self._reorder = max(2, round(REORDER_S * first.rate_hz))
        self._holes: list[tuple[int, int]] = []
        self._scanned = self._backlog_end = 0
        self._first: int | None = 0 if self.holds_phasors else None  # past a start-up ramp; None until that is known
        self._unchecked_start: int | None = 0  # of samples that have no cycle before them
        self._stale_end: int | None = None
        self._digital: Array | None = None
        self._digital_names: tuple[str, ...] = ()
        self.rebind(binding, first)

    @property
    def head_ns(self) -> int:
        """Everything before this time has been scanned."""
        return self._ring.time_ns(self._scanned)

    @property
    def tail_ns(self) -> int:
        return self._ring.time_ns(self._tail)

    @property
    def _tail(self) -> int:
        return max(self._ring.tail, self._first or 0)

    @property
    def measures_currents(self) -> bool:
        return bool((self._groups == onset.CURRENT).any())

    def rebind(self, binding: Binding, block: Block) -> None:
        """Take the same roles from a new layout or scale."""
        columns = dict(zip(binding.roles, binding.columns, strict=True))
        routes = [(source, target) for target, role in enumerate(self.roles) for source in columns[role]]
        self._routes = np.array(routes)
        self._gains = np.array([1.0 if block.scale is None else block.scale[source] for source, _ in routes])
        self._gains *= [binding.gain(self.roles[target], source) for source, target in routes]
        # The column and gain of each phase's voltage and current, where the stream has one for each.
        self.phase_columns: tuple[tuple[int, float], ...] | None = None
        if all(len(columns.get(role, ())) == 1 for role in (*VOLTAGES, *CURRENTS)):
            self.phase_columns = tuple(
                (columns[role][0], binding.gain(role, columns[role][0])) for role in (*VOLTAGES, *CURRENTS)
            )
        self._channels = tuple(
            role_channel(role)._replace(skew_s=block.channels[columns[role][0]].skew_s) for role in self.roles
        )
        self._window_s, self._locked = block.window_s, block.locked
        self.blur_ns = 0  # how long before and after a step it shows in a PMU's reports
        if self.holds_phasors:
            is_m_class = self._terminal.pmu_class == "M"
            usual_s = M_CLASS_REPORTS / self.rate_hz if is_m_class else P_CLASS_CYCLES / self._line.frequency_hz
            self.blur_ns = round((block.window_s or usual_s) / 2 * NS_PER_S)

    def write(self, block: Block, may_step: bool = False) -> list[Onset] | None:
        """Take a block in. None means that the time axis broke, and the block belongs on a new track.

        With `may_step`, a step of the clock moves the samples that are held with it, and is added to `step_ns`.
        """
        ring = self._ring
        if block.locked and not self._locked:  # a clock that regains its lock jumps, perhaps by less than a sample
            return None
        samples = block.data.astype(self._dtype, order="C")
        start, head = ring.index_at(block.t_ns), ring.head
        if start != head and may_step and self._has_stepped(start, samples):
            self.gaps += 1
            self.step_ns += ring.restamp(block.t_ns)
            start = head
        ring.follow(start, block.t_ns)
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
            self._holes = [hole for hole in self._holes if self._may_be_filled(*hole)]
        return self._scan_to(self._holes[0][0] if self._holes else ring.head)

    def drain(self) -> list[Onset]:
        """Stop waiting for missing samples."""
        self._holes.clear()
        self._backlog_end = self._ring.head + round(BACKLOG_S * self.rate_hz)
        if self._first is None:
            self._first = self._end_of_ramp(self._ring.head) or 0
        return self._scan_to(self._ring.head)

    def cut(self, start_ns: int, end_ns: int) -> Block | None:
        ring = self._ring
        start, stop = max(self._tail, ring.index_at(start_ns)), min(self._scanned, self._index_after(end_ns))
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
        phasors = self._cycle(self._index_after(t_ns) - 1)
        if phasors is None or not self.measures_currents:
            return None
        if len(self._currents) == len(CURRENTS):
            return np.abs(phasors[self._currents])
        sequences = np.empty(6, complex)
        mix(self._to_sequences, phasors, sequences)
        return np.abs(to_phases(sequences[3:])[self._line.phase_order])

    def read_sequences(self, t_ns: int, sequences: Complexes) -> bool:
        """Fill in V0 to I2 over the cycle before `t_ns`. False if it is not held."""
        ring, last = self._ring, self._ring.index_at(t_ns) - 1
        if not self._holds_cycle(last):
            return False
        if self.holds_phasors:
            mix(self._to_sequences, ring.samples[last % ring.capacity].astype(complex), sequences)
        else:
            mixed_phasors(ring.samples, last, self.trigger["period"][0], self._to_sequences, sequences)
        return True

    def _may_be_filled(self, start: int, stop: int) -> bool:
        is_backlog = self._ring.head < self._backlog_end and stop - start < LOST_S * self.rate_hz
        return is_backlog or self._ring.head - start <= self._reorder

    def _index_after(self, t_ns: int) -> int:
        index = self._ring.index_at(t_ns)
        return index + (self._ring.time_ns(index) < t_ns)

    def _holds_cycle(self, last: int) -> bool:
        return self._tail + (0 if self.holds_phasors else int(self._period)) <= last < self._scanned

    def _cycle(self, last: int) -> Complexes | None:
        ring = self._ring
        if not self._holds_cycle(last):
            return None
        if self.holds_phasors:
            return ring.samples[last % ring.capacity].astype(complex)
        phasors = np.empty(len(self.roles), complex)
        cycle_phasors(ring.samples, last, self._period, phasors)
        if np.isnan(phasors).any():
            cycle = ring.read(last - int(self._period), last + 1).astype(float)
            bridge_gaps(cycle, self._period)
            phasors = sliding_phasors(cycle, self._period, np.array([len(cycle) - 1]))[0]
        return phasors

    def _scan_to(self, stop: int) -> list[Onset]:
        ring, onsets = self._ring, []
        if self._first is None:
            self._first = self._end_of_ramp(stop)
            if self._first is None:
                return []
        if self._scanned < self._first:
            ring.samples[self._scanned : min(stop, self._first)] = np.nan
            self._unchecked_start = self._first
        self._scanned = max(self._scanned, stop)
        if (start := self._unchecked_start) is not None and stop > (last := start + int(self._period)):
            self._unchecked_start = None
            follows_gap = start == self._first or np.isnan(ring.samples[(start - 1) % ring.capacity]).all()
            if follows_gap and self._starts_in_a_fault(last):
                onsets.append(Onset(ring.time_ns(start), ring.time_ns(last), is_first_sample=start == self._first))
        while (began := self._scan(ring.samples, stop, self._groups, self.trigger, self._phasors)) >= 0:
            onsets.append(Onset(ring.time_ns(began), ring.time_ns(int(self.trigger["next"][0]) - 1)))
        return onsets

    def _end_of_ramp(self, stop: int) -> int | None:
        """The first sample past a start-up ramp: 0 if there is none, and None if it is too early to tell."""
        longest = int(ZEROS_CYCLES * self._period)
        samples = self._ring.read(0, min(stop, longest))[:, self._telling]
        floor = self.trigger["floor"][0, min(self._groups.min(), onset.CURRENT)]
        alive = np.flatnonzero((np.abs(samples) > floor).any(axis=1))
        if not len(alive):
            return None if stop < longest else 0
        first = int(alive[0])
        is_ramp = first > 1 and (first <= RAMP_CYCLES * self._period or not samples[: first // 2].any())
        is_ramp = is_ramp and not np.isnan(samples[:first]).all()
        return first + int(SETTLING_CYCLES * self._period) if is_ramp else 0

    def _starts_in_a_fault(self, last: int) -> bool:
        """With no cycle to compare with, a sagging voltage together with a fault's currents tells."""
        phasors = self._cycle(last)
        voltages = [column for column, role in enumerate(self.roles) if role in VOLTAGES]
        if phasors is None or len(voltages) < 3 or len(self._currents) < 3:
            return False
        voltage_pu, currents_a = np.abs(phasors[voltages]) / self._line.phase_voltage_v, np.abs(phasors[self._currents])
        sagging = voltage_pu < SAGGING_RATIO * max(voltage_pu.max(), 1.0)  # an open pole sags with no current
        drop_pu = currents_a[sagging].max(initial=0) * abs(self._line.series_ohm) / self._line.phase_voltage_v
        if voltage_pu.max() > HEALTHY_PU:
            is_uneven = currents_a.max() > 2 * currents_a.min()
            return bool(voltage_pu.min() > DEAD_PU and drop_pu > FAULT_DROP_PU and is_uneven)
        power = np.vdot(phasors[self._currents], phasors[voltages])
        is_inductive = abs(power.imag) > LOAD_SLOPE * abs(power.real)
        return bool(voltage_pu.min() > DEAD_PU and drop_pu > FAULT_DROP_RATIO * voltage_pu.max() and is_inductive)

    def _has_stepped(self, start: int, samples: Array) -> bool:
        ring, period = self._ring, self.trigger["period"][0]
        is_near = abs(start - ring.head) <= LONGEST_CLOCK_STEP_S * self.rate_hz
        if self.holds_phasors or self._holes or not is_near or ring.head < self._tail + 2 * period:
            return False
        first = np.empty((STEP_SAMPLES, len(self.roles)), self._dtype)
        mix_into(first, 0, 0, samples[:STEP_SAMPLES], self._routes, self._gains)
        running_on, as_stamped = (
            onset.misfit(ring.samples, ring.head, period, at, first[: len(samples)], self._telling)
            for at in (ring.head, start)
        )
        if not running_on < RUNS_ON_MISFIT:
            return False
        # Set back by whole cycles, the samples fit either way, but are not the ones that are held.
        return as_stamped > 4 * running_on + STEPPED_MISFIT or (start < ring.head and self._contradicts(start, samples))

    def _contradicts(self, start: int, samples: Array) -> bool:
        stop = min(start + len(samples), self._ring.head)
        held = self._ring.read(start, stop)[:, 0]
        first_role = self._routes[:, 1] == 0
        offered = samples[: stop - start, self._routes[first_role, 0]] @ self._gains[first_role]
        both = np.isfinite(held) & np.isfinite(offered)
        is_rounding = both.sum() == 1 and start == self._ring.head - 1  # of a time stamp, to the sample before
        return bool(not is_rounding and not np.allclose(held[both], offered[both], rtol=1e-4, atol=1e-2))

    def _take_stale(self, start: int, count: int) -> list[Onset] | None:
        """One block from before the ring is a straggler; a second that continues it is a clock set back."""
        if start == self._stale_end:
            return None
        self._stale_end = start + count
        self.dropped += count
        return []

    def _take_late(self, start: int, samples: Array) -> bool:
        """Account for a late or repeated block. False if it contradicts what is held, as after a clock is set back."""
        if self._contradicts(start, samples):
            return False
        stop = min(start + len(samples), self._ring.head)
        self.dropped += int(np.isfinite(self._ring.read(start, stop)[:, 0]).sum())
        pieces = [piece for low, high in self._holes for piece in ((low, min(high, start)), (max(low, stop), high))]
        self._holes = [(low, high) for low, high in pieces if low < high]
        return True

    def _write_digital(self, start: int, states: Array, names: tuple[str, ...]) -> None:
        if self._digital is None or names != self._digital_names:
            self._digital, self._digital_names = np.zeros((self._ring.capacity, len(names)), np.uint8), names
        self._digital[np.arange(start, start + len(states)) % self._ring.capacity] = states


def _group(weights: Complexes) -> int:
    """Of a role, by the symmetrical components that it has a part in."""
    return onset.VOLTAGE if weights[:3].any() else onset.CURRENT if weights[3:].any() else onset.IGNORED
