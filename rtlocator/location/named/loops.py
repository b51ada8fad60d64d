"""The fault loop that a distance relay would measure, and the quadratic that several methods share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rtlocator.model.phasors import faulted_phases


class NotApplicable(Exception):
    """A method cannot be used on this event; the message says why."""


class FaultLoop(NamedTuple):
    voltage: complex
    current: complex  # for one phase to earth, compensated for the earth return
    current_change: complex = 0j  # since before the fault


def loop_value(phases: Sequence[complex], fault_type: str) -> complex:
    """The faulted phase's value, or the difference between two faulted phases."""
    first, *others = faulted_phases(fault_type)
    return phases[first] - phases[others[0]] if others else phases[first]


def loop_current(phases: Sequence[complex], fault_type: str, z1_ohm: complex, z0_ohm: complex) -> complex:
    current = loop_value(phases, fault_type)
    if len(faulted_phases(fault_type)) > 1:
        return current
    return current + (z0_ohm / z1_ohm - 1) * sum(phases) / 3


def real_roots(a: float, b: float, c: float) -> tuple[float, ...]:
    """Of a·x² + b·x + c, in a form that stays accurate as `a` goes to zero."""
    discriminant = b * b - 4 * a * c
    if discriminant < 0:
        raise NotApplicable("its equation has no real root")
    q = -(b + math.copysign(math.sqrt(discriminant), b)) / 2
    return (c / q, q / a) if a else (c / q,)


def off_line(share: float) -> float:
    """How far a per-unit distance lies outside the line."""
    return max(-share, share - 1, 0)


def resistive_root(a: complex, b: complex, c: complex, d: complex) -> float:
    """The m of a·m² + b·m + c + d·R = 0 for a real R: on the line, then with R not negative, then the nearer."""

    def implausibility(m: float) -> tuple[float, bool, float]:
        resistance = -((a * m * m + b * m + c) / d).real
        return off_line(m), resistance < -0.01 * abs(c / d), m

    return min(real_roots((a / d).imag, (b / d).imag, (c / d).imag), key=implausibility)
