"""Where the current that a fit finds leaving the line may not be a fault on it."""

import numpy as np

from rtlocator.decision.case import Case
from rtlocator.decision.explanations.placing import (
    bus_beyond_guessed_infeed,
    is_a_resistance,
    keeps_its_voltage,
    loose_end_near,
)
from rtlocator.decision.one_end.direction import Side, side_of
from rtlocator.decision.one_end.signs import unless_tripped
from rtlocator.decision.rates import WORST_MISFIT
from rtlocator.location.line_fit.fit import INTERVAL_ERRORS, Fit
from rtlocator.location.result import Cause, Location, unplaced

BEYOND_ERRORS = 3.2  # standard errors past an end: one fault in a thousand at that end seems to lie so far out
ONWARD_SLOPE = 0.5  # X over R of what is left at that end: no error in a resistive fault's angle makes this much
AT_BUS = 0.04  # of the line: a place this near an unmeasured bus, and in doubt, is as likely to be on it
AT_UNKNOWN_BUS = 0.06  # the same, where its source is not known
AT_SILENT_END = 0.2  # of a silent terminal's leg of a tee, whose infeed pulls a fault on its bus nearer
AT_TAP = 0.01  # of the branch to a tap
VAGUE = 0.3  # of the line: an interval this wide that reaches a far bus holds much of the next line too
HIGHEST_BALANCED_OHM = 700.0  # a tree or dry ground touches one phase, not three alike
HIGHEST_TAP_LOAD_A = 1500.0  # the largest transformers that are tapped off a line
FAINT_OHM = 200.0  # a current this faint may be load or inrush


def fault_beyond(case: Case, fit: Fit) -> Location | None:
    """A clear reactance is left between an unmeasured end and the fault, as of the next line or a tap's transformer."""
    fault, node = fit.fault, loose_end_near(case, fit.fault, 0.0)
    is_reactive = fault.loop_ohm.imag > ONWARD_SLOPE * abs(fault.loop_ohm.real)
    if node and case.given.far_side.roles[node] == "load":  # beyond which lies a transformer's leakage
        power = np.vdot(fault.strength, fault.voltage)
        is_reactive &= bool(power.imag > abs(power.real))
    # Inrush beside a resistive fault adds just such a reactance. It distorts the current, as a saturated CT does.
    is_clean = not (case.corrected.transient or case.window.saturated)
    is_measured = case.corrected.has_voltages and is_clean and not case.history.doubts
    is_load = fault.defect.fault_type == "ABC" and keeps_its_voltage(case, fault)
    if not (node and abs(fault.overshoot) > BEYOND_ERRORS and is_reactive and is_measured) or is_load:
        return None
    message = f"More reactance lies before the fault than the line has as far as {node}: the fault is beyond it."
    beyond = unplaced(Cause.FAULT_ELSEWHERE, "fault_beyond", case.lone.terminal if case.lone else None, message)
    return unless_tripped(case.lone, beyond) if case.lone else beyond


def not_placed(case: Case, fit: Fit, alike: list[Fit]) -> Location | None:
    if case.lone:
        return _not_placed_from_one_end(case, fit, alike)
    network, fault, line = case.network, fit.fault, case.line
    length_km = network.lengths_km[fault.defect.branch]
    near = loose_end_near(case, fault, AT_SILENT_END * length_km)
    if near in line.terminals or (near := loose_end_near(case, fault, AT_TAP * length_km)):
        message = f"The fault is at {near} or beyond it, where nothing is measured."
        return unplaced(Cause.UNKNOWN, "may_be_beyond", None, message)
    largest_a, is_brief = np.abs(fault.strength).max(), case.measurements.transient
    is_faint = bool(network.taps) and largest_a * FAINT_OHM < np.abs(fault.voltage).max()
    is_tap_load = bool(network.taps) and keeps_its_voltage(case, fault) and largest_a < HIGHEST_TAP_LOAD_A
    if fault.defect.fault_type == "ABC" and (is_tap_load or abs(fault.loop_ohm) > HIGHEST_BALANCED_OHM):
        message = "What the line draws changed in balance, with no sag in voltage: a tap's load, or charging current."
        return unplaced(Cause.NO_FAULT, "load_change", None, message)
    if is_brief and False in case.ahead:
        message = "Current is lost for a moment while an end sees the fault behind it, as when a CT saturates."
        return unplaced(Cause.UNKNOWN, "may_be_beyond", None, message)
    is_vague = is_brief or fault.half_width_km > line.length_km / 2
    if (is_faint and is_vague) or (is_tap_load and fault.defect.fault_type is None):
        message = "A small current flows into the line and points to no place: load, inrush or a faint fault."
        return unplaced(Cause.UNKNOWN, "load_or_fault", None, message)
    return None


def _not_placed_from_one_end(case: Case, fit: Fit, alike: list[Fit]) -> Location | None:
    lone, fault, line, roles = case.lone, fit.fault, case.line, case.given.far_side.roles
    assert lone is not None
    reaches_recorder = line.between_km(fault.place, line.place_of(lone.terminal)) < fault.half_width_km
    if side_of(lone) is Side.INVERTED and reaches_recorder:
        message = "The source seen from {} is capacitive, so the fault may lie ahead or behind. The far end would tell."
        return lone.unknown("direction_unknown", message)
    if abs(fault.overshoot) > INTERVAL_ERRORS or fit.misfit > WORST_MISFIT / 2 or not is_a_resistance(case, fault):
        message = "No single fault on the line, nor one beyond it, gives what {} measured. The far end would tell."
        if case.given.is_bolted:
            message = "The current at {} fits no bolted fault on the line: it is resistive, or elsewhere."
        return lone.unknown("no_place_fits", message)
    # A current that circulates between two circuits shows that the fault is on neither bus.
    for each in () if case.given.shares_buses else (fit, *alike):
        bus = loose_end_near(case, each.fault, each.fault.half_width_km) or bus_beyond_guessed_infeed(case, each.fault)
        if bus is None or roles[bus] != "network":
            continue
        at_bus_km = line.length_km * (AT_BUS if bus in case.history.sources else AT_UNKNOWN_BUS)
        is_vague = fault.half_width_km > VAGUE * line.length_km or case.network.circuit.has_capacitors
        if is_vague or line.between_km(fault.place, line.place_of(bus)) < at_bus_km:
            return lone.unknown("may_be_beyond", f"From {{}} alone, the fault may be on the line or beyond {bus}.")
        if lone.course.may_be_passing:
            message = f"The fault may be on the line or beyond {bus}, and the breaker at {{}} has not opened."
            return lone.unknown("may_be_beyond", message)
    return None
