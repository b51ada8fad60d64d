"""The only two loops that touch every sample of a wave stream: into the ring, and from there into cell means.

A cell is a few microseconds of samples on a grid that starts with the stream. Everything after these loops works on
whole cells, so it is cheap and cannot depend on where blocks begin and end.
"""

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array

# Unsigned indices spare numba its test for negative ones, which would keep these loops from vectorizing.
_index = np.uint64


@njit(cache=True, nogil=True)
def store_samples(ring: Array, first: int, data: Array, routes: Array, gains: Array, direct: bool) -> None:
    """Write `data` to `ring[instant, role]` in primary units, from instant `first` on.

    `routes` rows are (column, role), and `gains` starts with one factor for each. Where `direct`, column n is role n
    and `gains` repeats over many instants, so that the copy is one flat loop.
    """
    capacity, width = ring.shape
    done = 0
    while done < len(data):
        row = (first + done) % capacity
        count = min(len(data) - done, capacity - row, len(gains) // len(routes))
        if direct:
            source, target = data[done : done + count].ravel(), ring[row : row + count].ravel()
            for n in range(_index(count * width)):
                target[n] = np.float32(source[n]) * gains[n]
        else:
            ring[row : row + count] = 0
            for route in range(len(routes)):
                column, role, gain = _index(routes[route, 0]), _index(routes[route, 1]), gains[route]
                for n in range(_index(count)):
                    ring[_index(row) + n, role] += np.float32(data[_index(done) + n, column]) * gain
        done += count


@njit(cache=True, nogil=True)
def average_cells(ring: Array, cells: Array, first: int, stop: int, scratch: Array) -> None:
    """Fill `cells[first:stop]`, a ring too, with the means of their samples. A cell holds a power of two of them."""
    width = _index(ring.shape[1])
    length = len(ring) // len(cells)
    samples, means = ring.ravel(), cells.ravel()
    size = _index(length) * width
    share = np.float32(1 / length)
    while first < stop:
        slot = first % len(cells)
        count = min(stop - first, len(cells) - slot, len(scratch) // np.int64(size))
        source = samples[_index(slot) * size : _index(slot + count) * size]
        # Adding four shifted copies of the whole stretch wastes sums, but is one long vector loop.
        taps = 4 if length >= 4 else 1
        step = size // _index(taps)
        if taps == 4:
            second, third, fourth = source[step:], source[_index(2) * step :], source[_index(3) * step :]
            for n in range(_index(len(fourth))):
                scratch[n] = (source[n] + second[n]) + (third[n] + fourth[n])
            source = scratch
        for cell in range(_index(count)):
            for role in range(width):
                at, total = cell * size + role, np.float32(0)
                end = at + step
                while at < end:
                    total += source[at]
                    at += width
                means[(_index(slot) + cell) * width + role] = total * share
        first += count
