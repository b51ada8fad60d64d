"""A stretch of line whose fronts travel at the wave speed and whose phasors follow Z1, Z0, C1 and C0.

Fronts outrun 1/sqrt(LC) because skin effect sheds inductance. So each mode is a lossless Bergeron line with
only the inductance that a front sees. The rest, and the losses, sit at both ends in a damped impedance that
is fitted to the distributed line at power frequency.
"""

import cmath
import math
from dataclasses import dataclass

from rtlocator.model.line import Section
from rtlocator.simulation.circuit import Circuit, Phases, Weights, delay_response, mode_weights

# Against 1/sqrt(LC). The inductance that is left over carries the damping.
SLOWEST_FRONT = 1.0025
GROUND_FRONT = 1.05


@dataclass(frozen=True)
class Fidelity:
    exact_fronts: bool  # where the wave speed is below 1/sqrt(LC): keep it, at the cost of more capacitance
    lumping: float  # the most lumped impedance times shunt admittance in one piece
    damping: float  # each end's resistance to a front, per unit of the surge impedance


# Joints between pieces reflect a little, so wave records get long pieces and light damping.
FOR_PHASORS = Fidelity(exact_fronts=False, lumping=0.003, damping=0.1)
FOR_WAVES = Fidelity(exact_fronts=True, lumping=0.06, damping=0.02)


@dataclass(frozen=True)
class _Mode:
    clarke: int
    shares: tuple[float, ...]  # of each circuit
    series_ohm_per_km: complex
    farad_per_km: float
    speed_km_per_s: float
    surge_ohm: float

    def weights(self, circuits: list[Phases], sign: float = 1.0) -> Weights:
        weights: Weights = {}
        for phases, share in zip(circuits, self.shares, strict=True):
            weights |= mode_weights(phases, self.clarke, sign * share)
        return weights


class LineModel:
    def __init__(self, circuit: Circuit, section: Section, nominal_hz: float, fidelity: Fidelity) -> None:
        self._circuit, self._section, self._fidelity = circuit, section, fidelity
        self._nominal_omega = 2 * math.pi * nominal_hz
        z0, z0m, half = section.z0_ohm_per_km, section.z0m_ohm_per_km, math.sqrt(0.5)
        ground = [((half, half), z0 + z0m), ((half, -half), z0 - z0m)] if z0m else [((1.0,), z0)]
        circuits = [(1.0, 0.0), (0.0, 1.0)] if z0m else [(1.0,)]
        self._modes = [self._mode(0, shares, series) for shares, series in ground]
        self._modes += [self._mode(clarke, shares, section.z1_ohm_per_km) for shares in circuits for clarke in (1, 2)]

    def connect(self, start: list[Phases], end: list[Phases], from_km: float, to_km: float) -> None:
        """Each end lists its circuits: one, or two on a double-circuit section."""
        length_km = to_km - from_km
        pieces = math.ceil(length_km / min(self._longest_piece_km(mode) for mode in self._modes))
        for piece in range(1, pieces + 1):
            joint = end if piece == pieces else [self._circuit.add_phases() for _ in start]
            for mode in self._modes:
                self._add_piece(mode, start, joint, length_km / pieces)
            start = joint

    def _mode(self, clarke: int, shares: tuple[float, ...], series: complex) -> _Mode:
        section = self._section
        henry = max(series.imag / self._nominal_omega, 1e-9)
        farad = max(section.c1_nf_per_km if clarke else section.c0_nf_per_km, 1e-3) * 1e-9
        natural = 1 / math.sqrt(henry * farad)
        speed = section.wave_speed_km_per_s
        if clarke == 0 and section.kind == "overhead":
            speed = min(speed, GROUND_FRONT * natural)
        if not self._fidelity.exact_fronts:
            speed = max(speed, SLOWEST_FRONT * natural)
        surge_ohm = min(henry * speed, 1 / (farad * speed))
        return _Mode(clarke, shares, complex(series.real, henry * self._circuit.omega), farad, speed, surge_ohm)

    def _longest_piece_km(self, mode: _Mode) -> float:
        omega = self._circuit.omega
        lumped = abs(mode.series_ohm_per_km - 1j * omega * mode.surge_ohm / mode.speed_km_per_s)
        return math.sqrt(self._fidelity.lumping / max(lumped * omega * mode.farad_per_km, 1e-12))

    def _add_piece(self, mode: _Mode, start: list[Phases], end: list[Phases], length_km: float) -> None:
        circuit = self._circuit
        series = mode.series_ohm_per_km * length_km
        delay_steps = length_km / mode.speed_km_per_s / circuit.step_s
        if delay_steps < 1:  # a wave crosses it within a step, so a pi section is as good
            circuit.add_impedance(mode.weights(start) | mode.weights(end, -1), series, 2 * mode.surge_ohm)
            for side in (start, end):
                circuit.add_capacitor(mode.weights(side), mode.farad_per_km * length_km / 2)
            return
        # Driven oppositely from its ends, a line is shorted at its middle. Match that impedance.
        angle = cmath.sqrt(series * 1j * circuit.omega * mode.farad_per_km * length_km)
        delay = delay_response(delay_steps, cmath.exp(1j * circuit.omega * circuit.step_s))
        lumped = series / angle * cmath.tanh(angle / 2) - mode.surge_ohm * (1 - delay) / (1 + delay)
        first = len(circuit.branches)
        for side, far_end in ((start, first + 1), (end, first)):
            branch = circuit.add_impedance(mode.weights(side), lumped, self._fidelity.damping * mode.surge_ohm)
            branch.surge_ohm, branch.delay_steps, branch.far_end = mode.surge_ohm, delay_steps, far_end
