"""Ends that are late, and ends whose clocks are wrong: both look behind, and only an event tells them apart."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from rtlocator.reporting.monitor import LineMonitor
from rtlocator.simulation.pmu import pmu_phasors
from rtlocator.simulation.scenario import Fault, Opening
from rtlocator.watch.line_watch import LineWatch
from support.lines import SOURCES_400_KV, overhead_line, three_terminal_line
from support.located import codes, simulated

NS = 10**9
LINE = overhead_line(sources=SOURCES_400_KV)
FAULT = Fault(fault_type="BG", distance_km=37.0, resistance_ohm=10.0, inception_s=0.4031)
QUIET_S = 3  # before the simulated samples
BLOCK_S = 0.02


@functools.cache
def case(kind):
    line, fault, changes = LINE, FAULT, {}
    if kind == "elsewhere":
        fault = replace(FAULT, distance_km=None, behind="R", end_s=0.48)
        changes = {"clearing_cycles": None}
    elif kind == "reclosing":
        changes = {"dead_time_s": 1.0}
    elif kind == "second zone":
        changes = {"openings": (Opening("S", 0.46), Opening("R", 0.8))}
    elif kind == "three ends":
        line, fault = three_terminal_line(), replace(FAULT, distance_km=25.0, section="S-J")
    blocks = simulated(line, fault, duration_s=2.4, locked=True, **changes)
    if kind == "reports":
        blocks = {name: pmu_phasors(block, 50.0, 50.0, "P") for name, block in blocks.items()}
    return line, blocks


def lengthened(block, before_s, after_s):
    """With a fifth of a second from near its start, and its last, repeated."""
    size, at = round(block.rate_hz / 5), round(block.rate_hz / 10)
    before, after = (
        [block.data[at : at + size]] * round(5 * before_s),
        [block.data[-at - size : -at]] * round(5 * after_s),
    )
    data = np.concatenate([*before, block.data[at:-at], *after])
    return replace(block, t_ns=block.time_ns(at) - round(before_s * NS), data=data)


def arriving(blocks, late_s=None, ahead_s=None, from_s=0, quiet_s=QUIET_S, locked=True):
    """[(arrival, terminal, block)], until every end's event has come. An end falls behind `from_s` after the start."""
    late_s, ahead_s, queue = late_s or {}, ahead_s or {}, []
    for name, block in blocks.items():
        long = lengthened(block, quiet_s, max(late_s.values(), default=0) - late_s.get(name, 0) + 2)
        size = round(BLOCK_S * block.rate_hz)
        for at in range(0, len(long), size):
            piece = long.cut(at, at + size)
            arrival_ns = piece.end_ns + round(late_s.get(name, 0) * NS) * (at >= from_s * block.rate_hz)
            stamp_ns = piece.t_ns + round(ahead_s.get(name, 0) * NS)
            queue.append((arrival_ns, name, replace(piece, t_ns=stamp_ns, locked=locked)))
    return sorted(queue, key=lambda entry: entry[0])


def watched(watch, queue):
    """[(arrival, record)], with the hints that the service gives: before the first block, and each second."""
    records, hinted_ns = [], {}
    for arrival_ns, name, block in queue:
        if arrival_ns - hinted_ns.get(name, 0) >= NS:
            hinted_ns[name] = arrival_ns
            watch.hint_clock(name, block.end_ns - arrival_ns)
        records += [(arrival_ns, record) for record in watch.feed(name, block)]
    return records


def stored(line, queue):
    """The report on each event's last record."""
    monitor = LineMonitor(line)
    last = {record.event_id: record for _, record in watched(monitor, queue) if record.stage != "early"}
    return [monitor.decide(replace(record, stage="final")).report for record in last.values()]


@functools.cache
def on_time(kind):
    line, blocks = case(kind)
    return stored(line, arriving(blocks))


def assert_as_on_time(kind, reports):
    expected = on_time(kind)
    assert [report.verdict for report in reports] == [report.verdict for report in expected]
    for report, prompt in zip(reports, expected, strict=True):
        assert report.method == prompt.method
        assert report.distance_km == pytest.approx(prompt.distance_km, abs=0.1)
        assert codes(report) == codes(prompt)


@pytest.mark.parametrize("from_s", [0, 1.5], ids=["from the start", "falling behind"])
@pytest.mark.parametrize("late_s", [1, 2.5, 3, 5, 8, 25])
@pytest.mark.parametrize("late", "SR")
def test_a_late_end_is_in_the_one_event(late, late_s, from_s):
    monitor = LineMonitor(LINE)
    records = watched(monitor, arriving(case("fault")[1], {late: late_s}, from_s=from_s))
    *earlier, report = (outcome.report for _, record in records if (outcome := monitor.decide(record)))
    assert {each.event_id for each in earlier} == {report.event_id}
    assert (report.method, report.distance_km) == ("multi_end_fit", pytest.approx(37.0, abs=0.1))
    assert_as_on_time("fault", [report])


@pytest.mark.parametrize("late_s", [1, 2.5, 4, 7])
@pytest.mark.parametrize("late", "SR")
@pytest.mark.parametrize("kind", ["elsewhere", "reclosing", "reports", "three ends"])
def test_every_kind_of_event_ends_as_it_would_on_time(kind, late, late_s):
    line, blocks = case(kind)
    assert_as_on_time(kind, stored(line, arriving(blocks, {late: late_s})))


def test_two_of_three_ends_are_late_by_different_times():
    line, blocks = case("three ends")
    assert_as_on_time("three ends", stored(line, arriving(blocks, {"R": 3.5, "T": 8})))


@pytest.mark.parametrize("late_s", [2, 6])
@pytest.mark.parametrize("late", "SR")
def test_a_late_end_that_trips_after_the_other_makes_no_second_fault(late, late_s):
    first, *others = stored(LINE, arriving(case("second zone")[1], {late: late_s}))
    assert_as_on_time("second zone", [first])
    assert {report.verdict for report in others} <= {"no_fault", "undetermined"}


def test_a_late_fault_that_arrives_with_the_next_shot_is_not_paired_with_it():
    line, blocks = case("reclosing")
    first, second = (report.inception_ns for report in on_time("reclosing"))
    for late_s in ((second - first) / NS, (second - first) / NS + 0.03):
        assert_as_on_time("reclosing", stored(line, arriving(blocks, {"R": late_s})))


@pytest.mark.parametrize("late_s", [2, 2.9, 5])
def test_an_end_that_is_far_behind_does_not_hold_up_the_first_record(late_s):
    queues = (arriving(case("fault")[1], {"R": each_s}, quiet_s=7) for each_s in (0, late_s))
    (prompt_ns, _), (late_ns, _) = (watched(LineWatch(LINE), queue)[0] for queue in queues)
    assert late_ns <= prompt_ns


@pytest.mark.parametrize("locked", [True, False, None])
@pytest.mark.parametrize("ahead_s", [-37, -18, -5, -2.5, 1, 5, 18, 19, 37, 3600])
@pytest.mark.parametrize("wrong", "SR")
def test_a_clock_that_is_wrong_by_seconds_is_paired(wrong, ahead_s, locked):
    line, blocks = case("reclosing")
    records = [r for _, r in watched(LineWatch(line), arriving(blocks, ahead_s={wrong: ahead_s}, locked=locked))]
    assert [record.stage for record in records if record.stage != "early"] == ["final", "final"]
    for record in (record for record in records if record.stage == "final"):
        assert record.onsets_ns["S"][0] == pytest.approx(record.onsets_ns["R"][0], abs=2e6)
        assert abs(record.offsets_ns["S"] - record.offsets_ns["R"]) == pytest.approx(abs(ahead_s) * NS, abs=2e6)


@pytest.mark.parametrize("kind", ["fault", "elsewhere"])
@pytest.mark.parametrize(("late_s", "locked"), [(18, True), (5, False), (5, None)])
def test_a_late_end_that_was_taken_for_a_wrong_clock_is_put_right_by_its_time_stamps(kind, late_s, locked):
    line, blocks = case(kind)
    assert_as_on_time(kind, stored(line, arriving(blocks, {"R": late_s}, quiet_s=late_s + 3, locked=locked)))


@pytest.mark.parametrize("from_s", [0, 1.5], ids=["from the start", "falling behind"])
@pytest.mark.parametrize("kind", ["fault", "elsewhere"])
def test_past_the_limit_an_event_stays_as_one_end_saw_it(kind, from_s):
    line, blocks = case(kind)
    queue = arriving(blocks, {"R": 40}, from_s=from_s, quiet_s=44)
    (record,) = (record for _, record in watched(LineWatch(line), queue) if record.stage != "early")
    assert (record.stage, list(record.blocks)) == ("final", ["S"])
