"""The fault itself: its resistance and current, and whether the configured network would give them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtlocator.analysis.evidence import FaultEvidence, Lessons, UndeterminedError
from rtlocator.analysis.fault_network import Fed, Network
from rtlocator.analysis.inputs import BEFORE, CHANGE, Figure
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.phasors import NEGATIVE, POSITIVE, TO_PHASES, ZERO, faulted_phases, to_phases

METALLIC_OHM, TREE_OHM = 2.0, 20.0  # an arc at a fault's current stays under the one, a tower's footing the other
LARGEST_CURRENT_UNCERTAINTY = 0.5  # the standard's bounds say as much


class FaultPoint(NamedTuple):
    """By trial."""

    resistance_ohm: Floats  # phase to earth; phase to phase where earth is not involved
    reactance_ohm: Floats  # next to nothing, if the place and the settings are right
    current_a: Floats  # in the most heavily loaded phase
    voltage_before: Complexes  # positive sequence
    is_complete: bool  # False: an end of the line is unknown, and whatever it feeds is left out


def fault_phase_currents(network: Network, fed: Fed) -> Complexes:
    """The current into the fault as [trial, phase], leaning on the zero sequence as little as the type allows."""
    phases, change = faulted_phases(network.fault_type), fed.current[CHANGE]
    if len(phases) == 1:
        currents = np.zeros_like(change)
        zero = _zero_sequence_by_parallel_circuit(network)
        currents[:, phases[0]] = 3 * (change[:, NEGATIVE] * TO_PHASES[phases[0], NEGATIVE] if zero is None else zero)
        return currents
    if not network.inputs.has_load_flow and set(network.inputs.line.sources) - set(network.measured):
        raise UndeterminedError("the record starts inside the fault")
    currents = to_phases(change * [0, 1, 1])
    if len(phases) == 2:  # the healthy phase carries nothing, which gives the zero sequence
        currents = currents - currents[:, [3 - sum(phases)]]
    return currents


def _zero_sequence_by_parallel_circuit(network: Network) -> Complexes | None:
    """One end sees an earth fault's whole current as the difference between two circuits that share both buses."""
    section, end = network.place.section, network.inputs.ends[network.measured[0]]
    if len(network.measured) > 1 or len(network.inputs.line.sections) > 1:
        return None
    if end.parallel_i0 is None or not section.z0m_ohm_per_km:
        return None
    share = (network.place.offset_km + network.half_width_km * network.inputs.place_error) / section.length_km
    beyond = 1 - share if network.measured[0] == section.start else share
    return (end.current[CHANGE, :, ZERO] - end.parallel_i0) / beyond


def fault_point(network: Network, fed: Fed) -> FaultPoint:
    phases, earthed = faulted_phases(network.fault_type), network.fault_type.endswith("G")
    current = fault_phase_currents(network, fed)[:, phases]
    sequences = fed.voltage.sum(axis=0)
    if not earthed:
        sequences[:, ZERO] = 0
    voltage = to_phases(sequences)[:, phases]
    if len(phases) == 2 and not earthed:
        ohm = 2 * (voltage[:, 0] - voltage[:, 1]) / (current[:, 0] - current[:, 1])
    else:
        ohm = (voltage * current.conj()).sum(axis=1) / (np.abs(current) ** 2).sum(axis=1)
    current_a = np.abs(current[:, np.abs(current[0]).argmax()])
    is_complete = not network.unknown_ends or (
        len(phases) == 1 and _zero_sequence_by_parallel_circuit(network) is not None
    )
    return FaultPoint(ohm.real, ohm.imag, current_a, fed.voltage[BEFORE, :, POSITIVE], is_complete)


def learn_resistance(evidence: FaultEvidence, network: Network, point: FaultPoint, lessons: Lessons) -> None:
    earthed = evidence.fault_type.endswith("G")
    if earthed and any(evidence.ends[name].lacks_zero_sequence_voltage for name in network.measured):
        raise UndeterminedError("voltages between phases do not show the voltage to earth")
    ohm, uncertainty_ohm = Figure.of(point.resistance_ohm)
    if not math.isfinite(uncertainty_ohm):
        raise UndeterminedError("the voltage or the current at the fault is not known")
    if point.is_complete and evidence.fault_resistance_ohm is not None and math.isfinite(evidence.fault_resistance_ohm):
        # One report, one value: the locator's, with any disagreement counted as uncertainty.
        uncertainty_ohm = math.hypot(uncertainty_ohm, ohm - evidence.fault_resistance_ohm)
        ohm = evidence.fault_resistance_ohm
    if ohm < -uncertainty_ohm:
        raise UndeterminedError("it comes out negative, so the place or the line's settings are off")
    ohm = max(ohm, 0.0)
    low_ohm = ohm - uncertainty_ohm if point.is_complete else 0.0
    lessons.figures["fault_resistance"] = {
        "ohm": ohm,
        "uncertainty_ohm": uncertainty_ohm,
        "is_upper_bound": not point.is_complete,
        "terminals": list(network.measured),
        "hint": cause_hint(low_ohm, ohm + uncertainty_ohm, earthed, network.place.section.kind == "cable"),
    }


def cause_hint(low_ohm: float, high_ohm: float, earthed: bool, in_cable: bool) -> str | None:
    """What such a resistance often means, or None where its range fits every cause."""
    if in_cable:
        return "in a cable this suggests failed insulation, a joint or digging; the resistance cannot tell which"
    if high_ohm < METALLIC_OHM:
        return "so low a resistance suggests a short arc or direct contact: an animal, clashing wires, failed equipment"
    if low_ohm > TREE_OHM:
        return "so high a resistance suggests a tree, a fire under the line or a conductor on the ground"
    if high_ohm < TREE_OHM and earthed:
        return "this resistance suggests a flashover to a tower and through its footing, as after lightning"
    if high_ohm < TREE_OHM:
        return "this resistance suggests a long arc between phases, as from wind, a branch or smoke"
    return None


def learn_model_check(evidence: FaultEvidence, network: Network, point: FaultPoint, lessons: Lessons) -> None:
    """Replays the fault in the configured network, and compares each terminal's current."""
    line, inputs = evidence.line, network.inputs
    needed = [name for name in network.measured if name not in line.sources]
    if any(section.z0m_ohm_per_km for section in line.sections):
        raise UndeterminedError("the parallel circuit is not modelled")
    if needed or network.unknown_ends:
        raise UndeterminedError(f"no source is set behind {', '.join(needed or network.unknown_ends)}")
    if evidence.fault_type.endswith("G") and any(line.sources[name].z0_ohm is None for name in network.measured):
        raise UndeterminedError("a source's z0_ohm is not set")
    if not inputs.has_load_flow:
        raise UndeterminedError("the record starts inside the fault")
    thevenin = replace(network, measured=()).thevenin()
    change_v = _voltage_change(evidence.fault_type, 1 / thevenin.admittance_s, point)
    phases, turns, checks = faulted_phases(evidence.fault_type), network.at_fault().turns, {}
    for name in network.measured:
        current = inputs.ends[name].current * turns[name][:, None]
        measured = np.abs(to_phases(current.sum(axis=0))[:, phases])
        predicted = np.abs(to_phases(current[BEFORE] + thevenin.amperes_per_volt[name] * change_v)[:, phases])
        phase = measured[0].argmax()
        gap = Figure.of(predicted[:, phase] - measured[:, phase])
        if not math.isfinite(gap.uncertainty):
            raise UndeterminedError("the voltage or the current at the fault is not known")
        measured_a, predicted_a = float(measured[0, phase]), float(predicted[0, phase])
        checks[name] = {"measured_a": measured_a, "predicted_a": predicted_a, "uncertainty_a": gap.uncertainty}
        if gap.contradicts(0, 0) and abs(gap.value) > measured_a * line.tolerances.source_percent / 100:
            message = (
                f"{name} fed {measured_a:.0f} A into the fault, where the configured sources and line give "
                f"{predicted_a:.0f} ± {gap.uncertainty:.0f} A. Check the sources, and what was in service."
            )
            lessons.find("model_mismatch", name, message)
    lessons.figures["model_check"] = checks


def _voltage_change(fault_type: str, thevenin_ohm: Complexes, point: FaultPoint) -> Complexes:
    """By sequence, for equal resistances from each faulted phase to earth or to a common point."""
    phases = faulted_phases(fault_type)
    z0, z1, z2 = thevenin_ohm.T
    ohm = point.resistance_ohm
    reference = phases[0] if len(phases) == 1 else (3 - sum(phases)) % 3  # the phase that is unlike the others
    driving = point.voltage_before * TO_PHASES[reference, POSITIVE]
    nothing = np.zeros_like(driving)
    if len(phases) == 1:
        currents = [driving / (z0 + z1 + z2 + 3 * ohm)] * 3
    elif len(phases) == 3:
        currents = [nothing, driving / (z1 + ohm), nothing]
    elif fault_type.endswith("G"):
        share = (z0 + ohm) / (z0 + z2 + 2 * ohm)
        positive = driving / (z1 + ohm + (z2 + ohm) * share)
        currents = [-positive * (1 - share), positive, -positive * share]
    else:
        positive = driving / (z1 + z2 + ohm)
        currents = [nothing, positive, -positive]
    return -thevenin_ohm * np.column_stack(currents) / TO_PHASES[reference]


def learn_fault_current(
    evidence: FaultEvidence, point: FaultPoint, bounds_a: tuple[float, float] | None, lessons: Lessons
) -> None:
    """The current in the fault, beside the IEC 60909 bounds for a bolted fault there."""
    current = Figure.of(point.current_a)
    if not point.is_complete:
        raise UndeterminedError("an end of the line has neither a record nor a source")
    if not current.is_within(LARGEST_CURRENT_UNCERTAINTY):
        raise UndeterminedError("the measured currents are too uncertain")
    lessons.figures["fault_current"] = {
        "a": current.value,
        "uncertainty_a": current.uncertainty,
        "bounds_a": None if bounds_a is None else list(bounds_a),
    }
    if bounds_a is None:
        return
    # The bounds are for a bolted fault, so a low current counts only if its resistance cannot explain it.
    voltage_v = evidence.line.phase_voltage_v
    least_loop_ohm = voltage_v / (current.value + current.uncertainty) - sum(Figure.of(point.resistance_ohm))
    too_high = current.value - current.uncertainty > bounds_a[1]
    if too_high or least_loop_ohm > voltage_v / bounds_a[0]:
        message = (
            f"The fault drew {current.value:.0f} A, {'above' if too_high else 'below'} the {bounds_a[0]:.0f} to "
            f"{bounds_a[1]:.0f} A that IEC 60909 gives there. Check the sources, the line and the "
            f"{'ratings of the breakers' if too_high else 'reach of the relays'}."
        )
        lessons.find("fault_current_out_of_bounds", None, message)
