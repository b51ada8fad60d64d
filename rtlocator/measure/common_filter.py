"""Phasors of a fault that is shorter than an M-class PMU's filter.

No report then describes the fault. But the line's equations are linear, so they hold between ends that have passed
through the same filter, however long. The common one is the sum of the slowest end's reports from before the inception
to some way into the fault. Such a sum is the area under the change, which hardly depends on the make of the filter,
and it stops short of the breakers' opening. Every other end takes the weights that give it the same step response.
"""

import math
from typing import NamedTuple

import numpy as np

from rtlocator.measure.pulse import STEPS_A_CYCLE, Changes, Pulse
from rtlocator.measure.signals import EventSignals, Filtered, Window
from rtlocator.measure.terminal_signals import COLUMNS, I, Reading, V
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.line import Line

TELLING_SHARE = 0.2  # of the largest change: an end with less cannot time the fault
OPENING_CYCLES = (-0.25, 1.25)  # round the first opening that is seen: poles and ends do not open together
LONGEST_SUM_CYCLES = 5.0  # a longer one gains little, and the fault may change
LEAST_GAIN = 0.05  # in reports: a sum that holds less of the fault is noise
RIDGE = 1e-5  # keeps the weights of overlapping windows from growing against each other
OTHER_MAKE = 1.25  # a maker's M-class filter may be this much longer than the reference
TRANSIENT_LEFT = 0.05  # of the inception's share in the sum: the line's replica is not the network's
SHARP_REACH_CYCLES = 6.0  # a filter that reaches farther does not tell the inception to a cycle
SIZE_DOUBT = 0.1  # of the change: the transient turns each faulted phase's area differently
MOST_CORRECTION = 0.5  # of the area: a step that differs more is not of the same fault
TOGETHER = 2.0  # a mismatch moves a loop's two voltages and two currents alike, where the fit takes them as independent
LOAD_REPORTS = 6  # about as many are in the load's mean


class BlurredFault(NamedTuple):
    """The greatest disturbance of an event."""

    start_s: float
    end_s: float  # the first opening, or as far as every end has been heard
    ends: dict[str, Changes]
    pulses: dict[str, Pulse]


def find_fault(signals: EventSignals) -> BlurredFault | None:
    """None unless every end has reports of the load and of a change."""
    ends = {name: changes for name in signals.terminals if (changes := signals.changes(name))}
    if len(ends) < len(signals.ends):
        return None
    pulses = {name: end.pulse() for name, end in ends.items()}
    sizes = {name: np.linalg.norm(pulse.during * _to_volts(signals.line)) for name, pulse in pulses.items()}
    telling = [name for name in ends if sizes[name] >= TELLING_SHARE * max(sizes.values())]
    sharpest = min(telling, key=lambda name: signals.ends[name].window_s)
    end_s = min(*(end.times_s[-1] for end in ends.values()), *(pulses[name].end_s for name in telling))
    return BlurredFault(pulses[sharpest].start_s, float(end_s), ends, pulses)


def common_window(signals: EventSignals, fault: BlurredFault) -> Window | None:
    """The sum that should err least. None if the reports end too soon for any."""
    cycle_s, slowest = signals.cycle_s, fault.ends[signals.slowest]
    step_s, reach_s = cycle_s / STEPS_A_CYCLE, signals.reach_s
    last_s = min(fault.end_s, fault.start_s + LONGEST_SUM_CYCLES * cycle_s)
    edges_s = np.arange(fault.start_s - reach_s / 4, last_s, 2 * step_s)
    # Nothing has changed before the inception, so the ends need only agree on steps that come after it.
    steps_s = np.arange(fault.start_s - STEPS_A_CYCLE // 2 * step_s, last_s + 2 * reach_s, step_s)
    weights = ((edges_s[:, None] - slowest.times_s) * slowest.signals.rate_hz + 0.5).clip(0, 1)
    target = weights @ slowest.responses(steps_s)  # [edge, step]
    opening = np.searchsorted(steps_s, fault.end_s + cycle_s * np.array(OPENING_CYCLES)).clip(0, len(steps_s) - 1)
    gains = target[:, STEPS_A_CYCLE // 2] - target[:, min(np.searchsorted(steps_s, fault.end_s), len(steps_s) - 1)]
    usable = gains > LEAST_GAIN
    if not usable.any():
        return None
    target, gains, edges_s = target[usable] / gains[usable, None], gains[usable], edges_s[usable]
    sums = {
        name: _sums(signals, end, fault.pulses[name], target, steps_s, slice(opening[0], opening[1] + 1))
        for name, end in fault.ends.items()
    }
    to_volts = _to_volts(signals.line)
    errors_v = np.hstack([np.nan_to_num(errors) * to_volts for _, errors in sums.values()])
    best = int(np.argmin(np.linalg.norm(errors_v, axis=1)))
    # The area is turned by the inception's transient. The sharpest end's step shows what size and angle it should have.
    sharpest = min(signals.ends, key=lambda name: signals.ends[name].window_s)
    area, step = (np.nan_to_num(one) * to_volts for one in (sums[sharpest][0][best], fault.pulses[sharpest].during))
    gain = np.vdot(area, step) / np.vdot(area, area)
    if not abs(gain - 1) < MOST_CORRECTION:
        gain = np.complex128(1)
    readings = {
        name: Reading(fault.ends[name].load.phasors + gain * changes[best], errors[best], *np.zeros((2, COLUMNS)))
        for name, (changes, errors) in sums.items()
    }
    # Through a still longer filter, a brief heavy fault looks like a longer and lighter one.
    vagueness = max(1.0, signals.ends[sharpest].window_s / 2 / (SHARP_REACH_CYCLES * cycle_s)) ** 2
    filtered = Filtered(readings, SIZE_DOUBT * vagueness)
    return Window(fault.start_s, max(float(edges_s[best]), fault.start_s + cycle_s), filtered=filtered)


def _sums(
    signals: EventSignals, end: Changes, pulse: Pulse, target: Floats, steps_s: Floats, opening: slice
) -> tuple[Complexes, Floats]:
    """[edge, column]: the changes that one end shows through each target, and their errors."""
    line, responses, omega = signals.line, end.responses(steps_s), 2 * math.pi * signals.frequency_hz
    gram = responses @ responses.T
    solver = np.linalg.solve(gram + RIDGE * np.eye(len(gram)), responses)
    slope = -np.gradient(target, steps_s, axis=1)
    weights = target @ solver.T
    changes, slopes = weights @ end.changes, slope @ solver.T @ end.changes
    # A current becomes its replica, I + L/Z·dI/dt, which obeys the line's equation through the inception.
    changes[:, I.start :] += line.series_ohm.imag / line.series_ohm / omega * slopes[:, I.start :]

    realised = weights @ responses
    otherwise = weights @ end.responses(steps_s, OTHER_MAKE if end.signals.has_long_filter else 1.0)
    leak = np.maximum(np.abs(realised), np.abs(otherwise))[:, opening].max(axis=1)
    mismatch = TOGETHER * np.abs(realised - target)[:, : opening.stop].max(axis=1)
    steepest = np.abs(slope).max(axis=1)
    share = np.linalg.norm(
        [leak, mismatch, steepest * TRANSIENT_LEFT / omega, steepest * _clock_doubt_s(signals, end)], axis=0
    )
    noise = np.sqrt(LOAD_REPORTS * (weights**2).sum(axis=1) + weights.sum(axis=1) ** 2)
    sizes = np.abs(pulse.during)
    parts = [np.outer(share, sizes), np.outer(leak, np.abs(pulse.after)), np.outer(noise, end.load.errors)]
    errors = np.linalg.norm(parts, axis=0)
    # The capacitance has no replica, and its current changes with the voltage's slope too.
    errors[:, I] += np.outer(steepest / omega, line.charging_s * sizes[V])
    return changes, errors


def _clock_doubt_s(signals: EventSignals, end: Changes) -> float:
    """The load aligns a recorder's clock but for whole cycles, which only a sharp enough PMU can count."""
    reach_s = min(each.window_s for each in signals.ends.values() if each.holds_phasors) / 2
    is_known = end.signals.holds_phasors or end.signals.locked or reach_s < SHARP_REACH_CYCLES * signals.cycle_s
    return 0.0 if is_known else signals.cycle_s


def _to_volts(line: Line) -> Floats:
    return np.repeat([1, abs(line.series_ohm) / 2], [3, COLUMNS - 3])
