"""The published method as it stands (Bernadić and Leonowicz, 2012), kept as an estimate to compare with."""

import numpy as np

from rtlocator.dsp.emd import SIFTS, first_mode
from rtlocator.dsp.hilbert import envelope
from rtlocator.location.waves.ends import End

_BEFORE, _AFTER = 384, 128  # samples round the front
_EDGE = 16  # where the envelope suffers from the window's ends
_OVER_NOISE = 4.0
_SHARE_OF_LARGEST = 0.5


def envelope_peak(end: End) -> int | None:
    """The sample at which the envelope of the first mode of the voltage phasor's modulus first peaks."""
    phasor = end.signal if end.voltage is None else end.voltage
    middle = round(end.front.steepest)
    first = max(middle - _BEFORE, 0)
    amplitude = envelope(first_mode(np.abs(phasor[first : middle + _AFTER]), SIFTS))[_EDGE:-_EDGE]
    if len(amplitude) < 2 * _EDGE:
        return None
    bar = max(_OVER_NOISE * float(np.median(amplitude)), _SHARE_OF_LARGEST * float(amplitude.max()))
    peaks = np.flatnonzero((amplitude[:-1] > bar) & (amplitude[:-1] >= amplitude[1:]))
    return first + _EDGE + int(peaks[0]) if len(peaks) else None
