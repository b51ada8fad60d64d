"""Current leaves the line at one place."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.decision.explanations.currents_only import needs_sources
from rtlocator.decision.study import WORST_MISFIT, Explanation, Study, fit_cost
from rtlocator.location.multi_end.error_model import STATED
from rtlocator.location.multi_end.fit import Fit, FittedDefect
from rtlocator.location.multi_end.search import NEAR_NODE, rank, scattered_fits, typed_fits
from rtlocator.location.multi_end.signs import LIKELY, SIGNIFICANT, is_significant, type_of, types_allowed, types_like
from rtlocator.location.one_end.fault_type import classify_from_one_end
from rtlocator.location.result import Cause, Location, unplaced
from rtlocator.measure.differential import HIGHEST_FAULT_OHM
from rtlocator.model.arrays import or_zero
from rtlocator.model.measurements import BEFORE, CURRENT, DURING
from rtlocator.model.report import Estimate, Finding

METHOD = "multi_end_fit"
HIGHEST_BALANCED_OHM = 700.0  # a tree or dry ground touches one phase, not three alike
FAINTEST_OHM = 25_000.0  # below this current, CTs and their cables show more than the line does
HIGHEST_TAP_LOAD_A = 1500.0  # the largest transformers that are tapped off a line
HEALTHY_VOLTAGE_PU = 0.85  # no load pulls the voltage lower
FAINT_OHM = 200.0  # a current this faint may be load or inrush
EQUALLY_LIKELY = 4.0  # in −2 ln of the likelihood
LEAST_HALF_WIDTH = 0.001  # of the line's length: its sag and its survey are no better
LEARNT_HALF_WIDTH = 0.002  # no lesson shows how the line's impedance varies along it
VAGUE = 0.25  # of the line's length: a wider interval says next to nothing
LOAD_LIKE_COST = 17.0  # a fault that takes three phases alike and sags none is rarer than a mistake in the wiring
# Of an unmeasured branch: its last part, at a tap and at a silent terminal, whose infeed pulls a bus fault nearer.
AT_TAP, AT_SILENT_END = 0.01, 0.2
LEAST_RISE = 0.2  # of the largest fall in current
NEGATIVE_SHARE, NEGATIVE_OHM = 0.15, 1.0  # of the line's impedance, and outright: no error makes a lower resistance
VARISTOR_DOUBT = 0.1  # of the reactance: the ringing with the line moves what a window shows of it
IMPOSSIBLE_VARISTOR_COST = 12.0  # at most: it settles the side, and must not make a fault look like none


def fault_types(study: Study) -> list[str]:
    """Those worth fitting. Empty where no fault current is seen."""
    if not study.free:
        return []
    fault, measurements, taps = study.free[0].fault, study.measurements, study.network.taps
    # The standing watch saw a fault grow, or the neutral shows that there is one somewhere.
    may_be_faint = study.evidence.record.grew or study.neutral_is_displaced
    least_a = study.line.phase_voltage_v / (FAINTEST_OHM if may_be_faint else HIGHEST_FAULT_OHM)
    sizes_a = np.abs(measurements.values[:, :, CURRENT])
    rises_a = or_zero(sizes_a[DURING] - sizes_a[BEFORE])
    # Breakers that open at different moments unbalance the ends too, but a fault raises some current.
    if measurements.transient and rises_a.max() < -LEAST_RISE * rises_a.min():
        return []
    if is_significant(fault, least_a, LIKELY if study.neutral_is_displaced else SIGNIFICANT):
        if (unseen := study.unmeasured[:, CURRENT].any(axis=0)).any() and not unseen.all():
            return types_allowed(fault, np.asarray(unseen))
        # A tap may pass any earth current, so only the fit of each type can tell.
        kind = type_of(fault)
        return [kind, kind + "G"] if taps and kind in ("AB", "BC", "CA") else [kind]
    # What an unmeasured branch may draw can hide the fault's current, but not that every end feeds the line.
    changes_a = or_zero(np.abs(measurements.changes[:, CURRENT]))
    is_fed = True in study.ahead and False not in study.ahead and study.has_excess
    return (
        types_like(fault.strength)
        if is_fed and np.abs(fault.strength).max() > max(least_a, changes_a.max() / 2)
        else []
    )


def explain(study: Study) -> Iterator[Explanation]:
    if not (types := fault_types(study)) or needs_sources(study):
        return
    network = study.network
    fits = study.free if study.corrected.positive_only else typed_fits(network, study.calibrated, study.free, types)
    is_doubtful = _has_little_to_spare(study)
    if is_doubtful:
        fits += scattered_fits(network, study.calibrated, study.free[0], types)
    ranks = sorted((rank(network, fit) + _varistor_cost(fit), index) for index, fit in enumerate(fits))
    fit, *alike = (fits[index] for its_rank, index in ranks if not its_rank > ranks[0][0] + EQUALLY_LIKELY)
    fits_nowhere = fit.misfit > WORST_MISFIT / 2 and fit.fault.half_width_km > VAGUE * study.line.length_km
    location, cost = _not_placed(study, fit), fit_cost(fit) + _varistor_cost(fit)
    if location is None and fit.fault.defect.fault_type == "ABC" and _keeps_its_voltage(study, fit.fault):
        cost += LOAD_LIKE_COST
    if fits_nowhere or not (location or is_a_resistance(study, fit.fault)):
        return
    location = location or _placed(study, fit, alike, fits)
    yield Explanation(location, cost, study, fit)
    # What is not measured may hide another type, or another place.
    for other in fits if is_doubtful and location.place else ():
        if other is not fit and is_a_resistance(study, other.fault):
            yield Explanation(location_of(study, other.fault), max(fit_cost(other), cost) + 1, study, other)


def _has_little_to_spare(study: Study) -> bool:
    """Two whole ends can do without some of one's signals, but not without more than that."""
    measurements = study.measurements
    lacking = np.isnan(measurements.values[DURING]).any(axis=2).sum()
    lacking += study.network.circuit.has_capacitors + (not measurements.has_prefault or measurements.standing)
    return bool(study.unmeasured.any() and lacking > 1 and not measurements.positive_only)


def is_a_resistance(study: Study, fault: FittedDefect) -> bool:
    return fault.loop_ohm.real > -NEGATIVE_SHARE * study.network.series_ohm - NEGATIVE_OHM


def location_of(study: Study, fault: FittedDefect) -> Location:
    fault_type = fault.defect.fault_type
    least_share = LEARNT_HALF_WIDTH if study.corrected.lasting_errors else LEAST_HALF_WIDTH
    per_branch = 2 if fault_type in ("AB", "BC", "CA") else 1
    return Location(
        cause=Cause.FAULT_ON_LINE,
        method=METHOD,
        place=fault.place,
        half_width_km=max(fault.half_width_km, least_share * study.line.length_km),
        fault_type=fault_type,
        fault_resistance_ohm=max(fault.loop_ohm.real, 0.0) * per_branch if fault_type else None,
        estimates=(Estimate(METHOD, study.line.distance_km(fault.place)),),
    )


def _placed(study: Study, fit: Fit, alike: list[Fit], tried: list[Fit]) -> Location:
    line, network, location = study.line, study.network, location_of(study, fit.fault)
    half_width_km = location.half_width_km or 0.0
    # Only the fault's loop reaches into an unmeasured branch. A moment cannot show it, nor can an unknown infeed.
    unmeasured = network.unmeasured_spans & {each.fault.defect.branch for each in tried}
    silent = [name for name in line.terminals if unmeasured and _may_hide_it(study, name, fit.fault)]
    if study.measurements.transient or silent:
        half_width_km = max([half_width_km, *network.lengths_km[list(unmeasured)].tolist()])
    if study.unmeasured.all(axis=(0, 1)).any():  # of a whole phase nothing is known, and it may be the faulted one
        half_width_km = math.inf
    if fit.scale >= STATED and len(network.spans) == 1 and fit.fault.half_width_km > line.length_km:
        location = _centred(study, fit.fault, location)
    by_branch = {each.fault.defect.branch: each.fault.place for each in reversed([fit, *alike])}
    others = tuple(place for place in by_branch.values() if line.between_km(fit.fault.place, place) > half_width_km)
    findings = (
        [Finding("several_places", None, f"{len(others) + 1} places look alike from the ends.")] if others else []
    )
    findings += [
        Finding("may_be_beyond", name, "This end sent nothing, so the fault may lie at its bus.") for name in silent
    ]
    if names := study.corrected.positive_only:
        whole = [end for name, end in study.corrected.ends().items() if name not in names]
        location = replace(location, fault_type=classify_from_one_end(line, whole[0]) if whole else None)
        message = "Only the positive sequence comes from this end, which tells neither the type nor the resistance."
        findings += [Finding("positive_sequence_only", name, message) for name in names]
    return replace(location, half_width_km=half_width_km, other_places=others, findings=tuple(findings))


def _may_hide_it(study: Study, terminal: str, fault: FittedDefect) -> bool:
    """Whether a terminal is silent, with an unknown source, and the fault lies on its leg or near where that begins."""
    if terminal in study.terminals or terminal in study.history.sources:
        return False
    line, (leg, *_) = study.line, study.line.sections_at(terminal)
    reach_km = leg.length_km + fault.half_width_km + NEAR_NODE * line.length_km
    return line.between_km(fault.place, line.place_of(terminal)) < reach_km


def _centred(study: Study, fault: FittedDefect, location: Location) -> Location:
    """Where the data say little, the mean of the places that they allow errs less than the likeliest one does."""
    branch = study.network.circuit.branches[fault.defect.branch]
    offsets_km = np.linspace(0, branch.length_km)
    mean_km = float(
        np.average(offsets_km, weights=np.exp(-(((offsets_km - fault.offset_km) / fault.error_km) ** 2) / 2))
    )
    return replace(location, place=branch.place(mean_km))


def _not_placed(study: Study, fit: Fit) -> Location | None:
    """Where the current that leaves the line may not be a fault on it."""
    network, fault, line = study.network, fit.fault, study.line
    branch = network.circuit.branches[fault.defect.branch]
    is_last = fault.defect.branch in network.unmeasured_spans and branch.end in network.taps
    last_km = (AT_SILENT_END if branch.end in line.terminals else AT_TAP) * branch.length_km
    if is_last and len(network.circuit.branches_at(branch.end)) == 1 and fault.offset_km > branch.length_km - last_km:
        message = f"The fault is at {branch.end} or beyond it, where nothing is measured."
        return unplaced(Cause.UNKNOWN, "may_be_beyond", None, message)
    is_faint = bool(network.taps) and np.abs(fault.strength).max() * FAINT_OHM < np.abs(fault.voltage).max()
    is_tap_load = (
        bool(network.taps) and _keeps_its_voltage(study, fault) and np.abs(fault.strength).max() < HIGHEST_TAP_LOAD_A
    )
    if fault.defect.fault_type == "ABC" and (is_tap_load or abs(fault.loop_ohm) > HIGHEST_BALANCED_OHM):
        message = "What the line draws changed in balance, with no sag in voltage: a tap's load, or charging current."
        return unplaced(Cause.NO_FAULT, "load_change", None, message)
    is_brief = study.measurements.transient
    if is_brief and False in study.ahead:
        message = "Current is lost for a moment while an end sees the fault behind it, as when a CT saturates."
        return unplaced(Cause.UNKNOWN, "may_be_beyond", None, message)
    if (is_faint and (is_brief or fault.half_width_km > line.length_km / 2)) or (
        is_tap_load and fault.defect.fault_type is None
    ):
        message = "A small current flows into the line and points to no place: load, inrush or a faint fault."
        return unplaced(Cause.UNKNOWN, "load_or_fault", None, message)
    return None


def _keeps_its_voltage(study: Study, fault: FittedDefect) -> bool:
    return bool(np.abs(fault.voltage).min() > HEALTHY_VOLTAGE_PU * study.line.phase_voltage_v)


def _varistor_cost(fit: Fit) -> float:
    """Whatever its varistor or gap does, a bank takes power, and lies on or within the half circle from -jX to 0.

    This is what tells a fault before the capacitor from one beyond it.
    """
    shown = fit.capacitors_pu
    outside = np.maximum(np.abs(shown + 0.5j) - 0.5, -shown.real).max(initial=0)
    return min(float(outside / VARISTOR_DOUBT) ** 2, IMPOSSIBLE_VARISTOR_COST)
