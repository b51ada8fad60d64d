"""Line, source and fault figures against OpenDSS, and whether their uncertainties and findings can be trusted."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlocator.analysis.analyse import FaultEvidence, analyse, analyse_load_flow
from rtlocator.analysis.fault_point import cause_hint
from rtlocator.cli.analysis_table import analysis_rows
from rtlocator.model.line import Source
from rtlocator.model.phasors import EndPhasors
from rtlocator.model.report import FAULT_TYPES, Report
from rtlocator.simulation.scenario import Fault
from support.evidence import codes, evidence_of, load_flow_fit, phasor_evidence, with_instrument_errors
from support.lines import (
    SOURCES_400_KV,
    double_circuit_line,
    mixed_line,
    one_ended_line,
    overhead_line,
    radial_feeder,
    three_terminal_line,
)

LONG = overhead_line(300.0, sources=SOURCES_400_KV)
SECTION = LONG.sections[0]


def scaled(line, **factors):
    sections = (replace(s, **{key: getattr(s, key) * factor for key, factor in factors.items()}) for s in line.sections)
    return replace(line, sections=tuple(sections))


def known(figures):
    return {key: value for key, value in figures.items() if value is not None}


def earth_fault(km=60.0, ohm=8.0, **changes):
    return Fault(distance_km=km, resistance_ohm=ohm, **changes)


def published(analysis):
    report = Report(event_id="e", line="main", stage="final", verdict="internal", inception_ns=0, analysis=analysis)
    return json.loads(report.to_json())["analysis"]


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_every_type_gives_back_the_network(fault_type):
    analysis, findings = analyse(phasor_evidence(LONG, earth_fault(30.0, fault_type=fault_type), load_angle_deg=25))
    assert findings == ()
    assert analysis["fault_resistance"]["ohm"] == pytest.approx(8.0, abs=0.01)
    assert analysis["z1_ohm_per_km"] == pytest.approx(SECTION.z1_ohm_per_km, rel=1e-3)
    assert analysis["c1_nf_per_km"] == pytest.approx(SECTION.c1_nf_per_km, rel=1e-3)
    for name, source in SOURCES_400_KV.items():
        expected = {
            "z1_ohm": source.z1_ohm,
            "z2_ohm": None if fault_type == "ABC" else source.z1_ohm,
            "z0_ohm": source.z0_ohm if fault_type.endswith("G") else None,
        }
        assert known(analysis["sources"][name]) == pytest.approx(known(expected), rel=1e-3)
        check = analysis["model_check"][name]
        assert check["predicted_a"] == pytest.approx(check["measured_a"], rel=1e-3)
    assert ("z0_ohm_per_km" in analysis) == fault_type.endswith("G") != ("z0_ohm_per_km" in analysis["withheld"])


@pytest.mark.parametrize("factor", [0.6, 1.5])
def test_a_wrong_z0_is_measured_and_found(factor):
    analysis, findings = analyse(phasor_evidence(LONG, earth_fault(), settings=scaled(LONG, z0_ohm_per_km=factor)))
    assert analysis["z0_ohm_per_km"] == pytest.approx(SECTION.z0_ohm_per_km, rel=1e-3)
    # Too high a Z0 also gives too low an IEC 60909 maximum.
    assert codes(findings) == {"z0_mismatch"} | ({"fault_current_out_of_bounds"} if factor > 1 else set())
    assert analysis["fault_resistance"]["ohm"] == pytest.approx(8.0, abs=0.01)


def test_a_wrong_z0_is_found_where_the_ends_drops_cancel():
    line = overhead_line(sources=dict.fromkeys("SR", SOURCES_400_KV["S"]))
    analysis, findings = analyse(phasor_evidence(line, earth_fault(50.0), settings=scaled(line, z0_ohm_per_km=0.7)))
    assert analysis["z0_ohm_per_km"] == pytest.approx(SECTION.z0_ohm_per_km, rel=1e-3)
    assert codes(findings) == {"z0_mismatch"}


@pytest.mark.parametrize("km", [10.0, 35.0, 60.0, 90.0])
def test_a_parallel_circuit_that_the_settings_leave_out_is_not_blamed_on_z0(km):
    line = replace(double_circuit_line(), terminals=overhead_line().terminals)
    ends = {name: replace(end, parallel_in=None) for name, end in phasor_evidence(line, earth_fault(km)).ends.items()}
    assert "z0_mismatch" not in codes(analyse(evidence_of(overhead_line(), "AG", ends))[1])


def test_z0_of_a_mixed_line_is_the_mean_of_its_sections():
    line = mixed_line()
    analysis, _ = analyse(phasor_evidence(line, earth_fault(27.0, 1.0), settings=scaled(line, z0_ohm_per_km=1.3)))
    assert analysis["z0_ohm_per_km"] == pytest.approx((10 * (0.45 + 0.2j) + 20 * (0.31 + 1.25j)) / 30, rel=2e-3)
    assert "unlike sections" in analysis["withheld"]["z1_ohm_per_km"]


def test_a_double_circuit_needs_the_parallel_current():
    line = replace(double_circuit_line(), terminals=overhead_line().terminals)
    evidence = phasor_evidence(line, earth_fault(20.0))
    analysis, findings = analyse(evidence)
    assert findings == ()
    assert analysis["z0_ohm_per_km"] == pytest.approx(SECTION.z0_ohm_per_km, rel=0.01)
    assert known(analysis["sources"]["S"]) == pytest.approx({"z0_ohm": 2.3 + 26j}, rel=1e-3)
    blind = {name: replace(end, parallel_in=None) for name, end in evidence.ends.items()}
    analysis, findings = analyse(evidence_of(line, "AG", blind))
    assert findings == ()
    assert {"z0_ohm_per_km", "sources"} <= set(analysis["withheld"])
    assert analysis["fault_resistance"]["ohm"] == pytest.approx(
        8.0, abs=analysis["fault_resistance"]["uncertainty_ohm"]
    )


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        (double_circuit_line(), earth_fault(70.0, 60.0)),
        (three_terminal_line(), earth_fault(50.0, 60.0, section="J-T")),
        (radial_feeder(), earth_fault(3.0, 60.0)),
    ],
    ids=["double circuit", "three terminals", "feeder"],
)
def test_resistance_on_other_shapes_of_line(line, fault):
    resistance = analyse(phasor_evidence(line, fault))[0]["fault_resistance"]
    assert resistance["ohm"] == pytest.approx(60.0, rel=0.04)
    assert "tree" in resistance["hint"]


def test_one_end_without_the_far_source_gives_only_a_bound():
    evidence = phasor_evidence(one_ended_line(), earth_fault(ohm=15.0), settings=one_ended_line(sources={}))
    analysis, _ = analyse(evidence)
    assert analysis["fault_resistance"]["is_upper_bound"]
    assert analysis["fault_resistance"]["ohm"] > 20
    assert analysis["fault_resistance"]["hint"] is None
    assert {"z0_ohm_per_km", "fault_current", "model_check"} <= set(analysis["withheld"])


def test_a_hint_needs_the_whole_range_on_its_side():
    assert "animal" in cause_hint(0, 1, True, False)
    assert "lightning" in cause_hint(5, 12, True, False)
    assert cause_hint(15, 25, True, False) is None


def test_stale_sources_fail_the_model_check():
    stale = replace(LONG, sources={**SOURCES_400_KV, "S": Source(2.6 + 30j, 4.6 + 52j)})
    _, findings = analyse(phasor_evidence(LONG, earth_fault(20.0, 1.0), settings=stale))
    assert {("model_mismatch", "S"), ("source_mismatch", "S")} <= {finding[:2] for finding in findings}
    assert ("source_mismatch", "R") not in {finding[:2] for finding in findings}


@pytest.mark.parametrize(
    ("factor", "ohm", "side"), [(1, 0, None), (1, 100, None), (2, 0, "above"), (0.4, 0, "below"), (0.4, 100, None)]
)
def test_a_current_outside_the_iec_bounds_is_found_unless_resistance_explains_it(factor, ohm, side):
    sources = {name: Source(s.z1_ohm * factor, s.z0_ohm * factor) for name, s in SOURCES_400_KV.items()}
    analysis, findings = analyse(phasor_evidence(LONG, earth_fault(10.0, ohm), settings=replace(LONG, sources=sources)))
    messages = [finding.message for finding in findings if finding.code == "fault_current_out_of_bounds"]
    assert [side in message for message in messages] == ([True] if side else [])
    assert len(analysis["fault_current"]["bounds_a"]) == 2


def test_a_source_that_shifts_during_the_fault_is_found():
    evidence = phasor_evidence(LONG, earth_fault(), settings=overhead_line(300.0))
    stronger = phasor_evidence(LONG, earth_fault(), sources={"R": Source(1.8 + 16j, 5.5 + 38j)})
    assert [f[:2] for f in analyse(replace(evidence, early_ends=stronger.ends))[1]] == [("source_shift", "R")]
    assert analyse(replace(evidence, early_ends=evidence.ends))[1] == ()


def test_without_load_flow_on_record_the_rest_is_still_measured():
    evidence = phasor_evidence(LONG, earth_fault())
    ends = {name: EndPhasors(end.current, end.voltage) for name, end in evidence.ends.items()}
    analysis, _ = analyse(evidence_of(LONG, "AG", ends))
    assert known(analysis["sources"]["S"]) == pytest.approx({"z2_ohm": 1.3 + 15j, "z0_ohm": 2.3 + 26j}, rel=1e-3)
    assert analysis["z0_ohm_per_km"] == pytest.approx(SECTION.z0_ohm_per_km, rel=1e-3)
    assert analysis["fault_resistance"]["ohm"] == pytest.approx(8.0, abs=0.01)


def test_wrong_z1_and_capacitance_are_found_before_a_fault():
    settings = scaled(LONG, z1_ohm_per_km=1.25, c1_nf_per_km=0.6)
    _, findings = analyse(phasor_evidence(LONG, earth_fault(), settings=settings, load_angle_deg=25))
    assert {"z1_mismatch", "c1_mismatch"} <= codes(findings)


def test_load_flow_alone_gives_z1_and_capacitance():
    # A load with no source behind it draws the reactive power that unsynchronized ends need.
    evidence = phasor_evidence(LONG, earth_fault(), sources={"R": None}, loads_mw={"R": 900})
    analysis, findings = analyse_load_flow(load_flow_fit(scaled(LONG, z1_ohm_per_km=1.4), evidence))
    assert analysis["z1_ohm_per_km"] == pytest.approx(SECTION.z1_ohm_per_km, rel=1e-3)
    assert analysis["c1_nf_per_km"] == pytest.approx(SECTION.c1_nf_per_km, rel=1e-3)
    assert codes(findings) == {"z1_mismatch"}


def test_an_unloaded_short_line_shows_no_z1():
    evidence = phasor_evidence(overhead_line(10.0), earth_fault(3.0), load_angle_deg=0.1)
    assert "z1_ohm_per_km" in analyse(evidence)[0]["withheld"]


def test_uncertainties_hold_and_healthy_settings_raise_no_finding():
    rng, held, counted, false_findings = np.random.default_rng(7), Counter(), Counter(), 0
    for fault_type, km, ohm in [("AG", 40, 5), ("BG", 250, 40), ("CAG", 90, 2), ("BC", 200, 3), ("ABC", 120, 1)]:
        exact = phasor_evidence(LONG, earth_fault(km, ohm, fault_type=fault_type), load_angle_deg=20)
        for _ in range(40):
            analysis, findings = analyse(with_instrument_errors(exact, rng))
            false_findings += bool(findings)
            resistance = analysis["fault_resistance"]
            misses = {
                "resistance": abs(resistance["ohm"] - ohm) / resistance["uncertainty_ohm"],
                "source": abs(analysis["sources"]["S"]["z1_ohm"] - (1.3 + 15j))
                / analysis["source_uncertainties"]["S"]["z1_ohm"],
            }
            for name, unit in (("z0", "ohm_per_km"), ("z1", "ohm_per_km"), ("c1", "nf_per_km")):
                if (key := f"{name}_{unit}") in analysis:
                    misses[name] = abs(analysis[key] - getattr(SECTION, key)) / analysis[f"{name}_uncertainty_{unit}"]
            counted.update(misses.keys())
            held.update(name for name, miss in misses.items() if miss <= 1)
    assert len(counted) == 5
    assert all(held[name] >= 0.95 * count >= 50 for name, count in counted.items()), (held, counted)
    assert false_findings == 0


numbers = st.sampled_from([0, 1, -3e3j, 2e5 + 1e3j, 1e300, np.nan, np.inf])
phasors = st.lists(numbers, min_size=3, max_size=3).map(lambda values: np.array(values, complex))
odd_ends = st.builds(EndPhasors, phasors, st.none() | phasors, st.none() | phasors, st.none() | phasors)


@given(
    st.sampled_from([LONG, three_terminal_line(), radial_feeder(), double_circuit_line()]),
    st.sampled_from(FAULT_TYPES),
    st.dictionaries(st.sampled_from("SRT"), odd_ends),
)
def test_odd_phasors_give_a_report_that_can_be_published_and_printed(line, fault_type, ends):
    analysis, _ = analyse(FaultEvidence(line, fault_type, ends=ends, early_ends=ends))
    assert "the data could not be analysed" not in analysis["withheld"].values()
    assert analysis_rows(published(analysis))


def test_rows_show_each_figure_with_its_uncertainty():
    analysis, _ = analyse(phasor_evidence(LONG, earth_fault(), load_angle_deg=25))
    rows = dict(analysis_rows(published(analysis)))
    assert rows["Line Z0"].startswith("0.260 + j0.950 ± 0.0")
    assert rows["Source behind R"].startswith("Z1 2.60 + j24.00 ± ")
    assert rows["Resistance"].startswith("8.0 ± ")
    assert rows["Not measured"] == "Sequence of events: there is no record of the currents"
    assert analysis_rows({}) == []
