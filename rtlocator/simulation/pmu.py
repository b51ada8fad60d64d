"""A phasor measurement unit, after the reference models in annex C of IEEE C37.118.1."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from rtlocator.model.arrays import Floats
from rtlocator.model.block import NS_PER_S, Block, Channel
from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line
from rtlocator.model.phasors import to_sequences
from rtlocator.model.roles import SEQUENCE_COMPONENTS

PmuClass = Literal["P", "M"]
P_CLASS_CYCLES = 2.0
M_CLASS_REPORTS = 7.0  # the window's length, in reporting intervals
M_CLASS_CUTOFF_PER_RATE = 0.15
SHORTEST_M_CLASS_CYCLES = 4.0


def pmu_phasors(block: Block, nominal_hz: float, rate_hz: float, performance_class: PmuClass = "P") -> Block:
    """RMS phasors against a cosine that peaks on each second of the block's clock, stamped at mid-window.

    Only whole windows are reported, so the result is a window shorter than the samples.
    """
    if not 1 <= rate_hz <= block.rate_hz / 2:
        raise SettingsError(f"a PMU reports from 1 to {block.rate_hz / 2:g} times a second, not {rate_hz:g}")
    if performance_class == "P":
        window_s = P_CLASS_CYCLES / nominal_hz
    else:
        window_s = max(M_CLASS_REPORTS / rate_hz, SHORTEST_M_CLASS_CYCLES / nominal_hz)
    second_ns = block.t_ns - block.t_ns % NS_PER_S
    times_s = (block.t_ns - second_ns) / NS_PER_S + np.arange(len(block)) / block.rate_hz
    first = math.ceil((times_s[0] + window_s / 2) * rate_hz - 1e-6)
    last = math.floor((times_s[-1] - window_s / 2) * rate_hz + 1e-6)
    if last < first:
        raise SettingsError(f"the record is too short for a PMU whose window is {window_s:g} s")
    baseband = math.sqrt(2) * block.values() * np.exp(-2j * math.pi * nominal_hz * times_s)[:, None]
    phasors = np.empty((last - first + 1, len(block.channels)), np.complex64)
    for row, centre_s in enumerate(np.arange(first, last + 1) / rate_hz):
        start, stop = np.searchsorted(times_s, [centre_s - window_s / 2, centre_s + window_s / 2])
        weights = _window((times_s[start:stop] - centre_s) / window_s, performance_class)
        phasors[row] = weights @ baseband[start:stop] / weights.sum()
    t_ns = second_ns + round(first * NS_PER_S / rate_hz)
    return replace(block, t_ns=t_ns, rate_hz=rate_hz, data=phasors, scale=None, window_s=window_s)


def in_sequences(line: Line, block: Block, only_positive: bool = False) -> Block:
    """Phasors VA to IC as V0 to I2, or as V1 and I1."""
    kept = [1] if only_positive else [0, 1, 2]
    phases = block.data[:, :6].reshape(-1, 2, 3)[:, :, line.phase_order]
    channels = tuple(
        Channel(f"{kind}{at}", unit, SEQUENCE_COMPONENTS[at]) for kind, unit in ("VV", "IA") for at in kept
    )
    data = to_sequences(phases)[:, :, kept].reshape(len(block), -1).astype(np.complex64)
    return replace(block, channels=channels, data=data)


def _window(position: Floats, performance_class: PmuClass) -> Floats:
    """`position` runs from -1/2 to 1/2."""
    if performance_class == "P":
        return 1 - 2 * np.abs(position)
    hamming = 0.54 + 0.46 * np.cos(2 * math.pi * position)
    return hamming * np.sinc(4 * M_CLASS_CUTOFF_PER_RATE * M_CLASS_REPORTS * position)
