"""Current leaves the line at two places, in different phases."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.decision import rates
from rtlocator.decision.case import Case, Explanation
from rtlocator.decision.explanations.placing import is_a_resistance, location_of
from rtlocator.decision.explanations.shunt_fault import fault_types
from rtlocator.location.fault_type import PHASE_SHARE
from rtlocator.location.line_fit.equations import Defect
from rtlocator.location.line_fit.fit import fit_defects
from rtlocator.model.arrays import Complexes
from rtlocator.model.phasors import type_name
from rtlocator.model.report import Finding

MOST_BRANCHES = 3  # those on which one fault fits best; the pairs of them are tried


def explain(case: Case) -> Iterator[Explanation]:
    measurements = case.measurements
    if not fault_types(case) or measurements.transient or measurements.positive_only or not measurements.has_voltages:
        return
    branches = [fit.fault.defect.branch for fit in case.free[:MOST_BRANCHES]]
    fits = [
        fit_defects(case.given, [Defect(one, first), Defect(other, second)], case.free[0])
        for first, second in _splits(case.free[0].fault.strength)
        for one, other in itertools.product(branches, repeat=2)
    ]
    fit = min(filter(rates.fits_closely, fits), key=rates.misfit_cost, default=None)
    if fit is None or not all(is_a_resistance(case, fault) for fault in fit.defects):
        return
    nearer, farther = sorted(fit.defects, key=lambda fault: case.line.distance_km(fault.place))
    if case.line.between_km(nearer.place, farther.place) > nearer.half_width_km + farther.half_width_km:
        distance_km = case.line.distance_km(farther.place)
        message = f"A second fault, {farther.defect.fault_type}, burnt at {distance_km:.1f} km at the same time."
        location = replace(
            location_of(case, nearer),
            second_fault=location_of(case, farther),
            findings=(Finding("several_faults", None, message),),
        )
        paths_cost = rates.FURTHER_PATH + sum(rates.type_cost(fault.defect.fault_type) for fault in fit.defects)
        yield Explanation(location, rates.misfit_cost(fit) + rates.freedom_cost(fit) + paths_cost, case, fit)


def _splits(current: Complexes) -> Iterator[tuple[str, str]]:
    """One phase to earth at one place, and the rest at the other."""
    phases = np.flatnonzero(np.abs(current) > PHASE_SHARE * np.abs(current).max()).tolist()
    for single in phases if len(phases) == 3 else phases[:-1]:  # of two phases, either split is the same
        rest = [phase in phases and phase != single for phase in range(3)]
        yield from (("ABC"[single] + "G", name) for name in sorted({type_name(rest, True), type_name(rest, False)}))
