"""What the ends' currents say together: whether a CT is reversed, and whether a wave passed through the line."""

import math
from collections.abc import Sequence
from dataclasses import replace

from rtlocator.dsp.fronts import front_change
from rtlocator.location.waves.ends import RINGING_S, End
from rtlocator.model.line import Line

_LOAD_SAMPLES = 32  # enough to bring the noise below a light load
_LOAD_OVER_REST = 5.0  # ratio errors and a tap's load leave less than a fifth
_SWING_S = 10e-6  # the first lobe of a recorder's pulse
_OPPOSITE = -0.85  # the cosine between two ends' swings: halfway in angle from phases named differently, at 120°


def has_reversed_end(line: Line, ends: Sequence[End]) -> bool:
    """The load before the event shows that one end's CTs are reversed, though not which."""
    currents = (end.signals.current for end in ends)
    loads = [complex(current[:_LOAD_SAMPLES].sum()) / _LOAD_SAMPLES for current in currents if current is not None]
    total = sum(loads)
    farads = 1e-9 * sum(section.c1_nf_per_km * section.length_km for section in line.sections)
    charging_a = 2 * math.pi * line.frequency_hz * farads * math.sqrt(2) * line.phase_voltage_v
    rest = min((abs(total - 2 * load) for load in loads), default=0.0)
    return abs(total) > _LOAD_OVER_REST * max(rest, charging_a / 2)


def without_doubtful_directions(line: Line, ends: list[End], *, fault_is_on_line: bool) -> list[End]:
    """Reversed CTs make a wave from the line look like one from the bus, and the other way round."""
    if has_reversed_end(line, ends):
        return [replace(end, direction=None) for end in ends]
    if fault_is_on_line:
        return [replace(end, direction=None) if end.direction == "from_bus" else end for end in ends]
    return ends


def passed_through(line: Line, first: End, others: Sequence[End]) -> bool:
    """Whether the first current front at one end went into the line and those at the others came out of it.

    A fault on the line draws current in at every end. Wave channels that hold voltages never swing apart.
    """
    cosines = [_cosine(first, other) for other in others]
    if has_reversed_end(line, [first, *others]):
        return len(cosines) == 1 and -cosines[0] < _OPPOSITE
    return all(cosine < _OPPOSITE for cosine in cosines)


def _cosine(one: End, other: End) -> float:
    if (one.signals.current is None) != (other.signals.current is None):
        return 0.0
    product = _swing(one) * _swing(other).conjugate()
    return product.real / abs(product) if product else 0.0


def _swing(end: End) -> complex:
    signal = end.signals.wave if end.signals.current is None else end.signals.current
    if signal is None:
        return 0j
    start = round(end.front.foot - max(RINGING_S * end.rate_hz, 3 * end.smoothing))
    return front_change(signal, start, start, round(end.front.steepest + max(_SWING_S * end.rate_hz, end.smoothing)))
