"""Who hears of a file's events: a real hook, a real mail server, Modbus, the metrics and the page's list."""

import asyncio
import logging
import shutil
from dataclasses import replace

import pytest

from rtlocator.inputs.folders import drop_folder
from rtlocator.service.sharding import Shard
from rtlocator.store.archives import Archives, LocalArchive
from rtlocator.store.history import Selection, read_headings
from rtlocator.store.shots import Bookmark, read_groups
from support.delivered import MailServer, mbpoll, web_hook
from support.folder_site import DAY_S, NOW_NS, later, record
from support.gateway import LINE, NS
from support.processes import eventually, free_port


@pytest.fixture
def heard():
    """Settings for a hook and a crew, and the places that each has heard of."""
    with web_hook() as (host, posts), MailServer() as server:

        def places_km():
            mailed = [round(float(subject.split(" km")[0].split()[-1])) for subject, _ in server.mails]
            return {"hook": [round(post.report["distance_km"]) for post in posts], "crew": mailed}

        places_km.toml = f'publish = "http://{host}/"\nnotify.crew = {{ url = "{server.url}", wait_s = 0 }}\n'
        yield places_km


async def metric(site, name):
    rows = (await site.service._metrics.render()).decode().splitlines()
    return sum(float(row.split()[-1]) for row in rows if row.startswith(f"rtlocator_{name}"))


@pytest.mark.parametrize(("days_ago", "mailed"), [(2500, [30]), (1, [30, 80])])
def test_an_earlier_record_does_not_become_the_last_fault(site, heard, days_ago, mailed):
    port = free_port()
    toml = heard.toml + f'modbus = {{ listen = "127.0.0.1:{port}", lines = "{LINE.name}" }}'

    async def modbus_shows_the_last(site):
        assert await asyncio.to_thread(mbpoll, port, "-t", "3:int", "-r", 40) == [pytest.approx(30_000, abs=200)]

    async def check(site):
        await site.drop(record())
        await site.drop(record(80.0, days_ago=days_ago), "old")
        assert await metric(site, "last_fault_distance_meters") == pytest.approx(30_000, abs=200)
        assert await metric(site, "faults_total") == len(mailed)
        await modbus_shows_the_last(site)

    site.run(check, service_toml=toml)
    site.run(modbus_shows_the_last, service_toml=toml)
    assert heard() == {"hook": [30, 80], "crew": mailed}
    data_dir = site.settings.service.data_dir
    listed = read_groups(data_dir, Selection(limit=9), Bookmark())
    assert [round(shots[0].report["distance_km"]) for _, shots in listed] == [30, 80]
    assert len(list(read_headings(data_dir, Selection(only_unacknowledged=True)))) == len(mailed)


@pytest.mark.parametrize("is_there_at_the_start", [True, False])
def test_an_archive_goes_in_order_of_time_shows_its_progress_and_wakes_nobody(
    site, heard, caplog, is_there_at_the_start
):
    caplog.set_level(logging.INFO, "rtlocator")
    waiting = []

    def put_archive():
        for name, (km, days_ago) in enumerate([(50.0, 10), (20.0, 900), (70.0, 5), (40.0, 400)]):
            site.put(record(km, days_ago=days_ago), name)

    async def check(site):
        if not is_there_at_the_start:
            site.service._dispatch.listeners.append(
                lambda _: waiting.append(site.service.health().status()["lines"][LINE.name]["S"]["files_waiting"])
            )
            put_archive()
            await site.settled()
            assert waiting == [4, 3, 2, 1]
        assert (await metric(site, "faults_total"), await metric(site, "record_files_waiting")) == (0, 0)
        await site.drop(record(), "new")

    if is_there_at_the_start:
        put_archive()
    stored = site.run(check, service_toml=heard.toml)
    assert [round(report["distance_km"]) for report in site.reports] == [20, 40, 50, 70, 30]
    assert [report["historic"] for report in stored] == [True] * 4 + [False]
    assert heard() == {"hook": [30], "crew": [30]}
    assert [each.files for each in caplog.records if each.message == "archive read"] == [8]


def test_the_last_days_of_an_archive_that_was_there_are_no_news_either(site, heard):
    site.put(record(20.0, days_ago=300), "old")
    site.put(record(), "yesterday")
    assert len(site.run(service_toml=heard.toml)) == 2
    assert heard() == {"hook": [], "crew": []}


def test_a_fault_whose_files_came_while_the_service_was_down_is_told_once(site, heard):
    site.run(service_toml=heard.toml)
    site.put(record())
    for _ in range(2):
        site.run(service_toml=heard.toml)
    assert heard() == {"hook": [30], "crew": [30]}


def test_a_renamed_line_repeats_nothing_and_keeps_its_memory(site, heard):
    async def first(site):
        await site.drop(record())
        await site.drop({"S": later(record(60.0)["S"], 900)}, "b")

    async def renamed(site):
        assert not site.inputs["S"].counts
        assert site.lessons.history.lasting_errors is not None
        await site.drop({"R": later(record(60.0)["R"], 900)}, "b")
        await site.drop({end: later(each, 1800) for end, each in record().items()}, "c")

    site.run(first, service_toml=heard.toml)
    site.run(renamed, replace(LINE, name="renamed"), heard.toml)
    stored = site.run(service_toml=heard.toml)
    assert [(report["line"], report["revision"]) for report in stored] == [
        (LINE.name, 1),
        ("renamed", 2),
        ("renamed", 1),
    ]
    assert (heard()["hook"], stored[-1]["findings"][-1]["code"]) == ([30, 60, 60, 30], "repeated_fault")


def test_a_moved_folder_repeats_nothing(site, heard, tmp_path):
    site.run(lambda site: site.drop(record()), service_toml=heard.toml)
    shutil.move(tmp_path / "S", tmp_path / "moved")
    assert len(site.run(service_toml=heard.toml, S="folder:moved")) == 1
    assert heard() == {"hook": [30], "crew": [30]}


def test_a_shard_that_takes_a_line_over_learns_from_its_files_and_repeats_nothing(site, heard, tmp_path):
    site.run(lambda site: site.drop(record()), service_toml=heard.toml)
    shard = next(each for each in (Shard(0, 2), Shard(1, 2)) if each.serves(LINE.name))
    site.run(lambda site: site.drop(record(60.0, days_ago=-0.01), "b"), LINE, heard.toml + 'data_dir = "new"', shard)
    assert heard() == {"hook": [30, 60], "crew": [30, 60]}
    assert site.lessons.to_json_types()["events"] == 2
    shards = Archives([LocalArchive(tmp_path / name) for name in ("new", "data")])
    assert [entry.report["historic"] for entry in shards.entries(Selection())] == [False, False]


def test_a_recorder_whose_clock_restarted_still_wakes_the_crew(site, heard):
    days_ago = (NOW_NS // NS - 946_684_800) / DAY_S - 12  # twelve days into the year 2000
    site.run(lambda site: site.drop(record(days_ago=days_ago)), service_toml=heard.toml)
    assert heard() == {"hook": [30], "crew": [30]}


def test_a_clock_that_is_years_slow_is_named_and_then_known(site, heard, monkeypatch):
    monkeypatch.setattr(drop_folder, "STEP_APART_NS", 0)
    monkeypatch.setattr(drop_folder, "STEP_DOUBT", 1000.0)  # the test takes seconds where a line takes days

    async def check(site):
        await site.drop(record(days_ago=2500))
        assert "so no crew was told" in site.service.health().status()["lines"][LINE.name]["S"]["problem"]
        await site.drop({end: later(each, 10) for end, each in record(60.0, days_ago=2500).items()}, "b")

    site.run(check, service_toml=heard.toml)
    assert heard() == {"hook": [30, 60], "crew": [60]}


def test_a_line_that_comes_back_from_another_shard_repeats_nothing(site, heard):
    own, other = sorted((Shard(0, 2), Shard(1, 2)), key=lambda each: not each.serves(LINE.name))
    site.run(service_toml=heard.toml)
    site.run(lambda site: site.drop(record()), LINE, heard.toml + 'data_dir = "new"', own)
    site.run(service_toml=heard.toml, shard=other)
    assert len(site.run(service_toml=heard.toml)) == 1
    assert heard() == {"hook": [30], "crew": [30]}


def test_a_far_end_that_comes_weeks_later_revises_in_silence(site, heard, monkeypatch):
    async def check(site):
        await site.drop({"S": record()["S"]})
        await eventually(lambda: heard()["crew"], "the mail")
        for module in ("backlog", "file_events"):
            monkeypatch.setattr(f"rtlocator.inputs.folders.{module}.FRESH_NS", 0)
        await site.drop({"R": record()["R"]})

    (report,) = site.run(check, service_toml=heard.toml)
    assert (report["revision"], report["historic"], heard()["crew"]) == (2, False, [30])


def test_wrong_clocks_do_not_decide_which_fault_is_the_last(site):
    in_2000_days = (NOW_NS // NS - 946_684_800) / DAY_S - 12

    async def check(site):
        for name, (km, days_ago, last_km) in enumerate([(20.0, -0.2, 20), (40.0, in_2000_days, 40), (60.0, 2, 40)]):
            await site.drop(record(km, days_ago=days_ago), name)
            assert await metric(site, "last_fault_distance_meters") == pytest.approx(1e3 * last_km, abs=200)

    site.run(check)


def test_a_restarted_clocks_fault_is_news_beside_another_recorders_archive(site, heard):
    async def check(site):
        for days_ago in (100, 200):
            site.put({"S": record(60.0, "BG", days_ago=days_ago)["S"]}, days_ago)
        await site.drop({"R": record(days_ago=(NOW_NS // NS - 946_684_800) / DAY_S - 12)["R"]})

    assert [report["historic"] for report in site.run(check, service_toml=heard.toml)] == [True, True, False]
    assert len(heard()["crew"]) == 1
