"""An evolving fault is typed by every phase that took part, before or after its window, if at the same place."""

from dataclasses import replace

import numpy as np

from rtlocator.decision.case import Case, Explanation
from rtlocator.decision.contest import rank_explanations
from rtlocator.decision.rates import fits_closely
from rtlocator.location.fault_type import type_of_share
from rtlocator.location.line_fit.alignment import KNOWN_ANGLE_RAD
from rtlocator.location.result import Cause, Location
from rtlocator.measure.differential import RINGING
from rtlocator.measure.terminal_signals import PARALLEL
from rtlocator.model.arrays import Array, Complexes, or_zero
from rtlocator.model.measurements import CURRENT
from rtlocator.model.phasors import faulted_phases, to_phases, type_name
from rtlocator.model.report import Finding

JOINED_SHARE = 0.2  # of the largest fault current, and of what passes through that phase: less is a CT's error
JOINED_STEPS = 3  # quarter cycles for which a phase must carry it
TAP_FACTOR = 3.0  # an unmeasured branch feeds the healthy phases too
STEADY_SHARE, STRONG_SHARE = 0.08, 0.4  # one end types only cycles that drift this little, and are this strong
LONGEST_LOOK_S = 1.0


def with_later_phases(explanation: Explanation) -> Location:
    case, fit, location = explanation.case, explanation.fit, explanation.location
    signals, fault_type, alone = case.window.signals, location.fault_type, len(case.terminals) == 1
    is_aligned = fit is not None and fit.angle_errors_rad.max() < KNOWN_ANGLE_RAD
    is_plain = location.second_fault is None and location.open_phase is None and not case.corrected.positive_only
    if fault_type is None or fault_type == "ABC" or not is_plain or not (alone or is_aligned):
        return location
    signals = signals.aligned(fit.angles_rad) if fit and not alone else signals
    start_s = max(case.window.inception_s, signals.first_s)
    end_s = min(case.window.end_s if alone else signals.end_s, start_s + LONGEST_LOOK_S)
    cycles = signals.cycles_between(start_s + signals.reach_s, end_s - signals.reach_s)
    if len(cycles) < JOINED_STEPS:
        return location
    stacked = np.concatenate([[[signals.before(name) for name in signals.terminals]], cycles])
    values = stacked[..., :PARALLEL].reshape(len(stacked), -1, 2, 3)
    for end, wiring in enumerate(case.setup.wirings):
        values[:, end] = wiring.correct(values[:, end])
    faulted = np.isin(range(3), faulted_phases(fault_type))
    joined, earthed = _seen_from_one_end(case, values) if alone else _seen_from_all_ends(case, values)
    # A saturated CT makes a false earth current.
    newly_earthed = earthed and not fault_type.endswith("G") and not case.window.saturated
    if not ((joined & ~faulted).any() or newly_earthed):
        return location
    if second := _second_fault(explanation):
        message = f"A second fault, {second.fault_type}, struck at another place within the same event."
        findings = (*location.findings, Finding("several_faults", None, message))
        return replace(location, second_fault=second, findings=findings)
    message = f"The fault changed as it went on. It was located while it was {fault_type}."
    whole_type = type_name((faulted | joined).tolist(), earthed or fault_type.endswith("G"))
    return replace(location, fault_type=whole_type, findings=(*location.findings, Finding("evolving", None, message)))


def _second_fault(first: Explanation) -> Location | None:
    """Phases that took part after the first fault was cleared may have done so somewhere else."""
    case, one = first.case, first.location
    for window in case.evidence.windows if len(case.terminals) > 1 else ():
        if window.inception_s > case.window.end_s and not window.measurements.transient:
            ranking = rank_explanations(Case(case.evidence, window, case.history))
            other, fit = ranking.best.location, ranking.best.fit
            if ranking.cause is Cause.FAULT_ON_LINE and one.place and other.place and fit and fits_closely(fit):
                apart_km = case.line.between_km(one.place, other.place)
                if apart_km > (one.half_width_km or 0.0) + (other.half_width_km or 0.0):
                    return other
    return None


def _seen_from_all_ends(case: Case, values: Complexes) -> tuple[Array, bool]:
    """Which phases, and whether the earth, took current out of the line. Row 0 of `values` is from before."""
    line, currents = case.line, values[:, :, CURRENT]
    lost = currents[1:].sum(axis=1) - or_zero(currents[0].sum(axis=0))
    least_a = max(JOINED_SHARE * or_zero(np.abs(lost)).max(), RINGING * line.charging_s * line.phase_voltage_v)
    least_a *= TAP_FACTOR if case.network.taps else 1
    joined = np.abs(lost) > np.maximum(least_a, JOINED_SHARE * np.abs(currents[1:]).sum(axis=1))
    return joined.sum(axis=0) >= JOINED_STEPS, bool((np.abs(lost.sum(axis=1)) > least_a).sum() >= JOINED_STEPS)


def _seen_from_one_end(case: Case, values: Complexes) -> tuple[Array, bool]:
    """The types of the first and the last of the strong, steady cycles."""
    currents = values[:, 0, CURRENT]
    sizes_a = or_zero(np.abs(currents[1:] - currents[0])).max(axis=1)
    drift_a = np.abs(currents[3:] - currents[1:-2]).max(axis=1)
    rows = 2 + np.flatnonzero((drift_a < STEADY_SHARE * sizes_a[1:-1]) & (sizes_a[1:-1] > STRONG_SHARE * sizes_a.max()))
    joined, earthed = np.zeros(3, bool), False
    for row in {rows[0], rows[-1]} if len(rows) else ():
        fault_type = type_of_share(to_phases(case.network.inflow(or_zero(values[row] - values[0]))[0]))
        joined[faulted_phases(fault_type)] = True
        earthed |= fault_type.endswith("G")
    return joined, earthed
