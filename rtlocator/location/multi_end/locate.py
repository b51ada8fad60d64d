"""From every end's phasors to a verdict, a type and a place."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rtlocator.location.multi_end.alignment import align, crossings
from rtlocator.location.multi_end.fit import Fit, fit_fault
from rtlocator.location.multi_end.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.location.multi_end.network import Network
from rtlocator.location.multi_end.signs import (
    SIGNIFICANT,
    is_fault_like,
    looks_behind,
    source_angle_rad,
    types_like,
    types_to_try,
)
from rtlocator.location.result import Location
from rtlocator.model.arrays import Floats
from rtlocator.model.line import Place
from rtlocator.model.phasors import faulted_phases
from rtlocator.model.report import Estimate, Finding, Verdict

METHOD = "multi_end_fit"
HIGHEST_BALANCED_OHM = 700.0  # a tree or dry ground touches one phase, not three alike
HIGHEST_TAP_LOAD_A = 1500.0
FAINT_OHM = 200.0
WORST_MISFIT = 4.0
NEAR_TERMINAL = 0.06  # of the line's length
EQUALLY_LIKELY = 4.0  # in −2 ln of the likelihood
BRANCH_COST = 10.0  # what one more faulted branch must explain
JUNCTION_COINCIDENCE = 3.0  # a fault is likelier somewhere on a branch than just at its junction
NEGATIVE_OHM = -5.0  # less than errors make of a bolted fault
LEAST_HALF_WIDTH = 0.001  # of the line's length
LEAST_RISE = 0.2  # of the largest fall
OPEN_POLE_A = 2.0


@dataclass(frozen=True)
class MultiEndResult:
    location: Location
    fit: Fit  # the best hypothesis, whatever the verdict
    contradicted: bool = False  # no fault on the line and no healthy line explains the phasors


def on_the_line(network: Network, measurements: Measurements) -> Measurements:
    """Forget the voltage of each phase that carries no current: its VT may be on the bus side of an open pole."""
    charging_a = network.charging_s[:, None] * network.line.phase_voltage_v
    least_a = np.maximum(
        SIGNIFICANT * measurements.errors[BEFORE, :, CURRENT], np.maximum(0.1 * charging_a, OPEN_POLE_A)
    )
    values = measurements.values.copy()
    values[:, :, VOLTAGE][np.abs(values[:, :, CURRENT]) < least_a] = np.nan
    return replace(measurements, values=values)


def locate_from_ends(network: Network, measurements: Measurements) -> MultiEndResult:
    measurements = on_the_line(network, measurements)
    free = free_fits(network, measurements)
    fit = min(free, key=lambda candidate: candidate.cost)
    if np.isnan(measurements.values[DURING]).all(axis=(1, 2)).any():
        finding = Finding("too_few_samples", None, "The ends have no stretch of the event in common.")
        return MultiEndResult(Location(verdict="undetermined", findings=(finding,)), fit)
    kinds = types_to_try(network, measurements, fit)
    if not kinds:
        verdict: Verdict = "external" if is_fault_like(network, measurements) else "no_fault"
        if verdict == "external" and fit.misfit > 2 * WORST_MISFIT:
            return _contradiction(fit, "Neither a healthy line nor a fault on it explains what the ends measure.")
        return MultiEndResult(Location(verdict=verdict, method=METHOD), fit, fit.misfit > WORST_MISFIT)

    if measurements.transient and _currents_only_fall(measurements):
        return MultiEndResult(Location(verdict="no_fault", method=METHOD), fit)

    fits = [
        fit_fault(network, measurements, one.section, kind, one.angles_rad, one)
        for one in free
        for kind in kinds
        if one.cost < fit.cost + 200
    ]
    beyond_taps = _fits_beyond_taps(network, measurements, fit)
    fits += beyond_taps
    fit = min(fits, key=_rank)
    assert fit.fault_type is not None
    fits_nowhere = fit.misfit > WORST_MISFIT / 2 and fit.half_width_km > network.line.length_km / 4
    if fit.misfit > WORST_MISFIT or fits_nowhere or _is_no_resistance(network, fit):
        return _contradiction(fit, "Current flows into the line, but no fault on it explains what the ends measure.")
    place = Place(network.line.sections[fit.section], fit.offset_km)
    half_width_km = max(fit.half_width_km, LEAST_HALF_WIDTH * network.line.length_km)
    if measurements.transient:  # only the fault's loop reaches into an unmeasured branch
        half_width_km = max([half_width_km, *(network.line.sections[one.section].length_km for one in beyond_taps)])
    if doubted := _doubt_at_terminal(network, measurements, place, half_width_km):
        return MultiEndResult(doubted, fit, contradicted=doubted.verdict == "undetermined")
    if _may_be_beyond_tap(network, fit):
        message = f"The fault is at {place.section.end} or beyond it, where nothing is measured."
        location = Location(verdict="undetermined", findings=(Finding("may_be_beyond", None, message),))
        return MultiEndResult(location, fit)
    if _may_be_load(network, fit):
        message = "A balanced current flows into the line with no sag in voltage: a tap's load, or charging current."
        return MultiEndResult(Location(verdict="no_fault", findings=(Finding("load_change", None, message),)), fit)

    if half_width_km > network.line.length_km / 2 and abs(fit.loop_ohm or 0) > FAINT_OHM:
        message = "A small current flows into the line and points to no place: load, inrush or a faint fault."
        return MultiEndResult(
            Location(verdict="undetermined", findings=(Finding("load_or_fault", None, message),)), fit
        )

    others = {
        other.section: Place(network.line.sections[other.section], other.offset_km)
        for other in sorted(fits, key=_rank, reverse=True)
        if other.section != fit.section and _rank(other) < _rank(fit) + EQUALLY_LIKELY
    }
    resistance_ohm = max((fit.loop_ohm or 0j).real, 0.0) * (2 if fit.fault_type in ("AB", "BC", "CA") else 1)
    apart = tuple(other for other in others.values() if network.line.between_km(place, other) > half_width_km)
    message = f"{len(apart) + 1} places look alike from the ends. The interval is that of the first."
    location = Location(
        verdict="internal",
        method=METHOD,
        place=place,
        half_width_km=half_width_km,
        other_places=apart,
        fault_type=fit.fault_type,
        fault_resistance_ohm=resistance_ohm,
        estimates=(Estimate(METHOD, network.line.distance_km(place)),),
        findings=(Finding("several_places", None, message),) if apart else (),
    )
    return MultiEndResult(location, fit)


def free_fits(network: Network, measurements: Measurements) -> list[Fit]:
    """On each section between the ends, the best fault of any kind."""
    count = len(network.ports)
    load_flow = align(network, measurements, BEFORE) if measurements.has_prefault else None

    def starts(section: int) -> list[tuple[Floats, float | None]]:
        if load_flow and load_flow.error_rad < 0.3:
            return [(load_flow.angles_rad, None)]
        if count > 2:
            return [(np.zeros(count), None)]
        quarters = [(np.array([0, quarter * math.pi / 2]), None) for quarter in (0, 1, -1, 2)]
        return [*quarters, *crossings(network, measurements, section)]

    return [
        min(
            (fit_fault(network, measurements, section, None, angles, offset_km=km) for angles, km in starts(section)),
            key=lambda fit: fit.cost + _unphysical(fit),
        )
        for section in range(len(network.line.sections))
        if not network.leads_to_no_port(section)
    ]


def _contradiction(fit: Fit, message: str) -> MultiEndResult:
    location = Location(verdict="undetermined", findings=(Finding("ends_disagree", None, message),))
    return MultiEndResult(location, fit, contradicted=True)


def _may_be_beyond_tap(network: Network, fit: Fit) -> bool:
    section = network.line.sections[fit.section]
    is_last = network.leads_to_no_port(fit.section) and len(network.line.sections_at(section.end)) == 1
    return is_last and section.length_km - fit.offset_km < 0.01 * section.length_km


def _rank(fit: Fit) -> float:
    branches = (
        0 if fit.fault_type is None else len(faulted_phases(fit.fault_type)) - (fit.fault_type in ("AB", "BC", "CA"))
    )
    gives_power = fit.loop_ohm is not None and fit.loop_ohm.real < NEGATIVE_OHM
    return fit.fair_cost + BRANCH_COST * (branches + gives_power)


def _unphysical(fit: Fit) -> float:
    """Without load flow two solutions fit. Only at the true one does the fault take real power alone."""
    power = np.vdot(fit.fault_current, fit.fault_voltage)
    flows = np.abs(fit.values[DURING, :, VOLTAGE] * fit.values[DURING, :, CURRENT]).sum()
    return float(100 * (abs(power.imag) + np.maximum(-power.real, 0)) / max(flows, 1e-9))


def _fits_beyond_taps(network: Network, measurements: Measurements, best: Fit) -> list[Fit]:
    """A fault on an unmeasured branch shows at its junction, with its phases mixed by the branch's infeed."""
    line, fits = network.line, []
    place = Place(line.sections[best.section], best.offset_km)
    for index, section in enumerate(line.sections):
        if not network.leads_to_no_port(index):
            continue
        outward = [
            one
            for one in line.path(network.ports[0], section.start)
            if network.leads_to_no_port(line.sections.index(one))
        ]
        branch_km = sum(one.length_km for one in outward)
        if (
            line.between_km(place, Place(section, 0.0)) - branch_km
            < NEAR_TERMINAL * line.length_km + 3 * best.offset_error_km
        ):
            start = replace(best, section=index, offset_km=section.length_km / 2)
            kinds = types_like(best.fault_current)
            fits += [fit_fault(network, measurements, index, kind, best.angles_rad, start) for kind in kinds]
    return [replace(fit, fair_cost=fit.fair_cost - JUNCTION_COINCIDENCE) for fit in fits]


def _currents_only_fall(measurements: Measurements) -> bool:
    """Breakers that open at different moments unbalance the ends too, but a fault raises some current."""
    sizes_a = np.abs(measurements.values[:, :, CURRENT])
    rises_a = np.nan_to_num(sizes_a[DURING] - sizes_a[BEFORE])
    return bool(rises_a.max() < -LEAST_RISE * rises_a.min())


def _is_no_resistance(network: Network, fit: Fit) -> bool:
    return fit.loop_ohm is not None and fit.loop_ohm.real < -0.15 * network.series_ohm - 1


def _doubt_at_terminal(
    network: Network, measurements: Measurements, place: Place, half_width_km: float
) -> Location | None:
    """A wrong current at a terminal looks just like a fault there. A true one also pulls that voltage down."""
    reach_km = half_width_km + NEAR_TERMINAL * network.line.length_km
    for end, name in enumerate(network.ports):
        if network.line.between_km(place, network.line.place_of(name)) > reach_km:
            continue
        angle_rad = source_angle_rad(measurements, end)
        if looks_behind(angle_rad):
            message = (
                f"The ends' currents differ, but {name} sees the fault behind it: its CTs have probably saturated."
            )
            return Location(verdict="external", method=METHOD, findings=(Finding("ct_saturation", name, message),))
        if angle_rad is None and not _voltage_changed(measurements):
            message = f"The current at {name} changed while no voltage did: suspect its CT circuit."
            return Location(verdict="undetermined", findings=(Finding("ct_failure", name, message),))
    return None


def _voltage_changed(measurements: Measurements) -> bool:
    voltages = measurements.values[:, :, VOLTAGE]
    change: Floats = np.abs(voltages[DURING] - voltages[BEFORE])
    known = np.isfinite(change)
    return not known.any() or bool(
        (
            change[known] > 4 * measurements.errors[DURING, :, VOLTAGE][known] + 1e-3 * np.abs(voltages[BEFORE][known])
        ).any()
    )


def _may_be_load(network: Network, fit: Fit) -> bool:
    healthy = np.abs(fit.fault_voltage).min() > 0.85 * network.line.phase_voltage_v
    is_faint = abs(fit.loop_ohm or 0) > HIGHEST_BALANCED_OHM
    is_load = network.taps and healthy and np.abs(fit.fault_current).max() < HIGHEST_TAP_LOAD_A
    return fit.fault_type == "ABC" and (is_faint or bool(is_load))
