"""The decision where only one end has samples."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rtlocator.analysis.wiring import rewired, wiring_findings, wiring_of_one_end
from rtlocator.decision.phasor_verdict import PhasorDecision
from rtlocator.decision.scene import Scene
from rtlocator.decision.screening import inrush
from rtlocator.decision.stretch import Stretch
from rtlocator.location.multi_end.measurements import BEFORE, CURRENT, DURING, SHORT_CYCLES, VOLTAGE, Measurements
from rtlocator.location.multi_end.signs import HIGHEST_FAULT_OHM
from rtlocator.location.one_end.locate import locate_from_one_end
from rtlocator.location.result import Location
from rtlocator.model.line import Place, Source
from rtlocator.model.phasors import EndPhasors
from rtlocator.model.report import Finding


def decide_from_one_end(scene: Scene, sources: Mapping[str, Source], stretch: Stretch) -> PhasorDecision:
    line, name, window = scene.line, scene.terminals[0], stretch.windows[0]
    measurements = scene.measure(window)
    wirings = (wiring_of_one_end(line, measurements, 0),)
    measurements = _with_third_current(rewired(measurements, wirings))
    phasors = measurements.end(name)
    findings = (*wiring_findings(line, scene.terminals, wirings), *stretch.findings)
    if phasors is None:
        message = "One end alone needs all three of its currents."
        location = Location(verdict="undetermined", findings=(Finding("missing_channel", name, message),))
    elif _currents_unchanged(scene, measurements):
        location = Location(verdict="no_fault")
    elif finding := inrush(scene, window, measurements):
        location = Location(verdict="no_fault", findings=(finding,))
    else:
        location = _at_measured_frequency(scene, name, phasors, sources)
    if location.verdict == "internal" and window.end_s - window.start_s < SHORT_CYCLES * scene.cycle_s:
        message = "The disturbance is too short to be judged from one end."
        location = Location(verdict="undetermined", findings=(Finding("fault_too_short", name, message),))
    elif location.verdict == "internal" and stretch.blurred:
        location = Location(verdict="undetermined", fault_type=location.fault_type)
    return PhasorDecision(location, stretch, window, measurements, wirings, findings=findings)


def _at_measured_frequency(scene: Scene, terminal: str, end: EndPhasors, sources: Mapping[str, Source]) -> Location:
    """One end measures a reactance, so a frequency 1 % off would move the place by as much."""
    tuned, ratio = scene.line.at_frequency(scene.frequency_hz), scene.frequency_hz / scene.line.frequency_hz
    location = locate_from_one_end(tuned, terminal, end, {node: one.retuned(ratio) for node, one in sources.items()})
    as_set = dict(zip(tuned.sections, scene.line.sections, strict=True))
    place, *others = (
        one and Place(as_set[one.section], one.offset_km) for one in (location.place, *location.other_places)
    )
    return replace(location, place=place, other_places=tuple(one for one in others if one))


def _currents_unchanged(scene: Scene, measurements: Measurements) -> bool:
    """On a line with an open pole, what is left of that phase's voltage changes without any fault."""
    before, during = measurements.values[:, 0, CURRENT]
    least_a = scene.line.phase_voltage_v / HIGHEST_FAULT_OHM
    return bool(np.abs(during - before).max() < least_a and np.abs(during).min() < least_a / 2)


def _with_third_current(measurements: Measurements) -> Measurements:
    """Two currents give the third where the voltages show that no current flows to earth."""
    values = measurements.values.copy()
    currents, voltages = values[:, 0, CURRENT], values[DURING, 0, VOLTAGE]
    absent = np.isnan(currents[DURING])
    change_v = np.abs(voltages - values[BEFORE, 0, VOLTAGE]).max()
    if absent.sum() != 1 or measurements.delta_connected[0] or not abs(voltages.sum()) < 0.05 * change_v:
        return measurements
    currents[:, absent] = -currents[:, ~absent].sum(axis=1, keepdims=True)
    return replace(measurements, values=values)
