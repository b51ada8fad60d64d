"""The starting element: a glance at a payload where it lies, for a disturbance and for the way that it came from.

It decides only how soon samples are decoded and judged, so it checks nothing: what is garbled looks disturbed.

A sample's change since the last cycle is what the disturbance alone drives. At an end that it passes on its way out of
the line, that current is in phase with the integral of that voltage, as in any inductive network. At an end that
feeds a fault on the line, the two are opposed. The ends need no common clock.
"""

import cmath
import math

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array

QUIET, TOO_EARLY, THROUGH, IN_DOUBT, ENTERING, UNREADABLE, FULL = range(7)

PHASES = 3  # the columns are the three voltages, and then the three currents
RECENT_SAMPLES = 512  # over a cycle at every standard rate of sampled values
MOST_INSTANTS = 16  # in a frame; merging units send up to eight
MOST_HELD_CYCLES = 30.0  # more than are held by the clock, so this is a backlog
MOST_HELD_BYTES = 1 << 19
NETWORK_ANGLE_RAD = math.radians(80)  # of what lies behind an end; 40° either way still gives a clear direction
CLEAR_CORRELATION = 0.5
DIRECTION_CYCLES = 0.5  # the memory of the direction, so that a second fault can turn it
TELLING_CYCLES = 0.4  # enough to tell the direction, and just short of the first report's half cycle
CALM_CYCLES = 3.0  # without a change, and the disturbance is over
LOAD_CYCLES = 10.0  # over which the ripple of a phase's power averages out to under 1 %
LOST_POWER_SHARE = 0.25  # a line's losses are far less, and a reversed CT gives all of it
LEAVING_SHARE = 0.6  # of what came in: two PMUs split a step differently, and a tee's outfeed is less
RADIANS_PER_COUNT = 1e-4  # of C37.118's integer angles

END_STATE = np.dtype(
    [
        *((name, "i8") for name in ("head_size", "tail_size", "frame_size", "instant_count", "number_size")),
        *((name, "?") for name in ("is_float", "is_big_endian", "is_phasor", "is_polar", "is_c37118")),
        ("learns_load", "?"),  # from a disturbance until its event is over, it does not
        ("instants_at", "i8", MOST_INSTANTS),
        ("columns_at", "i8", 2 * PHASES),
        ("gains", "f8", 2 * PHASES),
        ("period", "f8"),  # instants in a cycle
        ("limits", "f8", 2),  # of a change in voltage and in current, as peak values
        ("floor_w", "f8"),  # less power in a phase says nothing of the wiring
        ("recent_mask", "i8"),  # no more of `recent` is used than a cycle needs, so that it stays in the cache
        ("seen", "i8"),  # instants
        ("held", "i8"),
        ("held_bytes", "i8"),
        ("disturbed_for", "i8"),
        ("calm_for", "i8"),
        ("power_w", "f8", PHASES),  # into the line, before the disturbance
        ("flux", "f8", PHASES),
        ("torque", "f8"),
        ("flux_squared", "f8"),
        ("current_squared", "f8"),
        ("peak_a", "f8"),
        ("turn", "c16"),  # of a PMU's phasors from one report to the next
        ("last_report", "c16", 2 * PHASES),
        ("change", "c16", 2 * PHASES),
        ("recent", "f4", (RECENT_SAMPLES, 2 * PHASES)),
    ],
    align=True,
)


@njit(cache=True, inline="always")
def _number(payload: bytes, at: int, size: int, is_big_endian: bool, is_float: bool) -> float:
    at = np.uint64(at)  # type: ignore[assignment]  # spares the test for a negative index
    a, b = np.int64(payload[at]), np.int64(payload[at + np.uint64(1)])
    if size == 2:
        return float(np.int16(a << 8 | b if is_big_endian else b << 8 | a))
    c, d = np.int64(payload[at + np.uint64(2)]), np.int64(payload[at + np.uint64(3)])
    bits = np.int32(a << 24 | b << 16 | c << 8 | d if is_big_endian else d << 24 | c << 16 | b << 8 | a)
    return float(np.int32(bits).view(np.float32)) if is_float else float(bits)


@njit(cache=True, inline="always")
def _note_change(end: Array, exceeds: bool) -> None:
    if exceeds:
        if not end["disturbed_for"]:
            end["flux"][:] = 0
            end["torque"] = end["flux_squared"] = end["current_squared"] = end["peak_a"] = 0.0
        end["calm_for"], end["learns_load"] = 0, False
    else:
        end["calm_for"] += 1
    if exceeds or end["disturbed_for"]:
        end["disturbed_for"] += 1


@njit(cache=True, inline="always")
def _note_direction(end: Array, torque: float, flux_squared: float, current_squared: float) -> None:
    kept = 1 / (1 + 1 / (DIRECTION_CYCLES * end["period"]))
    end["torque"] = kept * end["torque"] + torque
    end["flux_squared"] = kept * end["flux_squared"] + flux_squared
    end["current_squared"] = kept * end["current_squared"] + current_squared
    end["peak_a"] = max(end["peak_a"], math.sqrt(current_squared))


@njit(cache=True, inline="always")
def _take_sample(end: Array, payload: bytes, at: int) -> bool:
    """False unless it could be compared with the cycle before."""
    recent, change, period, mask, seen = end["recent"], end["change"], end["period"], end["recent_mask"], end["seen"]
    size, is_big_endian, is_float = end["number_size"], end["is_big_endian"], end["is_float"]
    whole, part = int(period), period - int(period)
    now, before, earlier = (
        np.uint64(seen & mask),
        np.uint64((seen - whole) & mask),
        np.uint64((seen - whole - 1) & mask),
    )
    exceeds, total = False, 0.0
    for column in range(2 * PHASES):
        value = _number(payload, at + end["columns_at"][column], size, is_big_endian, is_float) * end["gains"][column]
        step = value - (1 - part) * recent[before, column] - part * recent[earlier, column]
        recent[now, column], change[column] = value, step
        exceeds |= abs(step) > end["limits"][column // PHASES]
        total += step
    if seen <= whole or not math.isfinite(total):
        return False
    _note_change(end, exceeds)
    if not end["disturbed_for"]:
        weight = end["learns_load"] / (LOAD_CYCLES * period)
        for phase in range(PHASES):
            end["power_w"][phase] += weight * (recent[now, phase] * recent[now, PHASES + phase] - end["power_w"][phase])
        return True
    kept = 1 - 2 * math.pi / (period * math.tan(NETWORK_ANGLE_RAD))
    torque = flux_squared = current_squared = 0.0
    for phase in range(PHASES):
        end["flux"][phase] = flux = kept * end["flux"][phase] + change[phase].real
        current = change[PHASES + phase].real
        torque += flux * current
        flux_squared += flux**2
        current_squared += current**2
    if exceeds:
        _note_direction(end, torque, flux_squared, current_squared)
    return True


@njit(cache=True)
def _phasor(end: Array, payload: bytes, at: int) -> complex:
    size, is_big_endian, is_float = end["number_size"], end["is_big_endian"], end["is_float"]
    first = _number(payload, at, size, is_big_endian, is_float)
    second = _number(payload, at + size, size, is_big_endian, is_float)
    if not end["is_polar"]:
        return complex(first, second)
    return first * cmath.exp(1j * second) if is_float else first % 0x10000 * cmath.exp(1j * RADIANS_PER_COUNT * second)


@njit(cache=True)
def _take_report(end: Array, payload: bytes, at: int) -> bool:
    """`_take_sample` for a PMU, whose report is compared with the last, turned as the frequency turns it."""
    report, change = end["last_report"], end["change"]
    exceeds, turned, total = False, 0j, 0.0
    for column in range(2 * PHASES):
        phasor = _phasor(end, payload, at + end["columns_at"][column]) * end["gains"][column]
        change[column] = phasor - end["turn"] * report[column]
        turned += phasor * report[column].conjugate() if column < PHASES else 0j
        report[column] = phasor
        squared = 2 * (change[column].real ** 2 + change[column].imag ** 2)
        exceeds |= squared > end["limits"][column // PHASES] ** 2
        total += squared
    if not end["seen"] or not math.isfinite(total):
        return False
    _note_change(end, exceeds)
    if turned != 0 and (not exceeds or end["seen"] == 1 or end["disturbed_for"] > LOAD_CYCLES * end["period"]):
        end["turn"] = turned / abs(turned)
    torque = flux_squared = current_squared = 0.0
    for phase in range(PHASES):
        if end["learns_load"]:
            end["power_w"][phase] = (report[phase] * report[PHASES + phase].conjugate()).real
        elif exceeds:
            flux, current = change[phase] * cmath.exp(-1j * NETWORK_ANGLE_RAD), change[PHASES + phase]
            torque += (flux * current.conjugate()).real
            flux_squared += abs(flux) ** 2
            current_squared += abs(current) ** 2
    if exceeds:
        _note_direction(end, torque, flux_squared, current_squared)
    return True


@njit(cache=True)
def _take_payload(end: Array, payload: bytes) -> bool:
    at, stop, is_read = end["head_size"], len(payload) - end["tail_size"], True
    if stop <= at:
        return False
    while at < stop:
        if end["is_c37118"] and at + 4 <= stop and payload[at + 1] >> 4:
            at += max(4, np.int64(payload[at + 2]) << 8 | payload[at + 3])
            continue
        if at + end["frame_size"] > stop:
            return False
        for instant in range(end["instant_count"]):
            instant_at = at + end["instants_at"][instant]
            is_read &= (
                _take_report(end, payload, instant_at) if end["is_phasor"] else _take_sample(end, payload, instant_at)
            )
            end["seen"] += 1
            end["held"] += 1
        at += end["frame_size"]
    return is_read and at == stop


@njit(cache=True)
def _load_adds_up(ends: Array) -> bool:
    """Whether each phase's power left the line as it came in. If not, the wiring may turn a direction round."""
    for phase in range(PHASES):
        lost_w = carried_w = 0.0
        for at in range(len(ends)):
            lost_w += ends[at]["power_w"][phase]
            carried_w += abs(ends[at]["power_w"][phase])
        if not abs(lost_w) <= LOST_POWER_SHARE * carried_w + ends[0]["floor_w"]:
            return False
    return True


@njit(cache=True)
def _has_calmed(ends: Array) -> bool:
    for at in range(len(ends)):
        if ends[at]["disturbed_for"] and ends[at]["calm_for"] < CALM_CYCLES * ends[at]["period"]:
            return False
    for at in range(len(ends)):
        ends[at]["disturbed_for"] = 0
    return True


@njit(cache=True)
def _judge(ends: Array) -> int:
    if _has_calmed(ends):
        return QUIET
    shortest, longest, forward, reverse, leaving_a, coming_a = math.inf, 0.0, 0, 0, 0.0, 0.0
    blurred = 0  # a PMU's first changed report may hold next to nothing of the fault
    for at in range(len(ends)):
        end = ends[at]
        blurred |= end["is_phasor"]
        cycles = (end["disturbed_for"] - end["is_phasor"]) / end["period"]
        shortest, longest = min(shortest, cycles), max(longest, cycles)
        if end["disturbed_for"]:
            clear = CLEAR_CORRELATION * math.sqrt(end["flux_squared"] * end["current_squared"])
            forward += end["torque"] < -clear
            reverse += end["torque"] > clear
            leaving_a += end["peak_a"] if end["torque"] > clear else 0.0
            coming_a += 0.0 if end["torque"] > clear else end["peak_a"]
    if shortest < TELLING_CYCLES and longest <= 1:  # another end's message may be on its way
        return TOO_EARLY
    if not reverse:
        return ENTERING if forward == len(ends) else IN_DOUBT
    # At first one end may be a message ahead, so sizes cannot be compared.
    passes = forward > 0 and (shortest < 1 + blurred or leaving_a > LEAVING_SHARE * coming_a)
    return THROUGH if passes and _load_adds_up(ends) else IN_DOUBT


@njit(cache=True)  # it keeps the interpreter's lock, since handing that over takes far longer than this does
def glance(payload: bytes, ends: Array, index: int) -> int:
    """Takes a payload of `ends[index]`, and says how the whole line stands."""
    end = ends[index]
    end["held_bytes"] += len(payload)
    if not _take_payload(end, payload):
        return UNREADABLE
    if end["held"] > MOST_HELD_CYCLES * end["period"] or end["held_bytes"] > MOST_HELD_BYTES:
        return FULL
    return _judge(ends)


@njit(cache=True)
def follow_trigger(ends: Array, index: int, triggers: Array, share: float, most_growth: float) -> None:
    """Takes over the period that an end's trigger tracks, and a share of its thresholds, while the line is quiet."""
    end, trigger = ends[index], triggers[0]
    end["period"], end["learns_load"] = trigger["period"], not end["disturbed_for"]
    for group in range(2):
        end["limits"][group] = min(share * trigger["threshold"][group], most_growth * end["limits"][group])


@njit(cache=True)
def forget_held(ends: Array) -> None:
    for at in range(len(ends)):
        ends[at]["held"] = ends[at]["held_bytes"] = 0
