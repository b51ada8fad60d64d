"""What one terminal's burst shows: its space phasors, its first front and the way that the front was going."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtlocator.dsp.fronts import Front, find_front, mend_spikes, without_baseline
from rtlocator.dsp.space_phasor import LINE_WEIGHTS, PHASE_WEIGHTS, space_phasor
from rtlocator.location.waves.lattice import longest_travel_s
from rtlocator.model.arrays import Array, Complexes
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.line import Line, Section
from rtlocator.model.roles import CURRENTS, LINE_VOLTAGES, VOLTAGES, WAVES, role_of

Direction = Literal["from_line", "from_bus"]

_SMALLEST_FRONT_PU = 5e-4  # of the peak phase voltage; half of the trigger's, since the far end sees less
_FEWEST_SAMPLES = 48
_LONGEST_MENDED_GAP = 2
# A wave from the bus has no incident part, but for what an error in the surge impedance leaks into it.
_LEAK = 0.4
_SILENT_SHARE = 0.02  # a front that small beside the other quantity's is no measurement


class NoFrontError(Exception):
    """A burst gives no arrival time. The message completes "The record ..."."""


@dataclass(frozen=True)
class End:
    name: str
    block: Block
    start_ns: int  # when the first sample's values were on the line, so with the secondary cables' delay taken off
    smoothing: float  # in samples
    signal: Complexes  # the one in which the front was timed
    front: Front
    direction: Direction | None  # None without both voltage and current
    voltage: Complexes | None
    current: Complexes | None
    surge_ohm: float

    @property
    def rate_hz(self) -> float:
        return self.block.rate_hz

    @property
    def is_recorder(self) -> bool:
        """Whether the front was timed in a wave recorder's channels, whose filters are unknown."""
        return any(role_of(channel) in WAVES for channel in self.block.channels)

    @property
    def outgoing(self) -> Complexes:
        """The wave that leaves along the line, where it can be told from the one that arrives."""
        if self.voltage is None or self.current is None or self.direction is None:
            return self.signal
        return (self.voltage + self.surge_ohm * self.current) / 2

    def time_s(self, index: float, since_ns: int) -> float:
        return (self.start_ns - since_ns) / NS_PER_S + index / self.rate_hz


def wave_impedance_ohm(section: Section) -> float:
    """The surge impedance that a front meets, which is less than that at power frequency."""
    return 1 / (section.wave_speed_km_per_s * max(section.c1_nf_per_km, 1e-3) * 1e-9)


def read_end(line: Line, name: str, block: Block, smoothing_s: float) -> End:
    """Raises NoFrontError."""
    if len(block) < _FEWEST_SAMPLES:
        raise NoFrontError("is too short")
    columns = {role_of(channel): n for n, channel in enumerate(block.channels)}
    values = block.values()
    missing = _mend_gaps(values)
    voltage = _phasor(values, columns, VOLTAGES, PHASE_WEIGHTS)
    if voltage is None:
        voltage = _phasor(values, columns, LINE_VOLTAGES, LINE_WEIGHTS)
    current = _phasor(values, columns, CURRENTS, PHASE_WEIGHTS)
    surge_ohm = 1 / sum(1 / wave_impedance_ohm(section) for section in line.sections_at(name))
    smoothing = smoothing_s * block.rate_hz
    floor = _SMALLEST_FRONT_PU * math.sqrt(2) * line.phase_voltage_v
    direction: Direction | None = None
    timed: tuple[str, ...]
    signal = _phasor(values, columns, WAVES, PHASE_WEIGHTS)
    if signal is not None:
        front, timed = find_front(signal, block.rate_hz, smoothing, 1e-12), WAVES
    else:
        whole = all(role in columns for role in CURRENTS) and any(
            all(role in columns for role in roles) for roles in (VOLTAGES, LINE_VOLTAGES)
        )
        drop = None if current is None else surge_ohm * current
        signal, front, direction = _choose_signal(voltage, drop, whole, block.rate_hz, smoothing, floor)
        timed = CURRENTS if signal is drop or voltage is None else VOLTAGES
    if front is None:
        raise NoFrontError("shows no wave front above its noise")
    # What looks like the first front may be an echo of one that was lost.
    since = max(round(front.foot - 2 * longest_travel_s(line) * block.rate_hz - 8 * smoothing), 0)
    if missing is not None and missing[since : round(front.steepest + 4 * smoothing)].any():
        raise NoFrontError("lacks samples at or just before the wave front")
    skew_s = next((block.channels[columns[role]].skew_s for role in timed if role in columns), 0.0)
    start_ns = block.t_ns + round(skew_s * NS_PER_S - line.terminals[name].wave_delay_ns)
    return End(name, block, start_ns, smoothing, signal, front, direction, voltage, current, surge_ohm)


def _choose_signal(
    voltage: Complexes | None, drop: Complexes | None, whole: bool, rate_hz: float, smoothing: float, floor: float
) -> tuple[Complexes, Front | None, Direction | None]:
    """`drop` is the current times the surge impedance. The incident wave is best: the bus does not shape it."""
    if voltage is not None and drop is not None and whole:
        incident, outgoing = (voltage - drop) / 2, (voltage + drop) / 2
        arriving, leaving = (find_front(wave, rate_hz, smoothing, floor) for wave in (incident, outgoing))
        fronts = [front for front in (arriving, leaving) if front is not None]
        if fronts:
            first = min(fronts, key=lambda front: front.steepest)
            volts, drop_volts = (_step(signal, first, smoothing) for signal in (voltage, drop))
            if abs(volts - drop_volts) < _LEAK * abs(volts + drop_volts):
                return outgoing, leaving, "from_bus"
            if arriving is not None and arriving.foot < first.steepest + 16 * smoothing:
                # A dead or slow transformer makes any wave look like one from the line.
                heard = min(abs(volts), abs(drop_volts)) > _SILENT_SHARE * max(abs(volts), abs(drop_volts))
                return incident, arriving, "from_line" if heard else None
    # One quantity may be far noisier than the other, and drown a front in their sum.
    found = [
        (signal, find_front(signal, rate_hz, smoothing, floor)) for signal in (voltage, drop) if signal is not None
    ]
    if not found:
        raise NoFrontError("has no phase voltage, phase current or wave channel")
    return *max(found, key=lambda pair: 0 if pair[1] is None else pair[1].clearance), None


def _step(signal: Complexes, front: Front, smoothing: float) -> complex:
    quiet_until = max(round(front.foot - 3 * smoothing), 4)
    first, peak = max(quiet_until - 128, 0), max(round(front.steepest), quiet_until)
    change = without_baseline(signal[first : peak + round(3 * smoothing) + 1], quiet_until - first)
    return complex(change[peak - first :].sum()) / (len(change) - peak + first)


def _phasor(values: Array, columns: dict[str, int], roles: tuple[str, ...], weights: Complexes) -> Complexes | None:
    if not any(role in columns for role in roles):
        return None
    by_column = np.zeros(values.shape[1], np.complex128)
    for role, weight in zip(roles, weights, strict=True):
        if role in columns:
            by_column[columns[role]] = weight
    phasor = space_phasor(values, by_column)
    mend_spikes(phasor)
    return phasor


def _mend_gaps(values: Array) -> Array | None:
    """Bridge missing samples in place. Returns the instants that lie in gaps too long to trust, if any are missing."""
    if math.isfinite(values.sum()):
        return None
    instants = np.arange(len(values))
    missing = np.zeros(len(values), bool)
    for column in values.T:
        good = np.isfinite(column)
        if good.any():
            column[:] = np.interp(instants, instants[good], column[good])
            missing |= ~good
        else:
            column[:] = 0
    run = _LONGEST_MENDED_GAP + 1
    return np.convolve(missing, np.ones(run), "same") >= run
