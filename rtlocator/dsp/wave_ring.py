"""The only two loops that touch every sample of a wave stream: into the ring, and from there into cell means.

A cell is a few microseconds of samples on a grid that starts with the stream. Everything after these loops works on
whole cells, so it is cheap and cannot depend on where blocks begin and end.
"""

import numpy as np
from numba import njit

from rtlocator.dsp.vector_sum import LANES, sum_rows
from rtlocator.dsp.wave_trigger import scan_cells
from rtlocator.model.arrays import Array

# Unsigned indices spare numba its test for negative ones, which would keep these loops from vectorizing.
_index = np.uint64


def new_rings(capacity: int, cell: int, width: int) -> tuple[Array, Array]:
    """Rings of samples and of cell means, with room for whole rows of lanes. Both counts are powers of two."""
    # Filled now, so that no page is first touched while samples stream in.
    samples = np.full(capacity * width + LANES, np.nan, np.float32)[:-LANES].reshape(capacity, width)
    return samples, np.full((capacity // cell, -(-width // LANES) * LANES), np.nan, np.float32)


@njit(cache=True, nogil=True)
def store_samples(ring: Array, first: int, data: Array, routes: Array, gains: Array) -> None:
    """Write `data` to `ring[instant, role]` in primary units, from instant `first` on.

    `routes` rows are (column, role), and `gains` starts with one factor for each. It repeats over many instants,
    so that where column n is role n the copy is one flat loop.
    """
    capacity, width = ring.shape
    direct = data.shape[1] == width == len(routes)
    for route in range(len(routes)):
        direct &= routes[route, 0] == routes[route, 1]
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
def average_cells(ring: Array, cells: Array, first: int, stop: int, taps: Array) -> None:
    """Fill `cells[first:stop]`, a ring too, with the means of their samples. `taps` holds each sample's share."""
    width, mask = ring.shape[1], len(cells) - 1
    for cell in range(first, stop):
        for lane in range(0, width, LANES):
            slot = cell & mask
            sum_rows(ring, slot * len(taps) * width + lane, width, taps, cells, slot * cells.shape[1] + lane)


@njit(cache=True, nogil=True)
def take_samples(
    data: Array,
    first: int,
    stop_cell: int,
    ring: Array,
    cells: Array,
    routes: Array,
    gains: Array,
    taps: Array,
    weights: Array,
    state: Array,
    fired: Array,
) -> int:
    """Store, average and watch for fronts, whose number is returned.

    One call does it all because entering a kernel costs as much as any of these steps.
    """
    length = len(ring) // len(cells)
    store_samples(ring, first, data, routes, gains)
    average_cells(ring, cells, first // length, stop_cell, taps)
    return scan_cells(ring, cells, first // length, stop_cell, weights, state, fired, None)
