"""Every end's phasors as one array, with their errors and their gaps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rtlocator.model.arrays import Complexes, Floats, or_zero
from rtlocator.model.phasors import EndPhasors, to_phases, to_sequences

BEFORE, DURING = 0, 1
VOLTAGE, CURRENT = 0, 1
SHORT_CYCLES = 1.15  # a shorter window cannot tell an offset from the fundamental, so its residual says nothing


class LastingErrors(NamedTuple):
    """What earlier events showed of the instruments' and the settings' errors, in units of their standard errors."""

    mean: Floats
    spread: Floats  # times its transpose, the covariance that is left


@dataclass(frozen=True)
class Measurements:
    """`values[before or during, end, voltage or current, phase]`, in ABC rotation. NaN is not measured."""

    terminals: tuple[str, ...]
    values: Complexes
    errors: Floats  # standard errors, shaped like the values
    delta_connected: tuple[bool, ...]  # by end: its voltages lack the zero sequence
    parallel_in: Mapping[str, complex] = field(default_factory=dict)
    window_cycles: float = math.inf  # of the samples behind the fault's phasors
    positive_only: tuple[str, ...] = ()  # the terminals whose phases were made from the positive sequence alone
    change_doubt: float = 0.0  # a share by which every end's change may be off alike, as through a long filter
    load_drift_a: float = 0.0  # how far the load may have moved by itself between the two states, as in a swing
    derived: Mapping[str, int] = field(default_factory=dict)  # by terminal, a phase worked out from the earth current
    standing: bool = False  # the defect is supposed to have been there before the event, too
    lasting_errors: LastingErrors | None = None

    @property
    def transient(self) -> bool:
        """From a short window: the phasors obey the line's aerial equations, and no others."""
        return self.window_cycles < SHORT_CYCLES

    @property
    def has_prefault(self) -> bool:
        return bool(np.isfinite(self.values[BEFORE, :, CURRENT]).any())

    def turned(self, angles_rad: Floats) -> "Measurements":
        turns = np.exp(1j * angles_rad)
        parallel_in = {name: value * turns[self.terminals.index(name)] for name, value in self.parallel_in.items()}
        return replace(self, values=self.values * turns[:, None, None], parallel_in=parallel_in)

    @property
    def has_voltages(self) -> bool:
        return bool(np.isfinite(self.values[DURING, :, VOLTAGE]).any())

    @property
    def changes(self) -> Complexes:
        """[end, voltage or current, phase]; the whole value where the one before is not known."""
        return self.values[DURING] - or_zero(self.values[BEFORE])

    def in_positive_sequence(self) -> "Measurements":
        return replace(self, values=to_phases(to_sequences(self.values) * [0, 1, 0]))

    def without(self, end: int, quantity: int) -> "Measurements":
        """As if one end had not measured its voltages, or its currents, during the event."""
        values = self.values.copy()
        values[DURING, end, quantity] = np.nan
        return replace(self, values=values)

    def alone(self, state: int) -> "Measurements":
        """One state in the place of the event, with nothing known before it."""
        values = np.stack([np.full_like(self.values[state], np.nan), self.values[state]])
        return replace(self, values=values, errors=self.errors[[state, state]])

    def end(self, terminal: str) -> EndPhasors | None:
        """One end's phasors, if it has three currents."""
        index = self.terminals.index(terminal)
        (voltage_before, current_before), (voltage, current) = (
            [phases if np.isfinite(phases).all() else None for phases in state] for state in self.values[:, index]
        )
        if current is None:
            return None
        errors = or_zero(self.errors[DURING, index]).max(axis=1)
        return EndPhasors(
            current=current,
            voltage=voltage,
            prefault_current=current_before,
            prefault_voltage=voltage_before,
            parallel_in=self.parallel_in.get(terminal),
            lacks_zero_sequence_voltage=self.delta_connected[index],
            voltage_error_v=float(errors[VOLTAGE]),
            current_error_a=float(errors[CURRENT]),
        )

    def ends(self) -> dict[str, EndPhasors]:
        return {name: end for name in self.terminals if (end := self.end(name)) is not None}
