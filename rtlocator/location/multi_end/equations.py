"""The equations that the ends' phasors obey, given what is supposed to be wrong with the line.

    before and during the event, at each port and phase:    I − Y·V − Σ K(y)·J(y) = 0
    at a shunt fault, round its loop:                       V(x) − R·J(x) = 0
    at a break, in its phase:                               I(x) = 0

They are linear in the measured values and in the strengths J of the sources along the line: the defects, the taps'
loads, and a voltage in series with each piece of the line, which is nil unless its impedance is not as set,
as when a capacitor's varistor conducts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtlocator.circuit.multiport import Multiport, in_phases
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.line import SeriesElement
from rtlocator.model.measurements import BEFORE, DURING, VOLTAGE
from rtlocator.model.phasors import POSITIVE, TO_SEQUENCES, faulted_phases, to_phases, to_sequences


class Defect(NamedTuple):
    """A shunt fault or, with `open_phase`, a break. A shunt fault without a type draws any current in any phase."""

    branch: int
    fault_type: str | None = None
    open_phase: int | None = None
    at_previous: bool = False  # it lies just beyond the defect listed before it, as a fallen end does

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


class Points(NamedTuple):
    """The sources: first the defects, then the taps, then the middles of the pieces that the defects cut."""

    branches: Array
    offsets_km: Floats
    in_series: Array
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

    def residuals(self, values: Complexes, strengths: Complexes) -> Complexes:
        rows = len(self.by_value)
        return self.by_value.reshape(rows, -1) @ values.ravel() - self.by_source.reshape(rows, -1) @ strengths.ravel()

    def readings(self, values: Complexes, strengths: Complexes) -> Complexes:
        """[state, point, phase]: the voltage at each shunt point, and the current through each one in series."""
        fed = (self.sharing * to_sequences(values[:, None, :, VOLTAGE])).sum(axis=2)
        return to_phases(fed - (self.transfer_ohm * to_sequences(strengths[:, None])).sum(axis=2))


class Supposition:
    """Defects on a network, whose places and resistances are yet to be given."""

    def __init__(self, network: Multiport, defects: Sequence[Defect]) -> None:
        self.network, self.defects = network, tuple(defects)
        self.loops = np.array([defect.loop for defect in defects]).reshape(-1, 3)
        self.port_rows = 3 * len(network.ports)  # of one state
        self._taps = [network.point_at(tap) for tap in network.taps]
        self._healthy = np.zeros((2 * self.port_rows + len(defects), 2, len(network.ports), 2, 3), complex)
        flat = self._healthy.reshape(len(self._healthy), 2, -1)
        flat[: self.port_rows, BEFORE] = flat[self.port_rows : 2 * self.port_rows, DURING] = network.unbalance

    @cached_property
    def elements(self) -> list[tuple[int, SeriesElement]]:
        """Each series element, after its index among the points."""
        first_piece = len(self.defects) + len(self._taps)
        return [
            (first_piece + index + sum(defect.branch < index for defect in self.defects), branch.element)
            for index, branch in enumerate(self.network.circuit.branches)
            if branch.element
        ]

    @property
    def capacitors(self) -> list[tuple[int, SeriesElement]]:
        return [(point, element) for point, element in self.elements if element.reactance_ohm < 0]

    def equations(self, offsets_km: Floats, resistances_ohm: Floats) -> Equations:
        points, size, count = self._points(offsets_km.tolist()), self.port_rows, len(self.defects)
        sharing, transfer_ohm = self.network.at(points.branches, points.offsets_km, points.in_series)
        shares, loops = in_phases(sharing), self.loops[:, None, None]
        by_value = self._healthy.copy()
        by_source = np.zeros((len(by_value), 2, len(sharing), 3), complex)
        by_source[:size, BEFORE] = by_source[size : 2 * size, DURING] = shares.transpose(1, 2, 0, 3).reshape(
            size, -1, 3
        )
        by_value[2 * size :, DURING, :, VOLTAGE] = (loops @ shares[:count])[:, :, 0]
        by_source[2 * size :, DURING] = (loops @ in_phases(transfer_ohm[:count]))[:, :, 0]
        for index, ohm in enumerate(resistances_ohm.tolist()):
            by_source[2 * size + index, DURING, index] += ohm * self.loops[index]
        return Equations(points, sharing, transfer_ohm, by_value, by_source)

    def _points(self, offsets_km: list[float]) -> Points:
        defects = [(defect.branch, km, defect.is_break) for defect, km in zip(self.defects, offsets_km, strict=True)]
        rows, piece_km = [*defects, *((*tap, False) for tap in self._taps)], []
        first_piece = len(rows)
        for branch, length_km in enumerate(self.network.lengths_km.tolist()):
            for low, high in pairwise([0.0, *sorted(km for its, km, _ in defects if its == branch), length_km]):
                rows.append((branch, (low + high) / 2, True))
                piece_km.append(high - low)
        branches, offsets, in_series = map(np.array, zip(*rows, strict=True))
        return Points(branches, offsets, in_series, slice(first_piece, None), np.array(piece_km))
