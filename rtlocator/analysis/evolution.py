"""How a fault's type changed while it lasted, from one terminal's currents."""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from rtlocator.analysis.currents import Currents
from rtlocator.model.arrays import Array, Complexes
from rtlocator.model.phasors import NEGATIVE, POSITIVE, ZERO, faulted_phases, to_sequences
from rtlocator.model.report import FAULT_TYPES

SMALLEST_STEP = 0.3  # of the largest current: a saturating CT bends the type without such a step
JOINING_SHARE = 0.4  # of its later current: the most that the faulted phases induce in a healthy one
LEAVING_SHARE = 0.15  # of its earlier current: even a saturated CT passes more
EARTH_SHARE = 0.08  # of the larger turning sequence: ratio errors make a smaller residual current
NEXT_TO_NOTHING = 0.15  # of the largest like current: what an untransposed line leaves of one that should be nil


class TypeChange(NamedTuple):
    time_s: float
    before: str
    after: str


def type_changes(currents: Currents, until_s: float, whole_type: str) -> list[TypeChange]:
    """Changes up to the first opening. `whole_type` holds every phase that took part, in the record's own names."""
    if currents.load is None or len(whole_type.removesuffix("G")) == 1:
        return []
    windows = currents.between(0, until_s)
    known = np.isfinite(currents.sizes_a[:, windows]).all(axis=0)
    change, times_s = currents.phasors[:, windows].T[known] - currents.load, currents.times_s[windows][known]
    allowed = set(whole_type + "G" if whole_type == "ABC" else whole_type)
    steady, start = [], 0
    for kind, members in groupby(_types(change).tolist()):
        stop = start + len(list(members))
        # While a window slides over a change, it passes through types that never existed.
        needed_s = currents.cycle_s / 4 if start == 0 or stop == len(change) else currents.window_s
        if times_s[stop - 1] - times_s[start] >= needed_s and set(FAULT_TYPES[kind]) <= allowed:
            steady.append((FAULT_TYPES[kind], start, stop - 1))
        start = stop
    changes = []
    for (before, first, leaves), (after, arrives, last) in pairwise(steady):
        old = max(first, int(np.searchsorted(times_s, times_s[leaves] - currents.window_s / 2)))
        new = min(last, int(np.searchsorted(times_s, times_s[arrives] + currents.window_s)))
        moved_a = np.abs(change[old : new + 1] - change[old]).max(axis=1)
        if moved_a[-1] > SMALLEST_STEP * np.abs(change[[old, new]]).max() and _is_real(
            before, after, change[[old, new]]
        ):
            changes.append(TypeChange(float(times_s[old + np.argmax(moved_a > moved_a[-1] / 2)]), before, after))
    return changes


def _is_real(before: str, after: str, change: Complexes) -> bool:
    """A phase that joins had little current before, and one that leaves keeps less than any saturated CT passes."""
    old_a, new_a = np.abs(change)
    old, new = set(faulted_phases(before)), set(faulted_phases(after))
    joined = all(old_a[phase] < JOINING_SHARE * new_a[phase] for phase in new - old)
    return before != after and joined and all(new_a[phase] < LEAVING_SHARE * old_a[phase] for phase in old - new)


def _types(change: Complexes) -> Array:
    """Indices into FAULT_TYPES. Differences between phases are free of the zero sequence, which infeed distorts."""
    between = np.abs(change - np.roll(change, -1, axis=1))  # AB, BC, CA
    sequences = np.abs(to_sequences(change))
    turning = np.sort(sequences[:, [POSITIVE, NEGATIVE]], axis=1)  # either rotation
    earthed = sequences[:, ZERO] > EARTH_SHARE * turning[:, 1]
    single = between.min(axis=1) < NEXT_TO_NOTHING * between.max(axis=1)
    balanced = turning[:, 0] < NEXT_TO_NOTHING * turning[:, 1]
    pair = between.argmax(axis=1) + np.where(earthed, FAULT_TYPES.index("ABG"), FAULT_TYPES.index("AB"))
    return np.where(single, (between.argmin(axis=1) + 2) % 3, np.where(balanced, FAULT_TYPES.index("ABC"), pair))
