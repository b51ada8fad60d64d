"""Everything that a fault teaches beyond its place, as the final report's `analysis` and findings."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from rtlocator.analysis import fault_point, load_flow, protection, sequence, sources, zero_sequence
from rtlocator.analysis.evidence import FaultEvidence, Lessons, UndeterminedError
from rtlocator.analysis.fault_network import Network
from rtlocator.analysis.inputs import BEFORE, CHANGE, Inputs, inputs_of
from rtlocator.analysis.short_circuit import fault_current_bounds_a
from rtlocator.location.end_state import OPEN_POLE_SHARE, has_sound_prefault
from rtlocator.model.line import Line
from rtlocator.model.phasors import EndPhasors
from rtlocator.model.report import Finding

__all__ = ["FaultEvidence", "analyse", "analyse_load_flow", "network_of"]

logger = logging.getLogger(__name__)

LEAST_LOAD_A = 40.0  # a lighter load may be unbalanced with every pole closed
_LOAD_FLOW_KEYS = ("z1_ohm_per_km", "c1_nf_per_km")
_PLACE_KEYS = ("z0_ohm_per_km", "fault_resistance", "fault_current", "model_check", *_LOAD_FLOW_KEYS)


def analyse(evidence: FaultEvidence) -> tuple[dict[str, Any], tuple[Finding, ...]]:
    """Never raises: a figure that cannot be had is named under `withheld`, with the reason."""
    lessons = Lessons()
    with _attempt(lessons, "sources", *_PLACE_KEYS):
        if evidence.not_one_fault:
            raise UndeterminedError(evidence.not_one_fault)
        inputs = inputs_of(evidence.line, evidence.ends, evidence.frequency_hz)
        with _attempt(lessons, "sources"):
            _require_closed_poles(evidence)
            sources.learn_sources(evidence, inputs, lessons)
        with _attempt(lessons, *_PLACE_KEYS):
            _learn_at_place(evidence, network_of(evidence, inputs), lessons)
    with _attempt(lessons, "sequence_of_events"):
        timelines = sequence.timelines(evidence)
        sequence.learn_sequence(evidence, timelines, lessons)
        with _attempt(lessons, "breakers", "relays"):
            protection.learn_protection(evidence.line, timelines, lessons)
    return lessons.figures, tuple(lessons.findings)


def analyse_load_flow(
    line: Line, ends: Mapping[str, EndPhasors], *, synchronized: bool = False
) -> tuple[dict[str, Any], tuple[Finding, ...]]:
    """Z1 and C1 from the steady `voltage` and `current` of both ends. Never raises.

    Say `synchronized` only of clocks that are locked, and not of phasors that the load flow itself lined up.
    """
    lessons = Lessons()
    with _attempt(lessons, *_LOAD_FLOW_KEYS):
        steady = {
            name: EndPhasors(
                end.current, end.voltage, voltage_error_v=end.voltage_error_v, current_error_a=end.current_error_a
            )
            for name, end in ends.items()
        }
        load_flow.learn_load_flow(inputs_of(line, steady), CHANGE, {} if synchronized else None, lessons)
    return lessons.figures, tuple(lessons.findings)


def network_of(evidence: FaultEvidence, inputs: Inputs) -> Network:
    if evidence.place is None:
        raise UndeterminedError("the fault's place is not known")
    if not inputs.ends:
        raise UndeterminedError("no terminal has voltages")
    measured = tuple(name for name in (*evidence.line.terminals, *inputs.ends) if name in inputs.ends)
    half_width_km = evidence.place_half_width_km or 0.0
    return Network(inputs, evidence.place, half_width_km, evidence.fault_type, tuple(dict.fromkeys(measured)))


def _require_closed_poles(evidence: FaultEvidence) -> None:
    """With one open, the sequence networks are not apart, as the measurement of impedances takes them to be."""
    loads_a = [abs(end.prefault_current) for end in evidence.ends.values() if end.prefault_current is not None]
    if any(load_a.max() > LEAST_LOAD_A and load_a.min() < OPEN_POLE_SHARE * load_a.max() for load_a in loads_a):
        raise UndeterminedError("a pole was open before the fault")


def _learn_at_place(evidence: FaultEvidence, network: Network, lessons: Lessons) -> None:
    with _attempt(lessons, "z0_ohm_per_km"):
        _require_closed_poles(evidence)
        network = zero_sequence.learn_z0(evidence, network, lessons)
    fed = network.at_fault()
    # When a breaker closes onto a fault, the others may be open, and the configured sources then say nothing.
    was_open = any(
        end.prefault_current is not None and not has_sound_prefault(evidence.line, end)
        for end in evidence.ends.values()
    )
    with _attempt(lessons, *_LOAD_FLOW_KEYS):
        if not network.inputs.has_load_flow:
            raise UndeterminedError("the record starts inside the fault")
        if was_open:
            raise UndeterminedError("a breaker was open before the fault")
        # The fault settles the clocks here: an angle taken from the load flow would only hand the setting back.
        load_flow.learn_load_flow(network.inputs, BEFORE, fed.turns, lessons)
    point = fault_point.fault_point(network, fed)
    with _attempt(lessons, "fault_resistance"):
        fault_point.learn_resistance(evidence, network, point, lessons)
    with _attempt(lessons, "fault_current"):
        # The standard takes a series capacitor as bypassed, which it may not have been.
        is_unlike = was_open or network.inputs.varied.circuit.has_capacitors
        bounds_a = None if is_unlike else fault_current_bounds_a(evidence.line, network.place, evidence.fault_type)
        fault_point.learn_fault_current(evidence, point, bounds_a, lessons)
    with _attempt(lessons, "model_check"):
        if "fault_resistance" not in lessons.figures:
            raise UndeterminedError("the fault's resistance is not known")
        if was_open:
            raise UndeterminedError("a breaker was open before the fault")
        fault_point.learn_model_check(evidence, network, point, lessons)


@contextmanager
def _attempt(lessons: Lessons, *keys: str) -> Iterator[None]:
    """Withholds those of `keys` that the block fails to give. The fault's place must get out whatever happens here."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:
        expected = isinstance(error, UndeterminedError)
        if not expected:
            logger.warning("Could not work out %s: %r", ", ".join(keys), error)
        for key in keys:
            if key not in lessons.figures and key not in lessons.figures.get("withheld", ()):
                lessons.withhold(key, str(error) if expected else "the data could not be analysed")
