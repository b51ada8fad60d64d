"""What must hold of any event: how the line is described changes nothing, and losing data denies no fault."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from rtlocator.model.line import Terminal
from rtlocator.model.phasors import faulted_phases, type_name
from support import hard_events
from support.hard_events import draw
from support.located import codes, faults_in, finals, holds

KINDS = (
    hard_events.clean,
    hard_events.evolving,
    hard_events.one_end_first,
    hard_events.closing,
    hard_events.weak_end,
    hard_events.broken,
    hard_events.series_capacitor,
    hard_events.pmu,
)
SEEDS = range(2)
EVENTS = [pytest.param(kind, seed, id=f"{kind.__name__}-{seed}") for kind in KINDS for seed in SEEDS]


@cache
def drawn(kind, seed):
    event = draw(kind, seed)
    return event, faults_in(finals(event.line, event.blocks))[0]


def listed_the_other_way(event, rng):
    terminals = {name: Terminal(name) for name in reversed(event.line.terminals)}
    return replace(event.line, terminals=terminals), dict(reversed(event.blocks.items())), False, 0


def described_from_the_other_end(event, rng):
    line = event.line
    sections = tuple(replace(section, start=section.end, end=section.start) for section in reversed(line.sections))
    elements = tuple(replace(e, distance_km=line.length_km - e.distance_km, section=None) for e in line.series_elements)
    return replace(line, sections=sections, series_elements=elements), event.blocks, True, 0


def with_phases_renamed(event, rng):
    turn = int(rng.integers(1, 3))
    order = np.roll(range(3), turn)
    return (
        event.line,
        {n: replace(b, data=b.data[:, [*order, *order + 3]]) for n, b in event.blocks.items()},
        False,
        turn,
    )


def with_a_clock_shifted(event, rng):
    name, shift_s = str(rng.choice(list(event.blocks))), rng.choice([0.004, -0.3, 7.0, -3600.0])
    block = event.blocks[name]
    shift_s = round(shift_s) if block.holds_phasors else shift_s  # a PMU's angles count from the top of the second
    return event.line, event.blocks | {name: replace(block, t_ns=block.t_ns + round(shift_s * 1e9))}, False, 0


CHANGES = (listed_the_other_way, described_from_the_other_end, with_phases_renamed, with_a_clock_shifted)


@pytest.mark.parametrize(("kind", "seed"), EVENTS)
def test_the_answer_does_not_depend_on_how_the_line_is_described(kind, seed):
    event, expected = drawn(kind, seed)
    length_km, rng = event.line.length_km, np.random.default_rng(seed)
    for change in CHANGES:
        line, blocks, is_mirrored, turn = change(event, rng)
        report = faults_in(finals(line, blocks))[0]
        places_km = [report.distance_km, *report.interval_km]
        places_km = [length_km - places_km[at] for at in (0, 2, 1)] if is_mirrored else places_km
        assert places_km[0] == pytest.approx(expected.distance_km, abs=1e-3 * length_km), change.__name__
        assert places_km[1:] == pytest.approx(expected.interval_km, abs=5e-3 * length_km), change.__name__
        fault_type = expected.fault_type
        if fault_type:
            fault_type = type_name([(k - turn) % 3 in faulted_phases(fault_type) for k in range(3)], "G" in fault_type)
        assert report.fault_type == fault_type, change.__name__


def rows_after(block, report, delay_s):
    """The row of an end's samples that lies so long after the inception."""
    lead_ns = round(report.analysis["clock_offsets_s"][block.stream] * 1e9)
    return max(0, round(((report.inception_ns + lead_ns - block.t_ns) / 1e9 + delay_s) * block.rate_hz))


def lose(event, report, rng, names, columns):
    start_s, length_s = rng.uniform(-0.03, 0.09), rng.choice([0.002, 0.01, 0.04, 0.08])
    blocks = dict(event.blocks)
    for name in names:
        data = blocks[name].data.copy()
        first, stop = (rows_after(blocks[name], report, t_s) for t_s in (start_s, start_s + length_s))
        data[first:stop, columns] = np.nan
        blocks[name] = replace(blocks[name], data=data)
    return blocks


def a_gap_at_one_end(event, report, rng):
    return lose(event, report, rng, [str(rng.choice(list(event.blocks)))], slice(None))


def a_gap_at_every_end(event, report, rng):
    return lose(event, report, rng, event.blocks, slice(None))


def a_gap_in_one_channel(event, report, rng):
    return lose(event, report, rng, [str(rng.choice(list(event.blocks)))], int(rng.integers(6)))


def without(event, names, columns):
    kept = ~np.isin(range(6), columns)
    return event.blocks | {
        n: replace(event.blocks[n], data=np.where(kept, event.blocks[n].data, np.nan)) for n in names
    }


def a_channel_lost(event, report, rng):
    return without(event, [str(rng.choice(list(event.blocks)))], [rng.integers(6)])


def a_phase_lost_at_every_end(event, report, rng):
    phase = rng.integers(3)
    return without(event, event.blocks, [phase, phase + 3])


def an_end_lost(event, report, rng):
    name = str(rng.choice(list(event.blocks)))
    return {name: event.blocks[name]}


def the_start_cut(event, report, rng):
    at_s = rng.uniform(-0.05, 0.04)
    return {name: block.cut(rows_after(block, report, at_s), len(block)) for name, block in event.blocks.items()}


def the_end_cut(event, report, rng):
    at_s = rng.uniform(0.003, 0.06)
    return {name: block.cut(0, rows_after(block, report, at_s)) for name, block in event.blocks.items()}


LOSSES = (
    a_gap_at_one_end,
    a_gap_at_every_end,
    a_gap_in_one_channel,
    a_channel_lost,
    a_phase_lost_at_every_end,
    an_end_lost,
    the_start_cut,
    the_end_cut,
)


def untruths(event, expected, rng):
    for loss in LOSSES:
        reports = finals(event.line, loss(event, expected, rng))
        faults, said = faults_in(reports), [(r.verdict, r.interval_km, sorted(codes(r))) for r in reports]
        is_denied = not faults and reports and all(report.verdict != "undetermined" for report in reports)
        is_misplaced = any(report.interval_km and not holds(report, event.distance_km) for report in faults)
        if is_denied or is_misplaced or any("internal_error" in codes(report) for report in reports):
            yield loss.__name__, said


@pytest.mark.parametrize(("kind", "seed"), EVENTS)
def test_losing_data_never_denies_a_fault_or_moves_it_out_of_its_interval(kind, seed):
    assert list(untruths(*drawn(kind, seed), np.random.default_rng([seed, KINDS.index(kind)]))) == []
