"""What the power-frequency signals say about an event."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rtlocator.analysis.wiring import find_wirings, looks_sound, rewired, wiring_findings, wiring_of_one_end
from rtlocator.analysis.wiring_options import Wiring
from rtlocator.location.multi_end.alignment import align
from rtlocator.location.multi_end.fit import Fit
from rtlocator.location.multi_end.locate import HIGHEST_FAULT_OHM, MultiEndResult, locate_from_ends, on_the_line
from rtlocator.location.multi_end.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.location.multi_end.network import Network, network_of
from rtlocator.location.one_end.currents_only import locate_from_currents
from rtlocator.location.one_end.locate import locate_from_one_end
from rtlocator.location.result import Location
from rtlocator.model.line import Source
from rtlocator.model.report import Finding
from rtlocator.pipeline.scene import Scene, Window
from rtlocator.pipeline.screening import failed_vts, inrush, saturated_cts, with_later_phases
from rtlocator.pipeline.stretch import Stretch, find_stretch

KNOWN_ANGLE_RAD = 0.05
ONE_END_LEAST_CYCLES = 1.15
MOST_ONSETS_TRIED = 4


@dataclass(frozen=True)
class PhasorDecision:
    location: Location
    stretch: Stretch
    window: Window
    measurements: Measurements  # rewired, and turned onto the first end
    wirings: tuple[Wiring, ...]
    aligned: bool = False  # the scene's delays are the clocks' true differences
    fit: Fit | None = None
    findings: tuple[Finding, ...] = ()
    window_type: str | None = None  # an evolving fault's type within the window


def decide_by_phasors(scene: Scene, sources: Mapping[str, Source], *, early: bool) -> PhasorDecision | None:
    """None if there are too few samples. An event may begin with something harmless, so later onsets are tried too."""
    onsets_s = scene.onsets_s or [0.0]
    apart_s = [t_s for t_s, last_s in zip(onsets_s, [-np.inf, *onsets_s], strict=False) if t_s - last_s > scene.cycle_s]
    first = None
    for onset_s in apart_s[-1:] if early else apart_s[:MOST_ONSETS_TRIED]:
        if first and (len(scene.terminals) == 1 or onset_s > first.stretch.end_s - scene.cycle_s / 2):
            break
        decision = _decide_from(scene, sources, onset_s, early)
        if decision and decision.location.verdict == "internal":
            return decision if early else _completed(scene, decision)
        first = first or decision
    return first


def _decide_from(scene: Scene, sources: Mapping[str, Source], onset_s: float, early: bool) -> PhasorDecision | None:
    if len(scene.terminals) == 1:
        stretch = find_stretch(scene, onset_s)
        return stretch and _from_one_end(scene, sources, stretch, 0)
    network = network_of(scene.line, scene.terminals, sources, scene.frequency_hz)
    wirings = (Wiring(),) * len(scene.terminals)
    load_flow = scene.measure(None)
    decision = None
    if looks_sound(network, load_flow):
        decision, contradicted = _from_all_ends(scene, sources, network, onset_s, wirings, load_flow)
        if decision is None or not contradicted:
            return decision
    stretch = find_stretch(scene, onset_s)
    if stretch is None or (early and stretch.end_s - onset_s < 2 * scene.cycle_s):
        return decision
    measurements = scene.measure(stretch.windows[0])
    found = find_wirings(network, measurements)
    found = failed_vts(scene.line, measurements, found)
    if decision is None or found != wirings:
        decision, _ = _from_all_ends(scene, sources, network, onset_s, found, rewired(load_flow, found))
    return decision


def _from_all_ends(
    scene: Scene,
    sources: Mapping[str, Source],
    network: Network,
    onset_s: float,
    wirings: tuple[Wiring, ...],
    load_flow: Measurements,
) -> tuple[PhasorDecision | None, bool]:
    """The decision, and whether the ends contradict each other."""
    aligned = False
    if load_flow.has_prefault:
        alignment = align(network, on_the_line(network, rewired(scene.measure(None), wirings)), BEFORE)
        if aligned := alignment.error_rad < 6 * KNOWN_ANGLE_RAD:
            scene.align(alignment.angles_rad)
    onset_s = (
        min(scene.onsets_s, key=lambda t_s: abs(t_s - onset_s + scene.cycle_s), default=onset_s)
        if onset_s <= scene.cycle_s
        else onset_s
    )
    stretch = find_stretch(scene, onset_s)
    if stretch is None:
        return None, False
    result, window, measurements = _best_of(scene, network, stretch, wirings)
    if not aligned and result.location.verdict == "internal" and result.fit.angle_error_rad < KNOWN_ANGLE_RAD:
        scene.align(result.fit.angles_rad)
        result, window, measurements = _best_of(scene, network, stretch, wirings)
    aligned = result.fit.angle_error_rad < KNOWN_ANGLE_RAD and not result.contradicted
    if aligned:
        scene.align(result.fit.angles_rad)
        measurements = measurements.turned(result.fit.angles_rad)
    location = result.location
    if location.verdict == "internal" and not np.isfinite(measurements.values[DURING, :, VOLTAGE]).any():
        location = _without_voltages(scene, sources, measurements, location)
    if location.verdict == "internal" and network.taps and (finding := inrush(scene, window, measurements)):
        location = Location(verdict="no_fault", findings=(finding,))
    findings = (*wiring_findings(scene.line, scene.terminals, wirings), *_blurred(stretch))
    decision = PhasorDecision(location, stretch, window, measurements, wirings, aligned, result.fit, findings)
    return decision, result.contradicted


def _best_of(
    scene: Scene, network: Network, stretch: Stretch, wirings: tuple[Wiring, ...]
) -> tuple[MultiEndResult, Window, Measurements]:
    tried = [(window, rewired(scene.measure(window), wirings)) for window in stretch.windows[:4]]
    results = [(locate_from_ends(network, measurements), window, measurements) for window, measurements in tried]
    return min(results, key=lambda result: result[0].fit.cost)


def _without_voltages(
    scene: Scene, sources: Mapping[str, Source], measurements: Measurements, location: Location
) -> Location:
    """The currents have shown that the fault is on the line. Placing it takes the sources."""
    placed = locate_from_currents(scene.line, measurements.ends(), sources, location.fault_type)
    if placed and placed.place:
        return replace(placed, verdict="internal", fault_type=location.fault_type)
    message = "No end has voltages. To locate from currents alone, set the impedance of each end's source."
    return Location(
        verdict="internal", fault_type=location.fault_type, findings=(Finding("source_unknown", None, message),)
    )


def _from_one_end(scene: Scene, sources: Mapping[str, Source], stretch: Stretch, end: int) -> PhasorDecision:
    line, name, window = scene.line, scene.terminals[end], stretch.windows[0]
    measurements = scene.measure(window)
    wirings = (wiring_of_one_end(line, measurements, end),)
    measurements = _with_third_current(rewired(measurements, wirings))
    phasors = measurements.end(name)
    findings = (*wiring_findings(line, scene.terminals, wirings), *_blurred(stretch))
    if phasors is None:
        message = "One end alone needs all three of its currents."
        location = Location(verdict="undetermined", findings=(Finding("missing_channel", name, message),))
    elif _currents_unchanged(scene, measurements):
        location = Location(verdict="no_fault")
    elif finding := inrush(scene, window, measurements):
        location = Location(verdict="no_fault", findings=(finding,))
    else:
        location = locate_from_one_end(line, name, phasors, sources)
    if location.verdict == "internal" and window.end_s - window.start_s < ONE_END_LEAST_CYCLES * scene.cycle_s:
        message = "The disturbance is too short to be judged from one end."
        location = Location(verdict="undetermined", findings=(Finding("fault_too_short", name, message),))
    elif location.verdict == "internal" and stretch.blurred:
        location = Location(verdict="undetermined", fault_type=location.fault_type)
    return PhasorDecision(location, stretch, window, measurements, wirings, findings=findings)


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


def _blurred(stretch: Stretch) -> tuple[Finding, ...]:
    message = "No PMU report lies wholly inside the fault. P-class reports, one a cycle or more, would."
    return (Finding("pmu_window_too_long", None, message),) if stretch.blurred else ()


def _completed(scene: Scene, decision: PhasorDecision) -> PhasorDecision:
    """Add what the rest of the fault shows, outside the window."""
    location = with_later_phases(scene, decision.location, decision.stretch, decision.wirings, decision.aligned)
    findings = [*decision.findings, *saturated_cts(scene, decision.stretch)]
    if not decision.measurements.has_prefault:
        message = "The samples begin inside the fault, so its inception and the load before it are not known."
        findings.append(Finding("no_prefault", None, message))
    return replace(decision, location=location, findings=tuple(findings), window_type=decision.location.fault_type)
