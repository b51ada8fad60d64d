"""Choosing a PMU's reports. One describes the fault by itself only if its whole filter lies inside it."""

import numpy as np

from rtlocator.measure.common_filter import common_window, find_fault
from rtlocator.measure.signals import EventSignals, Window
from rtlocator.measure.terminal_signals import SAME_TIME_S, I
from rtlocator.measure.windows import Timing

PLATEAU_SHARE = 0.02  # of the currents' rise: reports that differ less are level
SHOWING_SHARE = 0.005  # of the currents' rise: more than the noise
HIGH_SHARE = 0.94  # of the highest report: the offset and the filter's overshoot make up the rest
MOST_REPORTS, MOST_TRIED = 8, 4  # of the plateau's first; later ones may follow a breaker's opening
SLOW_RISE_CYCLES = 2.3  # a P-class filter has settled by then
LEVEL_STEPS = 2  # after a slow rise, one level step may only be the filter's crest
SPARSE_CYCLES = 2.5  # reports this far apart may straddle the whole fault
LONE_REPORT_DOUBT = 0.001  # no neighbour shows that it is level
BLURRED_DOUBT = 0.03  # what a filter longer than the fault leaves of the load and the clearing
RISING_DOUBT = 0.2  # in a report centred on the inception, L·dI/dt is this much of the line's drop
UNLIKE_DOUBT = 0.1  # of a single report, where one end's filter overshoots and another's does not
MARGIN_CYCLES = 0.5  # between a filter and the inception or the opening, whose times are estimates
SAME_FAULT_CYCLES = 1.5  # after the inception, an end with a short filter or a low rate has triggered


def time_reports(signals: EventSignals, onset_s: float, until_s: float) -> Timing | None:
    """None if no report shows a change."""
    fault = find_fault(signals) if signals.has_long_filter else None
    if fault is None:
        return _time_plateau(signals, onset_s, until_s)
    step_s, margin_s = 1 / signals.ends[signals.slowest].rate_hz, MARGIN_CYCLES * signals.cycle_s
    if onset_s > fault.start_s + max(SAME_FAULT_CYCLES * signals.cycle_s, step_s):
        return _time_plateau(signals, onset_s + signals.reach_s * (onset_s < fault.end_s + signals.reach_s), until_s)
    if onset_s < fault.start_s - signals.reach_s - signals.cycle_s and until_s < fault.start_s:
        return _time_plateau(signals, onset_s, until_s)
    clear = Window(fault.start_s + margin_s, fault.start_s + margin_s + 2 * signals.reach_s + step_s)
    if clear.end_s + margin_s < fault.end_s:
        return Timing(fault.start_s, fault.end_s, (clear,))
    if len(signals.ends) == 1:
        timing = _time_plateau(signals, onset_s, until_s)
        return timing and timing._replace(blurred=True)
    window = common_window(signals, fault)
    return window and Timing(fault.start_s, fault.end_s, (window,), blurred=True)


def _time_plateau(signals: EventSignals, onset_s: float, until_s: float) -> Timing | None:
    """The reports on the plateau of the currents' rise, the most central first."""
    name, slowest = min(((n, end) for n, end in signals.ends.items() if end.holds_phasors), key=lambda e: e[1].rate_hz)
    step_s, reach_s = 1 / slowest.rate_hz, slowest.window_s / 2
    times_s = slowest.times_s - signals.delays_s[name]
    times_s = times_s[(times_s > onset_s - step_s / 2) & (times_s < until_s + step_s / 2)]
    if not len(times_s):
        return None
    before = np.nan_to_num([signals.before(terminal)[I] for terminal in signals.terminals])
    currents = signals.envelopes(times_s)[:, :, I]
    complete = np.all(np.isfinite(currents).any(axis=2), axis=1)
    rise = np.nan_to_num(np.abs(currents) - np.abs(before)).max(axis=2).clip(0).sum(axis=1) * complete
    if rise.max() < slowest.floors[I.start]:
        rise = np.nan_to_num(np.abs(currents - before)).max(axis=2).sum(axis=1) * complete
    if not rise.any():
        return None
    high = np.flatnonzero(rise >= HIGH_SHARE * rise.max())[:MOST_REPORTS]
    half = np.flatnonzero(rise >= rise.max() / 2)
    climb = np.concatenate([[0], rise[: half[0] + 1]])[-2:]
    inception_s = float(times_s[half[0]] - step_s * (climb[1] - rise.max() / 2) / (climb[1] - climb[0]))
    end_s = float(times_s[half[-1]] + step_s / 2)
    level = np.abs(np.diff(rise[high])) < PLATEAU_SHARE * rise.max()
    climbing_s = (high[0] - np.argmax(rise > PLATEAU_SHARE * rise.max())) * step_s
    slow = climbing_s > SLOW_RISE_CYCLES * signals.cycle_s or step_s > SPARSE_CYCLES * signals.cycle_s
    blurred = 2 * signals.reach_s > end_s - inception_s + step_s or (slow and level.sum() < LEVEL_STEPS)
    doubt = BLURRED_DOUBT if blurred else 0.0 if level.any() else LONE_REPORT_DOUBT
    # Where the reports end on the rise, nothing shows how much of the inception the last one holds.
    if not level.any() and not complete[high[-1] + 1 :].any() and climbing_s + SAME_TIME_S < 2 * reach_s:
        blurred, doubt = True, RISING_DOUBT if climbing_s + SAME_TIME_S < reach_s else BLURRED_DOUBT
    if signals.has_long_filter and len({end.filter for end in signals.ends.values()}) > 1:
        doubt = max(doubt, UNLIKE_DOUBT)
    # A report lies wholly inside the fault if those a whole window before and after it show some of the fault.
    apart = round(2 * reach_s / step_s)
    shows = np.pad(rise > SHOWING_SHARE * rise.max(), apart)
    inside = high[shows[high] & shows[high + 2 * apart]]
    order = sorted(inside if len(inside) else high, key=lambda row: (abs(row - high.mean()), -row))[:MOST_TRIED]
    windows = tuple(Window(times_s[row] - reach_s, times_s[row] + reach_s, doubt) for row in order)
    return Timing(inception_s, end_s, windows, bool(blurred))
