"""A terminal's phasors around a fault, and symmetrical components."""

from dataclasses import dataclass, replace

import numpy as np

from rtlocator.model.arrays import Complexes

TURN = complex(np.exp(2j * np.pi / 3))
ZERO, POSITIVE, NEGATIVE = 0, 1, 2
TO_PHASES = np.array([[1, 1, 1], [1, TURN**2, TURN], [1, TURN, TURN**2]])
TO_SEQUENCES = np.linalg.inv(TO_PHASES)


def to_sequences(phases: Complexes) -> Complexes:
    """A, B, C on the last axis become zero, positive, negative."""
    return phases @ TO_SEQUENCES.T


def to_phases(sequences: Complexes) -> Complexes:
    return sequences @ TO_PHASES.T


def faulted_phases(fault_type: str) -> list[int]:
    return ["ABC".index(letter) for letter in fault_type.removesuffix("G")]


@dataclass(frozen=True)
class EndPhasors:
    """RMS phasors of phases A, B and C, with current positive into the line.

    Rotation is always ABC here: the pipeline exchanges B and C on an ACB line. The phasors before
    and during the fault share one angle reference, so their difference is the fault's own effect.
    """

    current: Complexes
    voltage: Complexes | None = None
    prefault_current: Complexes | None = None  # None where the record starts inside the fault
    prefault_voltage: Complexes | None = None
    parallel_in: complex | None = None  # the parallel circuit's Ia + Ib + Ic
    lacks_zero_sequence_voltage: bool = False  # delta-connected VTs: the voltages sum to zero
    voltage_error_v: float = 0.0  # standard error of each phasor, from the fit's residual
    current_error_a: float = 0.0

    def rotated(self, turn: complex) -> "EndPhasors":
        names = ("current", "voltage", "prefault_current", "prefault_voltage", "parallel_in")
        return replace(self, **{name: getattr(self, name) * turn for name in names if getattr(self, name) is not None})
