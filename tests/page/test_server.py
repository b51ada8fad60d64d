import io
import json
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from rtlocator.model.errors import ServiceError
from rtlocator.page import api
from rtlocator.page.access import check_access
from support.processes import PATIENCE_S
from support.stored_events import made_outcome
from support.web import Site, basic

OPEN = ("/healthz", "/readyz", "/metrics")
GUARDED = (
    *("/", "/assets/app.js", "/api/status", "/api/events", "/api/events.csv", "/api/page/events"),
    *("/api/page/status", "/api/page/events.csv", "/api/events/e1/revisions.json"),
    *("/api/store/entries", "/api/store/headings", "/api/store/events/e1"),
    *("/api/page/events/e1", "/api/events/e1/report.json", "/api/events/e1/report.html", "/api/events/e1/records.zip"),
)


def test_probes_and_metrics(site):
    assert [site.get(path).status for path in OPEN] == [200] * 3
    site.ready = False
    assert [site.get(path).status for path in OPEN] == [200, 503, 200]
    assert site.get("/metrics").body == b"up 1\n"


def test_a_token_guards_all_but_probes_and_metrics(tmp_path):
    with Site(tmp_path, token="s3:cret") as site:
        site.publish(made_outcome(samples=10))
        for wrong in ("", "Bearer ", "Bearer s3:cre", "Bearer é", "s3:cret", basic("s3:cret"), "Basic é"):
            assert {site.get(path, Authorization=wrong).status for path in (*GUARDED, "/api/page/live")} == {401}
        for right in ("Bearer s3:cret", basic("anyone:s3:cret")):
            assert {site.get(path, Authorization=right, Host="locator.example").status for path in GUARDED} == {200}
        assert {site.get(path).status for path in OPEN} == {200}


def test_without_a_token_only_loopback_names_are_answered(site):
    for host in ("site.example", "127.0.0.1.example", "localhost.example:80", "[", ""):
        assert {site.get(path, Host=host).status for path in GUARDED} == {403}
    assert {site.get(path, Host="pod.example").status for path in OPEN} == {200}
    assert {site.get("/", Host=host).status for host in ("LOCALHOST:1", "127.0.0.1", "[::1]:9464")} == {200}


def test_beyond_loopback_no_token_means_no_page():
    with pytest.raises(web.HTTPForbidden):
        check_access(make_mocked_request("GET", "/", {"Host": "localhost"}), None, "0.0.0.0")


def test_events_newest_first_and_filtered(site):
    reports = [made_outcome("a"), made_outcome("b", line="south"), made_outcome("c", None, verdict="external")]
    for outcome in reports:
        site.publish(outcome)
    assert json.loads(site.get("/api/events").body) == [outcome.report.to_dict() for outcome in reversed(reports)]
    for query, expected in {"line=main": "ca", "verdict=internal&limit=1": "b", "line='%20OR%201--": ""}.items():
        assert "".join(row["event_id"] for row in json.loads(site.get(f"/api/events?{query}").body)) == expected
    assert {site.get(f"/api/events?limit={limit}").status for limit in ("0", "-1", "x", "9" * 5000)} == {400}
    mistakes = (
        "events?since=x",
        "page/events?before=x",
        'store/entries?selection={"limit":1e30}',
        "store/entries?selection=[",
    )
    assert {site.get(f"/api/{query}").status for query in mistakes} == {400}
    assert len(site.get("/api/events.csv?line=main").body.splitlines()) == 3


def test_downloads_of_an_event_with_an_odd_id(site):
    outcome = made_outcome('a/b "ü"?#%{x}', samples=10)
    site.publish(outcome)
    path = f"/api/events/{quote(outcome.report.event_id, safe='')}"
    assert json.loads(site.get(f"{path}/report.json").body) == outcome.report.to_dict()
    response = site.get(f"{path}/records.zip")
    assert response.getheader("Content-Disposition").count('"') == 2
    names = [name.split("/")[1] for name in zipfile.ZipFile(io.BytesIO(response.body)).namelist()]
    assert names == ["report.json", "settings.toml", "1-S.cfg", "1-S.dat", "2-R.cfg", "2-R.dat"]
    assert site.get("/api/events/none/report.json").status == 404
    assert site.get("/assets/..%2Fserver.py").status == 404


def test_a_slow_store_holds_up_nothing_else(site, monkeypatch):
    reading, release = threading.Event(), threading.Event()

    def slow_read(*_):
        reading.set()
        release.wait(2 * PATIENCE_S)
        return []

    monkeypatch.setattr(api, "read_entries", slow_read)
    with ThreadPoolExecutor() as pool:
        slow = pool.submit(site.get, "/api/events")
        assert reading.wait(PATIENCE_S)
        assert site.get("/api/status").status == 200
        assert not slow.done()
        release.set()
    assert slow.result().status == 200


def test_a_port_in_use_is_explained(site):
    with pytest.raises(ServiceError, match=f"cannot listen on 127.0.0.1:{site.port}: Address already in use"):
        site.run(site.make_server().start())
