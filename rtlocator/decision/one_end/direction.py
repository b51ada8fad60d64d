"""On which side of the recorder a disturbance lies.

One ahead shows the source's impedance, negated, as ΔV/ΔI. One behind shows the line and what it feeds, and so no less
than the line's own. What lies between is a series capacitor near one of the two buses.
"""

import cmath
import math
from enum import Enum, auto

import numpy as np

from rtlocator.decision.one_end.lone_end import LoneEnd
from rtlocator.location import typical
from rtlocator.location.end_state import UNTRANSPOSED, imports_power, was_dead
from rtlocator.location.fault_type import BALANCED_BELOW
from rtlocator.location.line_fit.far_side import roles_of
from rtlocator.location.result import Cause, Location
from rtlocator.model.phasors import NEGATIVE, POSITIVE, ZERO

LINE_SHARE = 0.8  # of the line's impedance: what is left of it after the errors in the settings and the ratios
STIFF_SHARE = 0.1  # of the same: a smaller impedance is a stiff bus's, of any sign
PASSIVE_RAD = math.radians(105)  # the angle of anything that takes power, with the instruments' errors
SOURCE_RAD = math.radians(55)  # a network's impedance lies above this angle, and load's below
ALIKE_SHARE = 0.3  # a line and its sources meet both turning sequences alike, to within this
TELLING_PU = 0.01  # a smaller change in a sequence voltage may be the VTs' own error
UNLIKE_SHARE = 0.5  # of the change in voltage: no source with the current of a fault meets the two sequences so unlike
DELTA_TURN_RAD = math.radians(18), math.radians(45)  # from a typical source: CTs in delta turn it by 30°
FAULT_SAG_PU = 0.05  # the load seldom steps a voltage by more
MEMORY_PU = 0.02  # a smaller voltage has no angle to compare a current with
BACKFEED_MARGIN = 1.15  # for a high voltage before the fault, and the CTs' error
PARALLEL_ERROR, PARALLEL_COUPLING = 0.03, 0.02  # of the residual currents, and of the positive sequence
_BETWEEN_LOAD_AND_LINE = cmath.rect(1, -math.pi / 4)


class Side(Enum):
    AHEAD = auto()
    BEHIND = auto()
    INVERTED = auto()  # ahead with a capacitor behind this bus, or the reverse
    UNKNOWN = auto()


def fault_behind(lone: LoneEnd) -> Location | None:
    if side_of(lone) is not Side.BEHIND:
        return None
    if _may_face_backwards(lone):
        message = (
            "A fault's current leaves the feeder at {}, though the settings give it no source there. If it has none, "
            "the CTs face the wrong way; if it has, list it."
        )
        return lone.unknown("direction_unknown", message)
    is_slight = lone.was_sound and abs(lone.effect[0, POSITIVE]) < FAULT_SAG_PU * lone.line.phase_voltage_v
    if lone.fault_type == "ABC" and is_slight:
        return lone.harmless(Cause.NO_FAULT, "load_change", "The load behind {} changed, equally in all phases.")
    message = "The fault current flows out of the line: the fault is behind {}."
    return lone.harmless(Cause.FAULT_ELSEWHERE, "fault_behind", message)


def fault_on_parallel_circuit(lone: LoneEnd) -> Location | None:
    end, (voltage, current), section = lone.end, lone.effect, lone.line.sections_at(lone.terminal)[0]
    if end.parallel_in is None or not section.z0m_ohm_per_km or was_dead(lone.line, end):
        return None
    own, parallel = current[ZERO], end.parallel_in / 3
    # Both terms point along the fault current, and one of them is large whatever the source's strength.
    forward = own + parallel - voltage[ZERO] / (section.z0_ohm_per_km * lone.line.length_km)
    margin = PARALLEL_ERROR * (abs(own) + abs(parallel)) + PARALLEL_COUPLING * abs(current[POSITIVE]) + lone.noise_a
    if ((parallel - own) * forward.conjugate()).real <= margin * abs(forward):
        return None
    message = "The residual currents at {} point to the other circuit."
    return lone.harmless(Cause.FAULT_ELSEWHERE, "fault_on_parallel_circuit", message)


def shows_no_source(lone: LoneEnd) -> Location | None:
    """Whatever lies ahead, -ΔV/ΔI is the source's impedance: the same in both turning sequences, and inductive."""
    (voltage, current), line = lone.effect[:, POSITIVE:], lone.line
    is_strong = abs(current) > max(
        typical.heavy_load_a(line) / 4 + lone.noise_a, abs(current).max() / 4
    )  # no converter
    error_v = TELLING_PU * line.phase_voltage_v + lone.noise_v
    if is_strong.all():
        apart = abs(voltage[0] * current[1] - voltage[1] * current[0]) / abs(current).max()
        is_odd = apart > UNLIKE_SHARE * abs(voltage).max() + error_v
    else:
        off_rad = abs(cmath.phase(-voltage[0] / current[0] / typical.source_ohm(line)))
        is_shown = is_strong[0] and abs(voltage[0]) > 2 * error_v and not typical.is_distribution(line)
        is_odd = is_shown and lone.fault_type == "ABC" and DELTA_TURN_RAD[0] < off_rad < DELTA_TURN_RAD[1]
    if not (lone.was_sound and is_odd):
        return None
    message = (
        "The currents at {} do not belong to its voltages as those of one fault would. Its CTs may be connected in "
        "delta, or the fault may take in another circuit. The far end's record would tell."
    )
    return lone.unknown("no_place_fits", message, typed=False)


def side_of(lone: LoneEnd) -> Side:
    end, (voltage, current) = lone.end, lone.effect
    if end.voltage is None or (not lone.was_sound and abs(end.voltage).max() < MEMORY_PU * lone.line.phase_voltage_v):
        return Side.AHEAD if _exceeds_backfeed(lone) else Side.UNKNOWN
    if was_dead(lone.line, end):
        return Side.AHEAD
    least_a = lone.noise_a + (BALANCED_BELOW if lone.was_sound else UNTRANSPOSED) * abs(current[POSITIVE])
    if lone.fault_type == "ABC":
        return _by_positive_sequence(lone) if lone.was_sound else _by_power(lone)
    if abs(current[NEGATIVE]) > least_a:
        side = _side(lone, NEGATIVE)
        # With one fault ahead and another behind, the sequences tell different stories. So do a feeder's loads.
        is_one_fault = lone.is_radial or not lone.was_sound or _sequences_agree(lone)
        return side if side is not Side.BEHIND or is_one_fault else Side.UNKNOWN
    # A converter draws no negative sequence, whichever end it is at. Its transformer still earths the line.
    if abs(current[ZERO]) > least_a and abs(voltage[ZERO]) > lone.noise_v and _side(lone, ZERO) is not Side.AHEAD:
        return Side.UNKNOWN
    return Side.AHEAD if abs(current[ZERO]) > least_a or _would_backfeed(lone) else Side.UNKNOWN


def faces_backwards(lone: LoneEnd) -> bool:
    """Whether a feeder's fault current flows out of it, through less than any way to one of its ends has."""
    if not _may_face_backwards(lone):
        return False
    seen_ohm = _seen_ohm(lone, POSITIVE if lone.fault_type == "ABC" else NEGATIVE)
    paths_ohm = [lone.path_ohm(node) for node in lone.given.far_side.roles]
    return all(seen_ohm.real < LINE_SHARE / 2 * ohm.real or seen_ohm.imag < LINE_SHARE * ohm.imag for ohm in paths_ohm)


def _may_face_backwards(lone: LoneEnd) -> bool:
    """A line with only loads on it, by the settings, that took none in before and now seems to feed a fault."""
    line, end, sequence = lone.line, lone.end, POSITIVE if lone.fault_type == "ABC" else NEGATIVE
    roles = roles_of(lone.given.network.circuit, (lone.terminal,), lone.sources, is_meshed=False)
    if set(roles.values()) != {"load"} or not (imports_power(line, end) or was_dead(line, end)):
        return False
    voltage_v, current_a = abs(lone.effect[:, sequence])
    least_v, least_a = (
        TELLING_PU * line.phase_voltage_v + lone.noise_v,
        max(typical.unbalanced_load_a(line), lone.noise_a),
    )
    is_fault = voltage_v > least_v and current_a > least_a
    is_effect = lone.was_sound or sequence == NEGATIVE
    return is_fault and is_effect and SOURCE_RAD < cmath.phase(_seen_ohm(lone, sequence)) < PASSIVE_RAD


def _seen_ohm(lone: LoneEnd, sequence: int) -> complex:
    voltage, current = lone.effect[:, sequence]
    return complex(voltage / current)


def _side(lone: LoneEnd, sequence: int) -> Side:
    voltage, current = lone.effect[:, sequence]
    if sequence != ZERO and abs(current - lone.idle_s * voltage) + lone.noise_a < ALIKE_SHARE * abs(current):
        return Side.BEHIND  # the far end is open
    seen_ohm = _seen_ohm(lone, sequence)
    seen, line, error = (
        (seen_ohm * _BETWEEN_LOAD_AND_LINE).real,
        max((_trunk_ohm(lone) * _BETWEEN_LOAD_AND_LINE).real, 0),
        lone.noise_v / abs(current),
    )
    if seen < STIFF_SHARE * line:
        return Side.AHEAD
    is_behind = seen - error > LINE_SHARE * line and abs(cmath.phase(seen_ohm)) < PASSIVE_RAD
    return Side.BEHIND if is_behind else Side.INVERTED


def _trunk_ohm(lone: LoneEnd) -> complex:
    """As far as the first fork, source or end."""
    nodes = (leg.far for leg in lone.given.network.circuit.legs_from(lone.terminal))
    return lone.path_ohm(
        next(
            node
            for node in nodes
            if node in lone.given.far_side.roles or len(lone.given.network.circuit.branches_at(node)) != 2
        )
    )


def _sequences_agree(lone: LoneEnd) -> bool:
    voltage, current = lone.effect
    seen_ohm = _seen_ohm(lone, NEGATIVE)
    error_v = lone.noise_v + abs(seen_ohm) * lone.noise_a
    return bool(abs(voltage[POSITIVE] - seen_ohm * current[POSITIVE]) < ALIKE_SHARE * abs(voltage[NEGATIVE]) + error_v)


def _by_positive_sequence(lone: LoneEnd) -> Side:
    """A converter that drops its output under a fault ahead looks like a load that follows a sag from behind."""
    if abs(lone.effect[1, POSITIVE]) <= lone.noise_a:
        return Side.AHEAD if _would_backfeed(lone) else Side.UNKNOWN
    side = _side(lone, POSITIVE)
    if side is Side.BEHIND and abs(cmath.phase(_seen_ohm(lone, POSITIVE))) < SOURCE_RAD and not lone.is_radial:
        return Side.AHEAD if _would_backfeed(lone) and _is_beyond_any_source(lone) else Side.UNKNOWN
    return side


def _is_beyond_any_source(lone: LoneEnd) -> bool:
    """Whether a far source would have answered this sag with far more current."""
    return abs(lone.effect[1, POSITIVE]) < ALIKE_SHARE * _backfeed_s(lone) * abs(lone.effect[0, POSITIVE])


def _by_power(lone: LoneEnd) -> Side:
    """A fault ahead takes active and reactive power. Load may flow either way, and a capacitor gives the latter."""
    end = lone.end
    assert end.voltage is not None
    power = np.vdot(end.current, end.voltage) * _BETWEEN_LOAD_AND_LINE
    if power.real >= 0:
        return Side.AHEAD
    is_fault = (
        abs(end.current).min() > typical.heavy_load_a(lone.line) and not lone.given.network.circuit.has_capacitors
    )
    return Side.BEHIND if is_fault else Side.UNKNOWN


def _would_backfeed(lone: LoneEnd) -> bool:
    """Whether a source is known that would feed a fault behind the recorder. If none does, the fault is ahead."""
    return any(role == "network" and node in lone.sources for node, role in lone.given.far_side.roles.items())


def _backfeed_s(lone: LoneEnd) -> float:
    strongest_ohm = typical.STRONGEST_SOURCE * typical.source_ohm(lone.line)
    return sum(
        1 / abs((lone.sources[node].z1_ohm if node in lone.sources else strongest_ohm) + lone.path_ohm(node))
        for node, role in lone.given.far_side.roles.items()
        if role != "load"
    )


def _exceeds_backfeed(lone: LoneEnd) -> bool:
    """Currents alone have no direction, unless they exceed what the line could feed into a fault on its bus."""
    before, current_a = lone.end.prefault_current, abs(lone.effect[1])
    load_a = abs(before).max() if lone.was_sound and before is not None else 0.0
    # An unbalanced fault puts at most half the voltage into the negative sequence.
    fault_a = current_a[POSITIVE] if lone.fault_type == "ABC" else 2 * current_a[NEGATIVE]
    return bool(fault_a >= BACKFEED_MARGIN * (load_a + lone.line.phase_voltage_v * _backfeed_s(lone)))
