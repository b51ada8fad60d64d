"""What may be wrong with the instruments and the settings, as columns of effect on the equations.

Each column is what one standard error of one real unknown does to the residuals before and during the
fault. The same ratio error acts in both, which is how the load flow calibrates the fault's measurement.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtlocator.location.multi_end.equations import Equations, Supposition
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.line import Line
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, SHORT_CYCLES, VOLTAGE, Measurements
from rtlocator.model.phasors import POSITIVE, TO_PHASES, ZERO, to_phases, to_sequences

PERCENT_TO_ERROR = 1 / 200  # a tolerance holds 95 times in 100, so it is two standard errors
LEVEL_DEPENDENT_SHARE = 0.25  # of a ratio error: the part that differs between load and fault
OTHER_LEVEL_SHARE, SAME_LEVEL = 0.1, 0.2  # a VT shows all of that part after such a change, and this much after none
VT_TRANSIENT_ERROR = 0.005  # of the change: a capacitive VT remembers the voltage from before
# In ratio errors. An end's three instruments are of one make and burden, and so share much of their error.
SHARED_ANGLE, SHARED_RATIO = 1.5, 1.0
UNTRANSPOSED_ERROR = 0.04  # of Z1, in each entry of the impedance matrix: a flat tower's outer phases differ so
UNEVEN_LINE_ERROR = 0.01  # of the whole impedance: no stretch of a real line has the average per km
CAPACITANCE_ERROR = 0.05  # sag and bundling move a calculated capacitance this much
TYPICAL_CAPACITANCE_ERROR = 0.25  # the spread among lines of one voltage
UNEQUAL_CAPACITANCE = 0.5  # of that error, in each entry of the matrix
EARTH_RETURN_ERROR = 0.3  # Z0 and the coupling to other circuits are never trusted to place a fault
# Below so many cycles, a window leaves this error in the fault's and the earth's drop: the replica is not theirs.
LOOP_DOUBTS = ((SHORT_CYCLES, 0.5), (1.7, 0.05), (2.3, 0.01))
SILENT_SOURCE_STRENGTH = 2.0  # in the line's own admittance: what may stand behind a terminal that sent nothing
_ENTRIES = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)]
_SYMMETRIC_UNITS = np.array([[[{p, q} == set(entry) for q in range(3)] for p in range(3)] for entry in _ENTRIES], float)


class ErrorScale(NamedTuple):
    """Multiples of the stated errors. The fit takes whichever scale explains the data best."""

    instruments: float
    shunts: float
    fault_angle_rad: float  # how far the fault may be from a pure resistance
    cost: float  # in −2 ln of the likelihood, so that what the data cannot tell goes to the simplest


STATED = 3
SCALES = (
    ErrorScale(0.01, 0.01, 0.003, 0),
    ErrorScale(0.01, 0.01, 0.15, 3),  # an arc
    ErrorScale(0.2, 0.2, 0.05, 1),
    ErrorScale(1.0, 1.0, 0.1, 1),
    ErrorScale(1.0, 15.0, 0.1, 2),  # shunt reactors that the settings leave out
    ErrorScale(3.0, 15.0, 0.2, 3),
)
SCALE_COSTS = np.array([scale.cost for scale in SCALES], float)
_SCALE_SQUARES = np.array([(1.0, *scale[:3]) for scale in SCALES]) ** 2


def lasting_count(line: Line) -> int:
    """Ratio and angle of each channel and of each set of three; then Z1, Z0 and the matrix's entries."""
    return 2 * (6 + 2) * len(line.terminals) + 4 + len(_ENTRIES)


def _circular(columns: Complexes) -> Complexes:
    """Two real unknowns for each complex one."""
    return np.concatenate([columns, 1j * columns], axis=1)


@dataclass(frozen=True)
class ErrorModel:
    """Round one trial solution. Every method gives [row, column]."""

    supposition: Supposition
    measurements: Measurements
    equations: Equations
    measured: Complexes  # turned onto one clock; nil where not measured
    values: Complexes  # the same with the gaps filled
    strengths: Complexes
    resistances_ohm: Floats

    @cached_property
    def lasting(self) -> Complexes:
        """The errors that are the same in every event, and so can be learnt."""
        return np.hstack([self._ratios(), self._impedances()])

    @property
    def whole_impedance(self) -> Complexes:
        """[row]: what it would do if every section had twice its impedance."""
        points = self.equations.points
        ohm = self.supposition.network.line_ohm_per_km[points.branches[points.pieces]] * points.piece_km[:, None]
        drops_v = to_phases(to_sequences(self._readings[:, points.pieces]) * ohm)
        return -self._flat(self.equations.by_source[:, :, points.pieces]) @ drops_v.ravel()

    @property
    def bias(self) -> Complexes | float:
        """What the lasting errors are known to add to each residual."""
        known = self.measurements.lasting_errors
        return 0.0 if known is None else self.lasting @ known.mean

    def covariances(self, rows: Array, spread: Floats | None = None) -> Floats:
        """[scale, row, row] of the real and then the imaginary parts of these rows.

        `spread` is that of the lasting errors, in place of what the measurements say of it.
        """
        if spread is None and self.measurements.lasting_errors:
            spread = self.measurements.lasting_errors.spread
        lasting = self.lasting if spread is None else self.lasting @ spread
        source_errors, load_errors = self._tap_changes()
        unscaled = [self._noise(), self._earth_return(), self._brief_loops(), self._common_gain(), load_errors]
        stated = [lasting, self._elements(), self._levels(), self._uneven_line(), source_errors]
        groups = []
        for columns in (np.hstack(unscaled), np.hstack(stated), self._capacitances(), self._fault_reactances()):
            real = np.concatenate([columns[rows].real, columns[rows].imag])
            groups.append(real @ real.T)
        return np.tensordot(_SCALE_SQUARES, groups, 1)

    def _noise(self) -> Complexes:
        errors = np.where(np.isnan(self.measurements.values), 0, self.measurements.errors)
        return _circular(self._flat(self.equations.by_value * errors) / np.sqrt(2))

    def _common_gain(self) -> Complexes:
        """The line's equations do not mind it, but the fault's own does: it seems to have another impedance."""
        loops = self.supposition.loops
        before_v = (loops * self._readings[BEFORE, : len(loops)]).sum(axis=1)
        return _circular(self._in_loops(self.measurements.change_doubt * before_v))

    def _ratios(self) -> Complexes:
        lasting = self._ratio_effects.sum(axis=1)
        shared = self._flat(lasting.sum(axis=-1))
        return np.hstack([_circular(self._flat(lasting)), SHARED_ANGLE * 1j * shared, SHARED_RATIO * shared])

    def _levels(self) -> Complexes:
        """What the instruments do differently in the fault."""
        before, during = self.measured[:, :, VOLTAGE]
        change = np.where(before == 0, 0, during - before)
        transient = self.equations.by_value[:, DURING, :, VOLTAGE] * VT_TRANSIENT_ERROR * change
        level = LEVEL_DEPENDENT_SHARE * self._ratio_effects[:, DURING]
        level[:, :, VOLTAGE] *= np.clip(
            np.abs(during - before) / (OTHER_LEVEL_SHARE * np.abs(before) + 1), SAME_LEVEL, 1
        )
        return _circular(np.hstack([self._flat(level), self._flat(transient)]))

    def _impedances(self) -> Complexes:
        """Z1, Z0, and each entry of an untransposed line's matrix."""
        network, points = self.supposition.network, self.equations.points
        ohm = network.line_ohm_per_km[points.branches[points.pieces]] * points.piece_km[:, None]
        currents, tolerances = self._readings[:, points.pieces], network.line.tolerances
        zero = currents.mean(axis=-1, keepdims=True)
        aerial = (currents - zero) * ohm[:, [POSITIVE]] * (tolerances.z1_percent * PERCENT_TO_ERROR)
        earth = zero * ohm[:, [ZERO] * 3] * (tolerances.z0_percent * PERCENT_TO_ERROR)
        unequal = (currents * ohm[:, [POSITIVE]] * UNTRANSPOSED_ERROR) @ _SYMMETRIC_UNITS[:, None]
        voltages = np.concatenate([[aerial, 1j * aerial, earth, 1j * earth], unequal])
        return self._flat(self.equations.by_source[:, :, points.pieces]) @ self._flat(voltages).T

    def _elements(self) -> Complexes:
        """Each series element's reactance. In the fault, a capacitor's drop is an unknown of its own."""
        elements = self.supposition.elements
        columns = np.zeros((len(self.equations.by_source), len(elements)), complex)
        for column, (point, element) in enumerate(elements):
            states = slice(BEFORE + 1 if element.reactance_ohm < 0 else None)
            drops_v = (
                1j
                * element.reactance_ohm
                * element.tolerance_percent
                * PERCENT_TO_ERROR
                * self._readings[states, point]
            )
            columns[:, column] = (self.equations.by_source[:, states, point] * drops_v).sum(axis=(1, 2))
        return columns

    def _capacitances(self) -> Complexes:
        """The susceptance at each port, in the aerial and the earth mode, and between untransposed conductors."""
        network = self.supposition.network
        is_typical = any(section.capacitance_is_typical for section in network.line.sections)
        error_s = (TYPICAL_CAPACITANCE_ERROR if is_typical else CAPACITANCE_ERROR) * network.charging_s
        charging = 1j * error_s * self.values[:, :, VOLTAGE]
        by_current = self.equations.by_value[:, :, :, CURRENT]
        aerial = (by_current * charging).sum(axis=(1, 3))
        earth = (by_current * charging.mean(axis=-1, keepdims=True)).sum(axis=(1, 3))
        unequal = UNEQUAL_CAPACITANCE * np.einsum("epq,smq->esmp", _SYMMETRIC_UNITS, charging)
        return np.hstack([aerial, earth, self._flat(by_current) @ self._flat(unequal).T])

    def _earth_return(self) -> Complexes:
        """A zero-sequence voltage along each branch. Being even, it leaves the voltage at the fault alone."""
        network, points = self.supposition.network, self.equations.points
        is_coupled = any(section.z0m_ohm_per_km for section in network.line.sections)
        can_do_without = np.isfinite(self.measurements.values[DURING]).all() and not network.circuit.has_capacitors
        branches = points.branches[points.pieces]
        evenly = (branches[:, None] == network.spans) * (points.piece_km / network.lengths_km[branches])[:, None]
        columns = self.equations.by_source[:, DURING, points.pieces].sum(axis=-1) @ evenly
        columns[2 * self.supposition.port_rows :] = 0
        earth_v = np.abs(self.values[DURING, :, VOLTAGE].mean(axis=-1)).max()
        return _circular(columns * earth_v * EARTH_RETURN_ERROR * (can_do_without or is_coupled))

    def _tap_changes(self) -> tuple[Complexes, Complexes]:
        """How far each tap's current in the fault may be from the model's: for a source that is set, and else."""
        network = self.supposition.network
        line, taps = network.line, slice(len(self.supposition.defects), self.equations.points.pieces.start)
        if not network.taps:
            return (np.zeros((len(self.equations.by_source), 0), complex),) * 2
        before_v = self._readings[BEFORE, taps]
        if not self.measurements.has_prefault:
            before_v = to_phases(to_sequences(self._readings[DURING, taps]) * [0, 1, 0])
        change_v = np.abs(to_sequences(self._readings[DURING, taps] - before_v))
        source_s = np.abs(network.tap_admittance_s)
        load_s = np.abs(self.strengths[DURING, taps, :1]) / line.phase_voltage_v
        # An earthed transformer at a tap passes zero-sequence current that its load says nothing of.
        unset_s = load_s + np.array([1 / network.series_ohm, 0, 0])
        unset_s += np.array([[tap in line.terminals] for tap in network.taps]) * (
            SILENT_SOURCE_STRENGTH / network.series_ohm
        )
        by_sequence = self.equations.by_source[:, DURING, taps] @ TO_PHASES * change_v
        return (
            _circular(self._flat(by_sequence * source_s * line.tolerances.source_percent * PERCENT_TO_ERROR)),
            _circular(self._flat(by_sequence * np.where(source_s > 0, 0, unset_s))),
        )

    def _uneven_line(self) -> Complexes:
        return _circular(self._in_loops(UNEVEN_LINE_ERROR * self.supposition.network.series_ohm * self._loop_currents))

    def _fault_reactances(self) -> Complexes:
        return self._in_loops(1j * self.resistances_ohm * self._loop_currents)

    def _brief_loops(self) -> Complexes:
        doubt = next((doubt for cycles, doubt in LOOP_DOUBTS if self.measurements.window_cycles < cycles), 0.0)
        own = np.arange(len(self.supposition.defects))
        earth_v = self.equations.transfer_ohm[own, own, ZERO] * self.strengths[DURING, own].mean(axis=-1)
        loose_v = abs(self.resistances_ohm * self._loop_currents) + abs(earth_v * self.supposition.loops.sum(axis=-1))
        return _circular(self._in_loops(doubt * loose_v))

    @cached_property
    def _readings(self) -> Complexes:
        return self.equations.readings(self.values, self.strengths)

    @cached_property
    def _ratio_effects(self) -> Complexes:
        tolerances = self.supposition.network.line.tolerances
        errors = np.array([[tolerances.voltage_percent], [tolerances.current_percent]]) * PERCENT_TO_ERROR
        return self.equations.by_value * (self.measured * errors)

    @cached_property
    def _loop_currents(self) -> Complexes:
        loops = self.supposition.loops
        return (loops * self.strengths[DURING, : len(loops)]).sum(axis=1)

    def _in_loops(self, volts: Complexes | Floats) -> Complexes:
        """One column for each shunt fault, in its own row."""
        columns = np.zeros((len(self.equations.by_value), len(volts)), complex)
        columns[2 * self.supposition.port_rows :] = np.diag(volts * [not d.is_break for d in self.supposition.defects])
        return columns

    @staticmethod
    def _flat(array: Complexes) -> Complexes:
        return array.reshape(len(array), -1)
