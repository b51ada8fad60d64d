"""One terminal's burst as space phasors, ready for either detector."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtlocator.dsp.fronts import bin_means, mend_spikes
from rtlocator.dsp.space_phasor import LINE_WEIGHTS, PHASE_WEIGHTS, space_phasor
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.block import Block
from rtlocator.model.line import Line, Section
from rtlocator.model.roles import CURRENTS, LINE_VOLTAGES, VOLTAGES, WAVES, role_of

Quantity = Literal["voltage", "current", "wave"]

_ROLES: dict[Quantity, tuple[str, ...]] = {"voltage": VOLTAGES + LINE_VOLTAGES, "current": CURRENTS, "wave": WAVES}
_FEWEST_SAMPLES = 48  # half of them to measure the noise in
_LONGEST_MENDED_GAP = 2  # in samples: a front can hide in a longer one
_LIVE_PU = 0.25  # a live line's space phasor is longer than this, even with a phase down
_LASTING_S = 100e-6  # a recorder's high-pass filter lets no front last this long


class NoFrontError(Exception):
    """A burst gives no arrival time. The message completes "The record ..."."""


@dataclass(frozen=True)
class Signals:
    name: str
    block: Block
    values: Floats  # the block's, with gaps bridged
    columns: dict[str, int]  # by role
    missing: Array | None  # the instants in gaps too long to trust
    voltage: Complexes | None
    current: Complexes | None
    wave: Complexes | None
    surge_ohm: float
    is_recorder: bool  # a wave recorder's filters, which are unknown, have shaped the fronts

    @property
    def has_all_phases(self) -> bool:
        """Of both voltage and current."""
        voltages, line_voltages, currents = (
            all(role in self.columns for role in roles) for roles in (VOLTAGES, LINE_VOLTAGES, CURRENTS)
        )
        return currents and (voltages or line_voltages)

    def columns_of(self, quantity: Quantity) -> list[int]:
        return [self.columns[role] for role in _ROLES[quantity] if role in self.columns]


def wave_impedance_ohm(section: Section) -> float:
    """The surge impedance that a front meets, which is less than that at power frequency."""
    return 1 / (section.wave_speed_km_per_s * max(section.c1_nf_per_km, 1e-3) * 1e-9)


def read_signals(line: Line, name: str, block: Block) -> Signals:
    """Raises NoFrontError."""
    if len(block) < _FEWEST_SAMPLES:
        raise NoFrontError("is too short")
    columns = {role_of(channel): n for n, channel in enumerate(block.channels)}
    values = block.values()
    missing = _mend_gaps(values)
    voltage = _phasor(values, columns, VOLTAGES, PHASE_WEIGHTS)
    if voltage is None:
        voltage = _phasor(values, columns, LINE_VOLTAGES, LINE_WEIGHTS)
    current, wave = (_phasor(values, columns, roles, PHASE_WEIGHTS) for roles in (CURRENTS, WAVES))
    if voltage is None and current is None and wave is None:
        raise NoFrontError("has no phase voltage, phase current or wave channel")
    if current is None and all(block.channels[columns[role]].unit == "A" for role in WAVES if role in columns):
        current = wave
    surge_ohm = 1 / sum(1 / wave_impedance_ohm(section) for section in line.sections_at(name))
    is_recorder = wave is not None or (voltage is not None and _is_high_passed(line, voltage, block.rate_hz))
    return Signals(name, block, values, columns, missing, voltage, current, wave, surge_ohm, is_recorder)


def _is_high_passed(line: Line, voltage: Complexes, rate_hz: float) -> bool:
    """Whether a voltage lacks the power frequency, both before its front and after."""
    live_v = _LIVE_PU * math.sqrt(2) * line.phase_voltage_v
    if abs(voltage[0]) > live_v:
        return False
    return bool(np.abs(bin_means(voltage, round(_LASTING_S * rate_hz))).max(initial=0) < live_v)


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
