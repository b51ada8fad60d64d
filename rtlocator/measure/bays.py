"""Each end's own view of an event, for the grid. No other end has a part in it, so a wrong pairing does no harm."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rtlocator.measure.event import measure
from rtlocator.measure.evidence import Evidence, FaultWindow
from rtlocator.measure.signals import Window
from rtlocator.model.arrays import Complexes, or_zero
from rtlocator.model.bay import AFTER, Bay
from rtlocator.model.block import NS_PER_S
from rtlocator.model.measurements import BEFORE, DURING, VOLTAGE
from rtlocator.model.phasors import NEGATIVE, POSITIVE, ZERO, to_sequences

LIVE_PU = 0.5  # a lower voltage before the event is no reference for angles
AFTER_CYCLES = 1.3  # the event's last, a little more than the least that rejects an offset
CLEARED_SHARE = 0.2  # of the unbalance in the fault: with more left, it was not over or a pole was still closed
SATURATED_ERROR, BLURRED_ERROR = 0.03, 0.1  # of the change: a restored CT; a window too short, or a filter too long


def bays_of(evidence: Evidence) -> Iterator[Bay]:
    """Of the terminals that are at a grid's bus."""
    record = evidence.record
    elements = {name: each.bay for name, each in evidence.line.terminals.items() if each.bay or each.voltages_only}
    for name in (name for name in elements if name in record.blocks):
        alone = evidence
        if len(record.blocks) > 1:
            onsets_ns = {each: times for each, times in record.onsets_ns.items() if each == name} or record.onsets_ns
            own = {name: min(onsets_ns.values(), default=())}
            alone = measure(evidence.line, replace(record, blocks={name: record.blocks[name]}, onsets_ns=own))
        windows = [each for each in alone.windows if np.isfinite(each.measurements.values[:, 0, VOLTAGE]).all()]
        if windows and (bay := _bay(alone, name, elements[name], _first_strong(windows))):
            yield bay


def _first_strong(windows: Sequence[FaultWindow]) -> FaultWindow:
    """By the voltages, since an opening may change a current as much. A later one may hold the first trip."""
    windows = [each for each in windows if not each.measurements.transient] or windows
    sizes_v = [float(np.abs(each.measurements.changes[0, VOLTAGE]).max()) for each in windows]
    strong = (each for each, size_v in zip(windows, sizes_v, strict=True) if size_v >= max(sizes_v) / 2)
    return min(strong, key=lambda each: each.window.start_s)


def _bay(evidence: Evidence, name: str, element: str | None, window: FaultWindow) -> Bay | None:
    measured, record = window.measurements, evidence.record
    phasors = to_sequences(np.concatenate([measured.values[:, 0], [_after(window)]]))
    reference_v = phasors[BEFORE, VOLTAGE, POSITIVE]
    if abs(reference_v) < LIVE_PU * evidence.line.phase_voltage_v:
        return None
    if not _has_cleared(phasors[:, VOLTAGE]):
        phasors[AFTER] = np.nan
    if measured.delta_connected[0]:
        phasors[:, VOLTAGE, ZERO] = np.nan
    if measured.positive_only:
        phasors[..., [ZERO, NEGATIVE]] = np.nan
    shares = np.array([0.0, SATURATED_ERROR * bool(window.saturated)]) + measured.change_doubt
    shares += BLURRED_ERROR * (window.blurred or measured.transient)
    errors = np.hypot(*or_zero(measured.errors[:, 0]).max(axis=-1))
    errors = np.hypot(errors, shares * or_zero(np.abs(measured.changes[0])).max(axis=-1))
    inception_ns = record.start_ns + record.offsets_ns[name] + round(window.inception_s * NS_PER_S)
    return Bay(name, element, inception_ns, phasors * abs(reference_v) / reference_v, errors)


def _has_cleared(volts: Complexes) -> bool:
    """`volts` are by state and sequence."""
    unbalance_v, sag_v = np.abs(volts - volts[BEFORE]).T[[NEGATIVE, POSITIVE]]
    is_unbalanced = unbalance_v[AFTER] > CLEARED_SHARE * max(unbalance_v[DURING], sag_v[DURING])
    return not (is_unbalanced or np.isclose(sag_v[AFTER], sag_v[DURING], rtol=CLEARED_SHARE))


def _after(window: FaultWindow) -> Complexes:
    signals = window.signals
    last = Window(signals.end_s - AFTER_CYCLES * signals.cycle_s, signals.end_s)
    if last.start_s < max(window.window.end_s, *signals.onsets_s[-1:], 0.0):
        return np.full((2, 3), np.nan + 0j)
    return signals.measure(last).values[DURING, 0]
