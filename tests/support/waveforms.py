"""Plain measurements on simulated blocks, independent of the product's signal path."""

import numpy as np

from rtlocator.simulation.scenario import DEFAULT_START_NS


def times_s(block):
    """By the block's own clock, after the default scenario's start."""
    return (block.t_ns - DEFAULT_START_NS) / 1e9 + np.arange(len(block)) / block.rate_hz


def between(block, start_s, end_s):
    times = times_s(block)
    return block.values()[(times >= start_s - 1e-9) & (times < end_s - 1e-9)]


def phasors(block, start_s, end_s, frequency_hz=50.0):
    """Each channel's RMS phasor, by least squares beside a slowly changing offset."""
    times = times_s(block)
    times = times[(times >= start_s - 1e-9) & (times < end_s - 1e-9)]
    angle, drift = 2 * np.pi * frequency_hz * times, (times - start_s) / (end_s - start_s)
    basis = np.column_stack([np.cos(angle), -np.sin(angle), np.ones_like(drift), drift, drift**2])
    fit = np.linalg.lstsq(basis, between(block, start_s, end_s), rcond=None)[0]
    return (fit[0] + 1j * fit[1]) / np.sqrt(2)
