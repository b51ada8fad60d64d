"""Everything that a fault teaches beyond its place, as the final report's `analysis` and findings."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rtlocator.analysis import fault_point, line_impedances, model_check, protection, sequence, sources
from rtlocator.analysis.evidence import FaultEvidence, Results, UndeterminedError
from rtlocator.analysis.short_circuit import fault_current_bounds_a
from rtlocator.location.end_state import OPEN_POLE_SHARE, has_sound_prefault
from rtlocator.location.line_fit.fit import Fit
from rtlocator.model import defects
from rtlocator.model.report import Finding

LEAST_LOAD_A = 40.0  # a lighter load may be unbalanced with every pole closed
_LOAD_FLOW_KEYS = ("z1_ohm_per_km", "c1_nf_per_km")
_PLACE_KEYS = ("z0_ohm_per_km", "fault_resistance", "fault_current", "model_check", *_LOAD_FLOW_KEYS)


def analyse(evidence: FaultEvidence) -> tuple[dict[str, Any], tuple[Finding, ...]]:
    """Never raises: a figure that cannot be had is named under `withheld`, with the reason."""
    results = Results()
    with _attempt(results, "sources", *_PLACE_KEYS):
        if evidence.not_one_fault:
            raise UndeterminedError(evidence.not_one_fault)
        with _attempt(results, "sources"):
            _require_closed_poles(evidence)
            sources.learn_sources(evidence, results)
        with _attempt(results, *_PLACE_KEYS):
            _learn_at_place(evidence, results)
    with _attempt(results, "sequence_of_events"):
        timelines = sequence.timelines(evidence)
        sequence.learn_sequence(evidence, timelines, results)
        with _attempt(results, "breakers", "relays"):
            protection.learn_protection(evidence.line, timelines, results)
    return results.figures, tuple(results.findings)


def analyse_load_flow(healthy: Fit) -> tuple[dict[str, Any], tuple[Finding, ...]]:
    """Z1 and C1 from the fit of a healthy line to its load. Never raises."""
    results = Results()
    with _attempt(results, *_LOAD_FLOW_KEYS):
        line_impedances.learn_z1_and_c1(healthy, results)
    return results.figures, tuple(results.findings)


def _require_closed_poles(evidence: FaultEvidence) -> None:
    """With one open, the sequence networks are not apart, as the measurement of impedances takes them to be."""
    loads_a = [abs(end.prefault_current) for end in evidence.ends.values() if end.prefault_current is not None]
    if any(load_a.max() > LEAST_LOAD_A and load_a.min() < OPEN_POLE_SHARE * load_a.max() for load_a in loads_a):
        raise UndeterminedError("a pole was open before the fault")


def _learn_at_place(evidence: FaultEvidence, results: Results) -> None:
    if (fit := evidence.fit) is None:
        raise UndeterminedError("the fault's place is not known")
    if all(end.voltage is None for end in evidence.ends.values()):
        raise UndeterminedError("no terminal has voltages")
    # When a breaker closes onto a fault, the others may be open, and the configured sources then say nothing.
    line, ends, place = evidence.line, evidence.ends.values(), fit.fault.place
    was_open = any(end.prefault_current is not None and not has_sound_prefault(line, end) for end in ends)
    with _attempt(results, "z0_ohm_per_km"):
        _require_closed_poles(evidence)
        fit = line_impedances.learn_z0(fit, results)
    with _attempt(results, *_LOAD_FLOW_KEYS):
        if not fit.given.measurements.has_prefault:
            raise UndeterminedError("the record starts inside the fault")
        if was_open:
            raise UndeterminedError("a breaker was open before the fault")
        line_impedances.learn_z1_and_c1(fit, results)
    with _attempt(results, "fault_resistance"):
        fault_point.learn_resistance(fit, results)
    with _attempt(results, "fault_current"):
        # The standard takes a series capacitor as bypassed, which it may not have been.
        is_unlike = was_open or fit.given.network.circuit.has_capacitors
        bounds_a = None if is_unlike else fault_current_bounds_a(line, place, evidence.fault_type)
        fault_point.learn_fault_current(fit, bounds_a, results)
    with _attempt(results, "model_check"):
        if "fault_resistance" not in results.figures:
            raise UndeterminedError("the fault's resistance is not known")
        if was_open:
            raise UndeterminedError("a breaker was open before the fault")
        model_check.learn_model_check(fit, results)


@contextmanager
def _attempt(results: Results, *keys: str) -> Iterator[None]:
    """Withholds those of `keys` that the block fails to give. The fault's place must get out whatever happens here."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:
        expected = isinstance(error, UndeterminedError)
        if not expected:
            results.findings.append(defects.note(f"the analysis of {keys[0]}"))
        for key in keys:
            if key not in results.figures and key not in results.figures.get("withheld", ()):
                results.withhold(key, str(error) if expected else "the data could not be analysed")
