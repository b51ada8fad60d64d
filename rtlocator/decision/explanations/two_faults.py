"""Current leaves the line at two places, in different phases."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.decision.explanations.shunt_fault import fault_types, is_a_resistance, location_of
from rtlocator.decision.study import Explanation, Study, fit_cost, fits_closely
from rtlocator.location.multi_end.equations import Defect
from rtlocator.location.multi_end.fit import fit_defects
from rtlocator.location.multi_end.signs import PHASE_SHARE
from rtlocator.model.arrays import Complexes
from rtlocator.model.phasors import type_name
from rtlocator.model.report import Finding

MOST_BRANCHES = 3  # those on which one fault fits best; the pairs of them are tried


def explain(study: Study) -> Iterator[Explanation]:
    measurements = study.measurements
    if not fault_types(study) or measurements.transient or measurements.positive_only or not measurements.has_voltages:
        return
    branches = [fit.fault.defect.branch for fit in study.free[:MOST_BRANCHES]]
    fits = [
        fit_defects(study.network, measurements, [Defect(one, first), Defect(other, second)], study.free[0])
        for first, second in _splits(study.free[0].fault.strength)
        for one, other in itertools.product(branches, repeat=2)
    ]
    if (fit := min(filter(fits_closely, fits), key=fit_cost, default=None)) is None or not all(
        is_a_resistance(study, d) for d in fit.defects
    ):
        return
    nearer, farther = sorted(fit.defects, key=lambda fault: study.line.distance_km(fault.place))
    if study.line.between_km(nearer.place, farther.place) > nearer.half_width_km + farther.half_width_km:
        distance_km = study.line.distance_km(farther.place)
        message = f"A second fault, {farther.defect.fault_type}, burnt at {distance_km:.1f} km at the same time."
        location = replace(
            location_of(study, nearer),
            second_fault=location_of(study, farther),
            findings=(Finding("several_faults", None, message),),
        )
        yield Explanation(location, fit_cost(fit), study, fit)


def _splits(current: Complexes) -> Iterator[tuple[str, str]]:
    """One phase to earth at one place, and the rest at the other."""
    phases = np.flatnonzero(np.abs(current) > PHASE_SHARE * np.abs(current).max()).tolist()
    for single in phases if len(phases) == 3 else phases[:-1]:  # of two phases, either split is the same
        rest = [phase in phases and phase != single for phase in range(3)]
        yield from (("ABC"[single] + "G", name) for name in sorted({type_name(rest, True), type_name(rest, False)}))
