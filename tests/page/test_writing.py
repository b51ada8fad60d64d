"""Acknowledging a fault and entering the crew's finding."""

import json
import logging

import pytest

from rtlocator.store.history import read_event
from support.stored_events import made_outcome
from support.web import WRITE_TOKEN, WRITER, Site, basic

FOUND, ACKNOWLEDGE = "/api/events/e1/found", "/api/events/e1/acknowledge"


def unacknowledged(site):
    groups = json.loads(site.get("/api/page/events?verdict=unacknowledged").body)["groups"]
    return [[shot["event_id"] for shot in group["shots"]] for group in groups]


def test_acts_are_stored_and_logged_and_cover_a_faults_shots_so_far(site, caplog):
    caplog.set_level(logging.INFO, "rtlocator")
    site.publish(made_outcome())
    site.publish(made_outcome("e2", previous_event_id="e1"))
    assert unacknowledged(site) == [["e1", "e2"]]
    assert site.post(ACKNOWLEDGE, {"operator": "Ana"}, **WRITER).status == 200
    assert unacknowledged(site) == []
    site.publish(made_outcome("e3", previous_event_id="e2"))
    assert unacknowledged(site) == [["e1", "e2", "e3"]]
    site.post(ACKNOWLEDGE, {"operator": "Ben"}, **WRITER)
    assert [read_event(site.data_dir, name).acknowledged.operator for name in ("e1", "e3")] == ["Ana", "Ben"]

    answer = site.post(FOUND, {"distance_km": 12.4, "note": "Nest", "operator": "Ana"}, **WRITER)
    assert json.loads(answer.body) == read_event(site.data_dir, "e1").found._asdict()
    assert read_event(site.data_dir, "e1").found.operator == "Ana"
    assert [(record.message, record.operator, record.event_id) for record in caplog.records] == [
        ("fault acknowledged", "Ana", "e1"),
        ("fault acknowledged", "Ben", "e1"),
        ("crew's finding entered", "Ana", "e1"),
    ]


def test_only_the_write_token_writes_and_only_from_the_page_or_a_program(tmp_path, caplog):
    with Site(tmp_path, token="reader", write_token=WRITE_TOKEN) as site:
        site.publish(made_outcome())
        refused = [
            {},
            {"Authorization": "Bearer reader"},
            {"Authorization": basic(f"x:{WRITE_TOKEN}")},
            {**WRITER, "Origin": "http://site.example"},
            {**WRITER, "Origin": "http://127.0.0.1:1"},
            {**WRITER, "Origin": "null"},
            {**WRITER, "Sec-Fetch-Site": "same-site"},
        ]
        assert {site.post(FOUND, {"distance_km": 1}, **headers).status for headers in refused} == {403}
        assert read_event(tmp_path, "e1").found is None
        assert [site.get("/", **headers).status for headers in ({}, {"Authorization": "Bearer guess"})] == [401] * 2
        assert caplog.messages == ["write token refused"] * 3 + ["cross-site request refused"] * 4 + ["token refused"]
        assert not any(word in str([vars(each) for each in caplog.records]) for word in ("guess", WRITE_TOKEN))
        assert site.post(FOUND, {"distance_km": 1}, **WRITER, Origin=site.url.rstrip("/")).status == 200
        assert site.get("/api/events", **WRITER).status == 200


def test_with_no_write_token_nothing_is_written(tmp_path):
    with Site(tmp_path) as site:
        site.publish(made_outcome())
        assert {site.post(ACKNOWLEDGE, {}, **headers).status for headers in ({}, {"Authorization": "Bearer "})} == {403}


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        (FOUND, {"distance_km": 101}, 400, "not on line"),
        (FOUND, {"distance_km": "nan"}, 400, "finite"),
        (FOUND, {"distance": 3}, 400, "distance"),
        (FOUND, b"\xff{", 400, "JSON"),
        (FOUND, {"distance_km": 3, "note": "x" * 20_000}, 413, "size"),
        (ACKNOWLEDGE, {"revision": 10**30}, 400, "at revision 1"),
        ("/api/events/none/found", {"distance_km": 3}, 404, "No event"),
    ],
)
def test_mistakes_are_explained(site, path, body, status, words):
    site.publish(made_outcome())
    answer = site.post(path, body, **WRITER)
    assert (answer.status, words in answer.body.decode()) == (status, True)
