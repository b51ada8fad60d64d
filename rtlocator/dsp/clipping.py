"""Crests that a recorder cut off at the end of its range.

They are no random gaps: without them a fit cannot tell the fundamental from the third harmonic. So each is drawn
again from its own flanks, and the caller counts a share of what that added as error.
"""

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array, Floats

FEWEST_LEVEL_STEPS = 2  # from one sample at the limit to another: a crest that falls between two samples makes one
# Over the longest run at the limit, a sinusoid would have fallen by this share and this many of the recorder's counts.
LEAST_FALL, LEAST_FALL_COUNTS = 0.005, 16
FLANK_SHARES = (0.3, 0.9)  # of the limit: here a sinusoid is steep, and no two samples are alike
MOST_REPEATED = 0.2  # of those. More, and the recorder simply writes each sample several times.
FLANK_CYCLES = 0.2  # on either side: longer flanks would reach back before the inception
FEWEST_FLANK_SAMPLES = 4  # a sinusoid and an offset are three unknowns
LONGEST_CREST_CYCLES = 0.6  # more than an offset wave spends at a limit: the channel is stuck, or far out of range
LEAST_EXCESS = 0.01  # of the limit: harmonics flatten a crest this much, and so little clipping does no harm


def restore_crests(samples: Floats, period: float, floors: Floats) -> int:
    """Redraw the clipped samples of each column whose limit is above its floor, or make them NaN. Returns how many."""
    limits, count = _level_extremes(samples), 0
    for column in np.flatnonzero((np.abs(limits) > floors).any(axis=0)):
        x = samples[:, column]
        flat = [limit for limit in limits[:, column] if abs(limit) > floors[column] and _is_flat(x, x == limit, period)]
        clipped = np.isin(x, flat)
        known, redrawn = np.where(clipped, np.nan, x), x.copy()
        for first, stop in _runs(clipped):
            redrawn[first:stop] = np.sign(x[first]) * np.maximum(
                np.sign(x[first]) * _crest(known, first, stop, period), abs(x[first])
            )
        if not (np.abs(redrawn[clipped]) <= (1 + LEAST_EXCESS) * np.abs(x[clipped])).all():
            samples[:, column], count = redrawn, count + int(clipped.sum())
    return count


@njit(cache=True, nogil=True)
def _level_extremes(samples: Floats) -> Floats:
    """[highest or lowest, column]; nil where the samples do not dwell there."""
    extremes = np.zeros((2, samples.shape[1]))
    for column in range(samples.shape[1]):
        for side, sign in enumerate((1.0, -1.0)):
            extreme, level_steps = 0.0, 0
            for row in range(1, len(samples)):
                if sign * samples[row, column] > extreme:
                    extreme, level_steps = sign * samples[row, column], 0
                if sign * samples[row, column] == extreme and samples[row - 1, column] == samples[row, column]:
                    level_steps += 1
            extremes[side, column] = sign * extreme * (level_steps >= FEWEST_LEVEL_STEPS)
    return extremes


def _runs(flags: Array) -> Array:
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _is_flat(x: Floats, at_limit: Array, period: float) -> bool:
    """Whether rounding, or repeated samples, cannot have made these crests level."""
    limit, steps = abs(x[at_limit][0]), np.abs(np.diff(x))
    on_flank = (np.abs(x[1:]) > FLANK_SHARES[0] * limit) & (np.abs(x[1:]) < FLANK_SHARES[1] * limit)
    if not on_flank.any() or (steps[on_flank] == 0).mean() > MOST_REPEATED:
        return False
    count = np.diff(np.unique(x[np.isfinite(x)])).min()
    fall = 1 - np.cos(np.pi * min(np.diff(_runs(at_limit)).max() / period, 1))
    return bool(fall > max(LEAST_FALL, LEAST_FALL_COUNTS * count / limit))


def _crest(known: Floats, first: int, stop: int, period: float) -> Floats:
    flank = max(round(FLANK_CYCLES * period), FEWEST_FLANK_SAMPLES)
    rows = np.arange(max(first - flank, 0), min(stop + flank, len(known)))
    held, angles = np.isfinite(known[rows]), 2 * np.pi * rows / period
    if held.sum() < FEWEST_FLANK_SAMPLES or stop - first > LONGEST_CREST_CYCLES * period:
        return np.full(stop - first, np.nan)
    basis = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(rows))])
    return basis[first - rows[0] : stop - rows[0]] @ np.linalg.lstsq(basis[held], known[rows][held])[0]
