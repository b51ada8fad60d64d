"""The method of Bernadić and Leonowicz (2012) as published, to compare with.

It takes the first plain mode of the voltage space phasor's length, and the sample where that mode's instantaneous
amplitude peaks. The paper picks that peak by eye, so it is looked for near a front that a detector has found.
"""

from collections.abc import Mapping

import numpy as np

from rtlocator.dsp.emd import SIFTS, first_mode
from rtlocator.dsp.hilbert import envelope
from rtlocator.location.waves.lattice import solve
from rtlocator.location.waves.signals import read_signals
from rtlocator.model.arrays import Floats
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.line import Line

BEFORE, AFTER = 384, 128  # samples round the front
REACH = 8  # farther from the front, a feature is an echo's or a swing of the splines
OVER_NOISE = 3.0


def plain_distance_km(line: Line, bursts: Mapping[str, Block], fronts_ns: Mapping[str, int]) -> float | None:
    """None where a front does not stand out in the first mode."""
    windows = {}
    for name, front_ns in fronts_ns.items():
        block, signals = bursts[name], read_signals(line, name, bursts[name])
        middle = round((front_ns - block.t_ns) / NS_PER_S * block.rate_hz)
        first = max(middle - BEFORE, 0)
        phasor = (signals.current if signals.voltage is None else signals.voltage)[first : middle + AFTER]
        windows[name] = first, middle - first, envelope(first_mode(np.abs(phasor), SIFTS))
    # With little noise the mode has few extrema and swings wider than the front, which then shows only as a jump.
    for order in (0, 1):
        peaks_s = {
            name: (bursts[name].time_ns(first + peak) - min(fronts_ns.values())) / NS_PER_S
            for name, (first, middle, amplitude) in windows.items()
            if (peak := _peak(np.abs(np.diff(amplitude, order)), middle)) is not None
        }
        if len(peaks_s) == len(windows) > 1:
            return line.distance_km(solve(line, peaks_s).place)
    return None


def _peak(sizes: Floats, middle: int) -> int | None:
    first, last = middle - REACH, middle + REACH
    peak = first + int(sizes[first : last + 1].argmax())
    return peak if first < peak < last and sizes[peak] > OVER_NOISE * np.median(sizes[:first]) else None
