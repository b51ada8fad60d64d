"""Where along a leg the fault's loop looks like a resistor, within what the trials allow."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtlocator.circuit.circuit import Leg
from rtlocator.circuit.trials import spread
from rtlocator.location.one_end.fault_type import is_single_phase
from rtlocator.location.one_end.recorder import BEFORE, BETWEEN_CIRCUITS, CHANGE
from rtlocator.location.one_end.sweep import SHARES, Sweep, at_shares
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.phasors import POSITIVE, TURN, ZERO

UNTRANSPOSED_SHARE = 0.03  # of the fault's current: what the line's asymmetry puts into a healthy phase
ONWARD_SLOPE = 0.5  # X over R of what is left at a far end: no error in a resistive fault's angle makes this much
_TINY = 1e-9  # keeps a division finite


class Loop(NamedTuple):
    """Weights by mode that form a fault's loop."""

    voltage: tuple[complex, ...]
    current: tuple[complex, ...]
    current_mode: int  # whose spread along the line the loop's current follows
    healthy: tuple[float, ...] | None  # of a current, by sequence, that this type of fault cannot draw


# Of two phases to earth: both together, and each by itself. The healthy phase draws nothing, which gives I0.
COMMON_LOOP = Loop((2, -1, -1, 2), (0, -3, -3, 0), POSITIVE, None)
PHASE_LOOPS = tuple(Loop((1, a, a * a, 1), (0, a - 1, a * a - 1, 0), POSITIVE, None) for a in (TURN, TURN**2))


def fault_loop(fault_type: str, *, bused: bool) -> Loop:
    """Where the type allows, the current comes from the negative sequence, which load does not disturb."""
    if is_single_phase(fault_type):
        if bused:
            return Loop((1, 1, 1, 1), (0, 0, 0, 6), BETWEEN_CIRCUITS, None)
        return Loop((1, 1, 1, 1), (0, 0, 3, 0), POSITIVE, (1, 0, -1))
    if fault_type == "ABC":
        return Loop((0, 1, 0, 0), (0, 1, 0, 0), POSITIVE, None)
    if fault_type.endswith("G"):
        return Loop((0, 1, -1, 0), (0, 1, -1, 0), POSITIVE, (1, 1, 1))
    return Loop((0, 1, -1, 0), (0, 0, -1, 0), POSITIVE, None)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A place that fits, and the stretch of its leg around it that fits within tolerance, as shares of the leg."""

    leg: Leg
    share: float
    low: float
    high: float
    exact: bool  # False: the stretch comes near to fitting, but no point in it fits outright
    misfit: float  # of the loop and of the healthy phases, where 1 is the edge of the 95 % range
    resistance_ohm: float
    resistance_doubt_ohm: float

    def km(self, share: float) -> float:
        return self.leg.km(share)

    @property
    def reaches_far_node(self) -> bool:
        return bool(self.high >= SHARES[-1])


class LoopTest:
    """How far the fault's loop is from a resistor at each point of a leg, and how far the trials allow it to be.

    With `assumed_ohm`, the voltage's angle is unknown, and only magnitudes are matched.
    """

    def __init__(self, sweep: Sweep, loop: Loop, fault_angle: Complexes, assumed_ohm: Complexes | None) -> None:
        at_knots = (sweep.voltage * loop.voltage).sum(axis=-1)
        current = (sweep.drive * loop.current).sum(axis=-1)[:, None] / at_shares(
            sweep.far_shape[..., loop.current_mode]
        )
        self._size_a = np.maximum(abs(current), _TINY)
        if assumed_ohm is None:
            across = at_shares(at_knots.sum(axis=0) * fault_angle) * current.conj() / self._size_a
            error_v, self._resistive_v = across.imag, across.real
        else:
            error_v = abs(at_shares(at_knots[BEFORE])) - abs(
                at_shares(at_knots[CHANGE]) - assumed_ohm[:, None] * current
            )
            self._resistive_v = np.zeros_like(error_v)
            # Resistance is never negative, so its trial counts only where it brings the error toward zero.
            worsens = (assumed_ohm != 0)[:, None] & ((error_v - error_v[0]) * error_v[0] > 0)
            error_v = np.where(worsens, error_v[0], error_v)
            loop = loop._replace(healthy=None)
        self.leg, self._sweep, self._loop, self._has_angle = sweep.leg, sweep, loop, assumed_ohm is None
        self._error_v, self._range_v = error_v[0], spread(error_v) + _TINY

    def points_onward(self, leeway: float) -> bool:
        """Whether a clear reactance is left at the leg's far node. `leeway` widens the 95 % range."""
        least_v = max(leeway * self._range_v[-1], ONWARD_SLOPE * abs(self._resistive_v[0, -1]))
        return self._has_angle and bool(self._error_v[-1] > least_v)

    def candidates(self, leeway: float = 1.0) -> Iterator[Candidate]:
        error, allowed, resistive_v = self._error_v, leeway * self._range_v, self._resistive_v
        slack = allowed - abs(error)
        crossing = error[:-1] * error[1:] <= 0
        fits = slack >= 0
        fits[:-1] |= crossing
        fits[1:] |= crossing
        # A fault takes power. Errors that move the place by `allowed` move the resistive drop about as far.
        fits &= resistive_v[0] >= -(np.minimum(spread(resistive_v), abs(resistive_v[0]) / 2) + 2 * allowed)
        edges = np.flatnonzero(np.diff(fits, prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2).tolist():
            stretch = _edge(slack, first, first - 1), _edge(slack, stop - 1, stop)
            roots = first + np.flatnonzero(crossing[first : stop - 1])
            exact = roots.size > 0
            for index in roots.tolist() or [first + int((abs(error) / allowed)[first:stop].argmin())]:
                pair = slice(index, index + 2)
                step = error[index] / (error[index] - error[index + 1] or 1) if exact else 0.0
                weights = np.array([1 - step, step])[: len(SHARES[pair])]
                ohms = (resistive_v[:, pair] / self._size_a[:, pair]) @ weights
                share = float(SHARES[pair] @ weights)
                low, high = _narrow(error, allowed, slack, index, share, *stretch) if exact else stretch
                misfit = 0.0 if exact else abs(error[index]) / allowed[index]
                misfit = max(misfit, _healthy_misfit(self._sweep, self._loop, index))
                yield Candidate(self.leg, share, low, high, exact, misfit, float(ohms[0]), float(spread(ohms)))


def _edge(slack: Floats, inside: int, outside: int) -> float:
    if not 0 <= outside < len(SHARES) or slack[inside] < 0 or slack[outside] >= 0:
        return float(SHARES[inside])
    step = slack[inside] / (slack[inside] - slack[outside])
    return float(SHARES[inside] + step * (SHARES[outside] - SHARES[inside]))


def _narrow(
    error: Floats, allowed: Floats, slack: Floats, index: int, share: float, low: float, high: float
) -> tuple[float, float]:
    """A range finer than the grid comes from the slope at the root."""
    reach = allowed[index] * SHARES[1] / max(abs(error[index + 1] - error[index]), _TINY)
    return (
        max(share - reach, low) if slack[index] < 0 else low,
        min(share + reach, high) if slack[index + 1] < 0 else high,
    )


def _healthy_misfit(sweep: Sweep, loop: Loop, index: int) -> float:
    if loop.healthy is None:
        return 0.0
    point = slice(index, index + 1)
    shape = np.hstack([at_shares(sweep.far_shape[..., mode], point) for mode in range(4)])
    current = sweep.drive / shape
    current[:, ZERO] += current[:, BETWEEN_CIRCUITS]
    stray = (current[:, :3] * loop.healthy).sum(axis=1)
    untransposed_a = UNTRANSPOSED_SHARE * abs(current[0, POSITIVE])
    return float(abs(stray[0]) / (spread(stray) + untransposed_a + _TINY))
