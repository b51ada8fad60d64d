"""A trigger on wave fronts that learns its own threshold.

It watches up to three space phasors: of the voltages, the currents and a wave recorder's channels. The first two
fire when two cell means in a row leave the straight line through earlier ones; a lone corrupt sample cannot do that.
A recorder's band-passed pulse may average to nothing within a cell, so there two samples in a row must stand out.
After a front the bar rises to three times its size and sinks slowly: echoes pass under it, a larger front does not.
"""

import math

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array

CELL_S = 8e-6  # roughly; a cell holds a power of two of samples
HISTORY_CELLS = 9
RECORDER = 2  # the last of the three groups

_LAG_CELLS = 3  # the trend ends this far back, so that a front's start is not part of it
_ARMING_CELLS = 12  # records may hold only 200 µs before the front
_NOISE_CELLS = 256  # the noise is then known to 6 %
_FRONT_CELLS = 8  # one front may take this long to reach its height
_BAR_DECAY_S = 0.02  # a line rings for about a cycle
# Ratios of powers.
_OVER_NOISE = 25.0  # five standard errors, which noise all but never reaches twice in a row
_RECORDER_OVER_NOISE = 60.0  # every sample has a chance there, not only every cell
_OVER_LAST_FRONT = 9.0  # an echo at an open end is at most twice the front
_NOISE_CLIP = 9.0  # keeps a front from being learned as noise

# The columns of a group's state. The last ones are the bars of the past few cells.
_LOW, _HIGH, _FLOOR, _DECAY, _SEEN, _NOISE, _PREVIOUS, _BAR, _FIRED, _PAST_BARS = range(10)


def new_trigger_state(spans: Array, cell_s: float) -> Array:
    """Group g is the roles from `spans[g, 0]` up to `spans[g, 1]`."""
    state = np.zeros((3, _PAST_BARS + _FRONT_CELLS))
    state[:, _LOW], state[:, _HIGH] = spans.T
    state[:, _DECAY] = math.exp(-2 * cell_s / _BAR_DECAY_S)
    state[:, _FIRED] = -np.inf
    return state


def set_smallest_fronts(state: Array, sizes: Array) -> None:
    """Below its size, a group never fires."""
    state[:, _FLOOR] = sizes**2


@njit(cache=True, nogil=True)
def scan_cells(
    ring: Array, cells: Array, first: int, stop: int, weights: Array, state: Array, fired: Array, measured: Array | None
) -> int:
    """Judge cells `first` to `stop`, put those in which fronts began into `fired`, and return their number.

    `weights` holds each role's complex weight in its group's space phasor. Another detector may give its own
    `measured[cell - first, group]`: the power that the noise is learned from, and the level that may fire.
    """
    mask, count = len(cells) - 1, 0
    for cell in range(max(first, HISTORY_CELLS), stop):
        now, near = np.uint64(cell & mask), np.uint64((cell - _LAG_CELLS) & mask)
        far = np.uint64((cell - HISTORY_CELLS) & mask)
        past = np.uint64(_PAST_BARS + (cell & (_FRONT_CELLS - 1)))
        disturbed = fires = False
        for group in range(np.uint64(3)):
            low, high = int(state[group, _LOW]), int(state[group, _HIGH])
            if low == high:
                continue
            if measured is not None:
                power, level = measured[cell - first, group, 0], measured[cell - first, group, 1]
            elif group == RECORDER:
                power, level = pulse_powers(ring, cells, cell, low, high, weights)
            else:
                alpha = beta = 0.0
                for role in range(np.uint64(low), np.uint64(high)):
                    surprise = cells[now, role] - 1.5 * cells[near, role] + 0.5 * cells[far, role]
                    alpha += weights[role].real * surprise
                    beta += weights[role].imag * surprise
                power = alpha * alpha + beta * beta
                level = min(power, state[group, _PREVIOUS])
            if not power < np.inf:
                state[group, _PREVIOUS] = 0.0
                continue
            state[group, _PREVIOUS] = power
            seen, noise, bar = state[group, _SEEN], state[group, _NOISE], state[group, _BAR] * state[group, _DECAY]
            over_noise = _RECORDER_OVER_NOISE if group == RECORDER else _OVER_NOISE
            share = 1 / _NOISE_CELLS
            if seen < _NOISE_CELLS:
                state[group, _SEEN] = seen + 1
                share = 1 / (seen + 1)
                over_noise *= 1 + (2 * _ARMING_CELLS * share) ** 2  # a young estimate of the noise may be far too low
            if seen >= _ARMING_CELLS:
                if level > max(over_noise * noise, state[group, _FLOOR]):
                    disturbed = True
                    fires |= level > _OVER_LAST_FRONT * state[group, past]
                    bar = max(bar, level)
                power = min(power, _NOISE_CLIP * noise + state[group, _FLOOR])
            state[group, _NOISE] = noise + share * (power - noise)
            state[group, _BAR] = state[group, past] = bar if bar > 1e-200 else 0.0  # denormal numbers are slow
        if disturbed:
            # A group that missed this front must not fire on its echoes.
            for group in range(np.uint64(3)):
                state[group, _BAR] = max(state[group, _BAR], _OVER_NOISE * state[group, _NOISE], state[group, _FLOOR])
        if fires and abs(cell - state[0, _FIRED]) > _FRONT_CELLS + _LAG_CELLS and count < len(fired):
            state[0, _FIRED] = cell
            fired[count] = cell - 1
            count += 1
    return count


@njit(cache=True, nogil=True)
def pulse_powers(ring: Array, cells: Array, cell: int, low: int, high: int, weights: Array) -> tuple[float, float]:
    """A cell's mean power about an earlier cell's mean, and the most that two samples in a row both reach."""
    length, mask = len(ring) // len(cells), len(cells) - 1
    base = 0j
    for role in range(low, high):
        # The middle one of three, since a corrupt sample spoils its cell's mean.
        one, two = cells[(cell - _LAG_CELLS) & mask, role], cells[(cell - _LAG_CELLS - 1) & mask, role]
        three = cells[(cell - _LAG_CELLS - 2) & mask, role]
        base += weights[role] * (one + two + three - max(one, two, three) - min(one, two, three))
    total = level = previous = 0.0
    for n in range(-1, length):
        row = np.uint64((cell * length + n) & (len(ring) - 1))
        alpha, beta = -base.real, -base.imag
        for role in range(np.uint64(low), np.uint64(high)):
            alpha += weights[role].real * ring[row, role]
            beta += weights[role].imag * ring[row, role]
        power = alpha * alpha + beta * beta
        level = max(level, min(power, previous))
        total += power
        previous = power
    return total / (length + 1), level
