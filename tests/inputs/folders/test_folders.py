"""Which files are read, and which of them are one event."""

import os
import shutil
from dataclasses import replace

import pytest

from rtlocator.inputs.folders import drop_folder
from rtlocator.model.errors import ServiceError, SettingsError
from rtlocator.records.playback import locate_streams
from support.folder_site import DAY_S, later, record
from support.gateway import LINE
from support.located import as_stream
from support.processes import eventually

HOUR_S = 3600


def summary(report):
    ends = "".join(report["analysis"]["clock_offsets_s"])
    return ends, report["revision"] or 1, "paired_by_fit" in [finding["code"] for finding in report["findings"]]


def test_ends_that_come_together_make_one_report_and_nothing_is_read_twice(site, tmp_path):
    site.put(record())

    async def again(site):
        for suffix in ("cfg", "dat"):
            shutil.copyfile(tmp_path / f"S/a.{suffix}", tmp_path / f"S/copy.{suffix.upper()}")
        await site.settled()
        assert (site.reports, site.inputs["S"].counts, site.inputs["R"].counts) == ([], {}, {})

    (report,) = site.run()
    assert (summary(report), report["distance_km"]) == (("SR", 1, False), pytest.approx(30, abs=0.1))
    assert site.run(again) == [report]


def test_two_copies_that_come_together_are_one(site):
    site.put(record())
    site.put(record(), "copy")
    assert [summary(report) for report in site.run()] == [("SR", 1, False)]
    assert site.inputs["S"].counts == {"read": 1}


@pytest.mark.parametrize("clock_error_s", [0, -3 * HOUR_S + 40, -9000 * HOUR_S + 444])
def test_a_far_ends_file_revises_the_event_seen_live_whatever_its_clock_says(site, clock_error_s):
    async def check(site):
        (live,) = locate_streams(LINE, {"S": [as_stream(record()["S"])]})
        await site.keep(live, 0)
        await site.drop({"R": later(record()["R"], clock_error_s)})
        assert [report["event_id"] for report in site.reports] == [live.report.event_id] * 2

    (report,) = site.run(check, S="zmq://127.0.0.1:1/S")
    assert (summary(report), report["distance_km"]) == (("SR", 2, clock_error_s != 0), pytest.approx(30, abs=0.1))
    assert not report["historic"]


@pytest.mark.parametrize(
    ("one", "other"),
    [((), (30.0, "BG")), ((), (60.0,)), ((73.5, "AG", 25.0), (69.9,)), ((28.0, "AG", 25.0), (13.4, "AG", 1.0))],
    ids=["another type", "another place", "a poor fit", "like a through fault"],
)
def test_the_ends_of_different_faults_are_not_joined(site, one, other):
    async def check(site):
        await site.drop({"S": record(*one)["S"]})
        await site.drop({"R": later(record(*other)["R"], 20)})

    assert [summary(report) for report in site.run(check)] == [("S", 1, False), ("R", 1, False)]


@pytest.mark.parametrize(
    ("apart_s", "events"), [(9 * DAY_S, 2), (HOUR_S + 60, 2), (HOUR_S, 1), (HOUR_S + 18, 1), (7, 1)], ids=str
)
@pytest.mark.parametrize("together", [True, False])
def test_locked_clocks_keep_like_faults_apart_but_for_a_zone_or_a_lost_lock(site, apart_s, events, together):
    async def check(site):
        site.put({"S": later(record(locked=True)["S"], -apart_s)})
        if not together:
            await site.settled()
        await site.drop({"R": record(31.0, locked=True)["R"]})

    assert len(site.run(check)) == events


def test_in_an_archive_an_end_that_recorded_alone_takes_no_other_faults_end(site):
    site.put({"S": record(days_ago=100)["S"]}, "alone")
    site.put({"R": record(31.0, days_ago=50)["R"]}, "alone")
    site.put({"S": later(record(29.0, days_ago=20)["S"], -HOUR_S - 5)}, "an hour before")
    site.put(record(days_ago=20), "both")
    assert [summary(report) for report in site.run()] == [(ends, 1, False) for ends in ("S", "R", "S", "SR")]


def test_records_without_a_date_that_are_copied_together_stay_apart(site, tmp_path):
    for name, km in (("a", 30.0), ("b", 60.0)):
        site.put({"S": record(km)["S"]}, name)
        rows = (tmp_path / f"S/{name}.cfg").read_text().splitlines()
        rows = ["32/00/0," + row.split(",")[1] if row.count("/") == 2 else row for row in rows]
        (tmp_path / f"S/{name}.cfg").write_text("\n".join(rows) + "\n")
    for path in (tmp_path / "S").iterdir():
        os.utime(path, (1_700_000_000,) * 2)
    assert sorted(report["distance_km"] for report in site.run()) == pytest.approx([30, 60], abs=2)


def test_of_two_like_faults_the_far_end_joins_its_own(site):
    async def check(site):
        await site.drop({"S": record(63.6)["S"]})
        await site.drop({"S": later(record(69.9)["S"], 30)}, "b")
        await site.drop({"R": later(record(69.9)["R"], 30 - 25)})

    first, second = site.run(check)
    assert (summary(first), summary(second)) == (("S", 1, False), ("SR", 2, True))
    assert second["distance_km"] == pytest.approx(69.9, abs=0.2)


def test_a_second_fault_at_the_same_place_is_a_second_event_and_a_restart_keeps_the_first_joinable(site):
    async def near_end(site):
        await site.drop({"S": record()["S"]})
        await site.drop({"S": later(record()["S"], 30)}, "b")

    site.run(near_end)
    reports = site.run(lambda site: site.drop({"R": later(record()["R"], 30)}))
    assert [summary(report) for report in reports] == [("S", 1, False), ("SR", 2, False)]


def test_one_record_of_two_shots_revises_both(site):
    shots = record(duration_s=1.0, dead_time_s=0.5)

    async def check(site):
        for outcome in locate_streams(LINE, {"S": [as_stream(shots["S"])]}):
            await site.keep(outcome, 0)
        await site.drop({"R": later(shots["R"], 0.8)})

    first, second = site.run(check)
    assert [summary(report) for report in (first, second)] == [("SR", 2, True)] * 2
    assert [first["distance_km"], second["distance_km"]] == pytest.approx([30, 30], abs=0.3)
    assert second["previous_event_id"] == first["event_id"]


@pytest.mark.parametrize("way", ["one file", "two files", "a restart between", "the newest first"])
def test_reclosing_shots_in_files_are_linked(site, way):
    whole = record(duration_s=1.0, dead_time_s=0.5)
    halves = [
        {end: each.cut(at, at + len(each) // 2) for end, each in whole.items()} for at in (0, len(whole["S"]) // 2)
    ]
    files = [whole] if way == "one file" else halves[::-1] if way == "the newest first" else halves

    async def check(site):
        while files:
            await site.drop(files.pop(0), f"part {len(files)}")
            if way == "a restart between":
                return

    while files:
        reports = site.run(check)
    first, second = sorted((r for r in reports if r["verdict"] == "internal"), key=lambda r: r["inception_ns"])
    assert (first["previous_event_id"], second["previous_event_id"]) == (None, first["event_id"])
    assert second["analysis"]["dead_time_s"] == pytest.approx(0.5, abs=0.03)
    assert "repeated_fault" not in str([first, second])


def test_a_half_copied_record_waits_and_a_bad_one_is_reported_once_and_left_alone(site, tmp_path, monkeypatch):
    site.put({"S": record()["S"]})
    whole = (tmp_path / "S/a.dat").read_bytes()
    (tmp_path / "S/a.dat").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "S/bad.cff").write_bytes(b"junk")
    (tmp_path / "S/b.dat.part").write_bytes(b"junk")

    async def check(site):
        source = site.inputs["S"]
        assert ([each.is_put_off for each in source.folder._records.values()], source.counts) == ([True] * 2, {})
        (tmp_path / "S/a.dat").write_bytes(whole)
        await eventually(lambda: "a.cfg" in source.folder.memos, "the whole record")
        monkeypatch.setattr(drop_folder, "PATIENCE_S", 0.0)
        await eventually(lambda: "bad.cff" in source.folder.memos, "the refusal")
        assert source.counts == {"read": 1, "refused": 1}
        assert "bad.cff was refused" in source.problem

    async def again(site):
        (tmp_path / "R").rmdir()
        await eventually(lambda: site.inputs["R"].link.problem, "the missing folder")
        assert not site.inputs["S"].counts

    assert [summary(report) for report in site.run(check)] == [("S", 1, False)]
    site.run(again)
    assert (tmp_path / "S/bad.cff").read_bytes() == b"junk"


def test_a_name_that_is_not_utf_8_is_a_name_like_any_other(site, tmp_path, monkeypatch):
    monkeypatch.setattr(drop_folder, "PATIENCE_S", 0.0)
    site.put(record())
    for path in list(tmp_path.glob("[SR]/a.*")):
        path.rename(path.with_stem(os.fsdecode("Störung".encode("latin-1"))))
    (tmp_path / "S" / os.fsdecode(b"\xe9.cfg")).write_bytes(b"junk")

    async def check(site):
        assert site.service.health().status()["alarms"] == []
        assert site.inputs["S"].counts["refused"] == 1

    assert [summary(report) for report in site.run(check)] == [("SR", 1, False)]
    site.run()
    assert not site.inputs["S"].counts


def test_two_ends_cannot_read_the_same_records(site):
    with pytest.raises(SettingsError, match="S and R both read folder:S"):
        site.run(R="folder:S")


def test_a_file_of_an_event_whose_waveforms_are_gone_makes_no_second_event(site):
    async def check(site):
        (live,) = locate_streams(LINE, {end: [as_stream(block)] for end, block in record().items()})
        await site.keep(replace(live, records={}), 0)
        await site.drop({"S": later(record()["S"], 0.01)})
        assert len(site.reports) == 1

    assert len(site.run(check)) == 1


def test_files_outlast_a_share_that_goes_away_for_a_moment(site, tmp_path, monkeypatch):
    scan = drop_folder.DropFolder.scan

    def scan_and_vanish(folder):
        if (due := scan(folder)) and not (tmp_path / "was away").exists():
            folder.path.rename(tmp_path / "was away")
        return due

    async def check(site):
        monkeypatch.setattr(drop_folder.DropFolder, "scan", scan_and_vanish)
        site.put({"S": record()["S"]})
        await eventually(lambda: site.inputs["S"].problem, "the failure")
        monkeypatch.setattr(drop_folder.DropFolder, "scan", scan)
        monkeypatch.setattr(drop_folder, "PATIENCE_S", 0.0)
        (tmp_path / "was away").rename(tmp_path / "S")
        await eventually(lambda: site.reports, "the report")

    assert len(site.run(check)) == 1


def test_a_far_end_joins_an_event_whose_waveforms_wait_for_the_disk(site, monkeypatch):
    def refuse(_):
        raise ServiceError("database or disk is full")

    async def check(site):
        with monkeypatch.context() as patch:
            patch.setattr("rtlocator.store.events.encode_records", refuse)
            for end in "SR":
                await site.drop({end: record()[end]})

    assert [summary(report) for report in site.run(check)] == [("SR", 2, False)]
