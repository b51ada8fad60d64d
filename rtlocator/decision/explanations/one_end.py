"""Only one end has samples."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.decision.study import Explanation, Study
from rtlocator.location.one_end.locate import locate_from_one_end
from rtlocator.location.result import Cause, Location, unplaced
from rtlocator.measure.differential import HIGHEST_FAULT_OHM
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements

UNEARTHED_SHARE = 0.05  # of the change in voltage: a smaller residual voltage drives no earth current worth counting


def explain(study: Study) -> Iterator[Explanation]:
    yield Explanation(_location(study), 0.0, study)


def _location(study: Study) -> Location:
    (name,), measurements = study.terminals, _with_third_current(study.corrected)
    if (end := measurements.end(name)) is None:
        return unplaced(Cause.UNKNOWN, "missing_channel", name, "One end alone needs all three of its currents.")
    if _currents_unchanged(study, measurements):
        return unplaced(Cause.NO_FAULT, "no_fault_current", name, f"The currents at {name} show no fault.")
    location = locate_from_one_end(study.line, name, end, study.history.sources, study.window.signals.frequency_hz)
    if location.cause is Cause.NO_FAULT:
        return location
    rests_on_settings = location.cause is Cause.FAULT_ON_LINE or location.findings[0].code == "fault_beyond"
    if any(finding.code == "voltage_mismatch" for finding in study.evidence.findings):
        # Either the setting or the ratio may be wrong, and the place hangs on which.
        return Location(cause=Cause.UNKNOWN, fault_type=location.fault_type)
    if rests_on_settings and measurements.positive_only:
        message = "Only the positive sequence comes from this end, which places nothing by itself."
        return unplaced(Cause.UNKNOWN, "positive_sequence_only", name, message)
    if rests_on_settings and measurements.transient:
        return unplaced(
            Cause.UNKNOWN, "fault_too_short", name, "The disturbance is too short to be judged from one end."
        )
    if rests_on_settings and (study.window.blurred or (study.history.doubts and location.place is None)):
        return Location(cause=Cause.UNKNOWN, fault_type=location.fault_type)
    return location


def _currents_unchanged(study: Study, measurements: Measurements) -> bool:
    """On a line with an open pole, what is left of that phase's voltage changes without any fault."""
    before, during = measurements.values[:, 0, CURRENT]
    least_a = study.line.phase_voltage_v / HIGHEST_FAULT_OHM
    return bool(np.abs(during - before).max() < least_a and np.abs(during).min() < least_a / 2)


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
