"""The reference PMUs of IEEE C37.118.1, by scipy's filter design."""

import math
from dataclasses import replace

import numpy as np
from scipy import signal

# By nominal frequency and reports a second: the reference frequency, and the window in cycles.
M_CLASS = {
    (50, 25): (4.355, 21.125),
    (50, 50): (7.75, 8.875),
    (50, 100): (14.1, 4.125),
    (60, 30): (5.02, 19.125),
    (60, 60): (8.19, 10.25),
    (60, 120): (16.25, 4.375),
}


def reference_reports(block, nominal_hz, pmu_class, a_cycle=1.0):
    """As a PMU without CFG-3 sends them. The samples begin on a second, and have a multiple of 16 in a cycle."""
    rate_hz, period = nominal_hz * a_cycle, round(block.rate_hz / nominal_hz)
    if pmu_class == "P":
        taps = signal.windows.triang(2 * period - 1) / period
    else:
        reference_hz, cycles = M_CLASS[round(nominal_hz), round(rate_hz)]
        taps = signal.firwin(round(cycles * period) + 1, 2 * reference_hz, fs=block.rate_hz)
    assert block.t_ns % 10**9 == 0
    baseband = math.sqrt(2) * block.values() * np.exp(-2j * np.pi * np.arange(len(block)) / period)[:, None]
    stride, reach = round(period / a_cycle), len(taps) // 2
    rows = range(math.ceil(reach / stride) * stride, len(block) - reach, stride)
    data = np.array([taps @ baseband[row - reach : row + reach + 1] for row in rows], np.complex64)
    return replace(block, t_ns=block.time_ns(rows[0]), rate_hz=rate_hz, data=data, scale=None)
