"""The fault itself: its resistance and its current."""

import numpy as np

from rtlocator.analysis.evidence import Figure, Results, UndeterminedError
from rtlocator.location.line_fit.fit import Fit
from rtlocator.model.arrays import or_zero
from rtlocator.model.measurements import BEFORE, CURRENT, DURING
from rtlocator.model.phasors import NEGATIVE, POSITIVE, to_sequences

METALLIC_OHM, TREE_OHM = 2.0, 20.0  # an arc at a fault's current stays under the one, a tower's footing the other
LARGEST_CURRENT_UNCERTAINTY = 0.5  # the standard's bounds say as much


def resistance_ohm(fit: Fit) -> Figure:
    """Phase to earth, or between the phases of a pair. Where a far source is guessed, as if it fed nothing."""
    fault, factor = fit.fault, float(fit.fault.defect.resistances_in_series)
    if fit.given.assumes_sources:
        sequence = POSITIVE if fault.defect.fault_type == "ABC" else NEGATIVE
        own_a = fit.values[DURING, 0, CURRENT] - or_zero(fit.values[BEFORE, 0, CURRENT])
        factor *= float(abs(to_sequences(fault.strength)[sequence] / to_sequences(own_a)[sequence]))
    return Figure(factor * fault.loop_ohm.real, factor * 2 * fault.resistance_error_ohm)


def learn_resistance(fit: Fit, results: Results) -> None:
    (ohm, uncertainty_ohm), is_bound = resistance_ohm(fit), fit.given.assumes_sources
    if fit.given.is_bolted or not np.isfinite(uncertainty_ohm):
        raise UndeterminedError("the voltage at the fault is not known")
    if ohm < -uncertainty_ohm:
        raise UndeterminedError("it comes out negative, so the place or the line's settings are off")
    ohm, is_earthed = max(ohm, 0.0), "G" in (fit.fault.defect.fault_type or "")
    low_ohm = 0.0 if is_bound else ohm - uncertainty_ohm
    results.figures["fault_resistance"] = {
        "ohm": ohm,
        "uncertainty_ohm": uncertainty_ohm,
        "is_upper_bound": is_bound,
        "terminals": list(fit.given.network.ports),
        "hint": cause_hint(low_ohm, ohm + uncertainty_ohm, is_earthed, fit.fault.place.section.kind == "cable"),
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


def learn_fault_current(fit: Fit, bounds_a: tuple[float, float] | None, results: Results) -> None:
    """The current in the fault, beside the IEC 60909 bounds for a bolted fault there."""
    phase = np.abs(fit.fault.strength).argmax()
    current = Figure(float(abs(fit.fault.strength[phase])), 2 * float(fit.fault.errors[phase]))
    if fit.given.assumes_sources:
        raise UndeterminedError("an end of the line has neither a record nor a source")
    if not current.is_within(LARGEST_CURRENT_UNCERTAINTY):
        raise UndeterminedError("the measured currents are too uncertain")
    results.figures["fault_current"] = {
        "a": current.value,
        "uncertainty_a": current.uncertainty,
        "bounds_a": None if bounds_a is None else list(bounds_a),
    }
    if bounds_a is None:
        return
    # The bounds are for a bolted fault, so a low current counts only if its resistance cannot explain it.
    voltage_v = fit.given.network.line.phase_voltage_v
    least_loop_ohm = voltage_v / (current.value + current.uncertainty) - sum(resistance_ohm(fit))
    too_high = current.value - current.uncertainty > bounds_a[1]
    if too_high or least_loop_ohm > voltage_v / bounds_a[0]:
        message = (
            f"The fault drew {current.value:.0f} A, {'above' if too_high else 'below'} the {bounds_a[0]:.0f} to "
            f"{bounds_a[1]:.0f} A that IEC 60909 gives there. Check the sources, the line and the "
            f"{'ratings of the breakers' if too_high else 'reach of the relays'}."
        )
        results.find("fault_current_out_of_bounds", None, message)
