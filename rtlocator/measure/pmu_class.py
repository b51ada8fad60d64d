"""Which filter a PMU's reports have passed through."""

import numpy as np

from rtlocator.dsp.pmu_filter import PmuFilter, m_class, p_class
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.roles import VOLTAGES

LONGEST_P_CLASS_CYCLES = 3.0  # the shortest M-class filter has four
BASELINE_REPORTS = 4  # a record's first give the load and its drift, unless the fault is in them
CLEAR_FLOORS = 1.0  # in the trigger's floors: a smaller step shows nothing of the filter
LEAST_CREST = 0.15  # of the greatest change: a filter's ringing stays below 0.1
LEVEL_GROWTH = 1.05  # from one report to the next: a change that grows less has reached its crest
# A P-class report is untouched a cycle before the step, and the offset can bring the half-way point this much later.
UNTOUCHED_CYCLES = 1.25
RINGING_REPORTS = 5.0  # an M-class filter reaches this far ahead
LEAST_UNDERSHOOT = 0.006  # of the step. The reference filters' is 0.02 to 0.06, and reports may miss its deepest.
OFFSET_UNDERSHOOT = 0.01  # nearer the step, a current's offset can make up to this much in P class too
NOISE_FACTOR = 4.0  # times the scatter of the first reports
CLIMB_SHARES, LEAST_CLIMB = (0.05, 0.9), 0.04  # of the step: the reports between them climb, each by at least this
SLOW_CLIMB_CYCLES = 1.9  # P class takes 1.3 between those shares
FEWEST_CLIMBING = 3  # at a low rate, two P-class reports may show the inception and the fault, and a third the opening


def filter_of(
    reports: Complexes, rate_hz: float, nominal_hz: float, window_s: float | None, pmu_class: str | None
) -> PmuFilter:
    """By the stated window, else by the set class, else by the look of the reports.

    `reports[instant, column]` are in the trigger's floors, with the voltages first.
    """
    slow = m_class(nominal_hz, rate_hz)
    if window_s:
        is_short = window_s * nominal_hz <= LONGEST_P_CLASS_CYCLES
        # The cutoff follows from the rate, which it must keep from aliasing, and not from the window.
        return PmuFilter(window_s, None if is_short else slow.cutoff_hz)
    is_m_class = pmu_class == "M" if pmu_class else _looks_m_class(reports, rate_hz / nominal_hz)
    return slow if is_m_class else p_class(nominal_hz)


def _looks_m_class(reports: Complexes, reports_a_cycle: float) -> bool:
    """An M-class filter swings the wrong way before a step, and then climbs slowly. No fault does the first."""
    columns = np.flatnonzero(np.isfinite(reports).any(axis=0))
    reports, is_current = reports[:, columns], columns >= len(VOLTAGES)
    rows = np.flatnonzero(np.isfinite(reports).all(axis=1))
    if len(rows) <= BASELINE_REPORTS:
        return False
    changes = _changes_from_the_load(reports[rows], rows - rows[0])
    # VTs on the line lose all their voltage at the opening, so a faint fault stands out better in the currents.
    if np.abs(changes[:, is_current]).max(initial=0) >= CLEAR_FLOORS:
        changes = changes[:, is_current]
    sizes = np.linalg.norm(changes, axis=1)
    peak = _first_crest(changes, sizes)
    if sizes[peak] < CLEAR_FLOORS:
        return False
    shares = (changes @ changes[peak].conj()).real / sizes[peak] ** 2
    half = int(np.argmax(shares >= 0.5))
    if half == 0:
        return False
    ahead = np.interp(0.5, shares[half - 1 : half + 1], rows[half - 1 : half + 1]) - rows
    early = shares[(ahead > UNTOUCHED_CYCLES * reports_a_cycle) & (ahead < RINGING_REPORTS)]
    noise = np.abs(shares[ahead >= RINGING_REPORTS]).max(initial=0)
    late = shares[(ahead > 0) & (ahead <= UNTOUCHED_CYCLES * reports_a_cycle)]
    if max(-early.min(initial=0), -late.min(initial=0) - OFFSET_UNDERSHOOT) > max(
        LEAST_UNDERSHOOT, NOISE_FACTOR * noise
    ):
        return True
    climb = np.flatnonzero((shares[:peak] > CLIMB_SHARES[0]) & (shares[:peak] < CLIMB_SHARES[1]))
    is_slow = len(climb) >= FEWEST_CLIMBING and np.ptp(rows[climb]) > SLOW_CLIMB_CYCLES * reports_a_cycle
    return bool(is_slow and (np.diff(shares[climb[0] : climb[-1] + 2]) > LEAST_CLIMB).all())


def _changes_from_the_load(reports: Complexes, rows: Array) -> Complexes:
    """The load turns with the frequency's offset, which only reports from before the fault can tell."""
    moved = np.abs(np.abs(reports[:BASELINE_REPORTS]) - np.abs(reports[0])).max(axis=1) >= CLEAR_FLOORS
    last = max(int(np.argmax(np.append(moved, True))) - 1, 1)
    drift_rad = np.angle(np.vdot(reports[0], reports[last])) / rows[last]
    return reports * np.exp(-1j * drift_rad * rows)[:, None] - reports[0]


def _first_crest(changes: Complexes, sizes: Floats) -> int:
    """Of the fault. The opening may be a greater change, but it goes another way."""
    onward = (changes[1:] * changes[:-1].conj()).real.sum(axis=1)
    has_risen = np.append(onward < LEVEL_GROWTH * sizes[:-1] ** 2, True)
    return int(np.argmax(has_risen & (sizes >= LEAST_CREST * sizes.max())))
