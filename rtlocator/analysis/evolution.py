"""How a fault's type changed while it lasted, from one terminal's currents."""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from rtlocator.analysis.currents import Currents
from rtlocator.analysis.evidence import in_other_rotation
from rtlocator.location.fault_type import type_of_share
from rtlocator.model.arrays import Complexes
from rtlocator.model.line import Line
from rtlocator.model.phasors import faulted_phases

SMALLEST_STEP = 0.3  # of the largest current: a saturating CT bends the type without such a step
JOINING_SHARE = 0.4  # of its later current: the most that the faulted phases induce in a healthy one
LEAVING_SHARE = 0.15  # of its earlier current: even a saturated CT passes more


class TypeChange(NamedTuple):
    time_s: float
    before: str
    after: str


def type_changes(currents: Currents, until_s: float, whole_type: str, line: Line) -> list[TypeChange]:
    """Changes up to the first opening. `whole_type` holds every phase that took part, in the record's own names."""
    if currents.load is None or len(whole_type.removesuffix("G")) == 1:
        return []
    windows = currents.between(0, until_s)
    known = np.isfinite(currents.sizes_a[:, windows]).all(axis=0)
    change, times_s = currents.phasors[:, windows].T[known] - currents.load, currents.times_s[windows][known]
    allowed = set(whole_type + "G" if whole_type == "ABC" else whole_type)
    steady, start = [], 0
    kinds = (type_of_share(phases) for phases in change[:, line.phase_order])
    for kind, members in groupby(map(in_other_rotation, kinds) if line.rotation == "ACB" else kinds):
        stop = start + len(list(members))
        # While a window slides over a change, it passes through types that never existed.
        needed_s = currents.cycle_s / 4 if start == 0 or stop == len(change) else currents.window_s
        if times_s[stop - 1] - times_s[start] >= needed_s and set(kind) <= allowed:
            steady.append((kind, start, stop - 1))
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
