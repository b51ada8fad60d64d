"""Files dropped into real folders, through to a real store. Only the waiting times are cut."""

import asyncio
import contextlib
import functools
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest

from rtlocator.delivery.dispatch import Dispatch
from rtlocator.formats.comtrade.writer import write_comtrade
from rtlocator.inputs.folders import drop_folder, line_folders
from rtlocator.model.errors import SettingsError
from rtlocator.model.service_settings import ServiceSettings
from rtlocator.records.playback import locate_streams
from rtlocator.simulation.scenario import Fault, Scenario
from rtlocator.simulation.simulator import simulate
from rtlocator.store.history import Selection, read_entries
from rtlocator.store.storage import Storage
from rtlocator.transports.base import cancel
from support.gateway import LINE, NS
from support.located import as_stream
from support.processes import eventually

HOUR_S = 3600


@functools.cache
def record(distance_km=30.0, fault_type="AG", resistance_ohm=5.0, **scenario):
    fault = Fault(fault_type=fault_type, distance_km=distance_km, resistance_ohm=resistance_ohm, inception_s=0.105)
    return simulate(LINE, Scenario(faults=(fault,), noise_percent=0.01, **scenario))


def later(block, seconds):
    return replace(block, t_ns=block.t_ns + round(seconds * NS))


def wired(**inputs):
    terminals = {end: replace(LINE.terminals[end], inputs=(inputs.get(end, f"folder:{end}"),)) for end in "SR"}
    return replace(LINE, terminals=terminals)


@pytest.fixture
def serve(tmp_path, monkeypatch):
    for module, name in ((drop_folder, "QUIET_S"), (line_folders, "SCAN_S"), (line_folders, "GATHER_S")):
        monkeypatch.setattr(module, name, 0.03)
    monkeypatch.setattr(drop_folder, "PATIENCE_S", 1e9)
    for end in "SR":
        (tmp_path / end).mkdir()

    async def main(check, line):
        storage = Storage(ServiceSettings(data_dir=tmp_path / "data"), lambda line: "")
        await storage.open(())
        dispatch, reports = Dispatch({}, storage, lambda *_: None), []
        folders = line_folders.LineFolders(line, tmp_path, tmp_path / "data", storage, dispatch.keep)
        dispatch.final_listeners += [folders.note, reports.append]
        inputs = {source.terminal.name: source for source in folders.inputs}

        async def settled(end, name):
            async with asyncio.timeout(250):  # a cold start compiles the kernels
                while name not in await storage.memos(inputs[end].topic):
                    await asyncio.sleep(0.03)

        async def drop(end, block, name="a.cfg"):
            write_comtrade(tmp_path / end / name, block)
            await settled(end, name)

        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(storage.close)
            stack.push_async_callback(cancel, asyncio.create_task(folders.run()))
            await check(SimpleNamespace(drop=drop, settled=settled, reports=reports, inputs=inputs, keep=dispatch.keep))
        assert not folders.defects

    def run(check, line=None):
        asyncio.run(main(check, line or wired()))
        return [entry.report for entry in read_entries(tmp_path / "data", Selection())]

    return run


def summary(report):
    ends = "".join(report["analysis"]["clock_offsets_s"])
    return ends, report["revision"] or 1, "paired_by_fit" in [finding["code"] for finding in report["findings"]]


def test_ends_that_come_together_make_one_report_and_nothing_is_read_twice(serve, tmp_path):
    for end, block in record().items():
        write_comtrade(tmp_path / end / "a.cfg", block)

    async def again(site):
        for suffix in ("cfg", "dat"):
            shutil.copyfile(tmp_path / f"S/a.{suffix}", tmp_path / f"S/copy.{suffix.upper()}")
        await site.settled("S", "copy.cfg")
        assert (site.reports, site.inputs["S"].counts, site.inputs["R"].counts) == ([], {}, {})

    (report,) = serve(lambda site: site.settled("R", "a.cfg"))
    assert (summary(report), report["distance_km"]) == (("SR", 1, False), pytest.approx(30, abs=0.1))
    assert serve(again) == [report]


@pytest.mark.parametrize("clock_error_s", [0, -3 * HOUR_S + 40, -9000 * HOUR_S + 444])
def test_a_far_ends_file_revises_the_event_seen_live_whatever_its_clock_says(serve, clock_error_s):
    async def check(site):
        (live,) = locate_streams(LINE, {"S": [as_stream(record()["S"])]})
        await site.keep(live, 0)
        await site.drop("R", later(record()["R"], clock_error_s))
        assert [report["event_id"] for report in site.reports] == [live.report.event_id] * 2

    (report,) = serve(check, wired(S="zmq://127.0.0.1:1/S"))
    assert (summary(report), report["distance_km"]) == (("SR", 2, clock_error_s != 0), pytest.approx(30, abs=0.1))


@pytest.mark.parametrize(
    ("one", "other"),
    [((), (30.0, "BG")), ((), (60.0,)), ((73.5, "AG", 25.0), (69.9,)), ((28.0, "AG", 25.0), (13.4, "AG", 1.0))],
    ids=["another type", "another place", "a poor fit", "like a through fault"],
)
def test_the_ends_of_different_faults_are_not_joined(serve, one, other):
    async def check(site):
        await site.drop("S", record(*one)["S"])
        await site.drop("R", later(record(*other)["R"], 20))

    assert [summary(report) for report in serve(check)] == [("S", 1, False), ("R", 1, False)]


def test_of_two_like_faults_the_far_end_joins_its_own(serve):
    async def check(site):
        await site.drop("S", record(63.6)["S"])
        await site.drop("S", later(record(69.9)["S"], 30), "b.cfg")
        await site.drop("R", later(record(69.9)["R"], 30 - 25))

    first, second = serve(check)
    assert (summary(first), summary(second)) == (("S", 1, False), ("SR", 2, True))
    assert second["distance_km"] == pytest.approx(69.9, abs=0.2)


def test_a_second_fault_at_the_same_place_is_a_second_event_and_a_restart_keeps_the_first_joinable(serve):
    async def near_end(site):
        await site.drop("S", record()["S"])
        await site.drop("S", later(record()["S"], 30), "b.cfg")

    serve(near_end)
    reports = serve(lambda site: site.drop("R", later(record()["R"], 30)))
    assert [summary(report) for report in reports] == [("S", 1, False), ("SR", 2, False)]


def test_one_record_of_two_shots_revises_both(serve):
    shots = record(duration_s=1.0, dead_time_s=0.5)

    async def check(site):
        for outcome in locate_streams(LINE, {"S": [as_stream(shots["S"])]}):
            await site.keep(outcome, 0)
        await site.drop("R", later(shots["R"], 0.8))

    first, second = serve(check)
    assert [summary(report) for report in (first, second)] == [("SR", 2, True)] * 2
    assert [first["distance_km"], second["distance_km"]] == pytest.approx([30, 30], abs=0.3)
    assert second["previous_event_id"] == first["event_id"]


def test_a_half_copied_record_waits_and_a_bad_one_is_reported_once_and_left_alone(serve, tmp_path, monkeypatch):
    write_comtrade(tmp_path / "S/a.cfg", record()["S"])
    whole = (tmp_path / "S/a.dat").read_bytes()
    (tmp_path / "S/a.dat").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "S/bad.cff").write_bytes(b"junk")
    (tmp_path / "S/b.dat.part").write_bytes(b"junk")

    async def check(site):
        waiting = site.inputs["S"].folder
        await eventually(lambda: [each.is_put_off for each in waiting._records.values()] == [True] * 2, "both tries")
        assert not site.inputs["S"].counts
        (tmp_path / "S/a.dat").write_bytes(whole)
        await site.settled("S", "a.cfg")
        monkeypatch.setattr(drop_folder, "PATIENCE_S", 0.0)
        await site.settled("S", "bad.cff")
        assert site.inputs["S"].counts == {"read": 1, "refused": 1}
        assert "bad.cff was refused" in site.inputs["S"].refusal

    async def again(site):
        (tmp_path / "R").rmdir()
        await eventually(lambda: site.inputs["R"].link.problem, "the missing folder")
        assert not site.inputs["S"].counts

    assert [summary(report) for report in serve(check)] == [("S", 1, False)]
    serve(again)
    assert (tmp_path / "S/bad.cff").read_bytes() == b"junk"


def test_two_ends_cannot_read_the_same_records(serve):
    with pytest.raises(SettingsError, match="S and R both read folder:S"):
        serve(None, wired(R="folder:S"))
