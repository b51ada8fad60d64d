"""A section as it is built: a chain of coupled pi sections that follow each stretch's phase matrices."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rtlocator.model.arrays import Complexes, Floats
from rtlocator.simulation.circuit import Circuit, Phases, Weights
from rtlocator.simulation.scenario import Stretch

PIECE_RADIANS = 0.007  # of the slowest mode at power frequency: the chain then passes 285 times that frequency
DAMPING = 2 / PIECE_RADIANS  # across each inductance, per unit of its reactance: about twice the surge impedance


class UntransposedModel:
    def __init__(self, circuit: Circuit, stretches: Sequence[Stretch], nominal_hz: float) -> None:
        self._circuit = circuit
        self._joints_km = np.cumsum([0.0, *(stretch.length_km for stretch in stretches)])
        nominal = np.array([stretch.series_ohm_per_km for stretch in stretches])
        self._ohm_per_km = nominal.real + 1j * nominal.imag * circuit.omega / (2 * math.pi * nominal_hz)
        self._farad_per_km = 1e-9 * np.array([stretch.shunt_nf_per_km for stretch in stretches])
        squares = np.linalg.eigvals(self._ohm_per_km @ self._farad_per_km * circuit.omega)
        self._longest_piece_km = PIECE_RADIANS / math.sqrt(np.abs(squares).max())

    def connect(self, start: list[Phases], end: list[Phases], from_km: float, to_km: float) -> None:
        """Each end lists its circuits. A piece that spans a joint takes its share of both stretches."""
        pieces = math.ceil((to_km - from_km) / self._longest_piece_km)
        for piece, span_km in enumerate(pairwise(np.linspace(from_km, to_km, pieces + 1)), 1):
            joint = end if piece == pieces else [self._circuit.add_phases() for _ in start]
            lengths_km = np.diff(self._joints_km.clip(*span_km))
            self._add_series(start, joint, np.tensordot(lengths_km, self._ohm_per_km, 1))
            for side in (start, joint):
                self._add_shunt(side, np.tensordot(lengths_km, self._farad_per_km, 1) / 2)
            start = joint

    def _add_series(self, start: list[Phases], end: list[Phases], impedance_ohm: Complexes) -> None:
        """One set of real modes decouples the resistances and the reactances at once, so nothing is neglected."""
        whitening = np.linalg.inv(np.linalg.cholesky(impedance_ohm.imag))
        modes = np.linalg.eigh(whitening @ impedance_ohm.real @ whitening.T).eigenvectors.T @ whitening
        for mode in modes / np.linalg.norm(modes, axis=1, keepdims=True):
            ohm = complex(mode @ impedance_ohm @ mode)
            self._circuit.add_impedance(_weights(start, mode) | _weights(end, -mode), ohm, DAMPING * ohm.imag)

    def _add_shunt(self, circuits: list[Phases], capacitance_f: Floats) -> None:
        farads, modes = np.linalg.eigh(capacitance_f)
        for farad, mode in zip(farads, modes.T, strict=True):
            self._circuit.add_capacitor(_weights(circuits, mode), farad)


def _weights(circuits: list[Phases], mode: Floats) -> Weights:
    return dict(zip((node for phases in circuits for node in phases), mode.tolist(), strict=True))
