import asyncio
import base64
import logging
from types import SimpleNamespace

import pytest

from rtlocator.delivery import web_hook as hooks
from rtlocator.model.errors import SettingsError
from rtlocator.model.web_hook import parse_web_hook
from support.delivered import fault, web_hook
from support.processes import eventually, free_port


def taken(posts):
    return [(post.report["event_id"], post.report["revision"]) for post in posts if post.status == 204]


def test_faults_and_their_revisions_arrive_in_order_through_an_outage_and_no_secret_leaks(deliver, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    statuses = iter([503, 500])

    async def check(site):
        await site.keep(fault(1, verdict="undetermined"))
        await site.keep(fault(2, verdict="external"))
        await site.keep(fault(1, verdict="no_fault", revision=2, replaces=fault(1, verdict="undetermined")))
        await site.keep(fault(2, revision=2))
        await eventually(lambda: len(taken(posts)) == 3 and not site.storage.outbox_size, "the posts")
        assert "hunter2" not in site.to.name

    with web_hook(lambda _: next(statuses, 204)) as (host, posts):
        deliver(f'publish = "http://me:hunter2@{host}/hunter2?key=hunter2"', check)
    assert taken(posts) == [("north-1", 1), ("north-1", 2), ("north-2", 2)]
    assert posts[-1].path == "/hunter2?key=hunter2"
    assert base64.b64decode(posts[-1].headers["Authorization"].removeprefix("Basic ")) == b"me:hunter2"
    assert posts[-1].headers["Idempotency-Key"] == "north-2/2"
    assert "status 503" in str([vars(record) for record in caplog.records])
    assert "hunter2" not in str([vars(record) for record in caplog.records])
    assert not any(b"hunter2" in path.read_bytes() for path in (tmp_path / "data").iterdir())


@pytest.mark.parametrize("status", [422, 307])
def test_a_refused_report_holds_up_no_other_and_outlasts_a_restart(deliver, tmp_path, monkeypatch, status):
    monkeypatch.setattr(hooks, "TRIES", 2)
    (tmp_path / "token").write_text("hunter2\n")
    unwanted = ["north-1"]

    async def refused(site):
        await site.keep(fault(1))
        await site.keep(fault(2))
        await eventually(lambda: site.to.refused and not site.to.held, "the posts")
        assert (site.to.refused, taken(posts)) == (
            {("north-1", 1): f"it answers with HTTP status {status}"},
            [("north-2", 1)],
        )
        unwanted.clear()

    with web_hook(lambda report: status if report["event_id"] in unwanted else 204) as (host, posts):
        settings = f'publish = "http://{host}/in#token_file=token"'
        deliver(settings, refused)
        deliver(settings, lambda _: eventually(lambda: len(taken(posts)) == 2, "the refused report"))
    assert {(post.path, post.headers["Authorization"]) for post in posts} == {("/in", "Bearer hunter2")}


@pytest.mark.parametrize(
    ("typed", "sent"),
    [
        ("/a%2Fb/%7e/../c?sp=%2Ftriggers%2frun&sig=a%2Bb%3D%3A+c&x[0]=%41", None),
        ("?sig=%2F", "/?sig=%2F"),
        ("/blå|?part=5%&sig=%2F", "/bl%C3%A5%7C?part=5%25&sig=%2F"),
    ],
)
def test_a_signed_url_is_sent_as_typed(deliver, typed, sent):
    async def check(site):
        await site.keep(fault())
        await eventually(lambda: posts, "the post")

    with web_hook() as (host, posts):
        deliver(f'publish = "http://{host}{typed}"', check)
    assert posts[0].path == (sent or typed)


@pytest.mark.parametrize(
    ("status", "headers", "pause_s"),
    [
        (429, {"Retry-After": "120"}, 120),
        (500, {"Retry-After": "45"}, 45),
        (503, {"Retry-After": "Sun, 06 Nov 1994 08:51:07 GMT", "Date": "Sun, 06 Nov 1994 08:49:37 GMT"}, 90),
        (503, {"Retry-After": "Sun Nov  6 08:51:07 1994", "Date": "Sunday, 06-Nov-94 08:49:37 GMT"}, 90),
        (503, {"Retry-After": "Fri, 31 Dec 9999 23:59:59 GMT"}, 600),
        (429, {"Retry-After": "9" * 5000}, 600),
        (503, {"Retry-After": "Sun, 06 Nov 1994 08:51:07 GMT"}, 0.1),
        (429, {"Retry-After": "soon"}, 0.1),
        (429, {"Retry-After": "0"}, 0.1),
    ],
)
def test_the_pause_that_a_receiver_asks_for_is_kept_within_bounds(deliver, monkeypatch, status, headers, pause_s):
    pauses_s, statuses = [], iter([status])
    monkeypatch.setattr(hooks, "asyncio", SimpleNamespace(sleep=lambda s: asyncio.sleep(0, pauses_s.append(s))))

    async def check(site):
        await site.keep(fault())
        await eventually(lambda: taken(posts), "the second try")

    with web_hook(lambda _: next(statuses, 204), headers) as (host, posts):
        deliver(f'publish = "http://{host}/"', check)
    assert pauses_s == [pause_s]


def test_a_hook_that_is_away_is_named_with_the_cause_alone(deliver):
    async def check(site):
        await site.keep(fault())
        await eventually(lambda: site.to.link.problem, "the failure")
        assert (site.to.link.problem, len(site.to.held)) == ("Connection refused", 1)

    deliver(f'publish = "http://127.0.0.1:{free_port()}/hunter2"', check)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("https:///hunter2", "needs a host"),
        ("https://me:hunter2/x@h/", "needs a host"),
        ("https://h/hunter2 x", "no spaces"),
        ("https://h/#hunter2", "takes only token_file="),
        ("https://me:hunter2@h/#token_env=X", "only one of"),
    ],
)
def test_a_wrong_url_gets_its_cause_and_is_never_quoted(url, cause):
    with pytest.raises(SettingsError, match=cause) as caught:
        parse_web_hook(url)
    assert "hunter2" not in str(caught.value)
