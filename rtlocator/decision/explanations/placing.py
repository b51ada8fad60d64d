"""A fitted fault as a location: its interval, the places that look alike, and what it rests on."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.decision.case import Case
from rtlocator.location import typical
from rtlocator.location.fault_type import type_of_share
from rtlocator.location.line_fit.error_model import STATED
from rtlocator.location.line_fit.fit import Fit, FittedDefect
from rtlocator.location.line_fit.search import NEAR_NODE
from rtlocator.location.result import Cause, Location
from rtlocator.model.measurements import CURRENT, VOLTAGE
from rtlocator.model.phasors import faulted_phases
from rtlocator.model.report import Estimate, Finding

LEAST_HALF_WIDTH = 0.001  # of the line's length: its sag and its survey are no better
NEGATIVE_SHARE, NEGATIVE_OHM = 0.15, 1.0  # of the line's impedance, and outright: no error makes a lower resistance
REACTIVE_SHARE = 0.5  # of the same: more reactance in a fault is a transformer's, or the line's own charging
RESISTANCE_ERROR_OHM, RESISTANCE_ERROR_SHARE = 1.0, 0.18  # a vaguer figure cannot tell an arc from a tower's footing
MISMATCH = 2.0  # under the stated errors: no chance makes this misfit


def is_a_resistance(case: Case, fault: FittedDefect) -> bool:
    least_ohm = -NEGATIVE_SHARE * case.network.series_ohm - NEGATIVE_OHM
    most_ohm = abs(fault.loop_ohm.real) + REACTIVE_SHARE * case.network.series_ohm + NEGATIVE_OHM
    # A brief window hardly shows the reactance, but beside a tap nothing else tells a fault from one beyond it.
    is_shown = not case.neutral_is_displaced and bool(case.network.taps or not case.corrected.transient)
    is_reactive = is_shown and abs(fault.loop_ohm.imag) > most_ohm
    return (fault.loop_ohm.real > least_ohm and not is_reactive) or not case.corrected.has_voltages


def keeps_its_voltage(case: Case, fault: FittedDefect) -> bool:
    return bool(np.abs(fault.voltage).min() > typical.HEALTHY_PU * case.line.phase_voltage_v)


def location_of(case: Case, fault: FittedDefect) -> Location:
    fault_type, ohm = fault.defect.fault_type, max(fault.loop_ohm.real, 0.0)
    method = "multi_end_fit" if case.corrected.has_voltages else "two_end_currents_fit"
    method = "one_end_fit" if len(case.terminals) == 1 else method
    # A vague resistance is still the best estimate, unless it only follows from what was guessed.
    is_vague = fault.resistance_error_ohm > RESISTANCE_ERROR_OHM + RESISTANCE_ERROR_SHARE * ohm
    is_guessed = case.given.assumes_sources or len(case.given.value_doubts) > 0 or case.given.far_side.was_open
    is_known = not (case.given.is_bolted or (is_vague and is_guessed))
    half_width_km = math.hypot(fault.half_width_km, 2 * typical.sheath_error_km(fault.place.section, fault_type))
    return Location(
        cause=Cause.FAULT_ON_LINE,
        method=method,
        place=fault.place,
        half_width_km=max(half_width_km, LEAST_HALF_WIDTH * case.line.length_km),
        fault_type=fault_type,
        fault_resistance_ohm=ohm * fault.defect.resistances_in_series if fault_type and is_known else None,
        estimates=(Estimate(method, case.line.distance_km(fault.place)),),
    )


def placed(case: Case, fit: Fit, alike: list[Fit], tried: list[Fit]) -> Location:
    line, network, location = case.line, case.network, location_of(case, fit.fault)
    half_width_km = location.half_width_km or 0.0
    # Only the fault's loop reaches into an unmeasured branch. A moment cannot show it, nor can an unknown infeed.
    unmeasured = network.unmeasured_spans & {each.fault.defect.branch for each in tried}
    silent = [name for name in line.terminals if unmeasured and case.free and _may_hide_it(case, name, fit.fault)]
    if case.measurements.transient or silent:
        half_width_km = max([half_width_km, *network.lengths_km[list(unmeasured)].tolist()])
    if bus := bus_beyond_guessed_infeed(case, fit.fault):
        half_width_km = max(half_width_km, line.between_km(fit.fault.place, line.place_of(bus)))
    if case.unmeasured.all(axis=(0, 1)).any():  # of a whole phase nothing is known, and it may be the faulted one
        half_width_km = math.inf
    if fit.scale >= STATED and len(network.spans) == 1 and fit.fault.half_width_km > line.length_km:
        location = _centred(case, fit.fault, location)
    others = [fit.fault.place]
    for other in (each.fault for each in alike):
        apart_km = line.between_km(fit.fault.place, other.place)
        if other.overshoot and not loose_end_near(case, other, 0.0):  # only the interval's tail reaches this branch
            reach_km = other.half_width_km - abs(other.overshoot) * other.error_km
            half_width_km = max(half_width_km, apart_km + reach_km if network.unmeasured_spans else 0.0)
        elif all(
            line.between_km(place, other.place) > half_width_km or _are_apart(case, other, fit) for place in others
        ):
            others.append(other.place)
    findings = list(_assumptions(case, fit, location))
    if len(others) > 1:
        findings.append(Finding("several_places", None, f"{len(others)} places look alike from the recorders."))
    for name in silent:
        findings.append(Finding("may_be_beyond", name, "This end sent nothing, so the fault may lie at its bus."))
    if names := case.corrected.positive_only:
        whole = [end for end, name in enumerate(case.terminals) if name not in names]
        change = case.corrected.changes[whole[0], CURRENT] if whole else np.array(np.nan)
        location = replace(location, fault_type=type_of_share(change) if np.isfinite(change).all() else None)
        message = "Only the positive sequence comes from this end, which tells neither the type nor the resistance."
        findings += [Finding("positive_sequence_only", name, message) for name in names]
    return replace(location, half_width_km=half_width_km, other_places=tuple(others[1:]), findings=tuple(findings))


def loose_end_near(case: Case, fault: FittedDefect, within_km: float) -> str | None:
    """An unmeasured end of the line, on the fault's branch and that near it."""
    branch = case.network.circuit.branches[fault.defect.branch]
    for node, away_km in ((branch.end, branch.length_km - fault.offset_km), (branch.start, fault.offset_km)):
        is_loose = node in case.network.taps and len(case.network.circuit.branches_at(node)) == 1
        if is_loose and away_km <= within_km + LEAST_HALF_WIDTH * branch.length_km:
            return node
    return None


def bus_beyond_guessed_infeed(case: Case, fault: FittedDefect) -> str | None:
    """Without a source on the way that was only guessed, the fault would lie farther out: up to this node."""
    circuit, assumed = case.network.circuit, case.given.far_side.assumed if case.lone else ()
    branch = circuit.branches[fault.defect.branch]
    is_passed = any(branch not in circuit.path(case.terminals[0], node) for node in assumed)
    return loose_end_near(case, fault, math.inf) if is_passed else None


def _are_apart(case: Case, other: FittedDefect, fit: Fit) -> bool:
    """Whether one end sees them down different forks."""
    circuit, start = case.network.circuit, case.terminals[0]
    one, two = (circuit.branches[fault.defect.branch] for fault in (other, fit.fault))
    ways = [{*circuit.path(start, branch.start), *circuit.path(start, branch.end)} for branch in (one, two)]
    return len(case.terminals) == 1 and one not in ways[1] and two not in ways[0]


def _assumptions(case: Case, fit: Fit, location: Location) -> Iterator[Finding]:
    given, fault_type, is_alone = case.given, location.fault_type or "ABC", len(case.terminals) == 1
    for end, name in enumerate(case.terminals):
        if not case.corrected.has_voltages:
            assumed = "a bolted fault; with resistance it is nearer" if given.is_bolted else "a power factor of 0.9"
            message = f"With no voltages at {name}, the place rests on its source impedance"
            yield Finding("no_voltages", name, message + f", and on {assumed}" * is_alone + ".")
        if not is_alone or len(faulted_phases(fault_type)) > 1:
            continue
        source = case.history.sources.get(name)
        if (case.corrected.delta_connected[end] or case.unmeasured[end, VOLTAGE].all()) and not (
            source and source.z0_ohm
        ):
            message = f"{name} measures no zero-sequence voltage: set z0_ohm of its source for a closer place."
            yield Finding("source_unknown", name, message)
        if given.parallel and name not in case.corrected.parallel_in:
            message = f"A parallel circuit is coupled to the line, but {name} has no parallel_in to allow for it."
            yield Finding("parallel_current_unknown", name, message)
    if not is_alone:
        return
    name = case.terminals[0]
    for node in given.far_side.assumed if given.assumes_sources else ():
        yield Finding(
            "source_unknown", None, f"The source behind {node} is taken as typical, which widens the interval."
        )
    if bus := loose_end_near(case, fit.fault, fit.fault.half_width_km):
        yield Finding("may_be_beyond", name, f"The interval reaches {bus}, so the fault may lie just beyond it.")
    if fit.close_misfit > MISMATCH:
        message = "The healthy phases' currents do not fit the settings: check the sources and the zero sequence."
        yield Finding("model_mismatch", name, message)
    if location.fault_resistance_ohm is None:
        yield Finding("resistance_unknown", name, f"The fault's resistance cannot be told from {name} alone.")


def _may_hide_it(case: Case, terminal: str, fault: FittedDefect) -> bool:
    """Whether a terminal is silent, with an unknown source, and the fault lies on its leg or near where that begins."""
    if terminal in case.terminals or terminal in case.history.sources:
        return False
    line, (leg, *_) = case.line, case.line.sections_at(terminal)
    reach_km = leg.length_km + fault.half_width_km + NEAR_NODE * line.length_km
    return line.between_km(fault.place, line.place_of(terminal)) < reach_km


def _centred(case: Case, fault: FittedDefect, location: Location) -> Location:
    """Where the data say little, the mean of the places that they allow errs less than the likeliest one does."""
    branch = case.network.circuit.branches[fault.defect.branch]
    offsets_km = np.linspace(0, branch.length_km)
    weights = np.exp(-(((offsets_km - fault.offset_km) / fault.error_km) ** 2) / 2)
    return replace(location, place=branch.place(float(np.average(offsets_km, weights=weights))))
