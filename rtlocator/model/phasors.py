"""A terminal's phasors around a fault, and symmetrical components."""

from dataclasses import dataclass, replace

import numpy as np

from rtlocator.model.arrays import Complexes

TURN = complex(np.exp(2j * np.pi / 3))
ZERO, POSITIVE, NEGATIVE = 0, 1, 2
BALANCED = 0.2  # the other sequences, as a share of the positive: load stays under it, and no slip in wiring does
TO_PHASES = np.array([[1, 1, 1], [1, TURN**2, TURN], [1, TURN, TURN**2]])
TO_SEQUENCES = np.linalg.inv(TO_PHASES)


def to_sequences(phases: Complexes) -> Complexes:
    """A, B, C on the last axis become zero, positive, negative."""
    return phases @ TO_SEQUENCES.T


def to_phases(sequences: Complexes) -> Complexes:
    return sequences @ TO_PHASES.T


def is_balanced(phases: Complexes) -> bool:
    sequences = np.abs(to_sequences(phases))
    return bool(sequences.sum() - sequences[POSITIVE] < BALANCED * sequences[POSITIVE])


def faulted_phases(fault_type: str) -> list[int]:
    return ["ABC".index(letter) for letter in fault_type.removesuffix("G")]


def type_name(faulted: list[bool], earthed: bool) -> str:
    phases = "".join(letter for letter, is_faulted in zip("ABC", faulted, strict=True) if is_faulted)
    return phases.replace("AC", "CA") + ("G" if len(phases) == 1 or (earthed and len(phases) == 2) else "")


@dataclass(frozen=True)
class EndPhasors:
    """RMS phasors of phases A, B and C, with current positive into the line.

    Rotation is always ABC here: B and C are exchanged on an ACB line. The phasors before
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
