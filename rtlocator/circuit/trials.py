"""Error propagation by trial, and the circuit as it may be in each.

Row 0 of every array holds the best guess; each later row moves one doubtful quantity to the edge of its 95 % range.
What the rows do to a result, summed in quadrature, is that result's 95 % range.
"""

import numpy as np

from rtlocator.circuit.circuit import Branch, Circuit
from rtlocator.circuit.propagation import TwoPort, two_port
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.line import Line

CAPACITANCE_DOUBT, TYPICAL_CAPACITANCE_DOUBT = 0.1, 0.3  # by sag and terrain; and by design, where it is not set
REACTOR_DOUBT = 0.05  # the usual limit on a shunt reactor's rating
# A capacitor's impedance under a fault, over its own: 1 while its varistor is idle, 0 once its gap has fired, and
# with a resistance of up to a third of it between the two. The middle of that, and the edges in X and in R.
VARISTOR_STATES = (0.5 + 0.17j, 1.05 + 0.17j, 0.5 + 0.37j)


class Trials:
    """Hands out rows. Arrays are made `capacity` long, and only their first `count` rows differ."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.count = 1

    def vary(self, best: complex, *edges: complex) -> Complexes:
        values = np.full(self.capacity, best, complex)
        values[self._take(len(edges))] = edges
        return values

    def factor(self, magnitude: float, angle_rad: float) -> Complexes:
        """One, give or take a share of its magnitude and an angle."""
        return self.vary(1, 1 + magnitude, 1 + 1j * angle_rad)

    def errors(self, size: float, columns: int) -> Floats:
        """[trial, column]: zero, give or take `size` in each column."""
        values = np.zeros((self.capacity, columns))
        values[self._take(columns)] = size * np.eye(columns)
        return values

    def phase_errors(self, size: float) -> Complexes:
        """[trial, phase]: the same in the real and the imaginary part of each phase."""
        return self.errors(size, 3) + 1j * self.errors(size, 3)

    def _take(self, rows: int) -> slice:
        self.count += rows
        return slice(self.count - rows, self.count)


def spread(values: Array) -> Floats:
    """The 95 % half-range of a result whose first axis is the trials."""
    shifts = values[1:] - values[0]
    return np.sqrt((shifts * shifts.conj()).real.sum(axis=0))


def by_sequence(zero: Array, others: Array) -> Array:
    """[trial, sequence]"""
    return np.column_stack([zero, others, others])


def capacitance_doubt(line: Line) -> float:
    is_typical = any(section.capacitance_is_typical for section in line.sections)
    return TYPICAL_CAPACITANCE_DOUBT if is_typical else CAPACITANCE_DOUBT


class VariedCircuit:
    """The circuit during a fault, with its settings' errors. Arrays are [trial, sequence]."""

    def __init__(self, circuit: Circuit, trials: Trials, widening: float = 1.0) -> None:
        """`widening` multiplies the tolerances of Z0 and Z1."""
        self.circuit, line = circuit, circuit.line
        # An impedance's angle is known about twice as well as its size.
        percents = widening * line.tolerances.z0_percent, widening * line.tolerances.z1_percent
        z0, z1 = (trials.factor(percent / 100, percent / 200) for percent in percents)
        self.series_scale, self.z1_doubt = by_sequence(z0, z1), percents[1] / 100
        self._shunt_scale = 1 + by_sequence(*trials.errors(capacitance_doubt(line), 2).T)
        self._element_scales = {
            branch: trials.vary(*VARISTOR_STATES)[:, None]
            if branch.is_capacitor
            else 1 + trials.errors(branch.element.tolerance_percent / 100, 1)
            for branch in circuit.branches
            if branch.element
        }
        self.reactors_s = {node: s * (1 + trials.errors(REACTOR_DOUBT, 1)) for node, s in circuit.shunts_s.items()}

    @staticmethod
    def rows(circuit: Circuit) -> int:
        """The most that it takes of the trials."""
        return 6 + 2 * len(circuit.line.series_elements) + len(circuit.shunts_s)

    def series_ohm_per_km(self, branch: Branch) -> Complexes:
        return branch.series_ohm_per_km * self._element_scales.get(branch, self.series_scale)

    def shunt_s_per_km(self, branch: Branch) -> Complexes:
        return branch.shunt_s_per_km * self._shunt_scale

    def two_port(self, branch: Branch, length_km: float | Floats) -> TwoPort:
        return two_port(self.series_ohm_per_km(branch), self.shunt_s_per_km(branch), length_km)
