"""The steady state that one terminal shows before an event, and the frequency that it runs at."""

from typing import NamedTuple

import numpy as np

from rtlocator.measure.terminal_signals import PARALLEL, TerminalSignals

GUARD_CYCLES = 0.25  # a trigger may fire this late
LOOK_BACK_CYCLES = 8.5  # what an event's record holds before it, less the filters' reach
FILTER_REACH_CYCLES = 0.75  # of a one-cycle phasor after half a cycle of smoothing
SHORT_SPAN_CYCLES = (0.7, 1.5)  # with no room for that filter: the least that gives a phasor, and the most to take
# A signal is steady while its size moves by less than this many of the trigger's floors and this share of itself.
STEADY_FLOORS, STEADY_SHARE = 0.5, 0.03
FEWEST_REPORTS = 3  # that give a frequency
CLEAR_FLOORS = 3.0  # a smaller signal's angle is mostly noise
CURRENT_WEIGHT = 1e-4  # a current's angle also moves with the load, so it gives the frequency only without voltages


class SteadySpan(NamedTuple):
    """In the terminal's own time."""

    start_s: float
    end_s: float
    slip_hz: float = 0.0  # from the nominal frequency
    slip_weight: float = 0.0


def steady_span(terminal: TerminalSignals, until_s: float, frequency_hz: float) -> SteadySpan | None:
    cycle_s = 1 / frequency_hz
    step_s, reach_s, guard_s = cycle_s / 2, FILTER_REACH_CYCLES * cycle_s, GUARD_CYCLES * cycle_s
    if terminal.holds_phasors:
        step_s, reach_s = 1 / terminal.rate_hz, terminal.window_s / 2
        # A PMU's first changed report already lies ahead of the fault, but the one before it may be touched too.
        guard_s = (step_s if step_s > cycle_s else 2 * step_s) - reach_s
        if terminal.has_long_filter:  # it rings ahead of the fault by less than the trigger sees
            guard_s = max(guard_s, min(0.0, until_s - reach_s - terminal.first_s - (FEWEST_REPORTS - 1) * step_s))
    end_s, look_s = until_s - guard_s, LOOK_BACK_CYCLES * cycle_s - 2 * min(reach_s, cycle_s)
    centres_s = (
        end_s
        - reach_s
        - step_s * np.arange(max(FEWEST_REPORTS if terminal.has_long_filter else 2, int(look_s / step_s)))
    )
    phasors = terminal.envelope(centres_s, frequency_hz, smoothed=True)[:, :PARALLEL] / terminal.floors[:PARALLEL]
    valid = np.isfinite(phasors).any(axis=1)
    if not valid.any():
        shortest_s, longest_s = (cycles * cycle_s for cycles in SHORT_SPAN_CYCLES)
        start_s = max(terminal.first_s, end_s - longest_s)
        return SteadySpan(start_s, end_s) if end_s - start_s > shortest_s and not terminal.holds_phasors else None
    newest = int(np.argmax(valid))
    phasors, valid = np.nan_to_num(phasors[newest:]), np.append(valid[newest:], False)
    sizes = np.abs(phasors)
    changed = (np.abs(sizes - sizes[0]) > STEADY_FLOORS + STEADY_SHARE * sizes[0]).any(axis=1)
    changes = changed.any() and valid[np.argmax(changed)]
    count = max(1, int(np.argmax(changed)) - 1) if changes else int(np.argmin(valid))
    span = SteadySpan(centres_s[newest + count - 1] - reach_s, centres_s[newest] + reach_s)

    weights = np.repeat([1.0, CURRENT_WEIGHT], 3) * (sizes[0] > CLEAR_FLOORS)
    turned = (phasors[: count - 1] * phasors[1:count].conj()) @ weights
    if count <= 2 or not abs(turned).min() > 0:
        return span
    angles, lags = np.concatenate([[0], np.cumsum(np.angle(turned))]), np.arange(count) - (count - 1) / 2
    slip_hz = float(lags @ angles / (lags @ lags) / (2 * np.pi * step_s))
    return span._replace(slip_hz=slip_hz, slip_weight=float(abs(turned[0]) * (lags @ lags) * step_s**2))
