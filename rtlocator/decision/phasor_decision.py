"""What the power-frequency signals say about an event."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from rtlocator.analysis.wiring import find_wirings, looks_sound, rewired, was_switched_off, wiring_findings
from rtlocator.analysis.wiring_options import Wiring
from rtlocator.decision.one_end_decision import decide_from_one_end
from rtlocator.decision.phasor_verdict import PhasorDecision
from rtlocator.decision.scene import Scene, Window
from rtlocator.decision.screening import failed_vts, inrush, power_swing, saturated_cts, with_later_phases
from rtlocator.decision.signals import I
from rtlocator.decision.stretch import Stretch, find_stretch
from rtlocator.decision.transients import transient_doubt_km
from rtlocator.location.multi_end.alignment import KNOWN_ANGLE_RAD, align
from rtlocator.location.multi_end.locate import MultiEndResult, locate_from_ends, on_the_line
from rtlocator.location.multi_end.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.location.multi_end.network import Network, network_of
from rtlocator.location.multi_end.signs import HIGHEST_FAULT_OHM
from rtlocator.location.one_end.currents_only import locate_from_currents
from rtlocator.location.result import Location
from rtlocator.model.line import Source
from rtlocator.model.report import Finding

FAULT_DROP_PU = 0.05  # along the line; a smaller rise in current is not taken for a fault without voltages
MOST_ONSETS_TRIED = 4


def decide_by_phasors(scene: Scene, sources: Mapping[str, Source], *, early: bool) -> PhasorDecision | None:
    """None if there are too few samples. An event may begin with something harmless, so later onsets are tried too."""
    onsets_s = scene.onsets_s or [0.0]
    apart_s = [t_s for t_s, last_s in zip(onsets_s, [-np.inf, *onsets_s], strict=False) if t_s - last_s > scene.cycle_s]
    first = None
    for onset_s in apart_s[-1:] if early else itertools.chain(apart_s[:MOST_ONSETS_TRIED], _unseen_onsets_s(scene)):
        decision = _decide_from(scene, sources, onset_s, early)
        if first and decision and decision.measurements.transient:
            continue  # too likely the switching that ended the first
        if decision and decision.location.fault_type == "ABC" and (swing := power_swing(scene, decision.stretch)):
            decision = replace(decision, location=Location(verdict="no_fault", findings=(swing,)))
        if decision and decision.location.verdict == "internal":
            if early or decision.measurements.transient:
                decision = _with_transient_doubt(scene, sources, decision)
            return decision if early else _completed(scene, decision)
        first = first or decision
    return first


def _unseen_onsets_s(scene: Scene) -> Iterator[float]:
    """Where a current jumps later on. For a cycle after a great change, the triggers overlook a lesser one."""
    centres_s = np.arange(scene.cycle_s, scene.end_s, scene.cycle_s / 4)
    sizes_a = np.nan_to_num(np.abs(scene.envelopes(centres_s)[..., I]), nan=np.inf)
    floor_a = scene.line.phase_voltage_v / HIGHEST_FAULT_OHM
    jumps = np.any(sizes_a[4:] - 1.5 * sizes_a[:-4] > floor_a, axis=(1, 2), where=np.isfinite(sizes_a[4:]))
    yield from centres_s[np.flatnonzero(jumps[:-1] & ~jumps[1:])[:MOST_ONSETS_TRIED]].tolist()


def _decide_from(scene: Scene, sources: Mapping[str, Source], onset_s: float, early: bool) -> PhasorDecision | None:
    if len(scene.terminals) == 1:
        stretch = find_stretch(scene, onset_s)
        return stretch and decide_from_one_end(scene, sources, stretch)
    network = network_of(scene.line, scene.terminals, sources, scene.frequency_hz)
    wirings = (Wiring(),) * len(scene.terminals)
    load_flow = scene.measure(None)
    decision = None
    # An open line says nothing of the wiring, and the load that it picks up could be twisted into a fault.
    is_closing = was_switched_off(network, load_flow)
    if is_closing or looks_sound(network, load_flow):
        decision, contradicted = _from_all_ends(scene, sources, network, onset_s, wirings, load_flow)
        if decision is None or not contradicted or is_closing:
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
    has_voltages = bool(np.isfinite(measurements.values[DURING, :, VOLTAGE]).any())
    if not has_voltages:
        location = _without_voltages(scene, sources, measurements, location, aligned=aligned)
    if location.verdict == "internal" and network.taps and (finding := inrush(scene, window, measurements)):
        location = Location(verdict="no_fault", findings=(finding,))
    findings = (*wiring_findings(scene.line, scene.terminals, wirings), *stretch.findings)
    decision = PhasorDecision(location, stretch, window, measurements, wirings, aligned, result.fit, findings)
    return decision, result.contradicted and has_voltages


def _best_of(
    scene: Scene, network: Network, stretch: Stretch, wirings: tuple[Wiring, ...]
) -> tuple[MultiEndResult, Window, Measurements]:
    tried = [(window, rewired(scene.measure(window), wirings)) for window in stretch.windows[:4]]
    results = [(locate_from_ends(network, measurements), window, measurements) for window, measurements in tried]
    return min(results, key=lambda result: result[0].fit.cost)


def _without_voltages(
    scene: Scene, sources: Mapping[str, Source], measurements: Measurements, location: Location, *, aligned: bool
) -> Location:
    """Placing the fault takes the sources. So does telling where it is at all, if no load ties the clocks together."""
    is_internal = location.verdict == "internal"
    line, currents_a = scene.line, np.nan_to_num(np.abs(measurements.values[:, :, CURRENT]))
    least_a = line.phase_voltage_v * max(FAULT_DROP_PU / abs(line.series_ohm), 3 * line.charging_s)
    if not is_internal and (aligned or (currents_a[DURING] - currents_a[BEFORE]).max() < least_a):
        return location
    ends = measurements.ends()
    if placed := locate_from_currents(line, ends, sources, location.fault_type, is_internal=is_internal):
        return replace(placed, verdict="internal") if is_internal else placed
    message = "No end has voltages. To locate from currents alone, set the impedance of each end's source."
    return Location(
        verdict="internal" if is_internal else "undetermined",
        fault_type=location.fault_type,
        findings=(Finding("source_unknown", None, message),),
    )


def _with_transient_doubt(scene: Scene, sources: Mapping[str, Source], decision: PhasorDecision) -> PhasorDecision:
    location = decision.location
    if decision.fit is None or location.half_width_km is None or scene.has_reports:
        return decision
    network = network_of(scene.line, scene.terminals, sources, scene.frequency_hz)
    doubt_km = transient_doubt_km(scene, network, decision.window, decision.wirings, decision.fit)
    return replace(decision, location=replace(location, half_width_km=math.hypot(location.half_width_km, doubt_km)))


def _completed(scene: Scene, decision: PhasorDecision) -> PhasorDecision:
    """Add what the rest of the fault shows, outside the window."""
    location = with_later_phases(scene, decision.location, decision.stretch, decision.wirings, decision.aligned)
    findings = [*decision.findings, *saturated_cts(scene, decision.stretch)]
    if not decision.measurements.has_prefault:
        message = "The samples begin inside the fault, so its inception and the load before it are not known."
        findings.append(Finding("no_prefault", None, message))
    return replace(decision, location=location, findings=tuple(findings), window_type=decision.location.fault_type)
