"""From the cell means of a wave stream to a rate that suits phasors."""

import numpy as np
from numba import njit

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
    for n in range(len(out)):
        for role in range(np.uint64(out.shape[1])):
            total = np.float32(0)
            for tap in range(len(taps)):
                total += taps[tap] * cells[np.uint64((start + n * factor + tap) & mask), role]
            out[n, role] = total
