"""Files teach the line's one memory, in any order, and it outlives restarts and corrected settings."""

import functools
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from rtlocator.model.report import Origin
from rtlocator.records.playback import events_in, locate_streams
from rtlocator.reporting.lessons import Lessons
from rtlocator.store.crew import record_found
from rtlocator.store.database import FILE_NAME
from rtlocator.store.events import EventStore
from support import year
from support.folder_site import dated, record
from support.gateway import LINE
from support.lines import SOURCES_400_KV
from support.located import as_stream, in_arrival_order
from support.processes import eventually


@functools.cache
def nine_events():
    return [(dated(blocks, 400 - 40 * at), km) for at, (blocks, km) in enumerate(year.events(seed=1, count=9))]


def streams(blocks):
    return {end: [as_stream(block)] for end, block in blocks.items()}


def put_year(site):
    for number, (blocks, _) in enumerate(nine_events()):
        site.put(blocks, f"{9 - number}")


def doubt(lessons):
    return float(np.square(lessons.history.lasting_errors.spread).sum())


def test_an_archive_teaches_as_the_same_events_would_one_after_the_other(site):
    put_year(site)
    *_, last = site.run(line=year.LINE)
    lessons = Lessons(year.LINE)
    *_, (expected,) = (events_in(year.LINE, streams(blocks), lessons) for blocks, _ in nine_events())
    (unlearnt,) = locate_streams(year.LINE, streams(nine_events()[-1][0]))
    assert last["interval_km"] == pytest.approx(expected.outcome.report.interval_km, abs=0.01)
    assert np.ptp(last["interval_km"]) < 0.9 * np.ptp(unlearnt.report.interval_km)


def test_far_ends_that_come_later_teach_each_event_once(site):
    async def check(site):
        for ends in ("S", "R", "SR"):
            for number, (blocks, _) in enumerate(nine_events()):
                # The third time they are other files, of the same samples.
                site.put({end: blocks[end].cut(len(ends) - 1, len(blocks[end])) for end in ends}, f"{ends}{number}")
            await site.settled()

    assert len(site.run(check, year.LINE)) == 9
    assert site.lessons.to_json_types()["events"] == 9


def test_an_old_file_adds_to_what_the_streams_taught_and_overwrites_nothing(site):
    line = replace(LINE, sources={})
    weak = {node: replace(each, z1_ohm=3 * each.z1_ohm) for node, each in SOURCES_400_KV.items()}
    old = dated(year.simulate(LINE, year.Scenario(faults=(year.Fault(distance_km=70.0),), sources=weak)), 2500)

    async def check(site):
        monitor = site.served.monitor
        records = [each for name, block in in_arrival_order(record()) for each in monitor.feed(name, block)]
        (live,) = [monitor.decide(each) for each in (*records, *monitor.flush()) if each.stage == "final"]
        assert live.origin is Origin.LIVE
        await site.keep(live, 0)
        before, doubt_before = site.lessons.history, doubt(site.lessons)
        await site.drop(old)
        assert site.lessons.history.sources == before.sources
        assert doubt(site.lessons) < doubt_before

    assert [report["verdict"] for report in site.run(check, line)] == ["internal"] * 2
    with closing(EventStore(site.settings.service.data_dir)) as store:
        taught = store.taught(line.name)
    assert taught.sources["S"].z1_ohm == pytest.approx(SOURCES_400_KV["S"].z1_ohm, rel=0.05)
    assert taught.lessons["events"] == 2


def test_a_crews_finding_counts_at_once_and_so_does_its_correction(site):
    put_year(site)

    async def enter(event_id, found_km):
        before = site.lessons.history
        record_found(site.settings.service.data_dir, event_id, found_km, None, "")
        await eventually(lambda: site.lessons.history is not before, "the finding to count")
        return site.lessons.history.lasting_errors.mean

    async def check(site):
        last, true_km = site.stored()[-1]["event_id"], nine_events()[-1][1]
        unconfirmed = doubt(site.lessons)
        right, wrong, corrected = [await enter(last, km) for km in (true_km, true_km + 1, true_km)]
        assert doubt(site.lessons) < unconfirmed
        assert list(right) == list(corrected) != list(wrong)

    site.run(check, year.LINE)
    confirmed = doubt(site.lessons)
    site.run(line=year.LINE)
    assert doubt(site.lessons) == pytest.approx(confirmed)


@pytest.mark.parametrize(
    ("change", "section", "events"),
    [
        ("DELETE FROM lessons", {}, 9),
        ("UPDATE lessons SET lessons = json_set(lessons, '$.mean', 'damaged')", {}, 9),
        ("UPDATE lessons SET lessons = json_set(lessons, '$.version', 99)", {}, 9),
        ("", {"z0_ohm_per_km": 1.03 * year.LINE.sections[0].z0_ohm_per_km}, 9),
        ("", {"length_km": 121.0}, 0),
    ],
    ids=["none stored", "damaged", "another version", "a corrected Z0", "a rebuilt line"],
)
def test_lessons_are_learnt_again_from_the_stored_events(site, change, section, events):
    put_year(site)
    site.run(line=year.LINE)
    with closing(sqlite3.connect(site.settings.service.data_dir / FILE_NAME)) as connection, connection:
        connection.execute(change)
    line = replace(year.LINE, sections=(replace(year.LINE.sections[0], **section),))
    assert len(site.run(line=line)) == 9
    assert not site.reports
    with closing(EventStore(site.settings.service.data_dir)) as store:
        lessons = store.taught(line.name).lessons
    assert (lessons["events"], lessons["is_complete"]) == (events, True)


def test_a_slip_in_the_settings_costs_no_lessons_once_it_is_mended(site):
    put_year(site)
    site.run(line=year.LINE)
    with closing(sqlite3.connect(site.settings.service.data_dir / FILE_NAME)) as connection, connection:
        connection.execute("DELETE FROM records WHERE event_id != (SELECT max(event_id) FROM events)")
    for length_km in (12.0, 1200.0, 120.0):
        site.run(line=replace(year.LINE, sections=(replace(year.LINE.sections[0], length_km=length_km),)))
    assert site.lessons.to_json_types()["events"] == 9
