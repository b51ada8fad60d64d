"""The sequence of events and the protection's timing, on simulated waveforms."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from rtlocator.analysis.analyse import analyse
from rtlocator.analysis.protection import curve_time_s
from rtlocator.analysis.sequence import clearing_ns
from rtlocator.cli.analysis_table import analysis_rows
from rtlocator.model.line import Relay, Terminal
from rtlocator.simulation.scenario import CurrentTransformer, Fault, Opening, Scenario
from support.evidence import codes, record_evidence, with_signals
from support.lines import SOURCES_400_KV, overhead_line

LINE = overhead_line(sources=SOURCES_400_KV)
FAULT = Fault(distance_km=30.0, resistance_ohm=2.0, inception_s=0.103)


def events(analysis, event):
    return [entry for entry in analysis["sequence_of_events"] if entry["event"] == event]


def last_current_s(evidence, terminal, phase):
    """Read straight off a clean record: the last sample that is not nothing."""
    block = evidence.records[terminal]
    start_ns = block.t_ns - evidence.inception_ns - evidence.clock_offsets_ns.get(terminal, 0)
    times_s = start_ns / 1e9 + np.arange(len(block)) / block.rate_hz
    flowing = np.abs(block.values()[:, 3 + "ABC".index(phase)]) > 15
    return times_s[flowing][-1]


@cache
def tripped(clearing_cycles=4.0):
    duration_s = 0.2 + (clearing_cycles or 20) / 50
    return record_evidence(LINE, Scenario(faults=(FAULT,), clearing_cycles=clearing_cycles, duration_s=duration_s))


def at_s(evidence, **settings):
    return replace(evidence, line=replace(LINE, terminals={**LINE.terminals, "S": Terminal("S", **settings)}))


@pytest.mark.parametrize("rate_hz", [1000.0, 4800.0, 15360.0])
def test_each_pole_is_timed_at_each_end_whatever_its_clock(rate_hz):
    openings = (Opening("S", 0.16), Opening("R", 0.21))
    scenario = Scenario(faults=(FAULT,), openings=openings, rate_hz=rate_hz, clock_error_s={"R": 7.0})
    evidence = record_evidence(LINE, scenario)
    analysis, _ = analyse(evidence)
    sharp = record_evidence(LINE, replace(scenario, rate_hz=20_000.0))  # a slow recorder's filter rings on
    opened = events(analysis, "pole_open")
    assert sorted(e["terminal"] + e["detail"] for e in opened) == ["RA", "RB", "RC", "SA", "SB", "SC"]
    for event in opened:
        true_s = last_current_s(sharp, event["terminal"], event["detail"])
        assert event["time_s"] == pytest.approx(true_s, abs=event["uncertainty_s"])
    cleared_s = last_current_s(sharp, "R", "A")
    assert analysis["clearing_time_s"] == pytest.approx(cleared_s, abs=analysis["clearing_time_uncertainty_s"])
    cleared_ns = clearing_ns(LINE, evidence.records, evidence.inception_ns, evidence.clock_offsets_ns)
    assert (cleared_ns - evidence.inception_ns) / 1e9 == pytest.approx(analysis["clearing_time_s"])


def test_a_single_pole_trip_and_its_reclosing():
    openings = tuple(Opening(node, 0.16, reclose_s=0.4, poles="A") for node in "SR")
    scenario = Scenario(faults=(replace(FAULT, transient=True),), openings=openings, duration_s=0.5)
    analysis, _ = analyse(record_evidence(LINE, scenario))
    assert [e["detail"] for e in events(analysis, "pole_open")] == ["A", "A"]
    assert [e["time_s"] for e in events(analysis, "pole_closed")] == pytest.approx([0.297] * 2, abs=0.004)
    assert analysis["dead_time_s"] == pytest.approx(0.297 - analysis["clearing_time_s"], abs=0.004)


def test_a_fault_that_goes_out_by_itself_opens_no_pole():
    scenario = Scenario(faults=(replace(FAULT, end_s=0.16),), clearing_cycles=None)
    analysis, _ = analyse(record_evidence(LINE, scenario))
    assert events(analysis, "pole_open") == []
    assert 0.055 < analysis["clearing_time_s"] < 0.069


def test_a_fault_that_outlasts_the_record_is_not_cleared():
    evidence = tripped(None)
    assert "clearing_time_s" in analyse(evidence)[0]["withheld"]
    assert clearing_ns(LINE, evidence.records, evidence.inception_ns, {}) is None


@pytest.mark.parametrize(("rotation", "whole_type"), [("ABC", "ABG"), ("ACB", "CAG")])
def test_a_second_phase_joins_in(rotation, whole_type):
    faults = (FAULT, replace(FAULT, fault_type="BG", inception_s=0.15))
    line = replace(LINE, rotation=rotation)
    analysis, _ = analyse(record_evidence(line, Scenario(faults=faults, openings=()), whole_type))
    assert events(analysis, "inception")[0]["detail"] == "AG"
    (change,) = events(analysis, "type_change")
    assert change["detail"] == "ABG"
    assert change["time_s"] == pytest.approx(0.047, abs=change["uncertainty_s"])


@pytest.mark.parametrize("fault_type", ["ABG", "ABC"])
def test_a_saturating_ct_is_no_change_of_type(fault_type):
    cts = dict.fromkeys("SR", CurrentTransformer(knee_a=30_000, remanence=0.5))
    scenario = Scenario(faults=(replace(FAULT, fault_type=fault_type),), cts=cts, noise_percent=0.1)
    analysis, _ = analyse(record_evidence(LINE, scenario))
    assert events(analysis, "type_change") == []
    assert 0.08 < analysis["clearing_time_s"] < 0.1


def test_ringing_after_the_opening_is_no_reclosing():
    evidence = tripped()
    block = evidence.records["S"]
    times_s = np.arange(len(block)) / block.rate_hz - 0.2
    ringing_a = (times_s > 0) * 150 * np.sin(2 * np.pi * 42 * times_s) * np.sin(2 * np.pi * 9 * times_s) ** 2
    data = block.data + np.outer(ringing_a, [0, 0, 0, 1, 1, 1]).astype(np.float32)
    analysis, _ = analyse(replace(evidence, records={**evidence.records, "S": replace(block, data=data)}))
    assert analysis["sequence_of_events"] == analyse(evidence)[0]["sequence_of_events"]


def test_a_gap_is_no_opening():
    evidence = tripped()
    data = evidence.records["S"].data.copy()
    data[480:600] = np.nan
    gapped = replace(evidence, records={**evidence.records, "S": replace(evidence.records["S"], data=data)})
    assert analyse(gapped)[0]["sequence_of_events"] == analyse(evidence)[0]["sequence_of_events"]


def test_phasor_reports_time_the_opening_to_their_window():
    evidence = tripped(10.0)

    def as_pmu(block):
        turned = block.values() * np.sqrt(2) * np.exp(-2j * np.pi * np.arange(len(block)) / 80)[:, None]
        weights = np.bartlett(161) / 80
        data = [weights @ turned[k - 80 : k + 81] for k in range(80, len(block) - 81, 80)]
        return replace(block, t_ns=block.time_ns(80), rate_hz=50.0, data=np.array(data, np.complex64))

    analysis, _ = analyse(replace(evidence, records={name: as_pmu(b) for name, b in evidence.records.items()}))
    true_s = max(last_current_s(evidence, name, "A") for name in "SR")
    assert analysis["clearing_time_s"] == pytest.approx(true_s, abs=analysis["clearing_time_uncertainty_s"])
    assert analysis["clearing_time_uncertainty_s"] == pytest.approx(0.02)


def test_reclosing_onto_the_fault_gives_the_dead_time_and_lockout():
    first = record_evidence(LINE, Scenario(faults=(FAULT,), dead_time_s=0.3, duration_s=0.7))
    before = {name: block.cut(0, 1200) for name, block in first.records.items()}
    cleared_ns = clearing_ns(LINE, before, first.inception_ns, {})
    reclosed_s = events(analyse(first)[0], "pole_closed")[0]["time_s"]
    second = replace(
        first,
        inception_ns=first.inception_ns + round(reclosed_s * 1e9),
        records={name: block.cut(1400, len(block)) for name, block in first.records.items()},
        previous_clearing_ns=cleared_ns,
    )
    analysis, _ = analyse(second)
    assert analysis["dead_time_s"] == pytest.approx(0.3, abs=0.012)
    order = [e["event"] for e in analysis["sequence_of_events"] if e["terminal"] is None]
    assert order == ["earlier_fault_cleared", "inception", "reclosed_onto_fault", "cleared", "lockout"]


@pytest.mark.parametrize(("rating", "found"), [(2.0, {"breaker_slow"}), (5.0, set())])
def test_the_breaker_is_timed_from_the_trip_signal(rating, found):
    evidence = with_signals(at_s(tripped(), breaker_rating_cycles=rating), "S", START=0.005, TRIP_21=0.02)
    analysis, findings = analyse(evidence)
    breaker = analysis["breakers"]["S"]
    true_cycles = (last_current_s(evidence, "S", "A") - 0.02) * 50
    assert breaker["interrupting_cycles"] == pytest.approx(true_cycles, abs=breaker["uncertainty_cycles"])
    assert [e["detail"] for e in events(analysis, "signal_on")] == ["START", "TRIP_21"]
    assert codes(findings) == found
    assert "cycles after TRIP_21" in dict(analysis_rows(analysis))["Breaker at S"]


def test_a_breaker_that_never_opens_is_found():
    evidence = with_signals(at_s(tripped(None), breaker_rating_cycles=3.0), "S", Trip=0.02)
    assert codes(analyse(evidence)[1]) == {"breaker_slow"}


def test_a_chattering_contact_cannot_flood_the_report():
    block = tripped().records["S"]
    digital = np.tile((np.arange(len(block)) % 2).astype(np.uint8)[:, None], 30)
    block = replace(block, digital_names=tuple(f"D{k}" for k in range(30)), digital=digital)
    analysis, _ = analyse(replace(tripped(), records={"S": block}))
    assert len({e["detail"] for e in events(analysis, "signal_on")}) == 30
    assert len(analysis["sequence_of_events"]) < 50


def dial_for(time_s, evidence):
    """On the IEC very inverse curve, t = dial · 13.5 / (M - 1)."""
    rms_a = np.std(evidence.records["S"].values()[800:960, 3:].sum(axis=1))
    return time_s * (rms_a / 1000 - 1) / 13.5


@pytest.mark.parametrize("recorded", [True, False], ids=["trip on record", "waveforms alone"])
@pytest.mark.parametrize(("curve_s", "verdict"), [(0.24, "on_time"), (0.08, "slow"), (0.5, "fast")])
def test_a_relay_is_held_to_its_curve(curve_s, verdict, recorded):
    evidence = tripped(15.0)
    relay = Relay("C2", 1000.0, dial_for(curve_s, evidence), "ground", trip_channel="51G" if recorded else None)
    evidence = with_signals(at_s(evidence, relays=(relay,), breaker_rating_cycles=4.0), "S", **{"51G": 0.25})
    analysis, findings = analyse(evidence)
    # Without the relay's own signal, an early opening may be another element's doing.
    verdict = "not_due" if verdict == "fast" and not recorded else verdict
    assert analysis["relays"][0]["verdict"] == verdict
    assert analysis["relays"][0]["expected_s"] == pytest.approx(curve_s, rel=0.02)
    assert codes(findings) == ({"relay_timing"} if verdict in ("slow", "fast") else set())
    assert "C2 allows" in dict(analysis_rows(analysis))["Ground relay at S"]


@pytest.mark.parametrize(("curve", "time_s"), [("C1", 2.97), ("C2", 1.5), ("C3", 0.808), ("C4", 13.33)])
def test_iec_curves_at_ten_times_the_pickup(curve, time_s):
    assert curve_time_s(Relay(curve, 100.0, 1.0), np.array([1000.0])) == pytest.approx(time_s, rel=1e-3)


@pytest.mark.parametrize("rows", [slice(0, 0), slice(0, 50), slice(0, 400), slice(500, 700), slice(900, 1100)])
@pytest.mark.parametrize("factor", [1.0, 0.0, np.nan, np.inf])
def test_odd_records_give_no_clearing_time(rows, factor):
    evidence = tripped()
    with np.errstate(invalid="ignore"):
        records = {
            name: replace(b, data=b.data * factor).cut(rows.start, rows.stop) for name, b in evidence.records.items()
        }
    analysis, _ = analyse(replace(evidence, records=records))
    assert "clearing_time_s" not in analysis
    assert "the data could not be analysed" not in analysis["withheld"].values()
    assert clearing_ns(LINE, records, evidence.inception_ns, {}) is None
