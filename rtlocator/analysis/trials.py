"""Uncertainty by repetition: every figure is worked out once as measured, and once more for each possible error.

Arrays carry the trials on one axis. Trial 0 is the measurement; every other has a single error, of the size that
is exceeded 5 times in 100. The root sum of squares of their effects is the figure's uncertainty.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.line import Line
from rtlocator.model.phasors import EndPhasors, to_sequences

CHANGE, BEFORE = 0, 1  # the first axis of a terminal's phasors: the fault's own effect, and the load flow before it

PHASOR_FLOOR = 2e-4  # what a clean fit still misses, as a share of the largest phasor
DRIFT = 1e-3  # of the load flow between its window and the fault's, in size and in radians
UNTRANSPOSED = 0.05  # how far one phase's impedance lies from the mean of the three
CAPACITANCE, TYPICAL_CAPACITANCE = 0.1, 0.3
_LINE_ERRORS, _SOURCE_ERRORS, _END_ERRORS = 11, 4, 26


class Figure(NamedTuple):
    value: Any  # a float or a complex number
    uncertainty: float

    @classmethod
    def of(cls, trials: Array) -> "Figure":
        return cls(trials[0].item(), float(np.linalg.norm(trials[1:] - trials[0])))

    def is_within(self, share: float) -> bool:
        """Whether the uncertainty is under this share of the value. NaN never is."""
        return bool(self.uncertainty < share * abs(self.value) < np.inf)

    def contradicts(self, setting: complex, tolerance_percent: float) -> bool:
        """Whether no value within the setting's tolerance agrees with the measurement."""
        return bool(abs(self.value - setting) > self.uncertainty + abs(setting) * tolerance_percent / 100)


class Measured(NamedTuple):
    """Sequence phasors as [CHANGE or BEFORE, trial, sequence]. With no load flow on record, CHANGE holds the whole."""

    voltage: Complexes
    current: Complexes
    parallel_i0: complex | None


@dataclass(frozen=True)
class Trials:
    line: Line
    ends: Mapping[str, Measured]  # those with voltages
    has_load_flow: bool
    series_scale: Complexes  # [trial, sequence]
    shunt_scale: Floats  # [trial, sequence]
    phase_imbalance: Floats  # [trial, phase]
    source_ohm: Mapping[str, Complexes]  # [trial, sequence]; NaN where Z0 is not set
    place_error: Floats  # [trial], in half-widths


class _Errors:
    """Hands each error a trial of its own."""

    def __init__(self, count: int) -> None:
        self._unit = np.eye(count + 1)
        self._taken = 1

    def real(self, size: float, columns: int = 1) -> Floats:
        self._taken += columns
        return size * self._unit[:, self._taken - columns : self._taken]

    def complex(self, size: float, columns: int = 1) -> Complexes:
        return self.real(size, columns) + 1j * self.real(size, columns)


def make_trials(line: Line, ends: Mapping[str, EndPhasors]) -> Trials:
    usable = {name: end for name, end in ends.items() if name in line.nodes and _finite(end.voltage, end.current)}
    has_load_flow = all(_finite(end.prefault_voltage, end.prefault_current) for end in usable.values())
    errors = _Errors(_LINE_ERRORS + _SOURCE_ERRORS * len(line.sources) + _END_ERRORS * len(usable))
    tolerances = line.tolerances

    def by_sequence(zero: Array, others: Array) -> Array:
        return 1 + np.hstack([zero, others, others])

    source_ohm = {}
    for node, source in line.sources.items():
        z0_ohm = np.nan if source.z0_ohm is None else source.z0_ohm
        zero, others = (errors.complex(tolerances.source_percent / 100) for _ in range(2))
        source_ohm[node] = by_sequence(zero, others) * np.array([z0_ohm, source.z1_ohm, source.z1_ohm])
    capacitance = capacitance_tolerance(line)
    return Trials(
        line=line,
        ends={name: _measured(line, end, has_load_flow, errors) for name, end in usable.items()},
        has_load_flow=has_load_flow,
        series_scale=by_sequence(
            errors.complex(tolerances.z0_percent / 100), errors.complex(tolerances.z1_percent / 100)
        ),
        shunt_scale=by_sequence(errors.real(capacitance), errors.real(capacitance)),
        phase_imbalance=errors.real(UNTRANSPOSED, 3),
        source_ohm=source_ohm,
        place_error=errors.real(1.0)[:, 0],
    )


def capacitance_tolerance(line: Line) -> float:
    return TYPICAL_CAPACITANCE if any(section.capacitance_is_typical for section in line.sections) else CAPACITANCE


def _finite(*phasors: Complexes | None) -> bool:
    return all(values is not None and bool(np.isfinite(values).all()) for values in phasors)


def _measured(line: Line, end: EndPhasors, has_load_flow: bool, errors: _Errors) -> Measured:
    drift = 1 + errors.complex(DRIFT)

    def spread(during: Any, before: Any, ratio_percent: float, standard_error: float) -> Complexes:
        # A transformer's error is the same before and during the fault, so it does not look like a change.
        ratio = 1 + errors.complex(ratio_percent / 100, 3)
        noise = errors.complex(2 * standard_error + PHASOR_FLOOR * np.abs(during).max(), 3)
        before = before * drift if has_load_flow else np.zeros_like(noise)
        return to_sequences(np.stack([during + noise - before, before]) * ratio)

    return Measured(
        spread(end.voltage, end.prefault_voltage, line.tolerances.voltage_percent, end.voltage_error_v),
        spread(end.current, end.prefault_current, line.tolerances.current_percent, end.current_error_a),
        None if end.parallel_in is None else end.parallel_in / 3,
    )
