"""The verdict and the place, from one end's phasors and a model of the rest of the line."""

from collections.abc import Mapping

import numpy as np

from rtlocator.circuit.circuit import Circuit, Leg, circuit_of
from rtlocator.circuit.trials import Trials, VariedCircuit
from rtlocator.location.one_end import typical
from rtlocator.location.one_end.candidates import Candidate, candidates, fault_loop
from rtlocator.location.one_end.far_side import Role, node_roles, shunts
from rtlocator.location.one_end.fault_type import classify_from_one_end, has_sound_prefault, is_single_phase, was_dead
from rtlocator.location.one_end.recorder import BEFORE, recorded
from rtlocator.location.one_end.screening import could_be_behind, screen, shows_direction
from rtlocator.location.one_end.sweep import sweep
from rtlocator.location.result import Cause, Location
from rtlocator.model.line import Line, Source
from rtlocator.model.phasors import POSITIVE, EndPhasors
from rtlocator.model.report import Estimate, Finding

__all__ = ["METHOD", "classify_from_one_end", "locate_from_one_end"]

METHOD = "one_end_fit"
_AT_BUS = 0.04  # of the line: a place this near the far bus, and in doubt, is as likely to be on it
_AT_UNKNOWN_BUS = 0.06  # the same, where its source is not known
_FIXED_TRIALS, _TRIALS_PER_NODE = 58, 12


def locate_from_one_end(
    line: Line, terminal: str, end: EndPhasors, sources: Mapping[str, Source], frequency_hz: float | None = None
) -> Location:
    """`sources` holds what is known of any node's source, configured or remembered."""
    phasors = (end.current, end.voltage, end.prefault_current, end.prefault_voltage, end.parallel_in)
    if not all(np.isfinite(values).all() for values in phasors if values is not None):
        return _unplaced(Cause.UNKNOWN, None, "bad_phasors", terminal, f"Some phasors at {terminal} are missing.")
    fault_type = classify_from_one_end(line, end)
    if ruled_out := screen(line, terminal, end, fault_type):
        return ruled_out
    assert fault_type is not None
    if end.voltage is None and terminal not in sources:
        message = f"{terminal} has no voltages. To locate from its currents, set the impedance of its source."
        return _unplaced(Cause.UNKNOWN, fault_type, "source_unknown", terminal, message)

    circuit = circuit_of(line, frequency_hz)
    legs = circuit.legs_from(terminal)
    sources = {node: source.retuned(circuit.frequency_hz / line.frequency_hz) for node, source in sources.items()}
    double = any(section.z0m_ohm_per_km for section in line.sections)
    bused = double and is_single_phase(fault_type) and _circuits_share_buses(legs, end, sources)
    if double:  # the other circuit is a second path to the far bus, so that bus's source says little
        sources = {node: source for node, source in sources.items() if node != legs[-1].far}
    roles = node_roles(line, legs, sources, imports_power=double or _imports_power(line, end))
    if not shows_direction(line, end) and could_be_behind(line, terminal, end, fault_type, roles, sources):
        message = f"With no voltage at {terminal}, a current of this size may flow to a fault ahead or behind."
        return _unplaced(Cause.UNKNOWN, fault_type, "direction_unknown", terminal, message)
    trials = Trials(
        _FIXED_TRIALS + VariedCircuit.rows(circuit) + _TRIALS_PER_NODE * sum(role != "load" for role in roles.values())
    )
    radial = all(role == "load" for role in roles.values())
    measured = recorded(line, terminal, end, sources.get(terminal), fault_type, trials, radial=radial)
    prefault = complex(measured.voltage[BEFORE, 0, POSITIVE]), complex(measured.current[BEFORE, 0, POSITIVE])
    beyond = shunts(circuit, legs, roles, sources, prefault, trials, far_ends_open=was_dead(line, end))
    fault_angle = trials.vary(1, 1 + 1j * typical.FAULT_ANGLE_DOUBT_RAD)
    assumed_ohm = trials.vary(0, typical.high_fault_resistance_ohm(line, fault_type))
    loop = fault_loop(fault_type, bused=bused)
    sweeps = list(sweep(VariedCircuit(circuit, trials), legs, beyond, measured, trials, bused=bused))
    doubts = fault_angle[: trials.count], None if measured.knows_voltage_angle else assumed_ohm[: trials.count]
    found = [candidate for leg in sweeps for candidate in candidates(leg, loop, *doubts, leeway=1)]
    # One fault in twenty falls outside its range, so a near miss is not yet a fault elsewhere.
    if not found and any(any(candidates(leg, loop, *doubts, leeway=1.6)) for leg in sweeps):
        message = f"From {terminal} alone, the fault may be at an end of the line or just outside it."
        return _unplaced(Cause.UNKNOWN, fault_type, "may_be_beyond", terminal, message)
    findings = list(measured.findings)
    if not bused and not was_dead(line, end):
        findings += [
            Finding("source_unknown", None, f"The source behind {node} is taken as typical, which widens the interval.")
            for node, role in roles.items()
            if role == "network" and node not in sources
        ]
    return _judge(
        circuit, terminal, fault_type, found, roles, sources, findings, knows_resistance=measured.knows_voltage_angle
    )


def _imports_power(line: Line, end: EndPhasors) -> bool:
    if end.prefault_voltage is None or end.prefault_current is None or not has_sound_prefault(line, end):
        return False
    power = np.vdot(end.prefault_current, end.prefault_voltage)
    return bool(power.real < -0.2 * abs(power))


def _circuits_share_buses(legs: list[Leg], end: EndPhasors, sources: Mapping[str, Source]) -> bool:
    """Whether the current circulating between the circuits can stand in for the fault current."""
    inner = [leg.near for leg in legs[1:]]
    chain = inner == [leg.far for leg in legs[:-1]] and not any(node in sources for node in inner)
    if end.parallel_in is None or not chain or not all(leg.branch.section.z0m_ohm_per_km for leg in legs):
        return False
    own = end.current.sum()
    in_service = abs(end.parallel_in) > 0.002 * abs(own) + 3 * end.current_error_a
    return bool(in_service and abs(own - end.parallel_in) > 0.04 * abs(own))


def _judge(
    circuit: Circuit,
    terminal: str,
    fault_type: str,
    found: list[Candidate],
    roles: Mapping[str, Role],
    sources: Mapping[str, Source],
    findings: list[Finding],
    *,
    knows_resistance: bool,
) -> Location:
    if not found:
        if not knows_resistance:
            message = f"The current at {terminal} fits no bolted fault on the line: it is resistive, or elsewhere."
            return _unplaced(Cause.UNKNOWN, fault_type, "no_place_fits", terminal, message)
        message = f"No place on the line fits what {terminal} measured: the fault is beyond it."
        return _unplaced(Cause.FAULT_ELSEWHERE, fault_type, "fault_beyond", terminal, message)
    line, ranked = circuit.line, _ranked(found)
    best = ranked[0]
    joined = found if circuit.has_capacitors else _joined(best, found)
    best_km = best.km(best.share)
    half_width_km = max(abs(other.km(share) - best_km) for other in joined for share in (other.low, other.high))
    open_ends = [c.leg.far for c in joined if c.reaches_far_node and len(circuit.branches_at(c.leg.far)) == 1]
    networked = any(roles[node] == "network" for node in open_ends)
    place = best.leg.place(best.share)
    at_bus = any(
        line.between_km(place, line.place_of(node)) / line.length_km < (_AT_BUS if node in sources else _AT_UNKNOWN_BUS)
        for node in open_ends
    )
    if networked and (at_bus or not best.exact or half_width_km > 0.3 * line.length_km):
        where = "at the line's far end" if at_bus else "on the line"
        message = f"From {terminal} alone, the fault may be {where} or beyond {open_ends[0]}."
        return _unplaced(Cause.UNKNOWN, fault_type, "may_be_beyond", terminal, message)
    if open_ends:
        message = f"The interval reaches {open_ends[0]}, so the fault may lie just beyond it."
        findings.append(Finding("may_be_beyond", terminal, message))
    if best.misfit > 2:
        message = (
            "The healthy phases' currents do not fit the settings: check the sources and zero-sequence impedances."
        )
        findings.append(Finding("model_mismatch", terminal, message))
        half_width_km *= min(best.misfit / 2, 3)
    if len(ranked) > 1:
        findings.append(Finding("several_places", terminal, f"{len(ranked)} places look alike from {terminal}."))
    resistance_ohm: float | None = max(best.resistance_ohm, 0.0)
    if not knows_resistance or best.resistance_doubt_ohm > 2 + 0.35 * abs(best.resistance_ohm):
        resistance_ohm = None
        message = f"The fault's resistance cannot be told from {terminal} alone."
        findings.append(Finding("resistance_unknown", terminal, message))
    return Location(
        cause=Cause.FAULT_ON_LINE,
        method=METHOD,
        place=place,
        half_width_km=float(half_width_km),
        other_places=tuple(other.leg.place(other.share) for other in ranked[1:]),
        fault_type=fault_type,
        fault_resistance_ohm=resistance_ohm,
        estimates=(Estimate(METHOD, line.distance_km(place)),),
        findings=tuple(findings),
    )


def _ranked(found: list[Candidate]) -> list[Candidate]:
    """The places worth reporting, likeliest first."""
    exact = [candidate for candidate in found if candidate.exact]
    if not exact:
        return [min(found, key=lambda candidate: candidate.misfit)]
    limit = max(1.5, 1.5 * min(candidate.misfit for candidate in exact))
    kept = [candidate for candidate in exact if candidate.misfit <= limit]
    return sorted(kept, key=lambda c: (round(2 * c.misfit), c.km(c.share)))


def _joined(best: Candidate, found: list[Candidate]) -> list[Candidate]:
    """The stretches that continue the best one across joints."""

    def nodes(candidate: Candidate) -> set[str]:
        touched = ((candidate.leg.near, candidate.low <= 0), (candidate.leg.far, candidate.reaches_far_node))
        return {node for node, touches in touched if touches}

    joined = [best]
    for member in joined:
        joined += [other for other in found if other not in joined and nodes(other) & nodes(member)]
    return joined


def _unplaced(cause: Cause, fault_type: str | None, code: str, terminal: str, message: str) -> Location:
    return Location(cause=cause, fault_type=fault_type, findings=(Finding(code, terminal, message),))
