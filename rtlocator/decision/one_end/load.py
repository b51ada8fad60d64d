"""One end cannot tell load from a fault that draws no more than load and leaves the voltage standing.

Load is balanced and stays, where a fault is cleared.
"""

import numpy as np

from rtlocator.decision.one_end.lone_end import LoneEnd
from rtlocator.location import typical
from rtlocator.location.end_state import OPEN_POLE_SHARE, own_effect
from rtlocator.location.result import Cause, Location
from rtlocator.location.typical import HEALTHY_PU
from rtlocator.model.phasors import NEGATIVE, POSITIVE, to_sequences

COLLAPSED_PU = 0.75  # between phases: no load pulls a line this low
LEVEL_SHARE = 0.7  # a voltage that falls no further along the line was already low at the bus
STEP_SHARE, PICKUP_SHARE = 0.25, 0.5  # of a heavy load: the most that is switched at once, and picked up on closing
UNBALANCED_PU = 0.05  # of negative-sequence voltage: over twice what a supply may have
PAIRS_TO_EARTH = ("ABG", "BCG", "CAG")
_ALONG_THE_LINE = np.linspace(0, 1, 5)
_EITHER = "From {} alone, this could be load or a fault of high resistance. The far end's record would tell."


def load_or_faint_fault(lone: LoneEnd) -> Location | None:
    line, end, (voltage, current) = lone.line, lone.end, lone.effect
    heavy_a, (bus_pu, lowest_pu) = typical.heavy_load_a(line), _voltages_pu(lone)
    either = lone.unknown("load_or_fault", _EITHER, typed=False)
    if lone.fault_type is None or _had_a_pole_open(lone):
        return either
    if abs(own_effect(line, end)[1]).max() > heavy_a:
        return None
    if lowest_pu < COLLAPSED_PU:
        may_be_supply = not lone.was_sound and lone.fault_type == "ABC" and lowest_pu > LEVEL_SHARE * bus_pu
        return either if may_be_supply else None
    if not lone.was_sound and lone.fault_type in PAIRS_TO_EARTH:  # or else load, with the third phase open
        return either
    if lone.fault_type != "ABC":
        if typical.is_distribution(line):  # whose standing unbalance is not known without the state before
            least_a = STEP_SHARE * heavy_a if lone.was_sound or bus_pu < HEALTHY_PU else PICKUP_SHARE * heavy_a
        else:
            least_a = (
                0.0
                if abs(voltage[NEGATIVE]) > UNBALANCED_PU * line.phase_voltage_v
                else typical.unbalanced_load_a(line)
            )
        return None if 3 * abs(current[NEGATIVE]) >= least_a else either
    return (_balanced_load(lone) if bus_pu > HEALTHY_PU else None) or either


def _had_a_pole_open(lone: LoneEnd) -> bool:
    """The phases are then unbalanced as by a fault, and only a change in their currents can be one."""
    before, now = lone.end.prefault_current, lone.end.current
    if before is None or abs(now).min() > OPEN_POLE_SHARE * abs(now).max():
        return False
    return bool(abs(now - before).max() < typical.unbalanced_load_a(lone.line))


def _balanced_load(lone: LoneEnd) -> Location | None:
    end, added_a, heavy_a = lone.end, lone.effect[1, POSITIVE], typical.heavy_load_a(lone.line)
    if not lone.was_sound or end.prefault_current is None:
        message = "The line carries balanced load or charging current at {}."
        is_load = lone.is_idle or (lone.course.lasted and abs(added_a) < PICKUP_SHARE * heavy_a)
        return lone.harmless(Cause.NO_FAULT, "energized", message) if is_load else None
    # A fault ahead can only add to the power that the line takes.
    drive = end.prefault_current if end.voltage is None else end.voltage
    takes_less = (added_a * to_sequences(drive)[POSITIVE].conjugate()).real < 0 and (
        end.voltage is not None or lone.is_radial
    )
    if takes_less or (lone.course.lasted and abs(added_a) < STEP_SHARE * heavy_a):
        return lone.harmless(Cause.NO_FAULT, "load_change", "The load at {} changed, equally in all phases.")
    return None


def _voltages_pu(lone: LoneEnd) -> tuple[float, float]:
    """The lowest between phases: at the bus, and anywhere, were the current to flow on to the farthest end."""
    end = lone.end
    if end.voltage is None:
        return 1.0, 1.0
    line_ohm = max(map(lone.path_ohm, lone.given.network.circuit.nodes), key=abs)
    along = end.voltage - np.multiply.outer(_ALONG_THE_LINE, line_ohm * (end.current - lone.idle_s * end.voltage / 2))
    between_pu = abs(along - along[:, [1, 2, 0]]) / (lone.line.voltage_kv * 1e3)
    return float(between_pu[0].min()), float(between_pu.min())
