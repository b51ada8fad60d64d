"""Only one end has samples. `from_one_end` rules on its phasors; here the rest of the record has its say."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.decision.explanations.from_one_end.direction import faces_backwards
from rtlocator.decision.explanations.from_one_end.rulings import rule_on
from rtlocator.decision.explanations.from_one_end.view import HEALTHY_PU, View
from rtlocator.decision.study import Explanation, Study
from rtlocator.decision.wiring.options import Wiring, reversed_cts, wiring_findings
from rtlocator.location.result import Cause, Location, unplaced
from rtlocator.measure.differential import RINGING, STEPS_A_CYCLE
from rtlocator.measure.evidence import FaultWindow
from rtlocator.measure.terminal_signals import I, V
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements

UNEARTHED_SHARE = 0.05  # of the change in voltage: a smaller residual voltage drives no earth current worth counting
LASTING_SHARE = 0.5  # of a change in current: with less of it left, its cause has gone
TRIPPED_LOAD, TRIPPED_FAULT = 0.3, 0.005  # of the load, and of the fault's current: what a CT shows as it relaxes
CLEARING_S = 0.1  # main protection clears a fault sooner
TRIPPING_CYCLES = 2.0  # by then the other poles have followed the first
AFTERMATH_SHARE = 0.1  # of a fault's current: what its last pole and its offset leave in the next window
OVERSHOOT = 1.5  # of the larger steady current: a switched load's offset leaves less in a one-cycle phasor
DIP_PU = 0.05  # below both steady voltages: switching makes no deeper dip in one


def explain(study: Study) -> Iterator[Explanation]:
    # A PMU's report that reaches past either end of the fault shows less of it.
    window = max((study.window, *study.window.alternatives), key=_change_a)
    study = study if window is study.window else replace(study, window=window)
    view = _view(study)
    if view and faces_backwards(view):
        wirings = tuple(map(reversed_cts, study.setup.wirings or [Wiring()]))
        findings = wiring_findings(study.line, study.terminals, wirings)
        study = replace(study, setup=replace(study.setup, wirings=wirings, findings=findings))
        view = _view(study)
    message = "One end alone needs all three of its currents."
    location = (
        _location(study, view) if view else unplaced(Cause.UNKNOWN, "missing_channel", study.terminals[0], message)
    )
    yield Explanation(location, 0.0, study)


def _change_a(window: FaultWindow) -> float:
    return float(np.nan_to_num(abs(window.measurements.changes[0, CURRENT])).max())


def _view(study: Study) -> View | None:
    (name,) = study.terminals
    end = _with_third_current(study.corrected).end(name)
    if end is None:
        return None
    window, stayed = study.window, _stayed(study)
    end_s = window.signals.end_s
    lasted = stayed and end_s - window.inception_s > CLEARING_S and not _tripped(study, end_s)
    may_be_passing = study.evidence.record.stage == "early" or not (stayed or _tripped(study))
    return View(study.network.circuit, name, end, study.history.sources, lasted, may_be_passing)


def _location(study: Study, view: View) -> Location:
    location, measurements = rule_on(view), study.corrected
    too_short = "The disturbance is too short to be judged from {} alone. The far end's record would tell."
    if location.cause is Cause.UNKNOWN and _has_recovered(study, view):
        return view.harmless(Cause.NO_FAULT, "no_fault_current", "The fault's current has gone from {}.")
    if location.cause is Cause.NO_FAULT and study.evidence.record.grew:
        message = "The currents at {} were already disturbed, so a faint fault may stand. The far end would tell."
        return view.unknown("load_or_fault", message, typed=False)
    if location.cause is Cause.NO_FAULT:
        return view.unknown("fault_too_short", too_short, typed=False) if _missed_a_surge(study, view) else location
    if location.cause is Cause.FAULT_ELSEWHERE and _tripped(study):
        message = (
            f"{location.findings[0].message} Yet this line tripped: for a fault on a bus, as a back-up, or because the "
            "fault is on it and its CTs or settings are wrong. The relays' targets or the far end's record would tell."
        )
        return view.unknown("direction_unknown", message, typed=not measurements.positive_only)
    rests_on_settings = location.cause is Cause.FAULT_ON_LINE or location.findings[0].code == "fault_beyond"
    if any(finding.code == "voltage_mismatch" for finding in study.evidence.findings):
        # Either the setting or the ratio may be wrong, and the place hangs on which.
        return Location(cause=Cause.UNKNOWN, fault_type=location.fault_type)
    if measurements.transient and not view.was_sound:
        return view.unknown("fault_too_short", too_short, typed=False)
    if not rests_on_settings:
        return replace(location, fault_type=None) if measurements.positive_only or measurements.transient else location
    if measurements.positive_only:
        message = "Only the positive sequence comes from this end, which places nothing by itself."
        return view.unknown("positive_sequence_only", message, typed=False)
    if measurements.transient:
        return view.unknown("fault_too_short", too_short, typed=False)
    if study.window.blurred or (study.history.doubts and location.place is None):
        return Location(cause=Cause.UNKNOWN, fault_type=view.fault_type)
    return location


def _stayed(study: Study) -> bool:
    """Whether the currents at the end of the samples have not gone back to what they were."""
    signals, (before, during) = study.window.signals, np.nan_to_num(study.window.measurements.values[:, 0, CURRENT])
    last = signals.envelopes(np.array([signals.end_s - signals.reach_s - signals.cycle_s / STEPS_A_CYCLE]))[0, 0, I]
    return bool(abs(last - before).max() > LASTING_SHARE * abs(during - before).max())


def _tripped(study: Study, until_s: float | None = None) -> bool:
    """Whether the phase that carried the most lost even its load: by then, or else as the disturbance ended."""
    signals, currents_a = study.window.signals, np.nan_to_num(abs(study.window.measurements.values[:, 0, CURRENT]))
    phase, until_s = currents_a[DURING].argmax(), until_s or study.window.end_s + TRIPPING_CYCLES * signals.cycle_s
    later = signals.envelopes(np.arange(study.window.window.end_s, until_s, signals.cycle_s / 2))[:, 0, I]
    least_a = max(TRIPPED_LOAD * currents_a[:, phase].min(), TRIPPED_FAULT * currents_a[DURING, phase])
    return bool((abs(later[:, phase]) < least_a).any())


def _has_recovered(study: Study, view: View) -> bool:
    """Whether this is only the aftermath of an earlier window's fault, with the load and the voltages back."""
    first, end = study.evidence.windows[0], view.end
    if study.window.inception_s <= first.inception_s or not view.was_sound or end.voltage is None:
        return False
    is_healthy = abs(end.voltage).min() + view.noise_v > HEALTHY_PU * study.line.phase_voltage_v
    return is_healthy and _change_a(study.window) < AFTERMATH_SHARE * _change_a(first)


def _missed_a_surge(study: Study, view: View) -> bool:
    """Whether the event began with a current or a dip that neither steady state has, as a flashover makes."""
    window, signals, line = study.window, study.window.signals, study.line
    if window.inception_s != study.evidence.windows[0].inception_s:  # it begins with the end of an earlier disturbance
        return False
    centres_s = np.arange(window.inception_s, window.window.end_s, signals.cycle_s / STEPS_A_CYCLE)
    course, steady = abs(signals.envelopes(centres_s)[:, 0]), abs(window.measurements.values[:, 0])
    charging_a = RINGING * line.charging_s * np.nan_to_num(abs(window.measurements.changes[0, VOLTAGE])).max()
    most_a = OVERSHOOT * np.nan_to_num(steady[:, CURRENT]).max() + charging_a + view.faintest_fault_a
    least_v = np.fmin(*steady[:, VOLTAGE]) - DIP_PU * line.phase_voltage_v
    return bool((course[:, I] > most_a).any() or (course[:, V] < least_v).any())


def _with_third_current(measurements: Measurements) -> Measurements:
    """Two currents give the third where the voltages show that no current flows to earth."""
    values = measurements.values.copy()
    currents, voltages = values[:, 0, CURRENT], values[DURING, 0, VOLTAGE]
    absent = np.isnan(currents[DURING])
    change_v = np.abs(voltages - values[BEFORE, 0, VOLTAGE]).max()
    if absent.sum() != 1 or measurements.delta_connected[0] or not abs(voltages.sum()) < UNEARTHED_SHARE * change_v:
        return measurements
    currents[:, absent] = -currents[:, ~absent].sum(axis=1, keepdims=True)
    return replace(measurements, values=values)
