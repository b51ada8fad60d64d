"""The page in a real browser, on made-up events."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from rtlocator.model.line import SeriesElement, ShuntReactor, Terminal
from rtlocator.model.report import Candidate, Estimate, Finding, OtherFault, Outcome, PassedOver, Patrol
from rtlocator.page.report_file import render_report_file
from rtlocator.store.crew import record_found
from support.lines import make_line, overhead_110_kv, overhead_line, radial_feeder
from support.stored_events import INCEPTION_NS, made_outcome, noise_block
from support.web import WRITE_TOKEN, Site, feed

MARKUP = "</script><img src=x onerror=alert(1)>"


def shown_range_s(page):
    return [float(page.get_attribute(".wave-stack", f"data-{end}-s")) for end in ("from", "to")]


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_a_fault_arrives_live_and_goes_from_provisional_to_final(site, page):
    page.goto(site.url)
    expect(page.locator("#link")).to_have_text("Live")
    expect(page.locator("#events")).to_contain_text("No faults")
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
    page.get_by_label("Verdict").select_option("All events")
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


def test_the_token_as_a_password_opens_the_whole_page_but_does_not_write(tmp_path, browser):
    with Site(tmp_path, token="s3cret", write_token=WRITE_TOKEN) as site:
        page = browser.new_page(http_credentials={"username": "x", "password": "s3cret"})
        page.goto(site.url)
        expect(page.locator("#link")).to_have_text("Live")
        site.publish(made_outcome())
        page.get_by_role("button", name="Acknowledge").click()
        for token, part, words in (("s3cret", "dialog", "not the write token"), (WRITE_TOKEN, ".acts", "by Ana")):
            page.get_by_label("Your name").fill("Ana")
            page.get_by_label("Write token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator(part)).to_contain_text(words)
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
    expect(page.locator(".mark:visible")).to_have_count(0)

    page.get_by_role("button", name="Inception").click()
    for time_s in (-5e-6, 15e-6):
        point_at(time_s)
        page.mouse.down()
        page.mouse.up()
    expect(voltages).to_have_text(["0 V1 kV", "0 V2 kV"])
    echo_km = float(re.search(r"an echo from (\S+) km", page.inner_text(".cursor-times"))[1])
    assert echo_km == pytest.approx(20e-6 * 298_000 / 2, abs=0.02)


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
        assert "<img" not in (tmp_path / "report.html").read_text("utf-8")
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


def test_the_mailed_file_gives_its_result_without_javascript(browser):
    outcome = made_outcome(
        patrol=Patrol("T41", "T40", "T42", 45.1, 15.2), findings=(Finding("may_be_beyond", "S", "?"),)
    )
    page = browser.new_page(java_script_enabled=False)
    page.set_content(render_report_file(overhead_line(), [outcome]))
    shown = page.inner_text("main")
    page.close()
    for words in ("12.50 km from S", "From R\t87.50 km", "A to earth", "T40 to T42", "beyond the far end, seen from S"):
        assert words in shown


def test_faults_come_first_and_can_be_filtered_and_paged(site, page):
    for number in range(52):
        site.publish(made_outcome(f"f{number}", 10.0 + number, inception_ns=INCEPTION_NS - number * 3600 * 10**9))
    site.publish(made_outcome("shot", 61.0, previous_event_id="f51"))
    for number in range(60):
        site.publish(made_outcome(f"h{number}", None, verdict="no_fault", line=f"line{number}"))
    page.goto(site.url)
    groups = page.locator(".event-group")
    expect(groups).to_have_count(50)
    expect(groups.first).to_contain_text(re.compile("AG 61.00 km.*Reclosed onto the fault"))
    expect(page.locator(".shots")).to_contain_text("Reclosed onto the fault once")
    page.get_by_role("button", name="Older").click()
    expect(groups.locator("b")).to_have_text(["AG 11.00 km", "AG 10.00 km"])
    # In India, the new year was five and a half hours old at midnight UTC.
    page.get_by_label("From", exact=True).fill("2026-01-01")
    expect(groups).to_have_count(7)  # six faults, and the shot with its own
    page.get_by_label("To", exact=True).fill("2025-12-31")
    expect(page.locator("#events")).to_contain_text("No event matches")
    page.get_by_role("button", name="Show all events").click()
    page.get_by_label("Line", exact=True).select_option("line59")
    expect(groups).to_have_count(1)
    expect(page.locator("time")).to_have_text(re.compile(r"2026-01-01 05:30:00 \S+ · 00:00:00.100000 UTC"))


def test_a_new_or_revised_fault_is_in_the_title_until_the_page_is_touched(site, page):
    site.publish(made_outcome("old"))
    page.goto(site.url)
    expect(page.locator(".distance")).to_be_visible()
    assert page.title() == "rtlocator"
    page.get_by_label("Verdict").select_option("No fault")
    site.publish(made_outcome("new", None, verdict="undetermined"))
    expect(page).to_have_title("(1) Undetermined: main · rtlocator")
    page.goto(f"{site.url}#new")
    page.click("h1")
    expect(page).to_have_title("rtlocator")
    site.publish(made_outcome("new", 97.0, stage="update"))
    expect(page).to_have_title("(1) Fault: main AG 97.00 km · rtlocator")
    expect(page.locator(".summary")).to_contain_text(re.compile("revision 2.*97.00.*revision 1, which said: Undet"))
    expect(page.locator(".provisional")).to_have_count(0)


def test_a_crews_finding_goes_to_its_own_fault_though_another_arrives_meanwhile(site, page):
    site.publish(made_outcome("a", 5.5, section="J-L"), radial_feeder(lateral=True))
    page.goto(site.url)
    page.get_by_role("button", name="Enter the crew's finding").click()
    for label, text in (("Kilometres from S", "5,6"), ("Your name", "Ana"), ("Write token", WRITE_TOKEN)):
        page.get_by_label(label).fill(text)
    site.publish(made_outcome("b"))
    expect(page.locator("article")).to_have_attribute("data-event-id", "b")
    page.keyboard.press("Enter")
    expect(page.locator("dialog")).to_contain_text("on the branches")
    page.get_by_label("Branch").select_option("J-L")
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".event-group").last).to_contain_text("found at 5.6 km")


def test_on_a_phone_the_list_and_the_place_share_the_first_screen(site, page):
    site.status["lines"] = {f"line{number}": {"S": feed()} for number in range(30)}
    for number in range(8):
        site.publish(made_outcome(f"e{number}", samples=400))
    page.set_viewport_size({"width": 390, "height": 844})
    page.goto(site.url)
    for part in (page.locator(".event-row").first, page.locator(".distance")):
        expect(part).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_breaks_second_faults_guesses_and_compensation_are_shown(page):
    line = overhead_line(
        series_elements=(SeriesElement(55.0, -38.5), SeriesElement(80.0, 10.0)), shunt_reactors=(ShuntReactor("R", 50),)
    )
    cases = {
        "Broken conductor.*PartedPhase B": {"fault_type": None, "open_phases": "B", "code": "open_conductor"},
        "Two faults.*Another faultBG at 70.0 km": {
            "other_faults": (OtherFault("BG", "S-R", 70.0, (68.0, 72.0)),),
            "code": "several_faults",
        },
        "Growing fault.*TypeNot known": {"fault_type": None, "code": "growing_fault"},
        "Place not known.*Unconfirmed.*31.0 km, S-R at 69.0 km": {
            "distance_km": None,
            "verdict": "undetermined",
            "candidates": (Candidate("S-R", 31.0), Candidate("S-R", 69.0)),
            "code": "wave_ambiguous",
        },
    }
    outcomes = [made_outcome(findings=(Finding(case.pop("code"), None, ""),), **case) for case in cases.values()]
    page.set_content(render_report_file(line, outcomes))
    expect(page.locator(".summary")).to_contain_text([re.compile(words) for words in cases])
    for part, count in {".parted": 1, ".place.other": 1, ".place.candidate": 2, ".element.shunt": 4}.items():
        expect(page.locator(part)).to_have_count(count)
    start_px, end_px = (centre(page.locator(f".node:has-text('{name}') > rect").first)[0] for name in "SR")
    for part, distance_km in ((".capacitor rect", 55), (".reactor rect", 80), (".other circle", 70)):
        assert centre(page.locator(part).first)[0] == pytest.approx(
            start_px + (end_px - start_px) * distance_km / 100, abs=1
        )


def test_phasors_and_impedance_at_the_cursor_are_those_of_the_waveforms(site, page):
    """A solid fault from A to earth at 40 km, at 60 Hz, where a cycle is no whole number of samples."""
    line = overhead_line(frequency_hz=60.0)
    z1_ohm, z0_ohm = (40 * getattr(line.sections[0], name) for name in ("z1_ohm_per_km", "z0_ohm_per_km"))
    current_a = 5000 * np.exp(-1j)
    phasors = np.array([current_a * (2 * z1_ohm + z0_ohm) / 3, 2e5j, -2e5j, current_a, 0, 0])
    block = noise_block()
    block.data[:] = (np.sqrt(2) * phasors * np.exp(2j * np.pi * 60 * np.arange(1200) / 4000)[:, None]).real
    site.publish(Outcome(made_outcome(distance_km=40.0).report, {"S": (block,)}), line)
    page.goto(site.url)
    page.locator(".wave-stack").press("1")
    expect(page.locator(".phasors")).to_contain_text("over the cycle before 49.")
    expect(page.locator(".phasors tr").first).to_contain_text(f"5 kA ∠ {-np.angle(2 * z1_ohm + z0_ohm, deg=True):.0f}°")
    expect(page.locator(".impedances")).to_contain_text(f"loop AG: {z1_ohm.real:.3g} + j{z1_ohm.imag:.3g} Ω")
    assert centre(page.locator(".measured")) == pytest.approx(centre(page.locator(".located-ohm")), abs=0.5)
