"""The filters of the reference PMUs in IEEE C37.118.1, as weights over time."""

from typing import NamedTuple

import numpy as np

from rtlocator.model.arrays import Floats

P_CLASS_CYCLES = 2.0
# By nominal frequency and reports a second: the reference frequency in Hz, and the order at 16 samples a cycle.
M_CLASS_FILTERS = {
    (50, 10): (1.779, 806),
    (50, 25): (4.355, 338),
    (50, 50): (7.75, 142),
    (50, 100): (14.1, 66),
    (60, 10): (1.78, 968),
    (60, 12): (2.125, 816),
    (60, 15): (2.64, 662),
    (60, 20): (3.5, 502),
    (60, 30): (5.02, 306),
    (60, 60): (8.19, 164),
    (60, 120): (16.25, 70),
}
REFERENCE_SAMPLES_A_CYCLE = 16
RESPONSE_POINTS = 257  # linear between these, a step response is right to 0.01 %


class PmuFilter(NamedTuple):
    """A triangle, or a low-pass under a Hamming window."""

    window_s: float
    cutoff_hz: float | None = None

    @property
    def is_m_class(self) -> bool:
        return self.cutoff_hz is not None

    def step_response(self, since_s: Floats) -> Floats:
        """Of reports that are stamped so long after a unit step."""
        away_s = np.linspace(-self.window_s / 2, self.window_s / 2, RESPONSE_POINTS)
        areas = np.concatenate([[0], np.cumsum(self.weights((away_s[1:] + away_s[:-1]) / 2))])
        return np.interp(since_s, away_s, areas / areas[-1])

    def weights(self, away_s: Floats) -> Floats:
        """At these times from the report's own. Their scale is arbitrary."""
        position = away_s / self.window_s
        if self.cutoff_hz is None:
            return np.maximum(1 - 2 * np.abs(position), 0)
        hamming = (0.54 + 0.46 * np.cos(2 * np.pi * position)) * (np.abs(position) <= 0.5)
        return hamming * np.sinc(2 * self.cutoff_hz * away_s)

    def stretched(self, factor: float) -> "PmuFilter":
        return PmuFilter(self.window_s * factor, self.cutoff_hz and self.cutoff_hz / factor)


def p_class(nominal_hz: float) -> PmuFilter:
    return PmuFilter(P_CLASS_CYCLES / nominal_hz)


def m_class(nominal_hz: float, rate_hz: float) -> PmuFilter:
    """For a rate that the standard leaves out, the nearest one's filter, stretched."""
    listed = min(M_CLASS_FILTERS, key=lambda key: (abs(key[0] - nominal_hz), abs(np.log(key[1] / rate_hz))))
    reference_hz, order = M_CLASS_FILTERS[listed]
    reference = PmuFilter(order / REFERENCE_SAMPLES_A_CYCLE / listed[0], 2 * reference_hz)
    # No filter shorter than P class's rejects the harmonics.
    return reference.stretched(max(listed[1] / rate_hz, P_CLASS_CYCLES / nominal_hz / reference.window_s))
