"""An evolving fault is typed by every phase that took part, before or after its window, if at the same place."""

from dataclasses import replace

import numpy as np

from rtlocator.decision.contest import account_for
from rtlocator.decision.study import Explanation, Study, fits_closely
from rtlocator.location.multi_end.alignment import KNOWN_ANGLE_RAD
from rtlocator.location.one_end.fault_type import classify_from_one_end
from rtlocator.location.result import Cause, Location
from rtlocator.measure.differential import RINGING, STEPS_A_CYCLE
from rtlocator.measure.terminal_signals import PARALLEL
from rtlocator.model.arrays import Array, Complexes, or_zero
from rtlocator.model.line import Line
from rtlocator.model.measurements import CURRENT
from rtlocator.model.phasors import EndPhasors, faulted_phases, type_name
from rtlocator.model.report import Finding

JOINED_SHARE = 0.2  # of the largest fault current, and of what passes through that phase: less is a CT's error
JOINED_STEPS = 3  # quarter cycles for which a phase must carry it
TAP_FACTOR = 3.0  # an unmeasured branch feeds the healthy phases too
STEADY_SHARE, STRONG_SHARE = 0.08, 0.4  # one end types only cycles that drift this little, and are this strong
LONGEST_LOOK_S = 1.0


def with_later_phases(explanation: Explanation) -> Location:
    study, fit, location = explanation.study, explanation.fit, explanation.location
    signals, fault_type, alone = study.window.signals, location.fault_type, len(study.terminals) == 1
    is_aligned = fit is not None and fit.angle_errors_rad.max() < KNOWN_ANGLE_RAD
    is_plain = location.second_fault is None and location.open_phase is None and not study.corrected.positive_only
    if fault_type is None or fault_type == "ABC" or not is_plain or not (alone or is_aligned):
        return location
    signals = signals.aligned(fit.angles_rad) if fit else signals
    start_s = max(study.window.inception_s, signals.first_s)
    end_s = min(study.window.end_s if alone else signals.end_s, start_s + LONGEST_LOOK_S)
    centres_s = np.arange(start_s + signals.reach_s, end_s - signals.reach_s, signals.cycle_s / STEPS_A_CYCLE)
    if len(centres_s) < JOINED_STEPS:
        return location
    stacked = np.concatenate([[[signals.before(name) for name in signals.terminals]], signals.envelopes(centres_s)])
    values = stacked[..., :PARALLEL].reshape(len(stacked), -1, 2, 3)
    for end, wiring in enumerate(study.setup.wirings):
        values[:, end] = wiring.correct(values[:, end])
    faulted = np.isin(range(3), faulted_phases(fault_type))
    joined, earthed = _seen_from_one_end(study.line, values[:, 0]) if alone else _seen_from_all_ends(study, values)
    # A saturated CT makes a false earth current.
    newly_earthed = earthed and not fault_type.endswith("G") and not study.window.saturated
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
    study, one = first.study, first.location
    for window in study.evidence.windows if first.fit else ():
        if window.inception_s > study.window.end_s and not window.measurements.transient:
            account = account_for(Study(study.evidence, window, study.history))
            other, fit = account.best.location, account.best.fit
            if account.cause is Cause.FAULT_ON_LINE and one.place and other.place and fit and fits_closely(fit):
                apart_km = study.line.between_km(one.place, other.place)
                if apart_km > (one.half_width_km or 0.0) + (other.half_width_km or 0.0):
                    return other
    return None


def _seen_from_all_ends(study: Study, values: Complexes) -> tuple[Array, bool]:
    """Which phases, and whether the earth, took current out of the line. Row 0 of `values` is from before."""
    line, currents = study.line, values[:, :, CURRENT]
    lost = currents[1:].sum(axis=1) - or_zero(currents[0].sum(axis=0))
    least_a = max(JOINED_SHARE * or_zero(np.abs(lost)).max(), RINGING * line.charging_s * line.phase_voltage_v)
    least_a *= TAP_FACTOR if study.network.taps else 1
    joined = np.abs(lost) > np.maximum(least_a, JOINED_SHARE * np.abs(currents[1:]).sum(axis=1))
    return joined.sum(axis=0) >= JOINED_STEPS, bool((np.abs(lost.sum(axis=1)) > least_a).sum() >= JOINED_STEPS)


def _seen_from_one_end(line: Line, values: Complexes) -> tuple[Array, bool]:
    """The types of the first and the last of the strong, steady cycles."""
    currents = values[:, CURRENT]
    sizes_a = or_zero(np.abs(currents[1:] - currents[0])).max(axis=1)
    drift_a = np.abs(currents[3:] - currents[1:-2]).max(axis=1)
    rows = 2 + np.flatnonzero((drift_a < STEADY_SHARE * sizes_a[1:-1]) & (sizes_a[1:-1] > STRONG_SHARE * sizes_a.max()))
    joined, earthed = np.zeros(3, bool), False
    for row in {rows[0], rows[-1]} if len(rows) else ():
        before, now = ((phases if np.isfinite(phases).all() else None for phases in values[at]) for at in (0, row))
        (voltage_before, current_before), (voltage, _) = before, now
        if fault_type := classify_from_one_end(
            line, EndPhasors(currents[row], voltage, current_before, voltage_before)
        ):
            joined[faulted_phases(fault_type)] = True
            earthed |= fault_type.endswith("G")
    return joined, earthed
