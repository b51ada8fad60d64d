"""From the network's own waveforms to a recorder's samples: CTs, CVTs, the anti-alias filter, clock and converter."""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array, Floats
from rtlocator.model.block import NS_PER_S, WAVE_RATE_HZ, Block, Channel
from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line
from rtlocator.simulation.scenario import Scenario

CUTOFF_PER_RATE = 0.4
SETTLING_SAMPLES = 20  # of the anti-alias filter
SETTLING_TIME_CONSTANTS = 12  # of a CVT
RATED_CURRENT_A = 1000.0
CT_EXPONENT = 21  # of the magnetizing curve
CT_ERROR_AT_KNEE = 0.1
CONVERTER_HEADROOM = 1.25

Quadratic = tuple[float, float, float]  # the coefficients of s², s and 1


def lead_in_s(scenario: Scenario, terminal: str) -> float:
    """How long a terminal's filters need to settle before the first sample."""
    cvt_s = scenario.cvt_time_constant_s.get(terminal, 0.0)
    return SETTLING_SAMPLES / scenario.rate_hz_at(terminal) + SETTLING_TIME_CONSTANTS * cvt_s


def record(
    line: Line, scenario: Scenario, terminal: str, names: Sequence[str], waves: Array, first_s: float, step_s: float
) -> Block:
    """`waves[channel, step]` starts at the true time `first_s`, and is overwritten."""
    rate_hz = scenario.rate_hz_at(terminal)
    omega = 2 * math.pi * (scenario.frequency_hz or line.frequency_hz)
    anti_alias = _butterworth(2 if rate_hz >= WAVE_RATE_HZ else 4, CUTOFF_PER_RATE * rate_hz, step_s)
    # Like a merging unit, the recorder takes its filter's delay off its time stamps.
    delay_s = -cmath.phase(_response(anti_alias, omega * step_s)) / omega
    # It samples on its own clock's grid.
    error_s = scenario.clock_error_s.get(terminal, 0.0)
    shift_ns = round(round(error_s * rate_hz) * NS_PER_S / rate_hz)
    true_s = shift_ns / NS_PER_S - error_s + np.arange(round(scenario.duration_s * rate_hz)) / rate_hz
    skipped = np.zeros(len(true_s), bool)
    if step := scenario.clock_steps.get(terminal):
        skipped = (step.time_s <= true_s) & (true_s < step.time_s + step.step_s)
        true_s = true_s - step.step_s * ((true_s >= step.time_s) & ~skipped)
    positions = (true_s + delay_s - first_s) / step_s
    gains, drifts_per_s = scenario.gains.get(terminal, {}), scenario.drifts_per_s.get(terminal, {})
    if unknown := {*gains, *drifts_per_s} - set(names):
        raise SettingsError(f"terminal {terminal} has no channel {min(unknown)!r}; choose from {', '.join(names)}")
    values = np.empty((len(positions), len(names)))
    for column, (name, wave) in enumerate(zip(names, waves, strict=True)):
        if name in ("IA", "IB", "IC") and (ct := scenario.cts.get(terminal)):
            _saturate(wave, math.sqrt(2) * ct.knee_a, float(ct.remanence), omega * step_s)
        if name.startswith("V") and (cvt_s := scenario.cvt_time_constant_s.get(terminal)):
            # A capacitor divider and its tuning reactor make a band-pass at the nominal frequency.
            tuned = (1, 2 / cvt_s, (2 * math.pi * line.frequency_hz) ** 2)
            _filter(wave, np.array([_bilinear((0, 2 / cvt_s, 0), tuned, step_s)]))
        _filter(wave, anti_alias)
        values[:, column] = (
            gains.get(name, 1.0) * (1 + drifts_per_s.get(name, 0.0) * true_s) * _interpolate(wave, positions)
        )
    rated = np.array([line.phase_voltage_v if name.startswith("V") else RATED_CURRENT_A for name in names])
    if scenario.noise_percent:
        random = np.random.default_rng([scenario.seed, list(line.terminals).index(terminal)])
        values += random.standard_normal(values.shape) * (rated * scenario.noise_percent / 100)
    if terminal in scenario.clipping_pu:
        limit_v = scenario.clipping_pu[terminal] * math.sqrt(2) * line.phase_voltage_v
        voltages = [name.startswith("V") for name in names]
        values[:, voltages] = values[:, voltages].clip(-limit_v, limit_v)
    values[skipped] = np.nan
    data, scale = _convert(values, rated, scenario.adc_bits)
    channels = tuple(Channel(name, "V" if name.startswith("V") else "A", name[1]) for name in names)
    t_ns, locked = scenario.start_ns + shift_ns, scenario.locked_at(terminal)
    return Block(t_ns, rate_hz, channels, data, scale, locked, stream=terminal, nominal_hz=line.frequency_hz)


def _convert(values: Floats, rated: Floats, bits: int | None) -> tuple[Array, tuple[float, ...] | None]:
    if bits is None:
        return values.astype(np.float32), None
    scale = CONVERTER_HEADROOM * np.maximum(np.abs(values).max(axis=0), rated) / 2 ** (bits - 1)
    return np.rint(values / scale).astype(np.int16 if bits <= 16 else np.int32), tuple(scale.tolist())


def _butterworth(order: int, cutoff_hz: float, step_s: float) -> Floats:
    omega = 2 / step_s * math.tan(math.pi * cutoff_hz * step_s)
    dampings = [math.sin(math.pi * (2 * k + 1) / (2 * order)) for k in range(order // 2)]
    return np.array([_bilinear((0, 0, omega**2), (1, 2 * zeta * omega, omega**2), step_s) for zeta in dampings])


def _bilinear(numerator: Quadratic, denominator: Quadratic, step_s: float) -> Floats:
    """One second-order section: b0, b1, b2, 1, a1, a2."""
    k = 2 / step_s
    b, a = np.array([numerator, denominator]) @ np.array([[k**2, -2 * k**2, k**2], [k, 0, -k], [1, 2, 1]])
    return np.concatenate([b, a]) / a[0]


def _response(sections: Floats, radians_per_step: float) -> complex:
    delays = np.exp(-1j * radians_per_step * np.arange(3))
    return complex(np.prod(sections[:, :3] @ delays / (sections[:, 3:] @ delays)))


def _interpolate(wave: Array, positions: Floats) -> Floats:
    whole = positions.astype(np.int64)
    return wave[whole] + (positions - whole) * (wave[whole + 1] - wave[whole])


@njit(cache=True, nogil=True)
def _filter(wave: Array, sections: Floats) -> None:
    for k in range(len(sections)):
        b0, b1, b2, a1, a2 = sections[k, 0], sections[k, 1], sections[k, 2], sections[k, 4], sections[k, 5]
        first = second = 0.0
        for step in range(len(wave)):
            result = b0 * wave[step] + first
            first = b1 * wave[step] - a1 * result + second
            second = b2 * wave[step] - a2 * result
            wave[step] = result


@njit(cache=True, nogil=True)
def _saturate(wave: Array, knee_peak_a: float, flux: float, radians_per_step: float) -> None:
    """Flux, per unit of the knee's, integrates the secondary current; the core takes the rest of the primary."""
    for step in range(len(wave)):
        primary, before = wave[step] / knee_peak_a, flux
        for _ in range(50):
            slope = CT_ERROR_AT_KNEE * flux ** (CT_EXPONENT - 1)
            excess = flux - before - radians_per_step * (primary - slope * flux)
            flux -= excess / (1 + radians_per_step * CT_EXPONENT * slope)
            if abs(excess) < 1e-12:
                break
        wave[step] = (primary - CT_ERROR_AT_KNEE * flux**CT_EXPONENT) * knee_peak_a
