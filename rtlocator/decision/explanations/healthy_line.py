"""What enters the line leaves it again. The disturbance lies elsewhere, and its signs say what it was."""

from collections.abc import Iterator

import numpy as np

from rtlocator.decision import rates
from rtlocator.decision.case import Case, Explanation
from rtlocator.decision.explanations.shunt_fault import fault_types
from rtlocator.decision.one_end.signs import sign_of
from rtlocator.location import typical
from rtlocator.location.line_fit.alignment import open_poles
from rtlocator.location.line_fit.signs import looks_ahead
from rtlocator.location.result import Cause, Location, unplaced
from rtlocator.measure.differential import HIGHEST_FAULT_OHM
from rtlocator.model.arrays import Array, or_zero
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE
from rtlocator.model.phasors import NEGATIVE, POSITIVE, to_sequences

SAG_PU = 0.04  # the load seldom steps a voltage by more
DEEP_SAG_PU = 0.15  # nor does switching the line itself
STILL_PU = 0.02  # a smaller change in every voltage rules out a fault in a phase whose current is not measured
UNEARTHED_FAULT_OHM = 10_000.0  # even behind a well tuned coil, the losses draw this much through an earth fault
FAULT_DROP_PU = 0.05  # along the line; without voltages, a smaller rise in current is not taken for a fault
MOST_LOAD_DROP_PU = 0.5  # along the line: 30° between its ends, beyond which no line is run
SHOWN_BREAK_PU = 0.01  # a few times what the VTs' errors change by
OVER_CHARGING = 3.0  # nor is one that energizing the line could make
KEPT_SHARE = 0.7  # of a phase's load current: the other phases keep more of theirs
GROWN = 2.0  # a fault multiplies a current, or an unbalance, by more
UNBALANCED = 0.5  # a fault changes the negative sequence about as much as the positive; the load does not


def explain(case: Case) -> Iterator[Explanation]:
    if fault_types(case):
        return
    if len(case.terminals) > 1:
        location, fit = _displaced_neutral(case) or _doubt(case) or harmless_cause(case), case.healthy
    else:  # whatever lies beyond an unmeasured end may have drawn the current, so only the signs count
        message = "One end alone needs all three of its currents."
        sign = _displaced_neutral(case) or (case.lone and sign_of(case.lone))
        location, fit = sign or unplaced(Cause.UNKNOWN, "missing_channel", case.terminals[0], message), None
    cost = rates.OPEN_QUESTION * (location.cause is Cause.UNKNOWN) + (rates.misfit_cost(fit) if fit else 0.0)
    yield Explanation(location, cost, case, fit)


def _displaced_neutral(case: Case) -> Location | None:
    if not case.neutral_is_displaced:
        return None
    fault = case.free[0].fault if case.free else None
    if fault and abs(fault.strength.sum()) + 2 * fault.earth_error < case.line.phase_voltage_v / UNEARTHED_FAULT_OHM:
        return None
    message = "An earth fault moved the neutral, and the CTs cannot show whether its small current enters the line."
    phase = int(np.nanmean(np.abs(case.corrected.values[DURING, :, VOLTAGE]), axis=0).argmin())
    return unplaced(Cause.UNKNOWN, "unearthed_neutral", None, message, "ABC"[phase] + "G")


def _doubt(case: Case) -> Location | None:
    """Wide errors fit anything. That the current comes out must be seen, unless an end points away from the line."""
    line, volts = case.line, case.line.phase_voltage_v
    if not case.corrected.has_voltages and case.angles_rad is None:
        before_a, during_a = or_zero(np.abs(case.corrected.values[:, :, CURRENT]))
        if (during_a - before_a).max() > volts * max(
            FAULT_DROP_PU / abs(line.series_ohm), OVER_CHARGING * line.charging_s
        ):
            message = "The ends carry the same fault current, and too little load to tell whether it flows through."
            return unplaced(Cause.UNKNOWN, "may_be_beyond", None, message)
    if False in case.ahead:
        return None
    is_ahead_of_all = all(looks_ahead(case.corrected, end) for end in range(len(case.terminals)))
    before, during = np.abs(case.corrected.values)
    feeds_a_sag = (during[:, CURRENT] > GROWN * before[:, CURRENT]) & (
        during[:, VOLTAGE] < before[:, VOLTAGE] - SAG_PU * volts
    )
    if is_ahead_of_all and (feeds_a_sag.any() or harmless_cause(case).cause is Cause.FAULT_ELSEWHERE):
        message = "Every end sees a fault towards the line, yet little current enters it. Check the CT ratios."
        return unplaced(Cause.UNKNOWN, "ends_disagree", None, message)
    if case.has_excess:
        message = "Current seems to stay in the line, but the samples are too unsteady to tell a fault from an error."
        return unplaced(Cause.UNKNOWN, "load_or_fault", None, message)
    moved_v = or_zero(np.abs(case.corrected.changes[:, VOLTAGE])).max()
    if case.unmeasured[:, CURRENT].any() and (moved_v > STILL_PU * volts or case.unmeasured.all(axis=1).any()):
        return unplaced(
            Cause.UNKNOWN, "missing_channel", None, "A fault may lie in a phase whose current is not measured."
        )
    return None


def harmless_cause(case: Case) -> Location:
    is_open = open_poles(case.line, case.corrected)
    opened, closed = is_open[DURING] & ~is_open[BEFORE], is_open[BEFORE] & ~is_open[DURING]
    opened |= _lost_its_load(case)
    if _is_fault_like(case, opened.any(axis=0), is_switching=bool(opened.any() or closed.any())):
        if False not in case.ahead:
            return unplaced(
                Cause.FAULT_ELSEWHERE, "through_current", None, "A fault's current passed through the line."
            )
        name = case.terminals[case.ahead.index(False)]
        message = f"A fault's current passed through the line and left it at {name}."
        return unplaced(Cause.FAULT_ELSEWHERE, "fault_behind", name, message)
    if opened.any() and not opened.any(axis=0).all() and not (is_open[BEFORE].any() or _is_whole(case, opened)):
        letters = " and ".join(sorted(np.array(list(case.line.rotation))[opened.any(axis=0)]))
        message = (
            f"The current of phase {letters} stopped, and no fault came first. Check the breakers' poles: if they are "
            "closed, a conductor has parted, too near an end or with too little charging current to be placed."
        )
        return unplaced(Cause.UNKNOWN, "open_phase", None, message)
    for poles, code, message in (
        (opened, "breaker_opened", "The current stopped at {}: a breaker opened."),
        (closed, "energized", "Load or charging current began to flow at {}: a breaker closed."),
    ):
        if poles.any():
            names = [name for name, own in zip(case.terminals, poles, strict=True) if own.any()]
            return unplaced(
                Cause.NO_FAULT, code, names[0] if len(names) == 1 else None, message.format(" and ".join(names))
            )
    if is_open.all():
        return unplaced(Cause.NO_FAULT, "no_fault_current", None, "No current flowed into the line, before or after.")
    return unplaced(Cause.NO_FAULT, "load_change", None, "The flow through the line changed, and all of it came out.")


def _lost_its_load(case: Case) -> Array:
    """By phase: one or two keep their voltage and no more than charging current, as when a conductor parts."""
    volts, sizes = case.line.phase_voltage_v, np.abs(case.corrected.values)
    before_a, during_a = sizes[:, :, CURRENT]
    charging_a = case.network.charging_s * volts
    lost = (during_a < charging_a).any(axis=0) & (np.maximum(during_a, 2 * charging_a) < KEPT_SHARE * before_a).all(
        axis=0
    )
    lost &= (sizes[DURING, :, VOLTAGE] > (1 - DEEP_SAG_PU) * volts).any(axis=0)
    return np.asarray(lost & (not lost.all()))


def _is_whole(case: Case, opened: Array) -> bool:
    """Whether the ends' voltages still agree, where the load that stopped would have left one across a break."""
    load_a = np.abs(case.corrected.values[BEFORE, :, CURRENT][opened]).min()
    would_show = load_a * case.network.series_ohm > SHOWN_BREAK_PU * case.line.phase_voltage_v
    return bool(would_show and not case.unmeasured.any() and case.fit_healthy(case.corrected).close_misfit < 1)


def _is_fault_like(case: Case, opened: Array, *, is_switching: bool) -> bool:
    """Whether a voltage sagged, or the currents lost their balance, other than by a pole's opening."""
    volts, (before, during) = case.line.phase_voltage_v, case.corrected.values
    level_v = np.abs(before[:, VOLTAGE]) if case.corrected.has_prefault else volts
    sags_pu = or_zero(level_v - np.abs(during[:, VOLTAGE])).max(axis=0) / volts * ~opened
    least_a, changes = volts / HIGHEST_FAULT_OHM, or_zero(case.corrected.changes[:, CURRENT])
    has_current = np.abs(changes).max() > least_a
    # A line that is switched off with no load sags evenly, and with no change in current.
    if sags_pu.max() > DEEP_SAG_PU and (has_current or sags_pu.min() < sags_pu.max() / 2):
        return True
    most_load_a = min(typical.heavy_load_a(case.line), MOST_LOAD_DROP_PU * volts / abs(case.line.series_ohm))
    if not case.corrected.has_voltages and np.abs(changes).max() > most_load_a:
        return not is_switching
    change_a = np.abs(to_sequences(changes)).max(axis=0)
    was_a, now_a = (np.abs(to_sequences(or_zero(one[:, CURRENT])))[:, NEGATIVE].max() for one in (before, during))
    lost_balance = change_a[NEGATIVE] > UNBALANCED * change_a[POSITIVE] and now_a > GROWN * was_a
    return bool(has_current and not is_switching and (sags_pu.max() > SAG_PU or lost_balance))
