"""A three-terminal line, reduced to two terminals at its tap (Das, 2015, sections 3.3.4, 3.3.5 and 8.3).

Pairs are of a load-free sequence. Each function returns the faulted leg's index and the per-unit
distance from that leg's terminal. The ends need not be synchronized.
"""

from collections.abc import Sequence

from rtlocator.location.named.loops import off_line
from rtlocator.location.named.two_ended import Pair, equal_magnitude_roots


def at_tap(end: Pair, leg_ohm: complex) -> Pair:
    return Pair(end.voltage - leg_ohm * end.current, end.current)


def joined(first: Pair, second: Pair) -> Pair:
    """Two healthy legs at the tap, where their common voltage lines up their clocks; in the first's time."""
    turn = first.voltage / second.voltage
    return Pair(first.voltage, first.current + second.current * turn / abs(turn))


def from_three_ends(ends: Sequence[Pair], legs_ohm: Sequence[complex]) -> tuple[int, float]:
    """The two healthy legs agree on the tap's voltage; the faulted one overstates it."""
    taps = [at_tap(end, ohm) for end, ohm in zip(ends, legs_ohm, strict=True)]
    *healthy, faulted = sorted(range(3), key=lambda leg: abs(taps[leg].voltage))
    tap = joined(taps[healthy[0]], taps[healthy[1]])
    return faulted, min(equal_magnitude_roots(ends[faulted], tap, legs_ohm[faulted]), key=off_line)


def from_two_ends(ends: Sequence[Pair], legs_ohm: Sequence[complex], third_source_ohm: complex) -> tuple[int, float]:
    """For a fault on a measured leg. The third leg's current follows from the tap's voltage."""
    taps = [at_tap(end, ohm) for end, ohm in zip(ends, legs_ohm[:2], strict=True)]
    healthy, faulted = sorted(range(2), key=lambda leg: abs(taps[leg].voltage))
    voltage, current = taps[healthy]
    tap = Pair(voltage, current - voltage / (third_source_ohm + legs_ohm[2]))
    return faulted, min(equal_magnitude_roots(ends[faulted], tap, legs_ohm[faulted]), key=off_line)
