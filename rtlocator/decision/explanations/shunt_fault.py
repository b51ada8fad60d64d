"""Current leaves the line at one place."""

from collections.abc import Iterator

import numpy as np

from rtlocator.decision import rates
from rtlocator.decision.case import Case, Explanation
from rtlocator.decision.explanations.doubts import fault_beyond, not_placed
from rtlocator.decision.explanations.placing import is_a_resistance, keeps_its_voltage, location_of, placed
from rtlocator.decision.one_end.signs import sign_of
from rtlocator.location.fault_type import types_allowed, types_like
from rtlocator.location.line_fit.fit import Fit
from rtlocator.location.line_fit.search import scattered_fits, typed_fits
from rtlocator.location.line_fit.signs import LIKELY, SIGNIFICANT, fitted_type, is_significant
from rtlocator.location.result import Cause, Location
from rtlocator.measure.differential import HIGHEST_FAULT_OHM
from rtlocator.model.arrays import or_zero
from rtlocator.model.measurements import BEFORE, CURRENT, DURING
from rtlocator.model.phasors import NEGATIVE, POSITIVE, to_sequences

FAINTEST_OHM = 25_000.0  # below this current, CTs and their cables show more than the line does
VAGUE = 0.25  # of the line's length: a wider interval says next to nothing
LOPSIDED = 0.3  # negative over positive sequence: three arcs make less
LEAST_RISE = 0.2  # of the largest fall in current
NEGATIVE_OHM = -5.0  # less than errors make of a bolted fault
VARISTOR_DOUBT = 0.1  # of the reactance: the ringing with the line moves what a window shows of it
IMPOSSIBLE_VARISTOR_COST = 12.0  # at most: it settles the side, and must not make a fault look like none


def fault_types(case: Case) -> list[str]:
    """Those worth fitting. Empty where no fault current is seen."""
    if len(case.terminals) == 1:
        return [] if case.lone is None or case.neutral_is_displaced or sign_of(case.lone) else case.lone.fault_types
    if not case.free:
        return []
    fault, measurements, taps = case.free[0].fault, case.measurements, case.network.taps
    # The standing watch saw a fault grow, or the neutral shows that there is one somewhere.
    may_be_faint = case.evidence.record.grew or case.neutral_is_displaced
    least_a = case.line.phase_voltage_v / (FAINTEST_OHM if may_be_faint else HIGHEST_FAULT_OHM)
    sizes_a = np.abs(measurements.values[:, :, CURRENT])
    rises_a = or_zero(sizes_a[DURING] - sizes_a[BEFORE])
    # Breakers that open at different moments unbalance the ends too, but a fault raises some current.
    if measurements.transient and rises_a.max() < -LEAST_RISE * rises_a.min():
        return []
    if is_significant(fault, least_a, LIKELY if case.neutral_is_displaced else SIGNIFICANT):
        if (unseen := case.unmeasured[:, CURRENT].any(axis=0)).any() and not unseen.all():
            return types_allowed(fault.strength, LIKELY * fault.errors, np.asarray(unseen))
        # A tap may pass any earth current, so only the fit of each type can tell.
        kind = fitted_type(fault)
        return [kind, kind + "G"] if taps and kind in ("AB", "BC", "CA") else [kind]
    # What an unmeasured branch may draw can hide the fault's current, but not that every end feeds the line.
    changes_a = or_zero(np.abs(measurements.changes[:, CURRENT]))
    is_fed = True in case.ahead and False not in case.ahead and case.has_excess
    is_large = np.abs(fault.strength).max() > max(least_a, changes_a.max() / 2)
    return types_like(fault.strength) if is_fed and is_large else []


def explain(case: Case) -> Iterator[Explanation]:
    if not (types := fault_types(case)):
        return
    if not case.given.measurements.has_voltages:
        yield Explanation(Location(cause=Cause.FAULT_ON_LINE, fault_type=types[0]), 0.0, case)
        return
    fits = case.free if case.corrected.positive_only else typed_fits(case.calibrated, case.free, types)
    if is_doubtful := _has_little_to_spare(case):
        fits += scattered_fits(case.calibrated, case.free[0], types)
    ranks = sorted((_rank(case, fit), index) for index, fit in enumerate(fits))
    fit, *alike = (fits[index] for rank, index in ranks if not rank > ranks[0][0] + rates.ALIKE)
    for each in fits:
        if beyond := fault_beyond(case, each):
            yield Explanation(
                beyond,
                rates.BEYOND_AN_END + rates.squares_cost(each.unbounded_squares, each.freedom) + _unknowns_cost(each),
                case,
            )
            if each is fit:
                return
    location, cost = not_placed(case, fit, alike), _cost(fit)
    if location is None and fit.fault.defect.fault_type == "ABC" and keeps_its_voltage(case, fit.fault):
        cost += rates.LOAD_LIKE_FAULT
    fits_nowhere = fit.misfit > rates.WORST_MISFIT / 2 and fit.fault.half_width_km > VAGUE * case.line.length_km
    # Three phases with currents so unlike would fit nearly anything loosely.
    sequences_a = np.abs(to_sequences(fit.fault.strength))
    is_lopsided = fit.fault.defect.fault_type == "ABC" and sequences_a[NEGATIVE] > LOPSIDED * sequences_a[POSITIVE]
    fits_nowhere |= is_lopsided and not rates.fits_closely(fit)
    if (fits_nowhere and not case.lone) or not (location or is_a_resistance(case, fit.fault)):
        return
    if location and case.lone:  # one end's doubts stand however badly a fault fits
        cost = min(cost, rates.UNEXPLAINED / 2)
    location = location or placed(case, fit, alike, fits)
    yield Explanation(location, cost, case, fit)
    # What is not measured may hide another type, or another place.
    for other in fits if is_doubtful and location.place else ():
        if other is not fit and is_a_resistance(case, other.fault):
            yield Explanation(location_of(case, other.fault), max(_cost(other), cost) + 1, case, other)


def _cost(fit: Fit) -> float:
    return rates.misfit_cost(fit) + _unknowns_cost(fit) + _varistor_cost(fit)


def _unknowns_cost(fit: Fit) -> float:
    return rates.freedom_cost(fit) + rates.type_cost(fit.fault.defect.fault_type)


def _rank(case: Case, fit: Fit) -> float:
    """Among the types and branches of one fault. Several ends may show that the errors are smaller than stated."""
    defect, is_alone = fit.fault.defect, len(case.terminals) == 1
    cost = rates.misfit_cost(fit) + abs(fit.fault.overshoot) if is_alone else fit.fair_cost + _varistor_cost(fit)
    cost += rates.GIVES_POWER * (fit.fault.loop_ohm.real < NEGATIVE_OHM) + rates.type_cost(defect.fault_type)
    return cost + rates.AT_A_JUNCTION * (defect.branch not in case.network.unmeasured_spans)


def _has_little_to_spare(case: Case) -> bool:
    """Two whole ends can do without some of one's signals, but not without more than that."""
    measurements = case.given.measurements
    lacking = np.isnan(measurements.values[DURING]).any(axis=2).sum()
    lacking += case.network.circuit.has_capacitors + (not measurements.has_prefault or measurements.standing)
    return bool(case.free and case.unmeasured.any() and lacking > 1 and not measurements.positive_only)


def _varistor_cost(fit: Fit) -> float:
    """Whatever its varistor or gap does, a bank takes power, and lies on or within the half circle from -jX to 0.

    This is what tells a fault before the capacitor from one beyond it.
    """
    shown = fit.capacitors_pu
    outside = np.maximum(np.abs(shown + 0.5j) - 0.5, -shown.real).max(initial=0)
    return min(float(outside / VARISTOR_DOUBT) ** 2, IMPOSSIBLE_VARISTOR_COST)
