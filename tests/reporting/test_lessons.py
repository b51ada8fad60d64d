"""What a line keeps from one event for the next."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from rtlocator.location.line_fit import unevenness
from rtlocator.model.line import SeriesElement
from rtlocator.model.report import in_json_types
from rtlocator.reporting.learnt import ConfirmedPlace
from rtlocator.reporting.lessons import Lessons
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.simulation.scenario import Fault, Opening
from support import year
from support.lines import SOURCES_400_KV, overhead_line
from support.located import codes, faults_in, finals, holds, in_arrival_order, simulated, streamed


def restored(stored, line=year.LINE):
    lessons = Lessons(line)
    lessons.restore(stored)
    return lessons


@cache
def taught():
    """The lessons of eight events as the store hands them back, the faults among them, and the next fault."""
    *earlier, last = year.events(seed=1, count=9)
    lessons, places_km = None, []
    for blocks, true_km in earlier:
        outcome = year.final_outcome(blocks, lessons)
        lessons = json.loads(json.dumps(in_json_types(outcome.lessons or lessons)))
        places_km += [ConfirmedPlace(outcome.report.event_id, outcome.report.distance_km, true_km)] * (
            true_km is not None
        )
    return lessons, places_km, last


def test_a_lines_events_narrow_its_intervals_and_bring_the_place_nearer():
    faults = list(year.faults_of_a_year(seed=0, count=12))[1:]
    assert all(holds(report, true_km) for true_km, *reports in faults for report in reports)
    plain_km, learnt_km, _ = np.sum(
        [[np.ptp(report.interval_km) for report in reports] for _, *reports in faults], axis=0
    )
    assert learnt_km < 0.8 * plain_km
    plain_km, learnt_km, _ = np.sum([[abs(r.distance_km - km) for r in reports] for km, *reports in faults], axis=0)
    assert learnt_km < plain_km


def test_a_crews_finding_counts_once_and_a_wild_one_not_at_all():
    lessons, places_km, _ = taught()
    kept, place = restored(lessons), places_km[0]

    def variance(*found_km):
        kept.confirm(place._replace(found_km=km) for km in found_km)
        return np.square(kept.history.lasting_errors.spread).sum()

    assert variance(place.found_km) == variance(place.found_km) < variance() == variance(place.found_km + 30)


@cache
def late_faults_of_uneven_lines():
    return [fault for seed in range(4) for fault in list(year.faults_of_a_year(seed, 24, uneven=True))[4:]]


def test_an_uneven_lines_faults_teach_how_its_towers_change_and_crews_teach_the_rest():
    errors_km = [[abs(r.distance_km - km) for r in reports] for km, *reports in late_faults_of_uneven_lines()]
    plain_km, learnt_km, confirmed_km = np.sum(errors_km, axis=0)
    assert confirmed_km < learnt_km < plain_km
    spread = restored(taught()[0]).history.lasting_errors.spread[-unevenness.LEARNT_COUNT :]
    assert np.square(spread).sum() < 0.95 * unevenness.LEARNT_COUNT


@pytest.mark.xfail(strict=True, reason="13 of 16: two of the lines change their spacing, which only a crew can show")
def test_an_uneven_lines_narrowed_intervals_hold():
    faults = late_faults_of_uneven_lines()
    assert sum(holds(learnt, km) for km, _, learnt, _ in faults) >= 0.85 * len(faults)


def test_lessons_of_version_1_serve_until_they_are_learnt_again():
    stored = json.loads(Path(__file__).with_name("lessons_version_1.json").read_text())
    lessons, (blocks, true_km) = restored(stored), taught()[2]
    plain, learnt = (year.final_outcome(blocks, each).report for each in (None, stored))
    assert (np.ptp(learnt.interval_km) < np.ptp(plain.interval_km), holds(learnt, true_km)) == (True, True)
    assert not lessons.is_complete
    before = lessons.history.lasting_errors
    lessons.confirm([ConfirmedPlace("unnamed then", stored["sightings"][0][0], taught()[1][0].found_km)])
    assert np.square(lessons.history.lasting_errors.spread).sum() < np.square(before.spread).sum()
    lessons.complete_with(Lessons(year.LINE))
    assert lessons.is_complete and lessons.history.lasting_errors is not None


def test_a_clock_that_jumps_a_century_costs_the_lessons_a_year_at_most():
    lessons, _, (blocks, _) = taught()
    doubts = []
    for years in (1, 100):
        moved = {name: replace(block, t_ns=block.t_ns + years * year.YEAR_NS) for name, block in blocks.items()}
        doubts.append(np.trace(year.final_outcome(moved, lessons).lessons["covariance"]))
    assert doubts[0] == pytest.approx(doubts[1], rel=1e-3)


def test_after_a_ct_is_replaced_the_lessons_are_not_used():
    lessons, _, (blocks, true_km) = taught()
    blocks = blocks | {"R": replace(blocks["R"], scale=(1, 1, 1, 1.02, 0.98, 1.02))}
    plain, learnt = (year.final_outcome(blocks, each).report for each in (None, lessons))
    assert (learnt.interval_km, holds(learnt, true_km)) == (plain.interval_km, True)


def test_lessons_of_other_settings_or_another_version_are_not_used():
    lessons, *_ = taught()
    assert restored(lessons).history.lasting_errors
    assert not restored(lessons, overhead_line(121.0)).history.lasting_errors
    assert not restored(lessons | {"version": 3}).history.lasting_errors


@pytest.mark.parametrize("closing", "SR")
def test_wiring_that_the_load_proved_is_remembered_for_a_reclosing(closing):
    line, other = overhead_line(sources=SOURCES_400_KV), "SR".replace(closing, "")
    openings = (Opening(closing, 0.28, 0.7), Opening(other, 0.28), Opening(closing, 0.78))
    fault = Fault(fault_type="AG", distance_km=37.0, resistance_ohm=5.0, inception_s=0.2031)
    gains = {closing: {"IA": -1, "IB": -1, "IC": -1}}
    first, second = faults_in(finals(line, simulated(line, fault, openings=openings, gains=gains, duration_s=1.0)))
    for report in (first, second):
        assert report.distance_km == pytest.approx(37.0, abs=0.5)
        assert ("ct_polarity", closing) in {finding[:2] for finding in report.findings}


def test_once_a_fault_has_shown_an_unlisted_reactor_no_first_report_takes_the_settings_at_their_word():
    line = overhead_line(120.0)
    built = replace(line, series_elements=(SeriesElement(0.0, 0.4 * line.series_ohm.imag),))
    monitor, reports = LineMonitor(line), []
    for count, distance_km in enumerate((70.0, 90.0)):
        fault = Fault(fault_type="AG", distance_km=distance_km, resistance_ohm=5.0, inception_s=0.2)
        blocks = simulated(built, fault, sources=SOURCES_400_KV, load_angle_deg=3.0)
        later = {name: replace(block, t_ns=block.t_ns + count * 60 * 10**9) for name, block in blocks.items()}
        reports.append(faults_in(streamed(line, in_arrival_order(later), monitor)))
    assert "unlisted_element" in codes(reports[0][-1])
    assert reports[1][-1].stage == "final"
    assert all(holds(report, 90.0) for report in reports[1])


@pytest.mark.parametrize(
    "damage",
    [
        lambda lessons: {key: value for key, value in lessons.items() if key != "faults"},
        lambda lessons: lessons | {"mean": lessons["mean"][1:]},
        lambda lessons: lessons | {"mean": [None] * len(lessons["mean"])},
        lambda lessons: lessons | {"covariance": (-np.array(lessons["covariance"])).tolist()},
    ],
)
def test_damaged_lessons_are_dropped_with_a_warning(damage, caplog):
    lessons, *_ = taught()
    assert restored(lessons).history.lasting_errors is not None
    assert restored(damage(lessons)).history.lasting_errors is None
    assert "damaged" in caplog.text
