"""Every place on the line at which a fault of a given type would make one end's phasors."""

import cmath
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtlocator.circuit.circuit import Circuit, Leg
from rtlocator.circuit.trials import Trials, VariedCircuit
from rtlocator.location.one_end import typical
from rtlocator.location.one_end.candidates import COMMON_LOOP, PHASE_LOOPS, Candidate, Loop, LoopTest, fault_loop
from rtlocator.location.one_end.far_side import Role, node_roles, shunts
from rtlocator.location.one_end.fault_type import (
    NOISE_ERRORS,
    OPEN_POLE_SHARE,
    imports_power,
    is_single_phase,
    reference_phase,
    was_dead,
)
from rtlocator.location.one_end.recorder import BEFORE, recorded
from rtlocator.location.one_end.sweep import sweep
from rtlocator.model.line import Source
from rtlocator.model.phasors import NEGATIVE, POSITIVE, EndPhasors, to_sequences
from rtlocator.model.report import Finding

METHOD = "one_end_fit"
NEAR_MISS = 1.6  # of the 95 % range: one fault in twenty falls outside that, and one in 500 outside this
IN_SERVICE_SHARE = 0.002  # of the own residual current: a parallel circuit that carries less is switched off
CIRCULATING_SHARE = 0.04  # of the same: a smaller difference between the circuits is their CTs' error
_OWN_ROWS, _NODE_ROWS = 59, 12  # of the trials


class OneEndFit(NamedTuple):
    candidates: list[Candidate]
    phases_apart: list[Candidate]  # of two phases to earth that are unlike: where each would be by itself
    nearly_fits: bool  # some place does, within `NEAR_MISS`
    lies_beyond: bool  # at every far end, a clear reactance is still left between it and the fault
    roles: Mapping[str, Role]
    knows_resistance: bool
    findings: tuple[Finding, ...]  # on what had to be assumed


def roles_of(circuit: Circuit, terminal: str, end: EndPhasors, sources: Mapping[str, Source]) -> dict[str, Role]:
    is_meshed = _is_double(circuit) or imports_power(circuit.line, end)
    return node_roles(circuit.line, circuit.legs_from(terminal), sources, is_meshed=is_meshed)


def fit_from_one_end(
    circuit: Circuit, terminal: str, end: EndPhasors, sources: Mapping[str, Source], fault_type: str
) -> OneEndFit:
    """`sources` holds what is known of any node's source. Without voltages, the recorder's must be among them."""
    line, legs, turn = circuit.line, circuit.legs_from(terminal), _turn_to_open_phase(circuit, end, fault_type)
    is_closing = was_dead(line, end) or turn is not None
    sources = {node: source.retuned(circuit.frequency_hz / line.frequency_hz) for node, source in sources.items()}
    bused = is_single_phase(fault_type) and _circuits_share_buses(legs, end, sources)
    if _is_double(circuit):  # the other circuit is a second path to the far bus, so that bus's source says little
        sources.pop(legs[-1].far, None)
    roles = roles_of(circuit, terminal, end, sources)
    unknown = [node for node, role in roles.items() if role == "network" and node not in sources]
    unknown = [] if bused or is_closing else unknown

    fed = sum(role != "load" for role in roles.values())
    trials = Trials(_OWN_ROWS + VariedCircuit.rows(circuit) + _NODE_ROWS * fed)
    measured = recorded(line, terminal, end, sources.get(terminal), fault_type, trials, radial=not fed)
    prefault = complex(measured.voltage[BEFORE, 0, POSITIVE]), complex(measured.current[BEFORE, 0, POSITIVE])
    beyond = shunts(circuit, legs, roles, sources, prefault, trials, far_ends_open=is_closing)
    is_infeed_known = not (unknown or circuit.has_capacitors)
    angle_rad = typical.FAULT_ANGLE_DOUBT_RAD if is_infeed_known else typical.INFEED_ANGLE_DOUBT_RAD
    fault_angle = trials.vary(1, 1 + 1j * angle_rad) * (1 if turn is None else trials.vary(turn, 1))
    assumed_ohm = trials.vary(0, typical.high_fault_resistance_ohm(line, fault_type))
    varied = VariedCircuit(circuit, trials, typical.LOOP_WIDENING)
    sweeps = list(sweep(varied, legs, beyond, measured, trials, bused=bused))
    doubts = fault_angle[: trials.count], None if measured.knows_voltage_angle else assumed_ohm[: trials.count]

    def tests_of(*loops: Loop) -> list[LoopTest]:
        return [LoopTest(each, loop, *doubts) for loop in loops for each in sweeps]

    tests = tests_of(fault_loop(fault_type, bused=bused))
    found, apart = _candidates(tests), []
    is_pair_to_earth = len(fault_type) == len("BCG") and fault_type != "ABC" and measured.knows_voltage_angle
    if is_pair_to_earth and not _are_alike(found, _candidates(tests_of(COMMON_LOOP))):
        apart = tests_of(*PHASE_LOOPS)
    at_ends = [test for test in (*tests, *apart) if len(circuit.branches_at(test.leg.far)) == 1]
    message = "The source behind {} is taken as typical, which widens the interval."
    return OneEndFit(
        candidates=found,
        phases_apart=_candidates(apart),
        nearly_fits=bool(found) or any(any(test.candidates(NEAR_MISS)) for test in tests),
        lies_beyond=all(test.points_onward(NEAR_MISS) for test in at_ends),
        roles=roles,
        knows_resistance=measured.knows_voltage_angle,
        findings=(*measured.findings, *(Finding("source_unknown", None, message.format(node)) for node in unknown)),
    )


def _turn_to_open_phase(circuit: Circuit, end: EndPhasors, fault_type: str) -> complex | None:
    """From the negative sequence's angle to the faulted phase's own, if that phase alone was open before.

    It is then most likely still open beyond the fault, and the other phases' load makes a negative sequence too.
    """
    phase, before = reference_phase(fault_type), end.prefault_current
    if before is None or was_dead(circuit.line, end) or not is_single_phase(fault_type):
        return None
    if abs(before[phase]) > OPEN_POLE_SHARE * abs(before).max():
        return None
    negative = to_sequences(np.roll(end.current, -phase))[NEGATIVE]
    return cmath.rect(1, cmath.phase(negative) - cmath.phase(end.current[phase]))


def _candidates(tests: list[LoopTest]) -> list[Candidate]:
    return [candidate for test in tests for candidate in test.candidates()]


def _are_alike(between: list[Candidate], common: list[Candidate]) -> bool:
    """Two phases that meet the earth at one place, through equal arcs and one tower's footing, give both loops that
    place, and the common one the greater resistance."""
    return any(
        one.leg == other.leg
        and max(one.low, other.low) <= min(one.high, other.high)
        and one.resistance_ohm - other.resistance_ohm < one.resistance_doubt_ohm + other.resistance_doubt_ohm
        for one in between
        for other in common
    )


def _is_double(circuit: Circuit) -> bool:
    return any(branch.mutual_ohm_per_km for branch in circuit.branches)


def _circuits_share_buses(legs: list[Leg], end: EndPhasors, sources: Mapping[str, Source]) -> bool:
    """Whether the current circulating between the circuits can stand in for the fault current."""
    inner = [leg.near for leg in legs[1:]]
    chain = inner == [leg.far for leg in legs[:-1]] and not any(node in sources for node in inner)
    if end.parallel_in is None or not chain or not all(leg.branch.section.z0m_ohm_per_km for leg in legs):
        return False
    own = end.current.sum()
    in_service = abs(end.parallel_in) > IN_SERVICE_SHARE * abs(own) + NOISE_ERRORS * end.current_error_a
    return bool(in_service and abs(own - end.parallel_in) > CIRCULATING_SHARE * abs(own))
