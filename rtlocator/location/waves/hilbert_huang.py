"""The published method as it stands (Bernadić and Leonowicz, 2012), kept as an estimate to compare with."""

from collections.abc import Sequence

import numpy as np

from rtlocator.dsp.emd import SIFTS, first_mode
from rtlocator.dsp.hilbert import envelope
from rtlocator.location.waves.ends import End
from rtlocator.model.arrays import Floats

_BEFORE, _AFTER = 384, 128  # samples round the front
_REACH = 8  # farther from the front, a feature is an echo's or a swing of the splines
_OVER_NOISE = 3.0


def first_singularities(ends: Sequence[End]) -> list[int] | None:
    """For each end, the sample near its front where the envelope of the voltage phasor's first mode stands out."""
    windows = []
    for end in ends:
        middle = round(end.front.steepest)
        first = max(middle - _BEFORE, 0)
        phasor = (end.signal if end.voltage is None else end.voltage)[first : middle + _AFTER]
        windows.append((first, middle - first, envelope(first_mode(np.abs(phasor), SIFTS))))
    # With little noise the mode has few extrema and swings wider than the front, which then shows only as a jump.
    for order in (0, 1):
        found = [
            first + peak
            for first, middle, amplitude in windows
            if (peak := _peak(np.abs(np.diff(amplitude, order)), middle)) is not None
        ]
        if len(found) == len(ends):
            return found
    return None


def _peak(sizes: Floats, middle: int) -> int | None:
    first, last = middle - _REACH, middle + _REACH
    peak = first + int(sizes[first : last + 1].argmax())
    return peak if first < peak < last and sizes[peak] > _OVER_NOISE * np.median(sizes[:first]) else None
