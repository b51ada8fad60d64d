"""One fault in a grid is one incident, however and whenever its files come."""

import asyncio
import json
import urllib.request

import pytest

from support.delivered import MailServer
from support.grid_site import GridSite, cut_waiting_times, records
from support.processes import run_command

UNRECORDED = {"line": "Mill-Ridge", "distance_km": 19.0}
FROM_ONE_END = {"line": "Ridge-Weir", "distance_km": 11.0, "fault_type": "BC"}
FROM_BOTH_ENDS = {"line": "Quarry-Weir", "distance_km": 61.0, "fault_type": "CG"}


@pytest.fixture(autouse=True)
def _quickly(monkeypatch):
    cut_waiting_times(monkeypatch)


@pytest.fixture
def site(tmp_path):
    return GridSite(tmp_path)


@pytest.fixture
def mail():
    with MailServer() as server:
        server.toml = f'notify.crew = {{ url = "{server.url}", wait_s = 600 }}'
        yield server


def assert_is_one_incident(reports, fault):
    (lead,) = [each for each in reports if each["leads_incident"]]
    assert (lead["line"], lead["verdict"]) == (fault["line"], "internal")
    assert lead["interval_km"][0] < fault["distance_km"] < lead["interval_km"][1]
    assert {each["incident_id"] for each in reports} == {lead["incident_id"]} != {None}
    others = [each for each in reports if each is not lead and each["verdict"] != "no_fault"]
    assert len(others) >= 3
    assert {(each["verdict"], each["caused_by"]["line"]) for each in others} == {("external", fault["line"])}
    return lead


def get(site, path):
    with urllib.request.urlopen(f"http://127.0.0.1:{site.ports[0]}{path}") as answer:
        return answer.read().decode()


@pytest.mark.parametrize("fault", [UNRECORDED, FROM_ONE_END, FROM_BOTH_ENDS], ids=lambda fault: fault["line"])
def test_people_hear_once_of_a_fault_on_any_line(site, mail, fault):
    assert_is_one_incident(site.run(lambda site: site.drop(records(**fault)), mail.toml), fault)
    assert [subject.split(":")[0] for subject, _ in mail.mails] == [fault["line"]]


def test_files_that_come_one_by_one_between_restarts_keep_the_incident_and_its_reports(site):
    seen = []
    for bus in ("Forge", "Quarry", "Orchard", "Weir"):
        seen.append(site.run(lambda site, bus=bus: site.drop(records(**FROM_ONE_END), bus)))
    lead = assert_is_one_incident(seen[-1], FROM_ONE_END)
    assert {each["incident_id"] for reports in seen for each in reports} == {lead["incident_id"]}
    assert {each["event_id"] for reports in seen for each in reports} == {each["event_id"] for each in seen[-1]}
    assert all(each["line"] == "Ridge-Weir" for reports in seen for each in reports if each["verdict"] == "internal")
    assert [each["line"] for each in seen[-1]].count("Ridge-Weir") == 1


def test_a_file_that_only_confirms_the_answer_wakes_nobody(site, mail):
    async def check(site):
        await site.drop(records(**FROM_BOTH_ENDS), "Quarry", "Weir")
        assert len(mail.mails) == 1
        await site.drop(records(**FROM_BOTH_ENDS), "Forge", "Orchard")

    assert_is_one_incident(site.run(check, mail.toml), FROM_BOTH_ENDS)
    assert len(mail.mails) == 1


def test_a_bus_fault_is_told_like_any_other(site, mail):
    reports = site.run(lambda site: site.drop(records(bus="Weir")), mail.toml)
    assert {(each["verdict"], json.dumps(each["caused_by"])) for each in reports} == {("external", '{"bus": "Weir"}')}
    ((subject, _),) = mail.mails
    assert "bus Weir" in subject


def test_a_fault_and_its_shot_are_one_incident_and_one_mail(site, mail):
    blocks = records(**FROM_BOTH_ENDS, dead_time_s=0.4, duration_s=0.9)
    reports = site.run(lambda site: site.drop(blocks), mail.toml)
    first, shot = sorted((each for each in reports if each["verdict"] == "internal"), key=lambda r: r["inception_ns"])
    assert shot["previous_event_id"] == first["event_id"]
    assert len({each["incident_id"] for each in reports}) == len(mail.mails) == 1


def test_the_api_the_metrics_and_events_know_incidents(site):
    async def check(site):
        await site.drop(records(**UNRECORDED))
        await site.drop(records(**FROM_ONE_END, after_s=600), name="b")
        site.listed = json.loads(await asyncio.to_thread(get, site, "/api/incidents"))
        assert "\nrtlocator_incidents_total 2.0\n" in await asyncio.to_thread(get, site, "/metrics")
        one = json.loads(await asyncio.to_thread(get, site, f"/api/events?incident={site.listed[1]['incident_id']}"))
        assert_is_one_incident(one, UNRECORDED)

    reports = site.run(check)
    assert [each["report"]["line"] for each in site.listed] == ["Ridge-Weir", "Mill-Ridge"]
    assert sorted(row["event_id"] for each in site.listed for row in each["events"]) == sorted(
        each["event_id"] for each in reports
    )

    def events(*options):
        printed = run_command("events", "--data-dir", site.settings[0].service.data_dir, "--json", *options).stdout
        return [json.loads(row) for row in printed.splitlines()]

    assert [each["line"] for each in events("--incidents")] == ["Mill-Ridge", "Ridge-Weir"]
    assert_is_one_incident(events("--incident", site.listed[0]["incident_id"]), FROM_ONE_END)


@pytest.mark.parametrize("fault", [UNRECORDED, FROM_ONE_END], ids=lambda fault: fault["line"])
def test_two_shards_give_the_incident_of_one_process(tmp_path, monkeypatch, mail, fault):
    # Otherwise a record that is read a moment later, and hardly moves the place, is not published.
    monkeypatch.setattr("rtlocator.incidents.revisions.NOTICED_SHARE", 1e-4)
    alone = GridSite(tmp_path / "one").run(lambda site: site.drop(records(**fault)))
    shared = GridSite(tmp_path / "two", shards=2)
    reports = shared.run(lambda site: site.drop(records(**fault)), mail.toml)
    assert all(shard._lines._served for shard in shared.services)
    lead, its_lead = assert_is_one_incident(reports, fault), assert_is_one_incident(alone, fault)
    assert sorted(each["line"] for each in reports) == sorted(each["line"] for each in alone)
    assert lead["distance_km"] == pytest.approx(its_lead["distance_km"], abs=0.05)
    assert len(mail.mails) == 1
