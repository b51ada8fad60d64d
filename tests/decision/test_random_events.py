"""A few seeded events of each hard kind. `benchmarks/hard_events.py` runs hundreds."""

import numpy as np
import pytest

from support import hard_events
from support.hard_events import draw
from support.located import codes, faults_in, finals, holds, staged

SEEDS = range(12)
# The mean and the worst error, in percent of the line.
LIMITS = {
    hard_events.clean: (0.03, 0.1),
    hard_events.arcing: (0.08, 0.25),
    hard_events.line_ends: (0.03, 0.1),
    hard_events.evolving: (0.03, 0.1),
    hard_events.one_end_first: (0.08, 0.3),
    hard_events.miswired: (0.05, 0.3),
    hard_events.pmu: (0.03, 0.1),
    hard_events.three_terminal: (0.03, 0.1),
    hard_events.tapped: (0.2, 1.0),
    hard_events.reclosing: (0.03, 0.1),
    hard_events.after_another: (0.03, 0.1),
}


def error_percent(report, event):
    return 100 * abs(report.distance_km - event.distance_km) / event.line.length_km


@pytest.mark.parametrize("family", LIMITS, ids=lambda family: family.__name__)
def test_every_stage_is_right(family):
    errors = []
    for seed in SEEDS:
        event = draw(family, seed)
        *early, final = faults_in(staged(event.line, event.blocks))
        assert [report.stage for report in early] in ([], ["first"], ["first", "update"]), seed
        assert (final.stage, final.fault_type, final.section) == ("final", event.fault_type, event.section), seed
        assert all(holds(report, event.distance_km) for report in (*early, final)), seed
        assert event.finding is None or event.finding in codes(final), seed
        errors.append(error_percent(final, event))
    assert np.mean(errors) < LIMITS[family][0]
    assert max(errors) < LIMITS[family][1]


def test_saturated_cts_and_capacitive_vts_widen_the_interval_as_far_as_they_mislead():
    events = [draw(hard_events.rough, seed) for seed in range(40)]
    reports = [faults_in(staged(event.line, event.blocks)) for event in events]
    assert [stages[-1].fault_type for stages in reports] == [event.fault_type for event in events]
    assert np.median([error_percent(stages[-1], event) for stages, event in zip(reports, events, strict=True)]) < 0.4
    for stage in (0, -1):
        assert sum(holds(stages[stage], event.distance_km) for stages, event in zip(reports, events, strict=True)) >= 36


# The last are power swings and openings on wrong clocks, a CT that stays saturated, and samples that slip.
@pytest.mark.parametrize("seed", [*range(60), 125, 310, 883, 999, 1064, 1298, 1483, 2016, 2690, 2988, 20432])
def test_nothing_harmless_is_called_a_fault_at_any_stage(seed):
    event = draw(hard_events.harmless, seed)
    assert not faults_in(staged(event.line, event.blocks)), event.scenario


@pytest.mark.parametrize("seed", [*range(16), 1021, 20102, 20858, 30799, 30812])
def test_nor_on_a_tapped_line(seed):
    event = draw(hard_events.harmless_at_a_tap, seed)
    assert not faults_in(staged(event.line, event.blocks)), event.scenario


def test_a_three_phase_fault_that_hardly_sags_the_voltage_is_not_a_taps_load():
    event = draw(hard_events.three_terminal, 20022)
    (report,) = faults_in(finals(event.line, event.blocks))
    assert (report.fault_type, holds(report, event.distance_km)) == ("ABC", True)


@pytest.mark.parametrize("seed", [20, 53, 94, 217])
def test_two_phases_to_earth_beside_a_tap(seed):
    event = draw(hard_events.tapped, seed)
    (report,) = faults_in(finals(event.line, event.blocks))
    assert (report.fault_type, holds(report, event.distance_km)) == (event.fault_type, True)


@pytest.mark.parametrize("seed", [70, 74, 2099, 5072])
def test_a_fault_that_the_trigger_overlooks_after_a_greater_one_is_found(seed):
    event = draw(hard_events.after_another, seed)
    (report,) = faults_in(finals(event.line, event.blocks))
    assert error_percent(report, event) < 0.1


@pytest.mark.parametrize("seed", [2004, 2024, 10012])
def test_a_wrong_ratio_under_light_or_heavy_load_misleads_no_report(seed):
    event = draw(hard_events.miswired, seed)
    reports = faults_in(staged(event.line, event.blocks))
    assert "ct_ratio" in codes(reports[-1])
    assert all(holds(report, event.distance_km) for report in reports)


@pytest.mark.parametrize("seed", [2000, 5049, 6242])
def test_a_fault_far_down_an_unmeasured_branch(seed):
    event = draw(hard_events.three_terminal, seed)
    (report,) = faults_in(finals(event.line, event.blocks))
    assert (report.section, list(event.line.terminals)) == ("J-T", ["S", "R"])
    assert error_percent(report, event) < 1.0


def test_a_healthy_phase_beside_a_dead_channel_is_not_taken_for_saturated():
    event = draw(hard_events.miswired, 81)
    (report,) = faults_in(finals(event.line, event.blocks))
    assert (report.fault_type, codes(report) - {"clock_offset"}) == (event.fault_type, {"missing_channel"})
