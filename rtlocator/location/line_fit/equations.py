"""The equations that the ends' phasors obey, given what is supposed to be wrong with the line.

    before and during the event, at each port and phase:    I − Y·V − Σ K(y)·J(y) = 0
    at a shunt fault, round its loop:                       V(x) − R·J(x) = 0
    at a break, in its phase:                               I(x) = 0
    round two circuits that share both buses:               I0 − I0' − Σ (1 − x)·J0(x) = 0

They are linear in the measured values and in the strengths J of the sources along the line: the defects, the taps'
loads, and a voltage in series with each piece of the line. That voltage is nil unless a parallel circuit induces it,
or the piece's impedance is not as set, as when a capacitor's varistor conducts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtlocator.circuit.multiport import in_phases
from rtlocator.location.line_fit.given import Given
from rtlocator.model.arrays import Array, Complexes, Floats, or_zero
from rtlocator.model.line import SeriesElement
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE
from rtlocator.model.phasors import POSITIVE, TO_SEQUENCES, ZERO, faulted_phases, to_phases, to_sequences


class Defect(NamedTuple):
    """A shunt fault or, with `open_phase`, a break. A shunt fault without a type draws any current in any phase."""

    branch: int
    fault_type: str | None = None
    open_phase: int | None = None
    at_previous: bool = False  # it lies just beyond the defect listed before it, as a fallen end does
    known_km: tuple[float, float] | None = None  # its offset and that one's standard error, if known by other means

    @property
    def is_break(self) -> bool:
        return self.open_phase is not None

    @property
    def basis(self) -> Floats:
        """[phase, unknown]: how its independent currents, or the voltage across the break, enter the phases."""
        if self.open_phase is not None:
            return np.eye(3)[:, [self.open_phase]]
        if self.fault_type in (None, "ABC"):
            return np.eye(3)
        assert self.fault_type is not None
        return np.eye(3)[:, faulted_phases(self.fault_type)] if "G" in self.fault_type else self.loop.real[:, None]

    @property
    def loop(self) -> Complexes:
        """The weights on the phases that form its own equation; nil where it has none."""
        if self.fault_type == "ABC":
            return TO_SEQUENCES[POSITIVE]
        phases = faulted_phases(self.fault_type) if self.fault_type else [self.open_phase] * self.is_break
        weights = np.zeros(3, complex)
        weights[np.array(phases, int)] = [1, -1][: len(phases)]
        return weights

    @property
    def resistances_in_series(self) -> int:
        """The fit has one for each phase. For a pair that is clear of the earth, a report gives their sum."""
        return 2 if self.fault_type in ("AB", "BC", "CA") else 1

    @property
    def is_pair_to_earth(self) -> bool:
        return self.fault_type in ("ABG", "BCG", "CAG")


class Points(NamedTuple):
    """The sources: first the defects, then the taps, then the middles of the pieces that the defects cut."""

    branches: Array
    offsets_km: Floats
    in_series: Array
    taps: slice
    pieces: slice
    piece_km: Floats


@dataclass(frozen=True)
class Equations:
    """The rows are those above, in that order, with the state before the event first."""

    points: Points
    sharing: Complexes  # K: [point, port, sequence]
    transfer_ohm: Complexes  # Z: [point, point, sequence]
    by_value: Complexes  # [row, state, end, voltage or current, phase]
    by_source: Complexes  # [row, state, point, phase]
    expected: Complexes  # [state, point, phase]: the strengths that are no unknowns
    by_parallel: Complexes  # [row]: what one more ampere in the parallel circuit would add
    constant: Complexes  # [row]

    def residuals(self, values: Complexes, strengths: Complexes) -> Complexes:
        by_value, by_source = (each.reshape(len(self.constant), -1) for each in (self.by_value, self.by_source))
        return by_value @ values.ravel() - by_source @ (strengths + self.expected).ravel() + self.constant

    def readings(self, values: Complexes, strengths: Complexes) -> Complexes:
        """[state, point, phase]: the voltage at each shunt point, and the current through each one in series."""
        sources = strengths + self.expected
        if self.sharing.shape[1] == 1:  # at a lone port, the current that is left over has gone to the taps
            left_a, sharing = (
                self.residuals(values, strengths)[: 2 * 3].reshape(2, 1, 3),
                self.sharing[self.points.taps, 0],
            )
            sources[:, self.points.taps] += to_phases(
                to_sequences(left_a) * sharing.conj() / (abs(sharing) ** 2).sum(axis=0)
            )
        fed = (self.sharing * to_sequences(values[:, None, :, VOLTAGE])).sum(axis=2)
        return to_phases(fed - (self.transfer_ohm * to_sequences(sources[:, None])).sum(axis=2))


class Supposition:
    """Defects on a network, whose places and resistances are yet to be given."""

    def __init__(self, given: Given, defects: Sequence[Defect]) -> None:
        self.given, self.network, self.defects = given, given.network, tuple(defects)
        ports = len(self.network.ports)
        loops = [(index, defect.loop) for index, defect in enumerate(defects)]
        # One end has only the loop through the earth by which to tell two phases at one place from two faults.
        loops += [(index, np.abs(d.loop) + 0j) for index, d in enumerate(defects) if d.is_pair_to_earth and ports == 1]
        self.owners = np.array([index for index, _ in loops], int)
        self.loops = np.array([weights for _, weights in loops], complex).reshape(-1, 3)
        self.port_rows = 3 * ports  # of one state
        self.loop_rows = slice(2 * self.port_rows, 2 * self.port_rows + len(loops))
        self.taps = slice(len(defects), len(defects) + len(self.network.taps))  # among the points
        self._tap_points = [self.network.point_at(tap) for tap in self.network.taps]
        self._healthy = np.zeros((self.loop_rows.stop + given.shares_buses, 2, ports, 2, 3), complex)
        flat = self._healthy.reshape(len(self._healthy), 2, -1)
        flat[: self.port_rows, BEFORE] = flat[self.port_rows : 2 * self.port_rows, DURING] = self.network.unbalance

    @cached_property
    def elements(self) -> list[tuple[int, SeriesElement]]:
        """Each series element, after its index among the points."""
        return [
            (self.taps.stop + index + sum(defect.branch < index for defect in self.defects), branch.element)
            for index, branch in enumerate(self.network.circuit.branches)
            if branch.element
        ]

    @property
    def capacitors(self) -> list[tuple[int, SeriesElement]]:
        return [(point, element) for point, element in self.elements if element.reactance_ohm < 0]

    def equations(self, offsets_km: Floats, resistances_ohm: Floats, turns: Complexes) -> Equations:
        """`turns` put the ends on one clock."""
        points, size, owners = self._points(offsets_km.tolist()), self.port_rows, self.owners
        sharing, transfer_ohm = self.network.at(points.branches, points.offsets_km, points.in_series)
        shares, loops, rows = in_phases(sharing), self.loops[:, None, None], len(self._healthy)
        by_value, by_source = self._healthy.copy(), np.zeros((rows, 2, len(sharing), 3), complex)
        at_ports = shares.transpose(1, 2, 0, 3).reshape(size, -1, 3)
        by_source[:size, BEFORE] = by_source[size : 2 * size, DURING] = at_ports
        by_value[self.loop_rows, DURING, :, VOLTAGE] = (loops @ shares[owners])[:, :, 0]
        by_source[self.loop_rows, DURING] = (loops @ in_phases(transfer_ohm[owners]))[:, :, 0]
        for index, ohm in enumerate(resistances_ohm.tolist()):
            by_source[2 * size + index, DURING, owners[index]] += ohm * self.loops[index]
        expected, (by_parallel, constant) = np.zeros(by_source.shape[1:], complex), np.zeros((2, rows), complex)
        expected[:, self.taps] = self.given.far_side.loads_a
        equations = Equations(points, sharing, transfer_ohm, by_value, by_source, expected, by_parallel, constant)
        if self.given.parallel:
            self._add_parallel_circuit(equations, turns)
        return equations

    def _add_parallel_circuit(self, equations: Equations, turns: Complexes) -> None:
        points, parallel, branches = equations.points, self.given.parallel, self.network.circuit.branches
        assert parallel is not None
        on, per_ampere = points.branches[points.pieces], np.zeros(len(points.branches), complex)
        per_ampere[points.pieces] = -parallel.mutual_ohm_per_km[on] * points.piece_km
        # On the way, the parallel circuit loses its own charging current.
        away_km = np.abs(parallel.start_km[points.branches] + points.offsets_km)
        zero_v = or_zero(self.given.measurements.changes[parallel.end, VOLTAGE]).mean()
        currents_a = turns[parallel.end] * (parallel.current_a - branches[0].shunt_s_per_km[ZERO] * zero_v * away_km)
        if parallel.far_node:
            per_ampere[self.taps.start + self.network.taps.index(parallel.far_node)] = -1
            loop_ohm = np.array([branch.series_ohm_per_km[ZERO] - branch.mutual_ohm_per_km for branch in branches])
            pieces_ohm = loop_ohm[on] * points.piece_km
            for index, defect in enumerate(self.defects):
                beyond = pieces_ohm[away_km[points.pieces] > away_km[index]].sum() / pieces_ohm.sum()
                equations.by_source[-1, DURING, index] = beyond / 3 * (not defect.is_break)
            equations.by_value[-1, :, 0, CURRENT] = np.array([[-1], [1]]) / 3
            equations.by_parallel[-1], equations.constant[-1] = -1, -parallel.current_a
        equations.expected[DURING] += (per_ampere * currents_a)[:, None]
        equations.by_parallel[:] -= equations.by_source[:, DURING].sum(axis=-1) @ per_ampere

    def _points(self, offsets_km: list[float]) -> Points:
        defects = [(defect.branch, km, defect.is_break) for defect, km in zip(self.defects, offsets_km, strict=True)]
        rows, piece_km = [*defects, *((*tap, False) for tap in self._tap_points)], []
        for branch, length_km in enumerate(self.network.lengths_km.tolist()):
            for low, high in pairwise([0.0, *sorted(km for its, km, _ in defects if its == branch), length_km]):
                rows.append((branch, (low + high) / 2, True))
                piece_km.append(high - low)
        branches, offsets, in_series = map(np.array, zip(*rows, strict=True))
        return Points(branches, offsets, in_series, self.taps, slice(self.taps.stop, None), np.array(piece_km))
