"""The page in a real browser, on made-up events."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from rtlocator.model.line import Terminal
from rtlocator.model.report import Candidate, Estimate, Finding, Outcome, PassedOver, Patrol
from rtlocator.service.store.crew import record_found
from rtlocator.service.web.report_file import render_report_file
from support.lines import make_line, overhead_110_kv, overhead_line, radial_feeder
from support.stored_events import INCEPTION_NS, made_outcome, noise_block
from support.web import Site, feed

MARKUP = "</script><img src=x onerror=alert(1)>"


def shown_range_s(page):
    return [float(page.get_attribute(".wave-stack", f"data-{end}-s")) for end in ("from", "to")]


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_a_fault_arrives_live_and_goes_from_provisional_to_final(site, page):
    page.goto(site.url)
    expect(page.locator("#link")).to_have_text("Live")
    expect(page.locator("#events")).to_have_text("No events yet")
    site.server.announce(made_outcome(distance_km=13.0, stage="first").report.to_dict())
    expect(page.locator(".summary")).to_contain_text(re.compile(r"provisional.*13\.00 km from S"))
    site.publish(made_outcome(samples=1200, patrol=Patrol("T41", "T40", "T42", 45.1, 15.2)))
    expect(page.locator(".distance")).to_contain_text("12.50 km from Sbetween 12.30 and 12.70 km")
    expect(page.locator(".facts")).to_contain_text(re.compile(r"Phase A to earth.*T40 to T42.*45\.10000, 15\.20000"))
    expect(page.locator(".provisional")).to_have_count(0)
    expect(page.locator(".event-row")).to_have_count(1)


def test_the_latest_fault_is_followed_until_the_operator_picks_one(site, page):
    site.publish(made_outcome("a"))
    page.goto(site.url)
    expect(page.locator("#link")).to_have_text("Live")
    site.publish(made_outcome("b", 50.0, line="south"))
    site.publish(made_outcome("c", None, verdict="external"))
    expect(page.locator(".event-row")).to_have_count(3)
    expect(page.locator("article")).to_have_attribute("data-event-id", "b")
    page.click(".event-row.external")
    expect(page.locator(".distance")).to_have_text("Not on this line")
    site.publish(made_outcome("d", 60.0))
    expect(page.locator(".event-row")).to_have_count(4)
    expect(page.locator(".event-row[aria-current=true]")).to_contain_text("External")
    page.check("#follow")
    expect(page.locator("article")).to_have_attribute("data-event-id", "d")
    page.click("#lines button")
    expect(page.locator(".event-row strong")).to_have_text(["main"] * 3)


def test_trouble_is_shown_and_a_restart_is_survived(site, page):
    site.status["lines"]["south"] = {"S": feed(locked=False), "R": feed(up=False, rate_hz=None, lag_s=None)}
    site.status["alarms"] = ["The disk is full"]
    page.goto(site.url)
    expect(page.locator("#alarms")).to_have_text("The disk is full")
    expect(page.locator("#feed-summary")).to_have_text("3 of 4 feeds up")
    expect(page.locator(".line").first.locator(".trouble")).to_have_text(["S: Clock not locked", "R: No data"])
    site.stop()
    expect(page.locator("#alarms")).to_contain_text("No contact")
    site.publish(made_outcome())
    site.start()
    expect(page.locator(".distance")).to_contain_text("12.50")
    expect(page.locator("#link")).to_have_text("Live")


def test_an_event_that_the_disk_refused_is_still_shown(site, page):
    site.server.announce(made_outcome().report.to_dict())
    page.goto(site.url)
    expect(page.locator(".place.located")).to_have_text("12.50 km")
    expect(page.locator("footer")).to_contain_text("No waveforms")


def test_the_token_as_a_password_opens_the_whole_page(tmp_path, browser):
    with Site(tmp_path, token="s3cret") as site:
        page = browser.new_page(http_credentials={"username": "x", "password": "s3cret"})
        page.goto(site.url)
        expect(page.locator("#link")).to_have_text("Live")
        site.publish(made_outcome())
        expect(page.locator(".distance")).to_contain_text("12.50")
        page.close()


def test_places_are_drawn_to_scale_on_their_branches(site, page):
    candidates = (Candidate("J-L", 5.5), Candidate("J-E", 6.0))
    site.publish(made_outcome(distance_km=5.5, section="J-L", candidates=candidates), radial_feeder(lateral=True))
    record_found(site.data_dir, "e1", 6.1, "J-E", "A tree")
    page.goto(site.url)
    expect(page.locator(".facts")).to_contain_text("error -3.600 km · A tree")
    source, end, lateral = (centre(page.locator(f".node:has-text('{name}') > :first-child")) for name in "SEL")
    px_per_km = (end[0] - source[0]) / 10
    assert lateral[1] > end[1]
    assert centre(page.locator(".located circle")) == pytest.approx((source[0] + 5.5 * px_per_km, lateral[1]), abs=1)
    assert centre(page.locator(".candidate circle")) == pytest.approx((source[0] + 6 * px_per_km, end[1]), abs=1)
    assert page.locator(".line-diagram .interval").bounding_box()["width"] == pytest.approx(0.4 * px_per_km, abs=3)


def test_waveforms_line_up_and_zoom_to_single_samples(site, page):
    records = {}
    for terminal, ahead_s, step_v in (("S", 0, 1000), ("R", 7, 2000)):
        block = noise_block(100_000, 2e6, t_ns=INCEPTION_NS - 20_000_000 + ahead_s * 10**9)
        block.data[:] = np.where(np.arange(100_000) >= 40_000, step_v, 0)[:, None]
        records[terminal] = (block,)
    site.publish(Outcome(made_outcome(analysis={"clock_offsets_s": {"S": 0.0, "R": 7.0}}).report, records))
    page.goto(site.url)
    page.get_by_role("button", name="Inception").click()
    for _ in range(6):
        page.get_by_role("button", name="Zoom in").click()
    from_s, to_s = shown_range_s(page)
    assert to_s - from_s == pytest.approx(4e-6)

    page.get_by_role("button", name="Inception").click()
    from_s, to_s = shown_range_s(page)
    page.locator("canvas.plot").first.scroll_into_view_if_needed()
    box = page.locator("canvas.plot").first.bounding_box()

    def point_at(time_s):
        page.mouse.move(box["x"] + 74 + (box["width"] - 82) * (time_s - from_s) / (to_s - from_s), box["y"] + 20)

    voltages = page.locator(".readings span:has-text('VA') output")
    point_at(-0.5e-6)
    expect(voltages).to_have_text(["0 V", "0 V"])
    point_at(0)
    expect(voltages).to_have_text(["1 kV", "2 kV"])
    page.mouse.down()
    point_at(10e-6)
    page.mouse.up()
    assert shown_range_s(page) == pytest.approx([0, 10e-6], abs=2e-7)


def test_analysis_shows_uncertainties_and_keys_it_has_never_seen(site, page):
    analysis = {
        "sources": {"S": {"z1_ohm": 1.5 + 15j, "z0_ohm": None}},
        "source_uncertainties": {"S": {"z1_ohm": 0.25}},
        "clearing_time_s": 0.0825,
        "clearing_time_uncertainty_s": 0.001,
        "sag": {"depth_percent": 41, "spans": [{"name": "x", "wet": True}]},
    }
    site.publish(made_outcome(analysis=analysis))
    page.goto(site.url)
    for words in ("Z11.5 + j15 Ω ± 0.25 Ω", "Clearing time82.5 ms ± 1 ms", "Depth41 %", "NameWetxyes"):
        expect(page.locator(".lessons")).to_contain_text(words)


@pytest.mark.parametrize("as_file", [False, True])
def test_names_stay_text(site, page, tmp_path, as_file):
    name = "<img src=x>"
    line = replace(
        make_line([overhead_110_kv(name, "R", 40.0)], "", 110.0), name=name, terminals={name: Terminal(name)}
    )
    block = replace(noise_block(), digital_names=(MARKUP,), digital=(np.arange(1200) > 500).astype(np.uint8)[:, None])
    report = made_outcome(
        MARKUP,
        line=name,
        section=f"{name}-R",
        method=MARKUP,
        estimates=(Estimate(MARKUP, 12.5),),
        passed_over=(PassedOver(MARKUP, MARKUP),),
        findings=(Finding(MARKUP, name, MARKUP),),
        patrol=Patrol(MARKUP, MARKUP, MARKUP, None, None),
        previous_event_id="javascript:alert(1)",
        analysis={MARKUP: {MARKUP: MARKUP}, "voltage_profiles": {"distance_km": [0, 40], "kv": {name: [1, 2]}}},
    ).report
    outcome = Outcome(report, {name: (block,)})
    if as_file:
        (tmp_path / "report.html").write_text(render_report_file(line, [outcome]), "utf-8")
        page.goto((tmp_path / "report.html").as_uri())
    else:
        site.status = {"alarms": [MARKUP], "lines": {name: {name: feed(problem=MARKUP)}}}
        site.lines[name] = line
        site.publish(outcome, line)
        page.goto(site.url)
        expect(page.locator("#alarms")).to_have_text(MARKUP)
        expect(page.locator("#lines")).to_contain_text(MARKUP)
    for part in (".findings", ".facts", ".estimates", ".waveforms", ".lessons", "footer"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    for part in ("h1", ".line-diagram", ".profiles"):
        expect(page.locator(part)).to_contain_text(name)
    assert page.locator("img[src=x], a[href^=javascript]").count() == 0


def test_the_mailed_file_needs_nothing_else(site, page, tmp_path):
    outcome = made_outcome(samples=1200)
    site.publish(outcome)
    page.goto(site.url)
    with page.expect_download() as download:
        page.get_by_text("↓ Report").click()
    download.value.save_as(tmp_path / "mailed.html")
    page.goto("about:blank")
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.goto((tmp_path / "mailed.html").as_uri())
    expect(page.locator(".place.located")).to_have_text("12.50 km")
    expect(page.locator("canvas.plot")).to_have_count(4)
    assert requested == [page.url]
    with page.expect_download() as download:
        page.get_by_text("↓ JSON").click()
    assert json.loads(download.value.path().read_text()) == outcome.report.to_dict()


def test_a_file_with_no_event_says_so(page):
    page.set_content(render_report_file(overhead_line(), []))
    expect(page.locator("main")).to_contain_text("No event was found")
