"""A conductor has parted. Its current is nil at the break, so each side carries the charging current of its length.

One of its ends may have fallen to earth.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.decision import rates
from rtlocator.decision.case import Case, Explanation
from rtlocator.decision.explanations.placing import is_a_resistance, location_of
from rtlocator.location.line_fit.equations import Defect
from rtlocator.location.line_fit.fit import Fit, fit_defects
from rtlocator.location.line_fit.given import Given
from rtlocator.location.line_fit.signs import SIGNIFICANT, is_significant
from rtlocator.model.arrays import or_zero
from rtlocator.model.measurements import BEFORE, CURRENT, DURING
from rtlocator.model.phasors import POSITIVE
from rtlocator.model.report import Finding

MOST_CHARGING = 1.5  # of the whole line's: the voltage on an open phase can rise this far
CROSSTALK = 0.002  # of an end's largest current: what the CT of an open pole may show
LEAST_CHARGING = 0.02  # of the whole line's; a break nearer to a terminal looks like its open pole


def explain(case: Case) -> Iterator[Explanation]:
    measurements, line = case.corrected, case.line
    if measurements.transient or measurements.positive_only or not measurements.has_voltages:
        return
    sizes_a, charging_a = np.abs(measurements.values[:, :, CURRENT]), line.charging_s * line.phase_voltage_v
    reactors_s = np.abs([case.network.circuit.shunts_s.get(name, np.zeros(3))[POSITIVE] for name in case.terminals])
    is_idle = sizes_a < MOST_CHARGING * (charging_a + reactors_s[:, None] * line.phase_voltage_v)
    crosstalk_a = CROSSTALK * or_zero(sizes_a[DURING]).max(axis=1, keepdims=True)
    noise_a = np.maximum(SIGNIFICANT * measurements.errors[DURING, :, CURRENT], crosstalk_a)
    flows = (sizes_a[DURING] > np.maximum(noise_a, LEAST_CHARGING * charging_a)).all(axis=0)
    for phase in np.flatnonzero(is_idle[DURING].any(axis=0) & flows).tolist():
        if case.healthy.squares[0] < SIGNIFICANT**2 and np.isfinite(case.measurements.values[DURING]).all():
            return  # the voltages on both sides agree, as on a whole conductor
        supposed = [measurements, *[replace(measurements, standing=True)] * bool(is_idle[BEFORE, :, phase].all())]
        costed = [
            (rates.misfit_cost(fit) + rates.SECOND_STAGE * (len(fit.defects) - 1 + each.standing), fit)
            for each in supposed
            for fit in _fits(
                case, replace(case.given, measurements=each), phase, may_hang=bool(is_idle[DURING, :, phase].all())
            )
        ]
        if costed:
            cost, fit = min(costed, key=lambda pair: pair[0])
            yield _explanation(case, fit, cost + rates.freedom_cost(fit))


def _fits(case: Case, given: Given, phase: int, *, may_hang: bool) -> Iterator[Fit]:
    network, angles_rad = case.network, case.healthy.angles_rad if case.angles_rad is None else case.angles_rad
    may_touch = bool(case.free) and np.abs(case.free[0].fault.strength).argmax() == phase
    for branch in set(network.spans) - network.unmeasured_spans:
        parted, contact = Defect(branch, open_phase=phase), Defect(branch, "ABC"[phase] + "G")
        fits = [fit_defects(given, [parted], angles_rad)] if may_hang else []
        for first, second in ((contact, parted), (parted, contact)) if may_touch else ():
            fit = fit_defects(given, [first, second._replace(at_previous=True)], case.free[0])
            fault = fit.defects[first.is_break]
            fits += [fit] if is_significant(fault, 0.0) and is_a_resistance(case, fault) else []
        yield from (fit for fit in fits if rates.fits_closely(fit) and _is_parted(fit))


def _is_parted(fit: Fit) -> bool:
    """Whether a voltage stands across the break."""
    return any(each.defect.is_break and is_significant(each, 0.0) for each in fit.defects)


def _explanation(case: Case, fit: Fit, cost: float) -> Explanation:
    parted, *touching = sorted(fit.defects, key=lambda each: not each.defect.is_break)
    phase = parted.defect.open_phase
    assert phase is not None
    state = "and one of its ends lies on the ground" if touching else "and touches nothing. It may be live"
    message = f"The conductor of phase {case.line.rotation[phase]} has parted, {state}."
    location = location_of(case, touching[0] if touching else parted)
    return Explanation(
        replace(location, open_phase=phase, findings=(Finding("open_conductor", None, message),)), cost, case, fit
    )
