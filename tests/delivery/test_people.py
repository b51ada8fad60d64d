import logging
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from rtlocator.delivery import people
from rtlocator.delivery.crew_message import crew_message
from rtlocator.model.errors import SettingsError
from rtlocator.model.report import Candidate, Finding, OtherFault, Patrol
from rtlocator.settings.load import parse_settings
from support.delivered import MailServer, fault, web_hook
from support.live_line import line_text
from support.processes import eventually

LINE = parse_settings(line_text(S="zmq://127.0.0.1:1/S"), Path()).line()


def message(*outcomes, **options):
    return crew_message([outcome.report.to_dict() for outcome in outcomes], LINE, **options)


def test_a_fault_and_its_shots_make_one_mail_after_an_outage_and_a_restart(deliver, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setattr(people, "TRIES", 1)
    server = MailServer()
    (tmp_path / "crew.url").write_text(server.url)
    settings = 'notify.crew = { url_file = "crew.url", wait_s = 0.05 }'

    async def while_it_is_down(site):
        await site.keep(fault(1, verdict="undetermined"))
        await site.keep(fault(1, revision=2))
        await site.keep(fault(2, 1.1, previous_event_id="north-1"))
        await site.keep(fault(3, 9.0, verdict="no_fault"))
        await site.keep(fault(4, 3600.0, distance_km=30.0))
        await eventually(lambda: len(site.to.refused) == 4, "the failures")
        assert "hunter2" not in str([site.to.link.problem, *map(vars, caplog.records)])

    deliver(settings, while_it_is_down)
    with server:
        deliver(settings, lambda site: eventually(lambda: server.mails and not site.to.held, "the mails"))
    assert [subject for subject, _ in server.mails] == [
        "north: fault from phase A to earth, 12.3 km from S, reclosed onto it",
        "north: fault from phase A to earth, 30.0 km from S",
    ]
    assert "12.3 km from S, 27.7 km from R" in server.mails[0][1]
    assert not any(b"hunter2" in path.read_bytes() for path in (tmp_path / "data").iterdir())


async def offer_again(site):
    """Returns once what was refused has been tried again."""
    await eventually(lambda: site.to.refused and not site.to.held, "the refusal")
    tried, deliver = [], site.to._deliver
    site.to._deliver = lambda reports: tried.append(reports) or deliver(reports)
    site.to.offer_refused_again()
    await eventually(lambda: tried and not site.to.held, "the next offer")


@pytest.mark.parametrize("unknown", ["ann", "bob", "cy", "di"])
def test_each_address_gets_a_mail_once_while_another_is_refused(deliver, tmp_path, unknown):
    def settings(more=""):
        to = f"to=ann@example.org,bob@example.org{more}&cc=cy@example.org&bcc=di@example.org"
        return f'notify.crew = {{ url = "mailto://127.0.0.1:{server.port}?from=me@example.org&{to}", wait_s = 0.05 }}'

    def inboxes():
        names = {address.partition("@")[0] for address, _ in server.envelopes}
        return {
            name: [mail["Subject"].split(":")[0] for to, mail in server.envelopes if to == f"{name}@example.org"]
            for name in names
        }

    async def refused(site):
        await site.keep(fault(1))
        await offer_again(site)
        await site.keep(fault(1, revision=2))
        await offer_again(site)
        assert ["only some" in cause for cause in site.to.refused.values()] == [True, True]

    async def mended(site):
        await eventually(lambda: unknown in inboxes() and not site.to.held, "the mail")
        assert (site.to.refused, await site.storage.pending(site.to.name)) == ({}, [])
        assert await site.storage.memos("receipts:notify:crew") == {}

    others = {name: ["north", "Revised"] for name in ("ann", "bob", "cy", "di") if name != unknown}
    with MailServer() as server:
        server.unknown = {f"{unknown}@example.org"}
        deliver(settings(), refused)
        deliver(settings(), offer_again)
        assert inboxes() == others
        assert not any(b"example.org" in path.read_bytes() for path in (tmp_path / "data").iterdir())
        server.unknown = set()
        deliver(settings(",eve@example.org"), mended)
    assert inboxes() == others | {unknown: ["north"], "eve": ["north"]}
    assert {(mail["Cc"], mail["Bcc"]) for _, mail in server.envelopes} == {("cy@example.org", None)}


def test_each_channel_of_a_chat_gets_a_message_once_while_another_is_refused(deliver):
    if not hasattr(pytest.importorskip("apprise").NotifyBase, "is_delivered"):
        pytest.skip("needs an Apprise that tells its targets apart")
    closed = {"two"}

    def told():
        return sorted(post.report["channel"] for post in posts if post.status == 200)

    async def refused(site):
        await site.keep(fault())
        await offer_again(site)

    with web_hook(lambda message: 404 if message["channel"] in closed else 200) as (host, posts):
        settings = f'notify.crew = {{ url = "mmost://{host}/token?channel=one,two,three", wait_s = 0 }}'
        deliver(settings, refused)
        assert told() == ["one", "three"]
        closed.clear()
        deliver(settings, lambda site: eventually(lambda: "two" in told() and not site.to.held, "the message"))
    assert told() == ["one", "three", "two"]


def test_a_message_waits_for_the_next_shot_but_not_for_ever(deliver, monkeypatch):
    class Clock:
        now_s = 0.0
        monotonic = classmethod(lambda cls: cls.now_s)

    monkeypatch.setattr(people, "time", Clock)

    async def check(site):
        assert not site.to.wants(fault(line="south").report.to_dict())
        for shot in range(5):
            Clock.now_s = 19.0 * shot
            await site.keep(fault(shot, Clock.now_s))
            assert site.to.is_idle
        Clock.now_s = 80.0
        await eventually(lambda: not site.to.held, "the mail")

    with MailServer() as server:
        deliver(f'notify.crew = {{ url = "{server.url}", lines = "north" }}', check)
    assert len(server.mails) == 1


def test_a_url_that_apprise_does_not_know_is_refused_unquoted(deliver):
    with pytest.raises(SettingsError, match=r"notify\.crew: Apprise does not understand") as caught:
        deliver('notify.crew.url = "pigeon://hunter2"', None)
    assert "hunter2" not in str(caught.value)


def test_the_manual_shows_a_real_message():
    first = fault(patrol=Patrol("T41", "T40", "T42", 60.1, 10.5))
    shot = fault(2, 1.1, previous_event_id="north-1", distance_km=12.5, interval_km=(11.0, 14.0))
    title, text = message(first, shot, zone=ZoneInfo("Europe/Oslo"))
    assert f"```\n{title}\n\n{text}\n```" in (Path(__file__).parents[2] / "docs/delivery.md").read_text()


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"fault_type": "BCG"}, "fault from phases B and C to earth"),
        ({"fault_type": "ABC"}, "fault between phases A, B and C"),
        ({"fault_type": None}, "fault on unknown phases"),
        ({"fault_type": None, "open_phases": "B"}, "broken conductor on phase B, 12.3 km"),
        (
            {"other_faults": (OtherFault("CG", "S-R", 30.0, (29, 31)),)},
            "phase C to earth: 30.0 km from S, 10.0 km from R",
        ),
        ({"candidates": (Candidate("S-R", 12.3), Candidate("S-R", 35.0))}, "may instead be at: 35.0 km from S"),
        ({"distance_km": None, "interval_km": None, "section": None}, "north: fault from phase A to earth\n"),
        ({"revision": 2}, "Revised: north"),
        ({"revision": 2, "verdict": "external"}, "Revised: north: no fault on this line"),
        ({"previous_event_id": "north-0"}, "reclosed onto the earlier fault north-0"),
        ({"verdict": "undetermined", "findings": (Finding("x", "R", "Why."),)}, "not determined.\nNote on R: Why."),
    ],
)
def test_each_kind_of_report_has_its_words(fields, words):
    assert words in "\n".join(message(fault(**fields)))


def test_an_open_question_wakes_people_only_if_something_like_a_fault_happened(deliver):
    calm, sag = ({"verdict": "undetermined", "analysis": {"fault_signs": signs}} for signs in ([], ["sag"]))

    async def check(site):
        await site.keep(fault(1, **calm))
        await site.keep(fault(1, verdict="no_fault", revision=2, replaces=fault(1, **calm)))
        await site.keep(fault(2, 1000, **sag))
        await site.keep(fault(3, 2000, verdict="undetermined"))
        await eventually(lambda: not site.to.held, "the mail")

    with MailServer() as server:
        deliver(f'notify.crew = {{ url = "{server.url}", wait_s = 0 }}', check)
    assert [text.split()[-1] for _, text in server.mails] == ["north-2", "north-3"]
