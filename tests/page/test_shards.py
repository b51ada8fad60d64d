"""One page and one listing over three shards."""

import json
from contextlib import ExitStack

import pytest
import typer
from playwright.sync_api import expect
from typer.testing import CliRunner

from rtlocator.cli.commands.events import register
from rtlocator.model.errors import ServiceError, SettingsError
from rtlocator.model.service_settings import ServiceSettings
from rtlocator.page import api
from rtlocator.service.sharding import shard_urls
from rtlocator.settings.writer import line_toml
from rtlocator.store.history import read_event
from support.lines import overhead_line
from support.processes import free_port
from support.stored_events import made_outcome
from support.web import WRITE_TOKEN, WRITER, Site, feed

READER = {"Authorization": "Bearer reader"}


@pytest.fixture
def shards(tmp_path):
    """Events e0 to e5 in turn on the lines a, b and c, each of which has its shard."""
    ports = [free_port() for _ in "abc"]
    urls = [f"http://127.0.0.1:{port}" for port in ports]
    with ExitStack() as stack:
        sites = []
        for name, port in zip("abc", ports, strict=True):
            sites.append(stack.enter_context(Site(tmp_path / name, "reader", WRITE_TOKEN, port, urls)))
            sites[-1].status["lines"] = {name: {"S": feed()}}
        for number in range(6):
            sites[number % 3].publish(made_outcome(f"e{number}", 10.0 * number + 5, 20, line="abc"[number % 3]))
        yield sites


@pytest.fixture
def events(shards, tmp_path, monkeypatch):
    settings, app = tmp_path / "service.toml", typer.Typer()
    settings.write_text(f"[service]\nshard_urls = {json.dumps(shards[0].shard_urls)}\n{line_toml(overhead_line())}")
    monkeypatch.setenv("RTLOCATOR_TOKEN", "reader")
    register(app)
    return lambda *arguments: CliRunner().invoke(app, [str(settings), *map(str, arguments)])


def listed(result):
    return " ".join(json.loads(row)["event_id"] for row in result.stdout.splitlines())


def test_any_shard_pages_through_all_and_reaches_each_event(shards):
    first, names, before = shards[0], [], ""
    while groups := json.loads(first.get(f"/api/page/events?limit=4{before}", **READER).body)["groups"]:
        names.append([group["shots"][0]["event_id"] for group in groups])
        before = f"&before={groups[-1]['bookmark']}"
    assert names == [["e5", "e4", "e3", "e2"], ["e1", "e0"]]
    assert len(first.get("/api/page/events.csv", **READER).body.splitlines()) == 1 + 6
    assert len(json.loads(first.get("/api/events", **READER).body)) == 2  # programs that ask each shard get none twice
    assert first.get("/api/events/e4/records.zip", **READER).body.startswith(b"PK")
    assert first.get("/api/events/e9/report.json", **READER).status == 404
    assert first.post("/api/events/e4/found", {"distance_km": 400}, **WRITER).status == 400
    assert first.post("/api/events/e4/found", {"distance_km": 44}, **WRITER).status == 200
    assert read_event(shards[1].data_dir, "e4").found.error_km == 1

    shards[1].stop()
    assert first.get("/api/events/e5/report.json", **READER).status == 200
    for path in ("/api/events/e4/report.json", "/api/page/events.csv"):
        answer = first.get(path, **READER)
        assert (answer.status, f"{shards[1].port} is away" in answer.body.decode()) == (503, True)


def test_the_page_follows_every_shard_and_says_which_is_away(shards, browser):
    page = browser.new_page(http_credentials={"username": "x", "password": "reader"})
    page.goto(shards[0].url)
    expect(page.locator("#feed-summary")).to_have_text("3 of 3 feeds up")
    shards[1].publish(made_outcome("live", 77.0, line="b"))
    expect(page.locator(".distance")).to_contain_text("77.00")
    shards[2].stop()
    expect(page.locator("#alarms")).to_contain_text(f"{shards[2].port} is away")
    expect(page.locator(".line").first).to_contain_text("Its shard is away")
    expect(page.locator("#events")).to_contain_text("are missing")
    shards[2].start()
    expect(page.locator(".event-row")).to_have_count(7)
    expect(page.locator("#alarms")).to_be_empty()
    page.close()


def test_one_listing_is_the_same_through_the_pages_and_from_the_disks(shards, events, tmp_path, monkeypatch):
    monkeypatch.setattr(api, "ROWS_AT_ONCE", 1)
    assert "write token" in str(events("--event", "e4", "--found-km", 44).exception)
    monkeypatch.setenv("RTLOCATOR_WRITE_TOKEN", WRITE_TOKEN)
    assert "error +1.000 km" in events("--event", "e4", "--found-km", 44).stdout
    assert listed(events("--json")) == "e0 e1 e2 e3 e4 e5"
    assert listed(events("--json", "--limit", 2)) == "e4 e5"
    folders = [f"--data-dir={site.data_dir}" for site in shards]
    for options in ([], ["--csv"], ["--accuracy"], ["--event", "e4"], ["--line", "b"]):
        remote, local = events(*options), events(*options, *folders)
        assert (remote.exception, remote.stdout) == (None, local.stdout)
    events("--event", "e4", "--export", tmp_path / "out")
    assert (tmp_path / "out/e4/2-R.dat").read_bytes() == read_event(shards[1].data_dir, "e4").records[1].dat


def test_a_listing_without_a_shard_gives_the_rest_and_fails(shards, events, monkeypatch):
    shards[1].stop()
    result = events("--json")
    assert listed(result) == "e0 e2 e3 e5"
    assert f"{shards[1].port} is away" in str(result.exception)
    assert "is away" in str(events("--event", "e4").exception)
    assert events("--event", "e5").exception is None

    def failing_midway(data_dir, _):
        yield read_event(data_dir, "e0").report, None, None, 0, 0
        raise ServiceError("the disk failed")

    monkeypatch.setattr(api, "ROWS_AT_ONCE", 1)
    monkeypatch.setattr(api, "read_entries", failing_midway)
    shards[0].stop()
    shards[0].start()
    assert f"{shards[0].port} broke off" in str(events("--json").exception)


@pytest.mark.parametrize("url", ["grid-0:9464", "http://me:hunter2@grid-0", "http://grid-0:99999", "http://a/?token=x"])
def test_a_wrong_url_is_refused_without_being_quoted(url):
    with pytest.raises(
        SettingsError, match=r"^service.shard_urls: URL 2 is not like http://host:9464, with no user or"
    ):
        shard_urls(ServiceSettings(shard_urls=("http://[::1]:9464/", url)))
