"""Series elements and shunt reactors are part of the line, and nothing that no line has is reported."""

from dataclasses import replace

import pytest

from rtlocator.analysis.analyse import analyse
from rtlocator.analysis.short_circuit import fault_levels
from rtlocator.model.line import Place, SeriesElement, ShuntReactor
from rtlocator.simulation.scenario import CapacitorProtection, Fault
from support import lines
from support.evidence import codes, phasor_evidence
from support.located import codes as report_codes
from support.located import holds, only_fault, simulated

LINE = lines.overhead_line(250.0, sources=lines.SOURCES_400_KV)
SECTION = LINE.sections[0]
MISMATCHES = {"z0_mismatch", "z1_mismatch", "c1_mismatch", "model_mismatch"}
REACTORS = replace(LINE, shunt_reactors=(ShuntReactor("S", 60.0, 600.0), ShuntReactor("R", 50.0)))
SERIES_REACTOR = replace(LINE, series_elements=(SeriesElement(30.0, 15.0),))
CAPACITOR = replace(LINE, series_elements=(SeriesElement(100.0, -35.0),))


@pytest.mark.parametrize("line", [REACTORS, SERIES_REACTOR])
def test_reactors_leave_z0_and_the_one_ended_place_right(line):
    blocks = simulated(line, Fault(distance_km=60.0, resistance_ohm=5.0), load_angle_deg=2.0)
    report = only_fault(line, blocks)
    assert not report_codes(report) & MISMATCHES
    assert report.analysis["z0_ohm_per_km"] == pytest.approx(SECTION.z0_ohm_per_km, rel=0.02)
    if line is REACTORS:
        assert report.analysis["c1_nf_per_km"] == pytest.approx(SECTION.c1_nf_per_km, rel=0.01)
    assert only_fault(line, {"S": blocks["S"]}).distance_km == pytest.approx(60.0, abs=0.2)


@pytest.mark.parametrize("gap_mj", [None, 1.0])
def test_nothing_is_measured_through_a_varistor_and_one_end_is_wide_beyond_it(gap_mj):
    fault = Fault(distance_km=130.0, resistance_ohm=2.0)
    blocks = simulated(CAPACITOR, fault, capacitor_protection=CapacitorProtection(2000.0, gap_mj))
    report = only_fault(CAPACITOR, blocks)
    assert {"z0_ohm_per_km", "z1_ohm_per_km"} <= set(report.analysis["withheld"])
    assert not report_codes(report) & MISMATCHES
    assert "series capacitor" in dict(report.passed_over)["takagi"]
    assert holds(only_fault(CAPACITOR, {"S": blocks["S"]}), 130.0)


def test_a_z0_that_no_line_has_is_withheld_with_its_advice():
    odd = replace(LINE, sections=(replace(SECTION, z0_ohm_per_km=0.9 + 0.1j),))
    figures, findings = analyse(phasor_evidence(odd, Fault(distance_km=40.0, resistance_ohm=1.0), settings=LINE))
    assert "no line has it" in figures["withheld"]["z0_ohm_per_km"]
    assert "z0_mismatch" not in codes(findings)


def test_nor_is_a_z1_reported_that_an_unlisted_capacitor_makes():
    odd = replace(LINE, sections=(replace(SECTION, z1_ohm_per_km=0.03 + 0.1j),))
    figures, findings = analyse(phasor_evidence(odd, Fault(distance_km=40.0), settings=LINE, load_angle_deg=25))
    assert "no line has it" in figures["withheld"]["z1_ohm_per_km"]
    assert "z1_mismatch" not in codes(findings)


def test_fault_levels_count_a_series_reactor_and_take_a_capacitor_as_bypassed():
    place, z1_ohm = Place(SECTION, 150.0), SECTION.z1_ohm_per_km
    assert fault_levels(CAPACITOR, place, "AG").total == pytest.approx(fault_levels(LINE, place, "AG").total, rel=1e-5)
    from_s_a = fault_levels(SERIES_REACTOR, place, "ABC").by_source["S"].maximum_a
    assert from_s_a == pytest.approx(1.1 * LINE.phase_voltage_v / abs(LINE.sources["S"].z1_ohm + 150 * z1_ohm + 15j))
