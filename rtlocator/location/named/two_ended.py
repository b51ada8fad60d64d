"""Both ends (Das, 2015, section 2.2; Pustułka, Iżykowski and Łukowicz, 2013). Distances are per unit from `near`."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from rtlocator.location.named.loops import off_line, real_roots


class Pair(NamedTuple):
    """One end's voltage and current, of a fault loop or of a sequence."""

    voltage: complex
    current: complex


class Solution(NamedTuple):
    share: float
    sync_angle_deg: float  # turns the near end's phasors to line up with the far end's
    fault_ohm: complex = 0j


def synchronized(near: Pair, far: Pair, z1_ohm: complex) -> float:
    return ((near.voltage - far.voltage + z1_ohm * far.current) / (z1_ohm * (near.current + far.current))).real


def equal_magnitude_roots(near: Pair, far: Pair, z1_ohm: complex) -> tuple[float, ...]:
    """Where both ends give the fault's voltage the same magnitude, which no clock error changes."""
    near_drop, far_drop = z1_ohm * near.current, z1_ohm * far.current
    far_at_near = far.voltage - far_drop
    return real_roots(
        abs(near_drop) ** 2 - abs(far_drop) ** 2,
        -2 * (near.voltage * near_drop.conjugate() + far_at_near * far_drop.conjugate()).real,
        abs(near.voltage) ** 2 - abs(far_at_near) ** 2,
    )


def unsynchronized_loops(near: Pair, far: Pair, z1_ohm: complex, path_factor: complex) -> Solution:
    """Both roots often lie on the line; the true one has a fault path that is a resistor.

    `path_factor` is the two loops' total current over the current in the fault path.
    """

    def solution(m: float) -> Solution:
        turn = _turn(near, far, z1_ohm, m)
        fault_v = far.voltage - (1 - m) * z1_ohm * far.current
        return Solution(m, math.degrees(cmath.phase(turn)), path_factor * fault_v / (near.current * turn + far.current))

    # A negative resistance counts against a root as a reactance does, and so does lying off the line.
    return min(
        map(solution, equal_magnitude_roots(near, far, z1_ohm)),
        key=lambda s: abs(s.fault_ohm - max(s.fault_ohm.real, 0)) + off_line(s.share) * abs(z1_ohm),
    )


def path_factor(fault_type: str, z1_ohm: complex, z0_ohm: complex) -> complex:
    phases = fault_type.removesuffix("G")
    if len(phases) == 1:
        return (2 * z1_ohm + z0_ohm) / (3 * z1_ohm)
    return 2 if phases == fault_type and len(phases) == 2 else 1


def unsynchronized_sequences(near: Sequence[Pair], far: Sequence[Pair], z1_ohm: complex) -> Solution:
    """Each end gives a load-free sequence (the negative, or the positive's change) and then the positive.

    The first is solved, and the root is the one at which the second agrees.
    """

    def disagreement(m: float) -> float:
        from_near = (near[1].voltage - m * z1_ohm * near[1].current) * _turn(near[0], far[0], z1_ohm, m)
        from_far = far[1].voltage - (1 - m) * z1_ohm * far[1].current
        return abs(from_near - from_far) + off_line(m) * abs(z1_ohm * near[0].current)

    m = min(equal_magnitude_roots(near[0], far[0], z1_ohm), key=disagreement)
    return Solution(m, math.degrees(cmath.phase(_turn(near[0], far[0], z1_ohm, m))))


def currents_only(near_a: complex, far_a: complex, z1_ohm: complex, near_ohm: complex, far_ohm: complex) -> float:
    """From negative-sequence currents and the two source impedances."""
    near, far = Pair(-near_ohm * near_a, near_a), Pair(-far_ohm * far_a, far_a)
    return min(equal_magnitude_roots(near, far, z1_ohm), key=off_line)


def _turn(near: Pair, far: Pair, z1_ohm: complex, m: float) -> complex:
    ratio = (far.voltage - (1 - m) * z1_ohm * far.current) / (near.voltage - m * z1_ohm * near.current)
    return ratio / abs(ratio)
