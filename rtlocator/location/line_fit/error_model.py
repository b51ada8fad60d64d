"""What may be wrong with the instruments, the settings and the priors, as columns of effect on the equations.

Each column is what one standard error of one real unknown does to the residuals before and during the
fault. The same ratio error acts in both, which is how the load flow calibrates the fault's measurement.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from rtlocator.location.line_fit import unevenness
from rtlocator.location.line_fit.equations import Equations, Supposition
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.line import PERCENT_TO_ERROR, Line
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, SHORT_CYCLES, VOLTAGE, Measurements
from rtlocator.model.phasors import POSITIVE, TO_PHASES, ZERO, to_phases, to_sequences

LEVEL_DEPENDENT_SHARE = 0.25  # of a ratio error: the part that differs between load and fault
OTHER_LEVEL_SHARE, SAME_LEVEL = 0.1, 0.2  # a VT shows all of that part after such a change, and this much after none
VT_TRANSIENT_ERROR = 0.005  # of the change: a capacitive VT remembers the voltage from before
# In ratio errors. An end's three instruments are of one make and burden, and so share much of their error.
SHARED_ANGLE, SHARED_RATIO = 1.5, 1.0
UNTRANSPOSED_ERROR = 0.04  # of Z1, in each entry of the impedance matrix: a flat tower's outer phases differ so
UNEQUAL_LOSSES = 0.3  # of an entry's error, at right angles to it: the earth wires lie nearer to some phases
NEIGHBOURS_ERROR = 0.08  # of the drop in Z0: what circuits that the settings leave out induce along a route
EARTH_RETURN_ERROR = 0.3  # of the zero-sequence voltage: ends that can do without it never trust its drop
SPARE_LOOP_ERROR = 0.01  # of the line's impedance: several ends need not take a real fault for a pure resistance
CIRCULATING_ERROR = 0.005  # of the phase currents: what untransposed circuits drive round each other
CAPACITANCE_ERROR = 0.05  # sag and bundling move a calculated capacitance this much
TYPICAL_CAPACITANCE_ERROR = 0.25  # the spread among lines of one voltage
UNEQUAL_CAPACITANCE = 0.5  # of that error, in each entry of the matrix
INFEED_ANGLE_ERROR_RAD = 0.02  # of a fault's current: an unknown far network may hold series capacitors or converters
LOAD_AHEAD_ERROR = 0.25  # of a feeder's load, which the model puts at its ends: the share that lies nearer
LINE_RESISTANCE_ERROR = 1.0  # settings often have it for a hot conductor, or for another one
UNEQUAL_ARCS_ERROR = 0.15  # of their resistance, between two phases to earth
# Below so many cycles, a window leaves this error in the fault's and the earth's drop: the replica is not theirs.
LOOP_DOUBTS = ((SHORT_CYCLES, 0.5), (1.7, 0.05), (2.3, 0.01))
_ENTRIES = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)]
_SYMMETRIC_UNITS = np.array([[[{p, q} == set(entry) for q in range(3)] for p in range(3)] for entry in _ENTRIES], float)

LineConstant = Literal["z1_ohm_per_km", "z0_ohm_per_km", "c1_nf_per_km"]


class ErrorScale(NamedTuple):
    """Multiples of the stated errors. The fit takes whichever scale explains the data best."""

    instruments: float
    shunts: float
    fault_angle_rad: float  # how far the fault may be from a pure resistance
    z0_error: float  # beyond its tolerance, where the ends can do without Z0
    cost: float  # in −2 ln of the likelihood, so that what the data cannot tell goes to the simplest


STATED = 3
SCALES = (
    ErrorScale(0.01, 0.01, 0.003, 0.0, 0),
    ErrorScale(0.01, 0.01, 0.15, 0.3, 3),  # an arc, or a wrong Z0
    ErrorScale(0.2, 0.2, 0.05, 0.0, 1),
    ErrorScale(1.0, 1.0, 0.02, 0.0, 1),
    ErrorScale(1.0, 15.0, 0.02, 0.0, 2),  # shunt reactors that the settings leave out
    ErrorScale(1.0, 1.0, 0.02, 0.3, 10),  # a Z0 that was guessed
    ErrorScale(3.0, 15.0, 0.2, 0.0, 3),
)
SCALE_COSTS = np.array([scale.cost for scale in SCALES], float)
_SCALE_SQUARES = np.array([(1.0, *scale[:4]) for scale in SCALES]) ** 2


def lasting_count(line: Line) -> int:
    """Ratio and angle of each channel and of each set of three; Z1, Z0, the matrix's entries, and their unevenness."""
    return 2 * (6 + 2) * len(line.terminals) + 4 + len(_ENTRIES) + unevenness.LEARNT_COUNT


def capacitance_error(line: Line) -> float:
    is_typical = any(section.capacitance_is_typical for section in line.sections)
    return TYPICAL_CAPACITANCE_ERROR if is_typical else CAPACITANCE_ERROR


def _circular(columns: Complexes) -> Complexes:
    """Two real unknowns for each complex one."""
    return np.concatenate([columns, 1j * columns], axis=1)


def _flat(array: Complexes) -> Complexes:
    return array.reshape(len(array), array.size // (len(array) or 1))


def _effects(by: Complexes, doubts: Complexes) -> Complexes:
    """[row, ...] and [doubt, ...] give [row, doubt]."""
    return np.tensordot(by, doubts, (range(1, by.ndim),) * 2) if len(doubts) else np.zeros((len(by), 0), complex)


@dataclass(frozen=True)
class ErrorModel:
    """Round one trial solution. Every method gives [row, column]."""

    supposition: Supposition
    equations: Equations
    turns: Complexes  # that put the ends on one clock
    measured: Complexes  # so turned; nil where not measured
    values: Complexes  # the same with the gaps filled
    strengths: Complexes
    resistances_ohm: Floats
    freed: frozenset[LineConstant] = frozenset()  # those that are being measured, and so are no errors

    @property
    def measurements(self) -> Measurements:
        return self.supposition.given.measurements

    @cached_property
    def lasting(self) -> Complexes:
        """The errors that are the same in every event, and so can be learnt."""
        return np.hstack([self._ratios(), self._impedances(), self._long_waves()])

    @property
    def bias(self) -> Complexes:
        """What the lasting errors are known to add to each residual."""
        known = self.measurements.lasting_errors
        return np.zeros_like(self.equations.constant) if known is None else self.lasting @ known.mean

    def covariances(self, rows: Array, spread: Floats | None = None) -> Floats:
        """[scale, row, row] of the real and then the imaginary parts of these rows.

        `spread` is that of the lasting errors, in place of what the measurements say of it.
        """
        if spread is None and self.measurements.lasting_errors:
            spread = self.measurements.lasting_errors.spread
        lasting = self.lasting if spread is None else self.lasting @ spread
        unscaled = [self._noise(), self._earth_return(), self._brief_loops(), self._common_gain(), *self._priors()]
        stated = [lasting, self._elements(), self._levels(), self._uneven_line(), self._spare_loops()]
        stated += [self.neighbours() * ("z0_ohm_per_km" not in self.freed)]
        stated += [
            self._tap_changes(self.supposition.given.far_side.stated_doubts_s),
            self._unequal_arcs(),
        ]
        z0 = _circular(self.drops(np.eye(3)[None, None, ZERO]) * self._can_do_without_z0)
        groups = []
        for columns in (np.hstack(unscaled), np.hstack(stated), self._capacitances(), self._fault_reactances(), z0):
            real = np.concatenate([columns[rows].real, columns[rows].imag])
            groups.append(real @ real.T)
        return np.tensordot(_SCALE_SQUARES, groups, 1)

    def drops(self, shares: Array) -> Complexes:
        """If each piece's impedance were greater by `shares[column, piece, sequence]`."""
        drops_v = to_phases(to_sequences(self._piece_currents) * self._piece_ohm * shares[:, None])
        return -_effects(self._by_piece, drops_v)

    def charging(self) -> tuple[Complexes, Complexes, Complexes]:
        """If the susceptance were doubled: at each port in every mode, in the earth mode, and in each matrix entry."""
        charging = 1j * self.supposition.network.charging_s * self.values[:, :, VOLTAGE]
        by_current = self.equations.by_value[:, :, :, CURRENT]
        return (
            (by_current * charging).sum(axis=(1, 3)),
            (by_current * charging.mean(axis=-1, keepdims=True)).sum(axis=(1, 3)),
            _flat(by_current) @ _flat(np.einsum("epq,smq->esmp", _SYMMETRIC_UNITS, charging)).T,
        )

    def _noise(self) -> Complexes:
        errors = np.where(np.isnan(self.measurements.values), 0, self.measurements.errors)
        return _circular(_flat(self.equations.by_value * errors) / np.sqrt(2))

    def _common_gain(self) -> Complexes:
        """The line's equations do not mind it, but the fault's own does: it seems to have another impedance."""
        before_v = (self.supposition.loops * self._readings[BEFORE, self.supposition.owners]).sum(axis=1)
        return _circular(self._in_loops(self.measurements.change_doubt * before_v))

    def _ratios(self) -> Complexes:
        lasting = self._ratio_effects.sum(axis=1)
        shared = _flat(lasting.sum(axis=-1))
        return np.hstack([_circular(_flat(lasting)), SHARED_ANGLE * 1j * shared, SHARED_RATIO * shared])

    def _levels(self) -> Complexes:
        """What the instruments do differently in the fault."""
        before, during = self.measured[:, :, VOLTAGE]
        change = np.where(before == 0, 0, during - before)
        transient = self.equations.by_value[:, DURING, :, VOLTAGE] * VT_TRANSIENT_ERROR * change
        level = LEVEL_DEPENDENT_SHARE * self._ratio_effects[:, DURING]
        level[:, :, VOLTAGE] *= np.clip(
            np.abs(during - before) / (OTHER_LEVEL_SHARE * np.abs(before) + 1), SAME_LEVEL, 1
        )
        return _circular(np.hstack([_flat(level), _flat(transient)]))

    def _impedances(self) -> Complexes:
        """Z1, Z0, and each entry of an untransposed line's matrix."""
        tolerances = self.supposition.network.line.tolerances
        aerial, earth, entries = self._piece_drops
        aerial = aerial * tolerances.z1_percent * PERCENT_TO_ERROR * ("z1_ohm_per_km" not in self.freed)
        earth = earth * tolerances.z0_percent * PERCENT_TO_ERROR * ("z0_ohm_per_km" not in self.freed)
        voltages = np.concatenate([[aerial, 1j * aerial, earth, 1j * earth], UNTRANSPOSED_ERROR * entries])
        return _flat(self._by_piece) @ _flat(voltages).T

    def _long_waves(self) -> Complexes:
        if not self._is_on_learnt_section:
            return np.zeros((len(self._by_piece), unevenness.LEARNT_COUNT), complex)
        share, towers, _ = self._uneven[0]
        return _flat(towers[:, :, None] * unevenness.long_waves(share))

    def _uneven_line(self) -> Complexes:
        """Unequal losses, and the unevenness that is not learnt."""
        columns = [_flat(self._by_piece) @ _flat(1j * UNEQUAL_LOSSES * UNTRANSPOSED_ERROR * self._piece_drops[2]).T]
        for index, (share, towers, others) in enumerate(self._uneven):
            waves = 0.0 if index == 0 and self._is_on_learnt_section else np.linalg.norm(unevenness.long_waves(share))
            columns += [towers * np.hypot(waves, unevenness.short_waves(share)), others * np.sqrt(share * (1 - share))]
        return np.hstack(columns)

    @cached_property
    def _is_on_learnt_section(self) -> bool:
        network, defects = self.supposition.network, self.supposition.defects
        return bool(defects) and unevenness.is_learnt(network.line, network.circuit.branches[defects[0].branch].section)

    @cached_property
    def _uneven(self) -> list[tuple[float, Complexes, Complexes]]:
        """Each defect's share of its branch, and what more impedance before it and as much less after it does."""
        points, network = self.equations.points, self.supposition.network
        aerial, earth, entries = self._piece_drops
        towers, found = np.tensordot(unevenness.KINDS, entries, 1), []
        for index, defect in enumerate(self.supposition.defects):
            share = min(max(points.offsets_km[index] / network.lengths_km[defect.branch], 1e-6), 1 - 1e-6)
            is_before = points.offsets_km[points.pieces] < points.offsets_km[index]
            sides = np.where(is_before, 1 / share, -1 / (1 - share)) * (points.branches[points.pieces] == defect.branch)
            soil = unevenness.EARTH_ERROR[network.circuit.branches[defect.branch].section.kind] * earth
            whole = [unevenness.LENGTH_ERROR * (aerial + earth), soil, 1j * soil / 2]
            voltages = np.concatenate([towers, whole, 1j * unevenness.LOSS_ERROR * entries])
            columns = _flat(self._by_piece) @ _flat(voltages * sides[:, None]).T
            found.append((share, columns[:, : len(towers)], columns[:, len(towers) :]))
        return found

    def neighbours(self) -> Complexes:
        """A neighbour's current runs the whole route, and follows that which the recorders feed to the earth."""
        earth_a = self.values[DURING, :, CURRENT].mean(axis=-1)
        earth_v = NEIGHBOURS_ERROR * earth_a[np.abs(earth_a).argmax()] * self._piece_ohm[:, ZERO]
        column = self._by_piece[:, DURING].sum(axis=-1) @ earth_v
        columns = np.column_stack([column, 1j * column / 3, np.zeros((len(column), 2))])
        if self.supposition.given.shares_buses:
            columns[-1, 2:] = CIRCULATING_ERROR * np.abs(self.measured[DURING, 0, CURRENT]).mean() * np.array([1, 1j])
        return columns

    def _earth_return(self) -> Complexes:
        """A zero-sequence voltage along each branch. Being even, it leaves the voltage at the fault alone."""
        network, points = self.supposition.network, self.equations.points
        branches = points.branches[points.pieces]
        evenly = (branches[:, None] == network.spans) * (points.piece_km / network.lengths_km[branches])[:, None]
        columns = self._by_piece[:, DURING].sum(axis=-1) @ evenly
        columns[self.supposition.loop_rows] = 0
        earth_v = np.abs(self.values[DURING, :, VOLTAGE].mean(axis=-1)).max()
        return _circular(columns * earth_v * EARTH_RETURN_ERROR * self._can_do_without_z0)

    def _elements(self) -> Complexes:
        """Each series element's reactance. In the fault, a capacitor's drop is an unknown of its own."""
        elements = self.supposition.elements
        columns = np.zeros((len(self.equations.by_source), len(elements)), complex)
        for column, (point, element) in enumerate(elements):
            states = slice(BEFORE + 1 if element.reactance_ohm < 0 else None)
            error_ohm = 1j * element.reactance_ohm * element.tolerance_percent * PERCENT_TO_ERROR
            drops_v = error_ohm * self._readings[states, point]
            columns[:, column] = (self.equations.by_source[:, states, point] * drops_v).sum(axis=(1, 2))
        return columns

    def _capacitances(self) -> Complexes:
        aerial, earth, entries = self.charging()
        if "c1_nf_per_km" in self.freed:  # only how it divides between the ports is left in doubt
            aerial = aerial - aerial.mean(axis=1, keepdims=True)
        return capacitance_error(self.supposition.network.line) * np.hstack(
            [aerial, earth, UNEQUAL_CAPACITANCE * entries]
        )

    def _priors(self) -> list[Complexes]:
        """What was guessed: stand-ins for measurements, the parallel circuit's current, and what the taps draw."""
        given, network, taps = self.supposition.given, self.supposition.network, self.supposition.taps
        columns = [_effects(self.equations.by_value, given.value_doubts * self.turns[:, None, None])]
        if given.parallel:
            columns.append(np.outer(self.equations.by_parallel, given.parallel.doubts_a))
        if given.assumes_sources or (len(network.ports) == 1 and network.circuit.has_capacitors):
            columns.append(INFEED_ANGLE_ERROR_RAD * self._fault_reactances())
        if len(network.ports) == 1 and (self.resistances_ohm[:1] <= 0).any():
            # A fault takes power. One that seems to give some shows that the line's own resistance is less than set.
            resistive = np.cos(np.angle(self._piece_ohm)) * np.exp(-1j * np.angle(self._piece_ohm))
            columns.append(self.drops(LINE_RESISTANCE_ERROR * resistive[None]))
        if not network.taps:
            return columns
        by_tap, far_side = self.equations.by_source[:, :, taps], given.far_side
        columns += [_effects(by_tap, far_side.load_doubts_a), self._tap_changes(far_side.guessed_doubts_s)]
        is_load = np.array([far_side.roles[tap] == "load" for tap in network.taps])
        if len(network.ports) > 1:  # a load that the ends measure follows a sag in some way of its own
            loads_s = is_load * np.abs(self.strengths[DURING, taps, 0]) / network.line.phase_voltage_v
            columns.append(_circular(_flat(by_tap[:, DURING] @ TO_PHASES * self._tap_changes_v * loads_s[:, None])))
        elif far_side.is_radial:
            loads_a = LOAD_AHEAD_ERROR * to_phases(to_sequences(self._readings[:, taps]) * network.tap_admittance_s)
            at_recorder = (self.equations.by_value[:, :, 0, CURRENT] * loads_a.sum(axis=1)).sum(axis=(1, 2))
            columns.append(_effects(by_tap, loads_a[None]) - at_recorder[:, None])
        return columns

    def _tap_changes(self, doubts_s: Complexes) -> Complexes:
        by_tap = self.equations.by_source[:, DURING, self.supposition.taps]
        return _effects(by_tap, to_phases(doubts_s * self._tap_changes_v) if len(doubts_s) else doubts_s)

    def _fault_reactances(self) -> Complexes:
        return self._in_loops(1j * self.resistances_ohm * self._loop_currents)

    def _spare_loops(self) -> Complexes:
        error_ohm = SPARE_LOOP_ERROR * self.supposition.network.series_ohm * (len(self.turns) > 1)
        return _circular(self._in_loops(error_ohm * self._loop_currents))

    def _unequal_arcs(self) -> Complexes:
        """A difference between two phases' resistances puts each loop's current into the other loop."""
        supposition = self.supposition
        pairs = list(enumerate(supposition.owners))[len(supposition.defects) :]
        columns = np.zeros((len(self.equations.by_value), len(pairs)), complex)
        for column, (earth, between) in enumerate(pairs):
            error_ohm = UNEQUAL_ARCS_ERROR * self.resistances_ohm[[earth, between]].mean()
            columns[supposition.loop_rows][[earth, between], column] = error_ohm * self._loop_currents[[between, earth]]
        return columns

    def _brief_loops(self) -> Complexes:
        doubt = next((doubt for cycles, doubt in LOOP_DOUBTS if self.measurements.window_cycles < cycles), 0.0)
        own = self.supposition.owners
        earth_v = self.equations.transfer_ohm[own, own, ZERO] * self.strengths[DURING, own].mean(axis=-1)
        loose_v = abs(self.resistances_ohm * self._loop_currents) + abs(earth_v * self.supposition.loops.sum(axis=-1))
        return _circular(self._in_loops(doubt * loose_v))

    @cached_property
    def _can_do_without_z0(self) -> bool:
        network = self.supposition.network
        is_whole = np.isfinite(self.measurements.values[DURING]).all() and not network.circuit.has_capacitors
        can = len(network.ports) > 1 and bool(is_whole or network.circuit.is_double)
        return can and "z0_ohm_per_km" not in self.freed

    @cached_property
    def _readings(self) -> Complexes:
        return self.equations.readings(self.values, self.strengths)

    @cached_property
    def _tap_changes_v(self) -> Complexes:
        """[tap, sequence]"""
        before_v, during_v = to_sequences(self._readings[:, self.supposition.taps])
        return during_v - before_v if self.measurements.has_prefault else during_v * [1, 0, 1]

    @property
    def _by_piece(self) -> Complexes:
        return self.equations.by_source[:, :, self.equations.points.pieces]

    @property
    def _piece_currents(self) -> Complexes:
        return self._readings[:, self.equations.points.pieces]

    @cached_property
    def _piece_ohm(self) -> Complexes:
        points = self.equations.points
        return self.supposition.network.line_ohm_per_km[points.branches[points.pieces]] * points.piece_km[:, None]

    @cached_property
    def _piece_drops(self) -> tuple[Complexes, Complexes, Complexes]:
        """[state, piece, phase] in Z1 and in Z0; and the same for Z1 in each entry of the matrix."""
        currents, ohm = self._piece_currents, self._piece_ohm
        zero = currents.mean(axis=-1, keepdims=True)
        entries = (currents * ohm[:, [POSITIVE]]) @ _SYMMETRIC_UNITS[:, None]
        return (currents - zero) * ohm[:, [POSITIVE]], zero * ohm[:, [ZERO] * 3], entries

    @cached_property
    def _ratio_effects(self) -> Complexes:
        tolerances = self.supposition.network.line.tolerances
        errors = np.array([[tolerances.voltage_percent], [tolerances.current_percent]]) * PERCENT_TO_ERROR
        return self.equations.by_value * (self.measured * errors)

    @cached_property
    def _loop_currents(self) -> Complexes:
        return (self.supposition.loops * self.strengths[DURING, self.supposition.owners]).sum(axis=1)

    def _in_loops(self, volts: Complexes | Floats) -> Complexes:
        """One column for each loop of a shunt fault, in its own row."""
        supposition = self.supposition
        columns = np.zeros((len(self.equations.by_value), len(volts)), complex)
        is_shunt = [not supposition.defects[owner].is_break for owner in supposition.owners]
        columns[supposition.loop_rows] = np.diag(volts * is_shunt)
        return columns
