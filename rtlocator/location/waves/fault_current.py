"""Whether current goes on flowing out of the line at the place where the waves began.

Each end's voltage and current are carried to that place along the travelling waves (Bergeron's equations), where the
currents add up to the fault's own. Load, charging current and the ringing after a surge all cancel in that sum.
"""

import math
from collections.abc import Sequence

import numpy as np

from rtlocator.location.waves.ends import End
from rtlocator.location.waves.lattice import time_to_s
from rtlocator.location.waves.signals import wave_impedance_ohm
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.line import Line, Place, Section
from rtlocator.model.roles import VOLTAGES

SURGE_S = 0.7e-3  # by when a lightning stroke's current has died away
LATE_S = 1.0e-3  # the stretch after that which is examined

_PITCH_S = 2e-6  # only means over tens of microseconds are wanted
_FIRST_WINDOW_S = 20e-6  # shorter than a stroke's current lasts
_WINDOW_S = 250e-6  # long enough to average the line's ringing out
_BEFORE_S = 100e-6  # every burst holds this much before its front
# Of the current in the first moments. A fault near a voltage zero still keeps the first; a stroke is below the second.
_FAULT_SHARE, _SURGE_SHARE = 0.15, 0.05
_MOST_DOUBT = 0.2  # with more, a weak fault could hide in it
_RATIO_ERROR = 0.03  # of the currents that the sum cancels
_LOAD_RATIO_ERROR = 0.01  # a protection CT's, at its rated current
_TURN_MARGIN = 1.5  # for an unbalanced current, whose space phasor changes in length too
_FAINTEST_GROWING_OHM = 20e3  # corona and leakage draw less
_DISPLACED_NEUTRAL_PU = 0.3  # unbalance leaves a healthy unearthed neutral at a few percent


def fault_is_sustained(line: Line, ends: Sequence[End], place: Place, since_ns: int, inception_s: float) -> bool | None:
    """None where the bursts cannot tell. `inception_s` counts from `since_ns`."""
    measured = {end.name: end for end in ends if end.parts_waves}
    if any(len(line.sections_at(node)) == 1 and node not in measured for node in line.nodes):
        return None
    delays_s = {name: time_to_s(line, name, place) for name in measured}
    held_s = min(end.time_s(len(end.signal) - 1, since_ns) - delays_s[name] for name, end in measured.items())
    last_s = min(held_s - inception_s, SURGE_S + LATE_S)
    if last_s < SURGE_S + _WINDOW_S:
        return None
    reach_s = max(delays_s.values())
    times_s = np.arange(-_BEFORE_S - reach_s, last_s + reach_s, _PITCH_S)
    known = {name: _resampled(end, since_ns, inception_s + times_s) for name, end in measured.items()}
    section = place.section
    carried = [_carried(line, known, times_s, node, section, km) for node, km in place.to_ends_km()]
    sides = [current for _, current in carried]
    before = (times_s >= -_BEFORE_S) & (times_s < -_BEFORE_S / 4)
    fault = sides[0] + sides[1]
    standing = complex(fault[before].mean())
    fault -= standing
    first_a = float(np.abs(_means(fault[(times_s >= 0) & (times_s < _WINDOW_S)], _FIRST_WINDOW_S)).max())
    late = (times_s >= SURGE_S) & (times_s <= last_s)
    late_a = float(np.abs(_means(fault[late], _WINDOW_S)).max())
    # What did not cancel before the fault turns with the power frequency, and ratio errors grow with the current.
    turn = 2 * math.pi * line.frequency_hz * last_s
    through = min(float(np.abs(_means(side[late] - side[before].mean(), _WINDOW_S)).max()) for side in sides)
    doubt_a = _TURN_MARGIN * turn * abs(standing) + _RATIO_ERROR * through
    if late_a - doubt_a > _FAULT_SHARE * first_a:
        return True
    if late_a < _SURGE_SHARE * first_a + doubt_a < _MOST_DOUBT * first_a:
        # A fault that is still growing draws current before its fronts, and an earth fault next to none where the
        # neutral is not earthed.
        load_a = max(abs(side[before].mean()) for side in sides)
        drawn_a = (standing * np.exp(-1j * np.angle(carried[0][0][before].mean()))).real
        is_growing = drawn_a > _LOAD_RATIO_ERROR * load_a + line.phase_voltage_v / _FAINTEST_GROWING_OHM
        return None if is_growing or any(_neutral_is_displaced(line, end) for end in ends) else False
    return None


def _resampled(end: End, since_ns: int, times_s: Floats) -> tuple[Complexes, Complexes]:
    voltage, current = end.signals.voltage, end.signals.current
    assert voltage is not None and current is not None
    own_s = end.time_s(0, since_ns) + np.arange(len(end.signal)) / end.rate_hz
    return np.interp(times_s, own_s, voltage), np.interp(times_s, own_s, current)


def _carried(
    line: Line, known: dict[str, tuple[Complexes, Complexes]], times_s: Floats, node: str, section: Section, km: float
) -> tuple[Complexes, Complexes]:
    """Voltage and onward current `km` into a section from one of its nodes, by the terminals behind that node."""
    feeds = [known[node]] if node in known else []
    feeds += [
        _carried(line, known, times_s, other.other_end(node), other, other.length_km)
        for other in line.sections_at(node)
        if other is not section
    ]
    ohm, shift_s = wave_impedance_ohm(section), km / section.wave_speed_km_per_s
    half_ohm = section.z1_ohm_per_km.real * km / 2
    current = np.sum([feed[1] for feed in feeds], axis=0)
    voltage = np.mean([feed[0] for feed in feeds], axis=0) - half_ohm * current
    onward = np.interp(times_s - shift_s, times_s, voltage + ohm * current)
    back = np.interp(times_s + shift_s, times_s, voltage - ohm * current)
    current = (onward - back) / (2 * ohm)
    return (onward + back) / 2 - half_ohm * current, current


def _means(signal: Complexes, window_s: float) -> Complexes:
    count = min(round(window_s / _PITCH_S), len(signal) - 1)
    sums = np.cumsum(signal)
    return (sums[count:] - sums[:-count]) / count


def _neutral_is_displaced(line: Line, end: End) -> bool:
    columns = [end.signals.columns[role] for role in VOLTAGES if role in end.signals.columns]
    if len(columns) < len(VOLTAGES):
        return False
    neutral_v = float(end.signals.values[-round(2 * _WINDOW_S * end.rate_hz) :, columns].mean())
    return abs(neutral_v) > _DISPLACED_NEUTRAL_PU * math.sqrt(2) * line.phase_voltage_v
