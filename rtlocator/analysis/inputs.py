"""What the analysis works from, in every trial, and a figure with the uncertainty that the trials give it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtlocator.circuit.circuit import circuit_of
from rtlocator.circuit.trials import Trials, VariedCircuit, by_sequence, spread
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.line import Line
from rtlocator.model.phasors import EndPhasors, to_sequences

CHANGE, BEFORE = 0, 1  # the first axis of a terminal's phasors: the fault's own effect, and the load flow before it

PHASOR_FLOOR = 2e-4  # what a clean fit still misses, as a share of the largest phasor
DRIFT = 1e-3  # of the load flow between its window and the fault's, in size and in radians
UNTRANSPOSED = 0.05  # how far one phase's impedance lies from the mean of the three
_OWN_ROWS, _SOURCE_ROWS, _END_ROWS = 5, 4, 26  # of the trials


class Figure(NamedTuple):
    value: Any  # a float or a complex number
    uncertainty: float

    @classmethod
    def of(cls, trials: Array) -> "Figure":
        return cls(trials[0].item(), float(spread(trials)))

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
class Inputs:
    varied: VariedCircuit
    ends: Mapping[str, Measured]  # those with voltages
    has_load_flow: bool
    phase_imbalance: Floats  # [trial, phase]
    source_ohm: Mapping[str, Complexes]  # [trial, sequence]; NaN where Z0 is not set
    place_error: Floats  # [trial], in half-widths

    @property
    def line(self) -> Line:
        return self.varied.circuit.line


def inputs_of(line: Line, ends: Mapping[str, EndPhasors], frequency_hz: float | None = None) -> Inputs:
    usable = {name: end for name, end in ends.items() if name in line.nodes and _finite(end.voltage, end.current)}
    has_load_flow = all(_finite(end.prefault_voltage, end.prefault_current) for end in usable.values())
    circuit = circuit_of(line, frequency_hz)
    trials = Trials(
        _OWN_ROWS + VariedCircuit.rows(circuit) + _SOURCE_ROWS * len(line.sources) + _END_ROWS * len(usable)
    )
    share, source_ohm = line.tolerances.source_percent / 100, {}
    for node, source in line.sources.items():
        tuned = source.retuned(circuit.frequency_hz / line.frequency_hz)
        z0_ohm = np.nan if tuned.z0_ohm is None else tuned.z0_ohm
        source_ohm[node] = by_sequence(*(ohm * trials.factor(share, share) for ohm in (z0_ohm, tuned.z1_ohm)))
    return Inputs(
        varied=VariedCircuit(circuit, trials),
        ends={name: _measured(line, end, has_load_flow, trials) for name, end in usable.items()},
        has_load_flow=has_load_flow,
        phase_imbalance=trials.errors(UNTRANSPOSED, 3),
        source_ohm=source_ohm,
        place_error=trials.errors(1.0, 1)[:, 0],
    )


def _finite(*phasors: Complexes | None) -> bool:
    return all(values is not None and bool(np.isfinite(values).all()) for values in phasors)


def _measured(line: Line, end: EndPhasors, has_load_flow: bool, trials: Trials) -> Measured:
    drift = trials.factor(DRIFT, DRIFT)[:, None]

    def varied(during: Any, before: Any, ratio_percent: float, standard_error: float) -> Complexes:
        # A transformer's error is the same before and during the fault, so it does not look like a change.
        ratio = 1 + trials.phase_errors(ratio_percent / 100)
        noise = trials.phase_errors(2 * standard_error + PHASOR_FLOOR * np.abs(during).max())
        before = before * drift if has_load_flow else np.zeros_like(noise)
        return to_sequences(np.stack([during + noise - before, before]) * ratio)

    return Measured(
        varied(end.voltage, end.prefault_voltage, line.tolerances.voltage_percent, end.voltage_error_v),
        varied(end.current, end.prefault_current, line.tolerances.current_percent, end.current_error_a),
        None if end.parallel_in is None else end.parallel_in / 3,
    )
