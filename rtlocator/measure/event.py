"""The one pass from an event's record to its evidence."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.circuit.circuit import circuit_of
from rtlocator.circuit.multiport import multiport_of
from rtlocator.location.line_fit.alignment import SOUND_MISFIT, USABLE_ANGLE_RAD, align, on_the_line
from rtlocator.measure.differential import current_jumps_s, inflow_spans_s
from rtlocator.measure.evidence import Evidence, FaultWindow
from rtlocator.measure.load import GUARD_CYCLES
from rtlocator.measure.pmu_windows import time_reports
from rtlocator.measure.quality import (
    SECONDARY_CURRENTS,
    has_secondary_currents,
    misstated_voltage_kv,
    sample_findings,
    voltage_finding,
)
from rtlocator.measure.signals import EventSignals, Window, signals_of
from rtlocator.measure.windows import BRIEF_WINDOW_CYCLES, LEAST_COVERAGE, Timing, time_samples
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line
from rtlocator.model.measurements import BEFORE, DURING, SHORT_CYCLES
from rtlocator.watch.event_record import EventRecord

LEAST_CYCLES = 0.4  # of samples after the onset: the shortest window that gives a phasor
SLOW_EARLY_CYCLES = 2.0  # one end cannot rule inrush out sooner, and a PMU's filter is this long
MOST_WINDOWS = 4  # of each kind; an event with more is not taken as seen whole
GROWTH_CYCLES = (1.5, 5.0)  # the window of a growing fault: the least that rejects harmonics, and the most
FIRST_CYCLES = 2.5  # enough to reject the harmonics, and no more, since the fault is at its faintest there
WHOLE_COVERAGE = 0.995  # the ends' clocks and rates leave a sample or two at the edges
PULSE_CYCLES = 1.5  # a one-cycle phasor smears a flashover of half a cycle over this long


def measure(line: Line, record: EventRecord) -> Evidence:
    has_reports = any(all(block.holds_phasors for block in blocks) for blocks in record.blocks.values())
    is_slow = record.stage == "early" and (len(record.blocks) == 1 or has_reports)
    cycles = (record.end_ns - record.start_ns) / NS_PER_S * line.frequency_hz
    if not record.blocks or cycles < (SLOW_EARLY_CYCLES if is_slow else LEAST_CYCLES):
        return Evidence(line, record, None, findings=sample_findings(line, record, None))
    signals, findings = signals_of(line, record), []
    if (measured_kv := misstated_voltage_kv(signals)) is not None:
        findings.append(voltage_finding(line, measured_kv))
        line = replace(line, voltage_kv=measured_kv)
        signals = signals_of(line, record)
    if has_secondary_currents(signals):
        return Evidence(line, record, signals, findings=(SECONDARY_CURRENTS,))
    signals, is_aligned = _aligned(signals, record)

    timings = list(_timings(signals, record, is_aligned=is_aligned))
    missed = 0 if record.stage == "early" else _add_overlooked(signals, timings, is_aligned=is_aligned)
    windows = [window for timing in timings if (window := _read(signals, timing))]
    if record.grew:
        windows = [_with_first_cycles(window) for window in windows]

    # Where an end lost samples, the ends that did not must speak for the event by themselves.
    coverages = _coverages(signals, timings)
    whole = [name for name, coverage in coverages.items() if coverage > WHOLE_COVERAGE]
    best = whole or [
        name for name, coverage in coverages.items() if coverage * LEAST_COVERAGE > min(coverages.values())
    ]
    if 0 < len(best) < len(signals.ends):
        rest = signals.only(best)
        alone = [window for timing in _timings(rest, record) if (window := _read(rest, timing))]
        windows, missed = windows + alone, missed + (not alone)
    findings += sample_findings(line, record, signals)
    return Evidence(line, record, signals, tuple(windows), bool(whole and not missed), tuple(findings))


def _coverages(signals: EventSignals, timings: list[Timing]) -> dict[str, float]:
    """The share of the event for which each end has samples."""
    first_s = max(0.0, min(end.first_s - signals.delays_s[name] for name, end in signals.ends.items()))
    last_s = max(end.last_s - signals.delays_s[name] for name, end in signals.ends.items())
    # The ends' records seldom stop together. That matters only while the disturbance still lasts.
    has_ended = any(timing.end_s < signals.end_s - signals.cycle_s / 2 for timing in timings)
    until_s = signals.end_s if has_ended or last_s - signals.end_s < signals.cycle_s else last_s
    return {name: signals.coverage(name, first_s, until_s) for name in signals.ends}


def _aligned(signals: EventSignals, record: EventRecord) -> tuple[EventSignals, bool]:
    """By the load, if it flows as through a healthy line. Under a growing fault its positive sequence still does."""
    if len(signals.ends) < 2:
        return signals, False
    network = multiport_of(circuit_of(signals.line, signals.frequency_hz), signals.terminals, signals.line.sources)
    growth = _growth(signals) if record.grew else None
    load = signals.measure(growth.windows[0] if growth else None)
    if not (growth or load.has_prefault):
        return signals, False
    load = load.in_positive_sequence() if growth or load.positive_only else load
    alignment = align(network, on_the_line(signals.line, load), DURING if growth else BEFORE)
    if alignment.misfit < SOUND_MISFIT and alignment.error_rad < USABLE_ANGLE_RAD:
        return signals.aligned(alignment.angles_rad), not load.positive_only
    return signals, False


def _timings(signals: EventSignals, record: EventRecord, *, is_aligned: bool = False) -> Iterator[Timing]:
    """Of each disturbance that the triggers saw, and of the growth that came before them."""
    growth = _growth(signals) if record.grew else None
    onsets_s = signals.onsets_s or ([] if growth else [max(0.0, signals.first_s)])
    apart_s = [
        t_s for t_s, last_s in zip(onsets_s, [-math.inf, *onsets_s], strict=False) if t_s - last_s > signals.cycle_s
    ]
    looked_from_s = -math.inf
    for onset_s in apart_s[-1:] if record.stage == "early" else apart_s[:MOST_WINDOWS]:
        timing = _time(signals, onset_s, signals.end_s) if onset_s > looked_from_s else None
        # A later, brief window most likely holds the switching that ended the event.
        if timing and (looked_from_s == -math.inf or not _is_brief(signals, timing)):
            looked_from_s = timing.windows[0].start_s
            yield timing
            # What follows a trip has no fault in it, or else the differential current shows one.
            if (
                is_aligned
                and timing.end_s < signals.end_s - signals.cycle_s
                and timing.end_s > apart_s[-1] - signals.cycle_s
            ):
                break
    yield from [growth] if growth else []


def _add_overlooked(signals: EventSignals, timings: list[Timing], *, is_aligned: bool) -> int:
    """Returns how many could not be added. Each one added counts as held for those that follow."""
    missed = 0
    for timing in _overlooked(signals, timings, is_aligned=is_aligned):
        if timing and len(timings) < 2 * MOST_WINDOWS:
            timings.append(timing)
        else:
            missed += 1
    return missed


def _overlooked(signals: EventSignals, timings: list[Timing], *, is_aligned: bool) -> Iterator[Timing | None]:
    """Of each disturbance that no window holds yet; None for one that has too few samples."""

    def is_held(first_s: float, last_s: float, *, by_brief: bool = False) -> bool:
        windows = (
            window for timing in timings if not by_brief or _is_brief(signals, timing) for window in timing.windows
        )
        return any(first_s <= (window.start_s + window.end_s) / 2 <= last_s for window in windows)

    cycle_s = signals.cycle_s
    for first_s, last_s in inflow_spans_s(signals) if is_aligned else ():
        is_pulse = last_s - first_s < PULSE_CYCLES * cycle_s and not signals.has_reports
        if is_held(first_s, last_s, by_brief=is_pulse):
            continue
        if is_pulse:
            # Over a whole pulse the line's equations hold as they do over a steady cycle.
            start_s, end_s = ((first_s + last_s + side * BRIEF_WINDOW_CYCLES * cycle_s) / 2 for side in (-1, 1))
            inception_s = next((t_s for t_s in signals.onsets_s if start_s < t_s < end_s), start_s)
            yield Timing(inception_s, end_s, (Window(start_s, end_s),))
        else:
            yield _time(signals, first_s + signals.reach_s / 2, min(last_s, signals.end_s))
    # A brief window does not show the state that the event left.
    settled_s = [timing.end_s + cycle_s / 2 for timing in timings[:1] if _is_brief(signals, timing)]
    for jump_s in (*settled_s, *current_jumps_s(signals)[:MOST_WINDOWS]):
        if not is_held(jump_s, math.inf) and (timing := _time(signals, jump_s, signals.end_s)):
            yield from [] if _is_brief(signals, timing) else [timing]


def _growth(signals: EventSignals) -> Timing | None:
    """The last cycles before a growing fault flashed over, or was tripped, or the samples end."""
    end_s = min(signals.onsets_s, default=signals.end_s) - GUARD_CYCLES * signals.cycle_s
    start_s = max(signals.first_s + GUARD_CYCLES * signals.cycle_s, end_s - GROWTH_CYCLES[1] * signals.cycle_s)
    if end_s - start_s < GROWTH_CYCLES[0] * signals.cycle_s:
        return None
    return Timing(min(0.0, start_s), end_s, (Window(start_s, end_s),))


def _with_first_cycles(window: FaultWindow) -> FaultWindow:
    signals = window.signals
    start_s = signals.first_s + GUARD_CYCLES * signals.cycle_s
    first = Window(start_s, start_s + FIRST_CYCLES * signals.cycle_s)
    is_steady = first.end_s < min(signals.onsets_s, default=math.inf) - GUARD_CYCLES * signals.cycle_s
    return (
        replace(window, earlier=signals.measure(first)) if is_steady and first.end_s < window.window.start_s else window
    )


def _time(signals: EventSignals, onset_s: float, until_s: float) -> Timing | None:
    return (time_reports if signals.has_reports else time_samples)(signals, onset_s, until_s)


def _is_brief(signals: EventSignals, timing: Timing) -> bool:
    window = timing.windows[0]
    return window.end_s - window.start_s < SHORT_CYCLES * signals.cycle_s and not signals.has_reports


def _read(signals: EventSignals, timing: Timing) -> FaultWindow | None:
    """None if some end has no phasor in it."""
    found = [
        FaultWindow(signals, timing.inception_s, timing.end_s, window, measurements, timing.blurred, timing.restored)
        for window in timing.windows
        if np.isfinite((measurements := signals.measure(window)).values[DURING]).any(axis=(1, 2)).all()
    ]
    return replace(found[0], alternatives=tuple(found[1:])) if found else None
