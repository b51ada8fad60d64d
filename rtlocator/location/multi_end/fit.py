"""The weighted least-squares fit of one fault hypothesis to every end's phasors.

Residuals: I − Y·V at each port and phase before the fault; the same less K(x)·I_f during it; and the
fault loop's voltage less R·I_f. Unknowns: the place, the clocks' angles, the fault's currents and
resistance, the taps' currents and whatever was not measured. Everything else that may be wrong is
part of the residuals' covariance.
"""

from dataclasses import dataclass

import numpy as np

from rtlocator.location.multi_end import error_model
from rtlocator.location.multi_end.error_model import STATED, TRUST_SQUARES, circular
from rtlocator.location.multi_end.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.location.multi_end.network import Network, in_phases
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.phasors import POSITIVE, TO_PHASES, TO_SEQUENCES, ZERO, faulted_phases, to_sequences

MOST_ITERATIONS = 16
SETTLED = 0.3  # a step this small, in standard errors, ends the search
CAUTIOUS_STEP = 0.15  # of the section
INTERVAL_ERRORS = 2.0
ROUGH_INTERVAL_ERRORS = 2.5  # where instrument errors show, their tails are longer than a normal curve's
SLOPE_STEP_KM = 1e-3
WIDE_CURRENT_A = 1e6
WIDE_RESISTANCE_OHM = 1e5
PLACE, RESISTANCE, ANGLES = 0, 1, 2


@dataclass(frozen=True)
class Fit:
    section: int
    fault_type: str | None  # None: any current in any phase
    offset_km: float
    angles_rad: Floats
    fault_current: Complexes
    fault_voltage: Complexes
    loop_ohm: complex | None
    tap_current: Complexes
    values: Complexes  # the measurements turned onto the first end, with their gaps filled
    cost: float  # −2 ln of the likelihood, for comparing hypotheses on the same data
    fair_cost: float  # the same without the credit for pinning unknowns down, for comparing types and sections
    misfit: float  # RMS residual in standard errors, under the loosest trust
    offset_error_km: float  # under the stated tolerances, as are the next two
    angle_error_rad: float
    current_covariance: Floats  # of the real, then the imaginary parts of `fault_current`
    trust: int

    @property
    def half_width_km(self) -> float:
        return self.offset_error_km * (ROUGH_INTERVAL_ERRORS if self.trust >= STATED else INTERVAL_ERRORS)

    def current_error_a(self, weights: Array) -> float:
        """The standard error of a weighted sum of the fault's phase currents."""
        rows = np.array([[*weights.real, *-weights.imag], [*weights.imag, *weights.real]])
        return float(np.sqrt(np.trace(rows @ self.current_covariance @ rows.T)))


def branches(fault_type: str | None) -> tuple[Floats, Complexes]:
    """How a type's independent currents enter the phases, and the weights that form its loop."""
    if fault_type is None:
        return np.eye(3), np.zeros(3, complex)
    units = np.eye(3)[faulted_phases(fault_type)]
    if len(units) == 3:
        return np.eye(3), TO_SEQUENCES[POSITIVE]
    loop = units[0] if len(units) == 1 else units[0] - units[1]
    return (units.T if fault_type.endswith("G") else loop[:, None]), loop + 0j


def fit_fault(
    network: Network,
    measurements: Measurements,
    section: int,
    fault_type: str | None,
    angles_rad: Floats,
    start: Fit | None = None,
    *,
    offset_km: float | None = None,
) -> Fit:
    """The search begins at the fit `start`, or else at `offset_km`, or else in the section's middle."""
    return _Problem(network, measurements, section, fault_type).solve(angles_rad, start, offset_km)


class _Problem:
    def __init__(self, network: Network, measurements: Measurements, section: int, fault_type: str | None) -> None:
        self.network, self.section, self.fault_type = network, section, fault_type
        self.length_km = network.line.sections[section].length_km
        self.basis, self.loop = branches(fault_type)
        self.count = count = len(network.ports)
        self.size = size = 3 * count
        missing = np.isnan(measurements.values)
        self.measured = np.where(missing, 0, measurements.values)
        self.errors = np.where(missing, 0, measurements.errors).ravel()
        self.used = np.ones(2 * size + 1, bool)
        self.used[:size], self.used[-1] = measurements.has_prefault, fault_type is not None
        self.loop_doubt = error_model.loop_doubt(measurements.window_cycles)
        self.complete = not missing[DURING].any()
        missing[BEFORE] &= measurements.has_prefault
        self.gaps, gap_widths = _gap_directions(network, missing, measurements.delta_connected)
        self.response = np.zeros((2 * size + 1, 2, 2 * size), complex)
        self.response[:size, BEFORE] = self.response[size:-1, DURING] = network.unbalance
        self.tap_columns = np.zeros((2 * size + 1, len(network.taps)), complex)
        for column, tap in enumerate(network.taps):
            self.tap_columns[:-1, column] = np.tile(np.outer(network.sharing[tap, :, 1], TO_PHASES[:, 1]).ravel(), 2)
        self.currents = self.basis.shape[1]
        self.linear_start = ANGLES + count - 1
        widths = [*[WIDE_CURRENT_A] * (self.currents + len(network.taps)), *gap_widths]
        # Then, too, only a fault of known type has a place.
        place_width_km = self.length_km * (10 if self.complete or fault_type else 0.02)
        self.prior = np.array([place_width_km, WIDE_RESISTANCE_OHM, *[10.0] * (count - 1), *widths, *widths]) ** -2.0

    def solve(self, angles_rad: Floats, start: Fit | None, offset_km: float | None) -> Fit:
        unknowns = self._first_guess(angles_rad, start)
        if offset_km is not None:
            unknowns[PLACE] = offset_km
        # With a signal missing, or on an unmeasured branch, the problem is far from linear.
        is_linear = self.complete and not self.network.leads_to_no_port(self.section)
        longest_step_km = self.length_km * (1 if is_linear else CAUTIOUS_STEP)
        for iteration in range(MOST_ITERATIONS):
            residual, jacobian, groups = self._linearize(unknowns)
            if iteration == 0 and start is None:
                jacobian[:, :ANGLES] = 0  # the fault's current must be known before it can be moved
            pull = unknowns.copy()
            pull[PLACE] -= self.length_km / 2
            pull[ANGLES : self.linear_start] = 0
            steps, costs, squares, fair_costs, covariances = self._steps(
                residual, jacobian, groups, pull, unknowns[PLACE]
            )
            trust = int(np.argmin(costs + error_model.TRUST_COSTS)) if iteration or start else STATED
            unknowns = unknowns + steps[trust] / max(1, abs(steps[trust, PLACE]) / longest_step_km)
            scale = np.sqrt(np.diag(covariances[trust])[: self.linear_start])
            moved = np.abs(steps[trust, : self.linear_start])
            close = moved[PLACE] < 2e-3 * self.length_km and moved[ANGLES:].max() < 1e-3
            if (iteration or start) and (close or (is_linear and (moved < SETTLED * scale).all())):
                break
        stated = max(trust, STATED)
        freedom = max(1, len(residual) - len(unknowns))
        covariance = covariances[stated] * max(1.0, squares[stated] / freedom)
        disagreement_km = abs(steps[stated, PLACE] - steps[trust, PLACE]) / 2
        return self._result(
            unknowns, covariance, disagreement_km, trust, costs[trust], fair_costs.min(), squares[-1] / freedom
        )

    def _first_guess(self, angles_rad: Floats, start: Fit | None) -> Floats:
        unknowns = np.zeros(len(self.prior))
        unknowns[PLACE] = start.offset_km if start and start.section == self.section else self.length_km / 2
        unknowns[ANGLES : self.linear_start] = (start.angles_rad if start else angles_rad)[1:]
        if start:
            currents = np.linalg.lstsq(self.basis, start.fault_current)[0]
            absent = (start.values - self.measured * np.exp(1j * start.angles_rad)[:, None, None]).ravel()
            linear = np.concatenate([currents, start.tap_current, absent @ self.gaps / self.gaps.sum(axis=0)])
            unknowns[self.linear_start :] = *linear.real, *linear.imag
            if self.fault_type:
                loop_a = self.loop @ start.fault_current
                unknowns[RESISTANCE] = ((self.loop @ start.fault_voltage) / loop_a).real if loop_a else 0
        return unknowns

    def _unpack(self, unknowns: Floats) -> tuple[Array, Complexes, Complexes, Complexes]:
        """The fault's phase currents, the taps' currents, the turned measurements, and those with gaps filled."""
        real, imaginary = unknowns[self.linear_start :].reshape(2, -1)
        linear, taps_end = real + 1j * imaginary, self.currents + len(self.network.taps)
        turns = np.exp(1j * np.concatenate([[0], unknowns[ANGLES : self.linear_start]]))
        turned = self.measured * turns[:, None, None]
        filled = turned + (self.gaps @ linear[taps_end:]).reshape(turned.shape)
        return self.basis @ linear[: self.currents], linear[self.currents : taps_end], turned, filled

    def _linearize(self, unknowns: Floats) -> tuple[Floats, Floats, Floats]:
        """The residuals, their slopes, and one covariance for each entry of a trust."""
        network, size, loop = self.network, self.size, self.loop
        current, drawn, turned, values = self._unpack(unknowns)
        sharing, to_nodes, own_ohm = network.at(self.section, unknowns[PLACE] + np.array([0, SLOPE_STEP_KM]))
        shares = in_phases(sharing)
        loop_rows = loop @ shares
        fault_columns = np.zeros((2, 2 * size + 1, 3), complex)
        fault_columns[:, size:-1] = shares.reshape(2, size, 3)
        fault_columns[:, -1] = loop @ in_phases(own_ohm + unknowns[RESISTANCE])
        tap_rows = to_nodes[:, network.taps, POSITIVE] * (loop @ TO_PHASES[:, POSITIVE])
        response = self.response
        response[-1, DURING].reshape(self.count, 2, 3)[:, VOLTAGE] = loop_rows[0]
        self.tap_columns[-1] = tap_rows[0]
        flat = response.reshape(len(response), -1)

        residual = flat @ values.ravel() - fault_columns[0] @ current - self.tap_columns @ drawn
        slopes = np.zeros((len(residual), self.linear_start), complex)
        slopes[:, PLACE] = (fault_columns[0] - fault_columns[1]) @ current
        slopes[-1, PLACE] += ((loop_rows[1] - loop_rows[0]) * values[DURING, :, VOLTAGE]).sum()
        slopes[-1, PLACE] -= (tap_rows[1] - tap_rows[0]) @ drawn
        slopes[:, PLACE] /= SLOPE_STEP_KM
        slopes[-1, RESISTANCE] = -loop @ current
        slopes[:, ANGLES:] = 1j * (flat * turned.ravel()).reshape(-1, 2, self.count, 6).sum(axis=(1, 3))[:, 1:]
        linear = np.hstack([-fault_columns[0] @ self.basis, -self.tap_columns, flat @ self.gaps])

        voltages = error_model.node_voltages(network, values)
        voltages -= (network.impedance[:, network.taps, POSITIVE] @ drawn)[:, None] * [0, 1, 0]
        voltages[DURING] -= to_nodes[0] * to_sequences(current)
        aerial, earth = error_model.series_columns(network, voltages)
        noise = [circular(flat * self.errors / np.sqrt(2))]
        stated = [error_model.gain_columns(network, response, turned), self._no_loop(aerial)]
        if self.complete or any(section.z0m_ohm_per_km for section in network.line.sections):
            noise.append(error_model.EARTH_RETURN_ERROR * self._no_loop(earth))
        else:  # with a signal missing, the place needs the earth return
            stated.append(network.line.tolerances.z0_percent / 200 * self._no_loop(earth))
        if network.taps:
            columns = self._tap_change_columns(to_nodes[0])
            source_a, load_a = error_model.tap_errors_a(network, voltages, drawn)
            stated.append(circular(columns * source_a.ravel()))
            noise.append(circular(columns * load_a.ravel()))
        loop_only = np.zeros((len(residual), 1), complex)
        loop_only[-1] = 1
        # The loop's drop along the line is only as good as the impedances.
        drops = own_ohm[0] * to_sequences(current) * (loop @ TO_PHASES)
        tolerances = network.line.tolerances
        drop_error_v = (
            np.hypot(abs(drops[ZERO]) * tolerances.z0_percent, abs(drops.sum()) * tolerances.z1_percent) / 200
        )
        uneven_v = error_model.UNEVEN_LINE_ERROR * network.series_ohm * abs(loop @ current)
        stated.append(circular(loop_only * np.hypot(drop_error_v, uneven_v)))
        if self.loop_doubt:
            loose_v = abs(unknowns[RESISTANCE] * (loop @ current)) + abs(drops[ZERO])
            noise.append(circular(loop_only * self.loop_doubt * loose_v))
        shunts = self._no_loop(error_model.shunt_columns(network, values))
        reactance = 1j * loop_only * unknowns[RESISTANCE] * (loop @ current)

        groups = [self._real(columns) for columns in (np.hstack(noise), np.hstack(stated), shunts, reactance)]
        jacobian = self._real(np.hstack([slopes, linear, 1j * linear]))
        return self._real(residual), jacobian, np.array([columns @ columns.T for columns in groups])

    def _tap_change_columns(self, to_nodes: Complexes) -> Complexes:
        """The effect of an ampere of each sequence at each tap, during the fault only."""
        taps = list(self.network.taps)
        columns = np.zeros((2 * self.size + 1, 3 * len(taps)), complex)
        columns[self.size : -1] = np.einsum("tms,ps->mpts", self.network.sharing[taps], TO_PHASES).reshape(
            self.size, -1
        )
        columns[-1] = (to_nodes[taps] * (self.loop @ TO_PHASES)).ravel()
        return columns

    def _no_loop(self, columns: Complexes) -> Complexes:
        rows = np.zeros((2 * self.size + 1, columns.shape[-1]), complex)
        rows[:-1] = columns.reshape(2 * self.size, -1)
        return rows

    def _real(self, rows: Complexes) -> Floats:
        rows = rows[self.used]
        return np.concatenate([rows.real, rows.imag])

    def _steps(
        self, residual: Floats, jacobian: Floats, groups: Floats, pull: Floats, offset_km: float
    ) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """For each trust: the Gauss-Newton step, kept on the section; its cost, squares and covariance."""
        covariance = (TRUST_SQUARES @ groups.reshape(4, -1)).reshape(-1, *groups.shape[1:])
        diagonal = np.einsum("tii->ti", covariance)
        diagonal += 1e-10 * diagonal + 1e-8
        factor = np.linalg.cholesky(covariance)
        white = np.linalg.solve(factor, np.column_stack([jacobian, residual])[None])
        slopes, misses = white[..., :-1], white[..., -1]
        information = slopes.swapaxes(1, 2) @ slopes + np.diag(self.prior)
        posterior = np.linalg.inv(information)
        steps = -(posterior @ ((misses[:, None] @ slopes)[:, 0] + self.prior * pull)[..., None])[..., 0]
        target_km = offset_km + steps[:, PLACE]
        beyond_km = target_km - np.clip(target_km, 0, self.length_km)
        steps -= posterior[:, :, PLACE] * (beyond_km / posterior[:, PLACE, PLACE])[:, None]
        squares = (((slopes @ steps[..., None])[..., 0] + misses) ** 2).sum(axis=1)
        spread = 2 * np.log(np.einsum("tii->ti", factor)).sum(axis=1)
        return steps, squares + spread + np.linalg.slogdet(information)[1], squares, squares + spread, posterior

    def _result(
        self,
        unknowns: Floats,
        covariance: Floats,
        disagreement_km: float,
        trust: int,
        cost: float,
        fair_cost: float,
        mean_square: float,
    ) -> Fit:
        current, drawn, _, values = self._unpack(unknowns)
        sharing, to_nodes, own_ohm = self.network.at(self.section, unknowns[PLACE : PLACE + 1])
        sequences = (sharing[0] * to_sequences(values[DURING, :, VOLTAGE])).sum(axis=0)
        sequences -= own_ohm[0] * to_sequences(current)
        sequences[POSITIVE] -= to_nodes[0, self.network.taps, POSITIVE] @ drawn
        voltage = TO_PHASES @ sequences
        half = (len(unknowns) - self.linear_start) // 2
        rows = self.linear_start + np.concatenate([np.arange(self.currents), half + np.arange(self.currents)])
        # Whether there is a fault current must not hang on knowing where.
        placed = covariance - np.outer(covariance[PLACE], covariance[PLACE]) / covariance[PLACE, PLACE]
        to_phases = np.kron(np.eye(2), self.basis)
        loop_a = self.loop @ current
        return Fit(
            section=self.section,
            fault_type=self.fault_type,
            offset_km=float(np.clip(unknowns[PLACE], 0, self.length_km)),
            angles_rad=np.concatenate([[0], unknowns[ANGLES : self.linear_start]]),
            fault_current=current,
            fault_voltage=voltage,
            loop_ohm=complex(self.loop @ voltage / loop_a) if loop_a else None,
            tap_current=drawn,
            values=values,
            cost=float(cost),
            fair_cost=float(fair_cost),
            misfit=float(np.sqrt(mean_square)),
            offset_error_km=float(np.hypot(np.sqrt(covariance[PLACE, PLACE]), disagreement_km)),
            angle_error_rad=float(np.sqrt(covariance[ANGLES, ANGLES])),
            current_covariance=to_phases @ placed[np.ix_(rows, rows)] @ to_phases.T,
            trust=trust,
        )


def _gap_directions(network: Network, missing: Floats, delta_connected: tuple[bool, ...]) -> tuple[Floats, list[float]]:
    """One column for each unmeasured quantity, showing which values it is part of, and how large it may be."""
    directions, widths = [], []
    # With no voltage anywhere, only its bound keeps the charging current from explaining a fault.
    voltage_v = network.line.phase_voltage_v * (1 if missing[DURING, :, VOLTAGE].all(axis=0).any() else 30)
    for index in zip(*np.nonzero(missing), strict=True):
        directions.append(np.zeros(missing.shape))
        directions[-1][index] = 1
        widths.append(WIDE_CURRENT_A if index[2] == CURRENT else voltage_v)
    for end in np.flatnonzero(delta_connected):
        if not missing[DURING, end, VOLTAGE].any():
            directions.append(np.zeros(missing.shape))
            directions[-1][DURING, end, VOLTAGE] = 1
            widths.append(network.line.phase_voltage_v)
    return np.reshape(directions, (len(directions), missing.size)).T, widths
