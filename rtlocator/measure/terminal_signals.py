"""One terminal's samples of an event, as three voltages and three currents, and their phasors over any window."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtlocator.dsp.bad_samples import bridge_gaps, drop_spikes
from rtlocator.dsp.clipping import restore_crests
from rtlocator.dsp.phasor_fit import fit_phasors
from rtlocator.dsp.pmu_filter import PmuFilter
from rtlocator.dsp.prefilter import half_cycle_sine, offset_removal_gain, remove_decaying_offset
from rtlocator.dsp.saturation import magnetizing_current
from rtlocator.dsp.sliding_dft import sliding_phasors
from rtlocator.measure.pmu_class import filter_of
from rtlocator.measure.time_axis import Columns, on_one_axis
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.line import Line
from rtlocator.model.phasors import to_phases
from rtlocator.model.roles import CURRENTS, LINE_VOLTAGES, SEQUENCE_CURRENTS, SEQUENCE_VOLTAGES, VOLTAGES, role_of
from rtlocator.watch.power_track import FAINTEST_FAULT_OHM, VOLTAGE_FLOOR_PU

V, I, PARALLEL, COLUMNS = slice(0, 3), slice(3, 6), 6, 7  # noqa: E741
ENVELOPES_A_CYCLE = 8  # where samples stand in for a PMU's reports: enough to copy any of its filters
REDRAWN_DOUBT = 0.2  # of what was added to clipped crests: harmonics and the offset's decay bend their flanks
SAME_TIME_S = 1e-4  # reports are at least 4 ms apart
SETTLING_CYCLES = 0.3  # of ringing after the inception
SPIKE_FLOORS = 4.0  # in the trigger's floors: a smaller jump does no harm
FEWEST_SAMPLES = 4  # a phasor has two unknowns, and its error needs two more
LEAST_RESTORED_CYCLES = 1.3  # a shorter window cannot tell saturation from the offset
OFFSET_SPAN_CYCLES = (3.25, 0.25)  # before the fault: three whole cycles, whose mean is the recorder's own offset
# Only a current with this share of the largest swing, and this many times the load's peak, can saturate its CT.
SATURATING_SHARE, SATURATING_LOADS = 0.4, 4.0
LEAST_R_OVER_X = 1e-3  # keeps a lossless line's time constant finite


class Reading(NamedTuple):
    """By column."""

    phasors: Complexes
    errors: Floats
    second_harmonic: Floats
    third_harmonic: Floats


class TerminalSignals:
    """Rotation is ABC: B and C are exchanged on an ACB line. What is not measured is NaN.

    Times are seconds after `zero_ns` by the terminal's own clock, and angles count from that moment.
    """

    def __init__(self, line: Line, terminal: str, blocks: Sequence[Block], zero_ns: int) -> None:
        blocks = sorted(blocks, key=lambda block: (block.holds_phasors, -len(block.channels), -len(block)))
        main = blocks[0]
        self.holds_phasors, self.locked = main.holds_phasors, main.locked
        self.corrupt_samples, self.clipped_samples, self.saturated = 0, 0, False
        self.delta_connected = self.positive_only = False
        self._nominal_hz = line.frequency_hz
        self._line_ohm = line.series_ohm
        self.floors = line.phase_voltage_v * np.array([VOLTAGE_FLOOR_PU] * 3 + [1 / FAINTEST_FAULT_OHM] * 4)

        recorded = [replace(b, data=b.values(), scale=None) for b in blocks if b.holds_phasors == main.holds_phasors]
        cleaned = recorded if self.holds_phasors else [self._cleaned(block) for block in recorded]
        columns = on_one_axis(cleaned)
        self.rate_hz, self.first_s = columns.rate_hz, (columns.t_ns - zero_ns) / NS_PER_S
        self.times_s = self.first_s + np.arange(columns.length) / self.rate_hz
        self.values, self._skews_s = self._in_phases(columns, line.phase_order)
        self._redrawn: Floats | None = None  # what was added to clipped crests
        self.filter: PmuFilter | None = None
        if self.holds_phasors:
            # A PMU's angles count from the top of the second.
            self.values *= np.exp(2j * np.pi * line.frequency_hz * (zero_ns % NS_PER_S) / NS_PER_S)
            pmu_class = line.terminals[terminal].pmu_class
            self.filter = filter_of(self.values / self.floors, self.rate_hz, self._nominal_hz, main.window_s, pmu_class)
        else:
            if self.clipped_samples:
                self._redrawn = np.nan_to_num(self.values - self._in_phases(on_one_axis(recorded), line.phase_order)[0])
            if len(cleaned) > 1:  # the step from one rate to the next
                bridge_gaps(self.values, self.rate_hz / self._nominal_hz)

    def _cleaned(self, block: Block) -> Block:
        """At its own rate, where a bad sample is still one sample. The block itself loses only its spikes."""
        period = block.rate_hz / self._nominal_hz
        floors = SPIKE_FLOORS * self.floors[[V.start if channel.unit == "V" else I.start for channel in block.channels]]
        roles = [role_of(channel) for channel in block.channels]
        if {"in", *CURRENTS} <= set(roles):  # it is not used
            floors[roles.index("in")] = np.inf
        self.corrupt_samples += drop_spikes(block.data, period, floors)
        samples = block.data.copy()
        self.clipped_samples += restore_crests(samples, period, floors)
        bridge_gaps(samples, period)
        return replace(block, data=samples)

    def _in_phases(self, columns: Columns, order: list[int]) -> tuple[Array, Floats]:
        """The values, and each column's skew."""
        by_role = columns.by_role
        self.delta_connected = sum(role in by_role for role in LINE_VOLTAGES) >= 2 and "va" not in by_role
        absent = [phase for phase, recorded in enumerate(order) if CURRENTS[recorded] not in by_role]
        self.derived_phase = absent[0] if len(absent) == 1 and "in" in by_role else None
        _derive_missing_roles(by_role, self.delta_connected)
        if self.holds_phasors:
            self._take_sequences(by_role, order)
        roles = [*(VOLTAGES[k] for k in order), *(CURRENTS[k] for k in order), "parallel_in"]
        values: Array = np.full((columns.length, COLUMNS), np.nan, complex if self.holds_phasors else float)
        for column, role in enumerate(roles):
            if role in by_role:
                values[:, column] = by_role[role]
        return values, np.array([columns.skews_s.get(role, 0.0) for role in roles])

    def _take_sequences(self, columns: dict[str, Array], order: list[int]) -> None:
        """A quantity that came as sequences becomes phases."""
        for phase_roles, (zero, positive, negative) in ((VOLTAGES, SEQUENCE_VOLTAGES), (CURRENTS, SEQUENCE_CURRENTS)):
            if positive in columns and not any(role in columns for role in phase_roles):
                nothing = np.zeros_like(columns[positive])
                phases = to_phases(np.column_stack([columns.get(role, nothing) for role in (zero, positive, negative)]))
                columns |= {phase_roles[recorded]: phases[:, phase] for phase, recorded in enumerate(order)}
                self.positive_only |= negative not in columns or (zero not in columns and phase_roles is CURRENTS)
                self.delta_connected |= zero not in columns and negative in columns and phase_roles is VOLTAGES

    def coverage(self, start_s: float, end_s: float) -> float:
        """The share of a span for which some channel has samples."""
        first, stop = (round((t_s - self.first_s) * self.rate_hz) for t_s in (start_s, end_s))
        held = np.isfinite(self.values[max(first, 0) : max(stop, 0)]).any(axis=1).sum()
        return float(held / (stop - first)) if stop > first else 1.0

    @property
    def last_s(self) -> float:
        return float(self.times_s[-1])

    @property
    def window_s(self) -> float:
        """The time that one of its `envelope`'s phasors describes."""
        return self.filter.window_s if self.filter else 1 / self._nominal_hz

    @property
    def has_long_filter(self) -> bool:
        return bool(self.filter and self.filter.is_m_class)

    def step_response(self, since_s: Floats) -> Floats:
        """Of the `envelope`, so long after a unit step."""
        return self.filter.step_response(since_s) if self.filter else (since_s / self.window_s + 0.5).clip(0, 1)

    def report_times_s(self, start_s: float, end_s: float, frequency_hz: float) -> Floats:
        """Centres at which the `envelope` is exact, and close enough together to hold all that it knows."""
        times_s = self.times_s
        if not self.holds_phasors:
            stride = max(1, round(self.rate_hz / frequency_hz / ENVELOPES_A_CYCLE))
            times_s = times_s[::stride] + (1 / self.rate_hz - 1 / frequency_hz) / 2
        return times_s[(times_s >= start_s) & (times_s <= end_s)]

    def nearest_rows(self, times_s: Floats) -> Array:
        """Midway between two, the later: ends whose clocks differ by a hair must take the same report."""
        return np.floor((times_s - self.first_s + SAME_TIME_S) * self.rate_hz + 0.5).astype(int)

    def envelope(self, centres_s: Floats, frequency_hz: float, *, smoothed: bool = False) -> Complexes:
        """[time, column]: one-cycle phasors, or a PMU's nearest reports. NaN beyond the samples."""
        if self.holds_phasors:
            rows = self.nearest_rows(centres_s)
            inside = (rows >= 0) & (rows < len(self.values))
            return np.where(inside[:, None], self._steadied(rows.clip(0, len(self.values) - 1), frequency_hz), np.nan)
        period = self.rate_hz / frequency_hz
        samples = half_cycle_sine(self.values, period) if smoothed else self.values
        lasts = np.floor((centres_s - self.first_s) * self.rate_hz + period / 2).astype(np.int64)
        turns = np.exp(-2j * np.pi * frequency_hz * (self.first_s + self._skews_s))
        return sliding_phasors(samples, period, lasts) * turns

    def read(self, start_s: float, end_s: float, frequency_hz: float) -> Reading:
        if self.holds_phasors:
            return self._read_reports(start_s, end_s, frequency_hz)
        first = max(0, math.ceil((start_s - self.first_s) * self.rate_hz))
        stop = min(len(self.values), math.floor((end_s - self.first_s) * self.rate_hz) + 1)
        if stop - first < FEWEST_SAMPLES:
            return Reading(np.full(COLUMNS, np.nan + 0j), *np.full((3, COLUMNS), np.nan))
        # A current's phasor comes from its replica, which obeys the line's equation through any transient.
        period = self.rate_hz / frequency_hz
        time_constant = replica_time_constant(self._line_ohm, period)
        margin = min(first, 1)
        currents = np.ascontiguousarray(self.values[first - margin : stop + 1, I.start :])
        replica = remove_decaying_offset(currents, time_constant)[margin : margin + stop - first]
        samples = np.hstack([self.values[first:stop], replica])
        fit = fit_phasors(self.times_s[first:stop], samples, start_s, end_s, frequency_hz)
        phasors = np.concatenate([fit.phasors[V], fit.phasors[COLUMNS:] / offset_removal_gain(time_constant, period)])
        phasors *= np.exp(-2j * np.pi * frequency_hz * self._skews_s)
        errors = fit.errors[:COLUMNS]
        if self._redrawn is not None:
            added = fit_phasors(self.times_s[first:stop], self._redrawn[first:stop], start_s, end_s, frequency_hz)
            errors = np.hypot(errors, REDRAWN_DOUBT * np.abs(added.phasors))
        return Reading(phasors, errors, fit.second[:COLUMNS], fit.third[:COLUMNS])

    def desaturate(self, start_s: float, end_s: float, frequency_hz: float) -> bool:
        """Restore the currents of a fault between two times. Returns whether any CT had saturated."""
        period = self.rate_hz / frequency_hz
        first, stop = np.searchsorted(self.times_s, [start_s, end_s]).tolist()
        if self.holds_phasors or self.saturated or stop - first < LEAST_RESTORED_CYCLES * period:
            return False
        lead, swings_a = round(SETTLING_CYCLES * period), np.ptp(self.values[first:stop, I], axis=0)
        # A recorder's own offset would make the flux drift.
        earliest, latest = (first - round(cycles * period) for cycles in OFFSET_SPAN_CYCLES)
        before = self.values[max(0, earliest) : max(0, latest)]
        load_a = np.abs(before[:, I]).max(axis=0, initial=0)
        least_a = np.fmax(SATURATING_SHARE * np.nan_to_num(swings_a).max(), SATURATING_LOADS * load_a)
        for column in I.start + np.flatnonzero(swings_a > least_a):
            offset_a = np.nan_to_num(before[:, column].mean()) if earliest >= 0 else 0.0
            lost = magnetizing_current(self.values[first:stop, column] - offset_a, period, slice(lead, stop - first))
            if lost is not None:
                self.values[first:stop, column] += lost
                self.saturated = True
        return self.saturated

    def _steadied(self, rows: Array, frequency_hz: float) -> Complexes:
        turns = np.exp(-2j * np.pi * (frequency_hz - self._nominal_hz) * self.times_s[rows])
        return self.values[rows] * turns[:, None]

    def _read_reports(self, start_s: float, end_s: float, frequency_hz: float) -> Reading:
        """The mean of the reports whose windows lie between the times or, failing that, of the nearest one."""
        middle_s, reach_s = (start_s + end_s) / 2, (end_s - start_s - self.window_s) / 2
        away_s = np.abs(self.times_s - middle_s)
        rows = np.flatnonzero(away_s <= min(max(reach_s, away_s.min()), reach_s + 1 / self.rate_hz) + SAME_TIME_S)
        reports = self._steadied(rows, frequency_hz)
        valid = np.isfinite(reports)
        counts = valid.sum(axis=0)
        means = np.where(counts, np.where(valid, reports, 0).sum(axis=0) / np.maximum(counts, 1), np.nan)
        scatter = (np.abs(np.where(valid, reports - means, 0)) ** 2).sum(axis=0) / np.maximum(counts - 1, 1)
        return Reading(means, np.sqrt(scatter / np.maximum(counts, 1)), *np.zeros((2, COLUMNS)))


def replica_time_constant(line_ohm: complex, period: float) -> float:
    """L/R, in the unit of `period`."""
    return period / (2 * np.pi) * line_ohm.imag / max(line_ohm.real, LEAST_R_OVER_X * line_ohm.imag)


def _derive_missing_roles(columns: dict[str, Array], delta_connected: bool) -> None:
    if delta_connected:
        third = -sum(columns[role] for role in LINE_VOLTAGES if role in columns)
        between = np.array([columns.get(role, third) for role in LINE_VOLTAGES])
        columns |= {role: (between[k] - between[k - 1]) / 3 for k, role in enumerate(VOLTAGES)}
    absent = [role for role in CURRENTS if role not in columns]
    if len(absent) == 1 and "in" in columns:
        columns[absent[0]] = columns["in"] - sum(columns[role] for role in CURRENTS if role in columns)
