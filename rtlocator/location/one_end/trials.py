"""Error propagation by trial. Row 0 of every array holds the best guess; each later row moves one
doubtful quantity to the edge of its 95 % range. What the rows do to a result, summed in quadrature,
is that result's 95 % range."""

import numpy as np

from rtlocator.model.arrays import Array, Complexes, Floats


class Trials:
    """Hands out rows. Arrays are made `capacity` long, and only their first `count` rows differ."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.count = 1

    def vary(self, best: complex, *edges: complex) -> Complexes:
        values = np.full(self.capacity, best, complex)
        first = self._take(len(edges))
        values[first : self.count] = edges
        return values

    def factor(self, magnitude: float, angle_rad: float) -> Complexes:
        """One, give or take a share of its magnitude and an angle."""
        return self.vary(1, 1 + magnitude, 1 + 1j * angle_rad)

    def phase_errors(self, size: float) -> Complexes:
        """[trial, phase]: zero, give or take `size` in the real and imaginary part of each phase."""
        values = np.zeros((self.capacity, 3), complex)
        first = self._take(6)
        values[first : self.count] = size * _EACH_PART
        return values

    def _take(self, rows: int) -> int:
        self.count += rows
        return self.count - rows


_EACH_PART = np.vstack([np.eye(3), 1j * np.eye(3)])


def spread(values: Array) -> Floats:
    """The 95 % half-range of a result whose first axis is the trials."""
    shifts = values[1:] - values[0]
    return np.sqrt((shifts * shifts.conj()).real.sum(axis=0))
