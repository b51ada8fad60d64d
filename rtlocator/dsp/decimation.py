"""From the cell means of a wave stream to a rate that suits phasors."""

import numpy as np
from numba import njit

from rtlocator.dsp.vector_sum import LANES, sum_rows
from rtlocator.model.arrays import Array


def triangle(factor: int) -> Array:
    """The decimator's taps.

    They have double zeros at every frequency that would fold onto 0 Hz, and so next to the power frequency, and
    no delay about the middle one.
    """
    return ((factor - np.abs(np.arange(1 - factor, factor))) / factor**2).astype(np.float32)


def outputs_within(cells: int, factor: int) -> int:
    """How many outputs the first cells complete. Output n starts at cell n · factor."""
    return max((cells + 1) // factor - 1, 0)


@njit(cache=True, nogil=True)
def decimate_cells(cells: Array, first: int, taps: Array, out: Array) -> None:
    """Fill `out` with the outputs that cell `first` and later ones complete. `cells` is a ring."""
    factor, mask = (len(taps) + 1) // 2, len(cells) - 1
    start = max((first + 1) // factor - 1, 0) * factor
    width, stride = out.shape[1], cells.shape[1]
    for n in range(len(out)):
        row = (start + n * factor) & mask
        if row + len(taps) <= len(cells) and n * width + stride <= out.size:
            for lane in range(0, width, LANES):
                sum_rows(cells, row * stride + lane, stride, taps, out, n * width + lane)
            continue
        # The same sums in the same order, where the ring wraps or spare lanes would run past the end of `out`.
        for role in range(width):
            total = np.float32(0)
            for tap in range(len(taps)):
                total += taps[tap] * cells[np.uint64((row + tap) & mask), np.uint64(role)]
            out[n, role] = total
