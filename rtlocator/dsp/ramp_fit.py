"""Time slow, noisy fronts by fitting one shape to all ends.

A fault that takes microseconds to form has no steepest point worth the name, but it sends the same shape each way:
a sudden start, blurred by the recorder, and then an exponential approach. Sharing the time constant among the ends
removes most of the doubt that fitting it would add.
"""

from collections.abc import Sequence

import numpy as np

from rtlocator.model.arrays import Floats

LEAD, LENGTH = 16, 40  # a shape's samples before its rough start, and in all

_SUBSTEPS = 8  # starts tried in each sample: finer than noise lets a slow front be timed
_STARTS = np.arange(-10 * _SUBSTEPS, 6 * _SUBSTEPS + 1) / _SUBSTEPS
_TIME_CONSTANTS = np.geomspace(0.5, 128, 25)  # in samples: from a step to a straight ramp
_BLUR = 0.7  # in samples: an anti-aliasing filter's
_LENGTHS = (LENGTH, LEAD + 16, LEAD + 11, LEAD + 7)  # shorter ones are tried where an echo spoils the longer
_SHAPE_TOLERANCE = 0.01  # of the height: no real front is an exact exponential
_WORST_MISFIT = 1.6  # mean square, in units of the noise


def fit_ramps(shapes: Sequence[Floats], noises: Sequence[float]) -> list[tuple[float, float]] | None:
    """Each shape's start, in samples after `LEAD`, and its standard error. None if they are no such ramps."""
    for length, ramps in _RAMPS.items():
        misfits = []
        for shape, noise in zip(shapes, noises, strict=True):
            part = shape[:length]
            variance = noise**2 + (_SHAPE_TOLERANCE * np.abs(part).max()) ** 2
            # Not `@`: BLAS would wake its threads for this, which can take milliseconds on a busy machine.
            explained = np.einsum("ij,j->i", ramps, part).reshape(len(_TIME_CONSTANTS), -1) ** 2
            misfits.append((part @ part - explained) / variance)
        least = [misfit.min(axis=1) for misfit in misfits]
        total = np.sum(least, axis=0)
        if max(row[total.argmin()] for row in least) > _WORST_MISFIT * length:
            continue
        starts = []
        for misfit, own in zip(misfits, least, strict=True):
            likelihood = np.exp(-0.5 * np.minimum(misfit + (total - own - total.min())[:, None], 80)).sum(axis=0)
            likelihood /= likelihood.sum()
            mean = float(likelihood @ _STARTS)
            starts.append((mean, float(np.sqrt(likelihood @ (_STARTS - mean) ** 2 + _SUBSTEPS**-2 / 12))))
        if all(_STARTS[0] + 1 < mean < _STARTS[-1] - 1 for mean, _ in starts):
            return starts
    return None


def _unit_ramps(length: int) -> Floats:
    """One row for each time constant and start, of unit energy."""
    fine = np.arange(-LENGTH * _SUBSTEPS, 2 * LENGTH * _SUBSTEPS) / _SUBSTEPS
    blur = np.exp(-0.5 * (np.arange(-4 * _SUBSTEPS, 4 * _SUBSTEPS + 1) / (_SUBSTEPS * _BLUR)) ** 2)
    at = np.rint((np.arange(length) - LEAD - _STARTS[:, None] - fine[0]) * _SUBSTEPS).astype(int)
    rises = [np.convolve(-np.expm1(-np.maximum(fine, 0) / constant), blur, "same") for constant in _TIME_CONSTANTS]
    ramps = np.concatenate([rise[at] for rise in rises])
    return ramps / np.linalg.norm(ramps, axis=1, keepdims=True)


# Built on import, since it takes longer than a first report may.
_RAMPS = {length: _unit_ramps(length) for length in _LENGTHS}
