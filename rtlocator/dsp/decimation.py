"""From the cell means of a wave stream to a rate that suits phasors."""

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array


@njit(cache=True, nogil=True)
def decimate_cells(cells: Array, first: int, factor: int, out: Array) -> None:
    """`out[n]` becomes the triangular mean of the 2·factor - 1 cells from (first + n)·factor on.

    The triangle has double zeros at every frequency that would fold onto the power frequency, and, being
    symmetrical, no delay about its middle cell. `cells` is a ring whose length is a power of two.
    """
    mask = len(cells) - 1
    for n in range(len(out)):
        start = (first + n) * factor
        for role in range(np.uint64(out.shape[1])):
            total = 0.0
            for tap in range(2 * factor - 1):
                total += (factor - abs(tap + 1 - factor)) * cells[np.uint64((start + tap) & mask), role]
            out[n, role] = total / factor**2
