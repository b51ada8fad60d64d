"""The power-frequency trigger: a signal stops repeating its last cycle.

Voltages and currents are two groups. A group's threshold is a floor or a multiple of its own recent
restlessness, whichever is more, so noise, harmonics and swings need no setting, and a second change
soon after a first is still seen.
"""

import math

import numpy as np
from numba import njit

from rtlocator.dsp.sliding_dft import cycle_phasors
from rtlocator.model.arrays import Array, Complexes

VOLTAGE, CURRENT, IGNORED = 0, 1, 2
RESTLESSNESS_FACTOR = 5.0  # of the mean change: four standard deviations of noise, and more
LOAD_SHARE = 0.04  # of the load current: a smaller change is no event
UNSETTLED_FACTOR = 12.0  # raises the floors until the restlessness has been measured
FREQUENCY_RANGE = 0.1  # no system stays up further from its nominal frequency
LONGEST_GAP_CYCLES = 12  # beyond this the tracked period no longer predicts the waveform
BUCKETS = 6  # quarter cycles of history; the newest is left out, since a slow onset may already be in it

TRIGGER_STATE = np.dtype(
    [
        ("next", "i8"),  # the index to scan next
        ("period", "f8"),  # samples a cycle, as tracked
        ("nominal_period", "f8"),
        ("floor", "f8", 2),
        ("threshold", "f8", 2),
        ("load", "f8"),
        ("history", "f8", (2, BUCKETS)),
        ("buckets_seen", "i8"),
        ("total", "f8", 2),
        ("counted", "i8"),
        ("evidence", "i8"),
        ("began", "i8"),
        ("last_excess", "i8"),
        ("fired", "i8"),
        ("phasors_at", "i8"),
    ]
)


def new_state(period: float, voltage_floor_v: float, current_floor_a: float) -> Array:
    state = np.zeros(1, TRIGGER_STATE)
    state["period"] = state["nominal_period"] = period
    state["floor"] = voltage_floor_v, current_floor_a
    state["threshold"] = UNSETTLED_FACTOR * state["floor"]
    state["last_excess"] = -(1 << 40)
    return state


@njit(cache=True, nogil=True)
def _close_bucket(states: Array) -> None:
    state = states[0]
    for group in range(2):
        history = state.history[group]
        mean = state.total[group] / state.counted
        for age in range(BUCKETS - 1, 0, -1):
            history[age] = history[age - 1] if state.buckets_seen else mean
        history[0] = mean
        # The median, so that a corrupt sample blinds nothing.
        median = 0.0
        for age in range(1, BUCKETS):
            below = 0
            for other in range(1, BUCKETS):
                below += history[other] < history[age]
            if below <= (BUCKETS - 1) // 2:
                median = max(median, history[age])
        floor = max(state.floor[group], LOAD_SHARE * state.load if group == CURRENT else 0.0)
        state.threshold[group] = max(floor, RESTLESSNESS_FACTOR * median)
        state.total[group] = 0
    state.counted = 0
    state.buckets_seen += 1


@njit(cache=True, nogil=True)
def _follow_frequency(ring: Array, index: int, groups: Array, states: Array, phasors: Complexes) -> None:
    """Track the period from how far the sliding DFT's phasors turned since the last call."""
    state = states[0]
    cycle_phasors(ring, index, state.period, phasors[0])
    turned, load = 0j, 0.0
    for column, group in enumerate(groups):
        product = phasors[0, column] * phasors[1, column].conjugate()
        if group != IGNORED and np.isfinite(product):
            turned += product / state.floor[group] ** 2 * (1.0 if group == VOLTAGE else 1e-4)
            load = max(load, math.sqrt(2) * abs(phasors[0, column]) if group == CURRENT else 0.0)
        phasors[1, column] = phasors[0, column]
    steps, state.phasors_at = index - state.phasors_at, index
    if index - state.last_excess > 3 * state.period:
        state.load = load
        if abs(turned) > 1e-2:
            expected = 2 * math.pi * steps / state.period
            turned *= complex(math.cos(expected), -math.sin(expected))
            period = state.period / (1 + 0.5 * math.atan2(turned.imag, turned.real) / expected)
            if abs(period / state.nominal_period - 1) < FREQUENCY_RANGE:
                state.period = period


@njit(cache=True, nogil=True)
def _at(ring: Array, position: float, column: int) -> float:
    whole, mask = math.floor(position), len(ring) - 1
    part = position - whole
    return (1 - part) * ring[whole & mask, column] + part * ring[(whole + 1) & mask, column]


@njit(cache=True, nogil=True)
def _change_across_gap(ring: Array, index: int, column: int, period: float) -> float:
    """The change for each cycle since the last one that is held, so that a fault that begins in a gap is seen."""
    for cycles in range(2, min(LONGEST_GAP_CYCLES, int(index / period)) + 1):
        change = abs(ring[index & (len(ring) - 1), column] - _at(ring, index - cycles * period, column))
        if change == change:
            return change / cycles
    return np.nan


@njit(cache=True, nogil=True)
def misfit(ring: Array, head: int, period: float, start: int, samples: Array, wanted: Array) -> float:
    """How far the `wanted` columns of `samples`, put at index `start`, are from repeating the cycle before `head`.

    Per unit of their size; NaN if that cannot be told.
    """
    error = size = 0.0
    for row in range(len(samples)):
        position = start + row - period * math.ceil((start + row - head + 2) / period)
        for column in range(samples.shape[1]):
            if wanted[column]:
                error += (samples[row, column] - _at(ring, position, column)) ** 2
                size += samples[row, column] ** 2
    return math.sqrt(error / size) if size > 0 else np.nan


@njit(cache=True, nogil=True)
def scan_samples(ring: Array, stop: int, groups: Array, states: Array, phasors: Complexes) -> int:
    """Scan up to index `stop`. Stops early at an onset and returns the index where it began; else -1."""
    state = states[0]
    mask = len(ring) - 1
    quarter = max(2, int(state.nominal_period / 4))
    needed = max(3, int(state.nominal_period / 10))
    while state.next < stop:
        index = state.next
        state.next += 1
        whole = int(state.period)
        if index <= whole:
            continue
        part = state.period - whole
        now, before, earlier = index & mask, (index - whole) & mask, (index - whole - 1) & mask
        voltage_change = current_change = 0.0
        valid = False
        for column, group in enumerate(groups):
            change = abs(ring[now, column] - (1 - part) * ring[before, column] - part * ring[earlier, column])
            if change != change and ring[now, column] == ring[now, column]:
                change = _change_across_gap(ring, index, column, state.period)
            if group != IGNORED and change == change:
                valid = True
                if group == VOLTAGE:
                    voltage_change = max(voltage_change, change)
                else:
                    current_change = max(current_change, change)
        if not valid:
            continue
        excess = voltage_change > state.threshold[VOLTAGE] or current_change > state.threshold[CURRENT]
        state.total[VOLTAGE] += voltage_change
        state.total[CURRENT] += current_change
        state.counted += 1
        if excess:
            state.began = index if state.evidence == 0 else state.began
            state.evidence = min(state.evidence + 2, 2 * needed)
            state.last_excess = index
        else:
            state.evidence = max(state.evidence - 1, 0)
            state.fired = state.fired and index - state.last_excess <= 2 * quarter
        if state.counted == quarter:
            _close_bucket(states)
            if state.buckets_seen % 4 == 1:
                _follow_frequency(ring, index, groups, states, phasors)
        if state.evidence == 2 * needed and not state.fired:
            state.fired = 1
            return state.began
    return -1


@njit(cache=True, nogil=True)
def scan_reports(ring: Array, stop: int, groups: Array, states: Array, phasors: Complexes) -> int:
    """`scan_samples` for a PMU, whose reports are compared with the last good one, turned as the frequency turns it."""
    state = states[0]
    mask = len(ring) - 1
    while state.next < stop:
        index = state.next
        state.next += 1
        report, last = ring[index & mask], phasors[0]
        turned, load, valid = 0j, 0.0, False
        for column, group in enumerate(groups):
            product = report[column] * last[column].conjugate()
            if group != IGNORED and np.isfinite(product) and product != 0:
                turned += product / state.floor[group] ** 2 * (1.0 if group == VOLTAGE else 1e-4)
                load = max(load, math.sqrt(2) * abs(last[column]) if group == CURRENT else 0.0)
                valid = True
        excess = False
        turn = turned / abs(turned) if turned != 0 else 1 + 0j
        for column, group in enumerate(groups):
            change = math.sqrt(2) * abs(report[column] - turn * last[column])
            if valid and group != IGNORED and change == change:
                state.total[group] = max(state.total[group], change)
                excess = excess or change > state.threshold[group]
            if np.isfinite(report[column]):
                last[column] = report[column]
        if valid:
            state.counted, state.load = 1, load
            _close_bucket(states)
            was_fired, state.fired = state.fired, excess
            if excess and not was_fired:
                return index
    return -1
