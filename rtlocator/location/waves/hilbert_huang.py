"""The Hilbert-Huang detector's arrival times: the peak of one mode's amplitude, the same mode at every end.

Bernadić and Leonowicz (2012) take the first plain mode of the voltage phasor's length, to the nearest sample. Here the
modes are masked, the signal is the incident wave, and the peak is placed between samples.
"""

import math
from collections.abc import Sequence

import numpy as np

from rtlocator.dsp.mode_fronts import NOISE_PEAK, Peak, best_mode, mode_amplitudes, mode_peaks, tone_period
from rtlocator.location.waves.arrivals import bus_doubt_s
from rtlocator.location.waves.ends import End
from rtlocator.location.waves.onset import Arrival, time_pulses
from rtlocator.model.arrays import Floats

METHOD = "space_phasor_hht"

# Of a mode's period: what aliasing does to the first mode's peak, and a near echo or a slow rise to the others'.
_FIRST_MODE_DOUBT, _LATER_MODE_DOUBT = 0.075, 0.12
_SURE_PEAK = 12.0  # over the noise, which then cannot lift a side lobe to the peak's height
# A recorder's pulse is timed in the second of these modes. The first takes the noise and the fastest ringing away,
# and a slower one would spread the pulse too far ahead of itself.
_PULSE_PERIODS_S = (4e-6, 8e-6)


def time_arrivals(ends: Sequence[End]) -> list[Arrival]:
    if any(end.is_recorder for end in ends):
        return time_pulses(ends, _amplitude)
    by_mode = list(zip(*map(_peaks, ends), strict=False))
    mode = best_mode([min(peak.clearance for peak in peaks) for peaks in by_mode])
    share = _LATER_MODE_DOUBT if mode else _FIRST_MODE_DOUBT
    shape_s = bus_doubt_s(ends) + _spread_s(ends, by_mode, mode)
    return [
        Arrival(peak.sample, math.hypot(2 * peak.error, share * peak.period) / end.rate_hz + shape_s)
        for end, peak in zip(ends, by_mode[mode], strict=True)
    ]


def _spread_s(ends: Sequence[End], by_mode: Sequence[Sequence[Peak]], mode: int) -> float:
    """By how much the neighbouring modes would move the ends against each other: a side lobe or an echo does that."""
    if mode == 0 and all(peak.clearance > _SURE_PEAK for peak in by_mode[0]):
        return 0.0
    spread_s = 0.0
    for others in by_mode[max(mode - 1, 0) : mode + 2]:
        if all(peak.clearance > NOISE_PEAK for peak in others):
            triples = zip(ends, by_mode[mode], others, strict=True)
            shifts_s = [(other.sample - peak.sample) / end.rate_hz for end, peak, other in triples]
            spread_s = max(spread_s, max(shifts_s) - min(shifts_s))
    return spread_s / 2


def _peaks(end: End) -> list[Peak]:
    front = end.front
    rise = front.steepest - front.foot
    return mode_peaks(end.signal, front.steepest, rise, end.smoothing) or [Peak(front.steepest, round(4 * rise), 1.0)]


def _amplitude(changes: Floats, end: End) -> Floats:
    fast = tone_period(_PULSE_PERIODS_S[0] * end.rate_hz)
    periods = [fast, max(tone_period(_PULSE_PERIODS_S[1] * end.rate_hz), 2 * fast)]
    return np.sqrt(sum(mode_amplitudes(change, periods)[1] ** 2 for change in changes))
