"""Every published method, applied to an event where it can be and otherwise passed over with the reason."""

import math
from collections.abc import Callable, Mapping

from rtlocator.location.named import from_one_end, from_several_ends
from rtlocator.location.named.loops import NotApplicable
from rtlocator.location.named.terms import End, Event
from rtlocator.model import defects
from rtlocator.model.line import Line, Source
from rtlocator.model.phasors import EndPhasors
from rtlocator.model.report import FAULT_TYPES, Estimate, PassedOver

# The names are published in reports. Each function returns kilometres from the line's first node.
METHODS: Mapping[str, Callable[[Event], float]] = {
    "simple_reactance": from_one_end.simple_reactance,
    "takagi": from_one_end.takagi,
    "modified_takagi": from_one_end.modified_takagi,
    "eriksson": from_one_end.eriksson,
    "novosel": from_one_end.novosel,
    "distributed_takagi": from_one_end.distributed_takagi,
    "double_circuit": from_one_end.double_circuit,
    "double_circuit_conventional": from_one_end.double_circuit_conventional,
    "current_phasors": from_one_end.current_phasors,
    "current_magnitude": from_one_end.current_magnitude,
    "current_profile": from_one_end.current_profile,
    "generator_compensated": from_one_end.generator_compensated,
    "synchronized_two_ended": from_several_ends.synchronized,
    "unsynchronized_loops": from_several_ends.unsynchronized_loops,
    "unsynchronized_sequences": from_several_ends.unsynchronized_sequences,
    "two_ended_currents": from_several_ends.currents_only,
    "three_terminal": from_several_ends.three_terminal,
}


def named_estimates(
    line: Line,
    ends: Mapping[str, EndPhasors],
    fault_type: str | None,
    sources: Mapping[str, Source],
    *,
    synchronized: bool,
) -> tuple[tuple[Estimate, ...], tuple[PassedOver, ...]]:
    """`ends` are as measured, each by its own clock; `synchronized` says that the clocks agree.

    A result is listed as the method gives it, even a little way off the line.
    """
    if fault_type is None or fault_type not in FAULT_TYPES or not ends:
        return _none_because("the fault's type is not known" if ends else "no end gave phasors")
    if line.series_elements:
        return _none_because("it takes the line as uniform, and this one has a series capacitor or reactor")
    measured = [End(name, phasors, sources.get(name), fault_type) for name, phasors in ends.items()]
    event = Event(line, measured, fault_type, sources, synchronized)
    estimates, passed_over = [], []
    length_km = line.length_km
    for name, method in METHODS.items():
        try:
            distance_km = float(method(event))
        except NotApplicable as reason_not:
            passed_over.append(PassedOver(name, str(reason_not)))
            continue
        except (ArithmeticError, ValueError):
            distance_km = math.nan
        except Exception:
            passed_over.append(PassedOver(name, defects.note(f"the method {name}").message))
            continue
        if -length_km <= distance_km <= 2 * length_km:
            estimates.append(Estimate(name, distance_km))
        else:
            passed_over.append(PassedOver(name, "it gives no place near the line"))
    return tuple(estimates), tuple(passed_over)


def _none_because(reason: str) -> tuple[tuple[Estimate, ...], tuple[PassedOver, ...]]:
    return (), tuple(PassedOver(name, reason) for name in METHODS)
