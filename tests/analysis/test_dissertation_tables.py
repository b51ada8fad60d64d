"""Chapter 8 and section 9.4.4 of Das's dissertation (2015), with its test networks solved by OpenDSS."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest

from rtlocator.analysis.analyse import FaultEvidence, analyse
from rtlocator.analysis.line_impedances import z0_from_one_end
from rtlocator.analysis.protection import curve_time_s, operating_window_s
from rtlocator.location.line_fit.constants import Freed, measure_constants
from rtlocator.location.line_fit.search import fit_at_place
from rtlocator.model.line import Place, Relay, Section, Source, Tolerances
from rtlocator.model.phasors import EndPhasors, to_phases
from rtlocator.simulation.scenario import Fault
from support.evidence import phasor_evidence
from support.lines import make_line

MILE_KM = 1.609344
EXACT_INSTRUMENTS = Tolerances(voltage_percent=0.01, current_percent=0.01)


def polar(size, degrees):
    return cmath.rect(size, math.radians(degrees))


def section(start, end, miles, z1_ohm, z0_ohm):
    km = miles * MILE_KM
    return Section(start, end, km, z1_ohm / km, z0_ohm / km, 9.0, 5.5, 295_000.0)


def with_wrong_z0(line):
    """So that no test can pass by handing the setting back."""
    return replace(
        line, sections=tuple(replace(s, z0_ohm_per_km=s.z0_ohm_per_km * (1.2 + 0.1j)) for s in line.sections)
    )


Z0_OHM = 14.56 + 30.36j
TWO_TERMINAL = make_line(
    [section("G", "H", 18, polar(15.55, 69.9), Z0_OHM)],
    "GH",
    69.0,
    60.0,
    sources={"G": Source(polar(3.75, 71), polar(11.25, 65)), "H": Source(polar(12, 71), polar(30, 65))},
    tolerances=EXACT_INSTRUMENTS,
)


def two_terminal(fault_type, miles, ohm, **options):
    fault = Fault(fault_type=fault_type, distance_km=miles * MILE_KM, resistance_ohm=ohm)
    return phasor_evidence(TWO_TERMINAL, fault, **options)


def one_ended_z0(*fault):
    evidence = two_terminal(*fault, settings=with_wrong_z0(TWO_TERMINAL), measured="G", load_angle_deg=5)
    place = Place(evidence.line.sections[0], fault[1] * MILE_KM)
    return z0_from_one_end(fit_at_place(evidence.fit.given, fault[0], place, 1e-3))


@pytest.mark.parametrize("fault", [("ABG", 4, 0), ("AG", 10, 5)], ids=["table 8.1", "table 8.2"])
def test_z0_from_two_unsynchronized_ends(fault):
    # The tables have 14.71+j30.68 and 14.67+j30.19, from waveforms and a line without capacitance.
    # The report withholds that of table 8.1: on an untransposed line, so little earth current would not show it.
    settings = with_wrong_z0(TWO_TERMINAL)
    freed = [Freed("z0_ohm_per_km", settings.sections, unit) for unit in (1, 1j)]
    shares = measure_constants(two_terminal(*fault, settings=settings).fit, freed, always_refits=True).shares
    z0_ohm_per_km = settings.sections[0].z0_ohm_per_km * (1 + complex(*shares))
    assert z0_ohm_per_km * 18 * MILE_KM == pytest.approx(Z0_OHM, rel=1e-3)


def test_table_8_1_z0_from_one_end_of_a_bolted_fault():
    z0_ohm = one_ended_z0("ABG", 4, 0).if_bolted_ohm_per_km.value * 18 * MILE_KM
    assert z0_ohm == pytest.approx(Z0_OHM, rel=1e-3)
    assert z0_ohm == pytest.approx(14.63 + 30.28j, rel=0.005)


def test_table_8_2_one_end_takes_the_faults_resistance_for_the_lines():
    z0_ohm = one_ended_z0("AG", 10, 5).if_bolted_ohm_per_km.value * 18 * MILE_KM
    assert z0_ohm == pytest.approx(59.66 + 30.14j, rel=0.01)


@pytest.mark.parametrize("measured", ["GHT", "GH"], ids=["three ends", "two ends"])
def test_table_8_3_both_lines_of_a_three_terminal_line(measured):
    # The text swaps the two lines' impedances; the table has them right.
    main_z1, main_z0, tap_z0, share = polar(16.15, 70), 15.08 + 31.44j, 4.98 + 10.42j, 6.21 / 18.64
    sections = [
        section("G", "J", 6.21, main_z1 * share, main_z0 * share),
        section("J", "H", 18.64 - 6.21, main_z1 * (1 - share), main_z0 * (1 - share)),
        section("J", "T", 6.21, polar(5.38, 70), tap_z0),
    ]
    sources = {
        "G": Source(polar(3.75, 86), polar(11.25, 86)),
        "H": Source(polar(12, 80), polar(36, 80)),
        "T": Source(polar(5, 83), polar(12, 83)),
    }
    exact = replace(EXACT_INSTRUMENTS, source_percent=0.1, z1_percent=0.1)
    line = make_line(sections, "GHT", 69.0, 60.0, sources=sources, tolerances=exact)
    fault = Fault(distance_km=13 * MILE_KM, section="J-H")
    analysis, _ = analyse(phasor_evidence(line, fault, settings=with_wrong_z0(line), measured=measured))
    assert analysis["z0_ohm_per_km"] * 18.64 * MILE_KM == pytest.approx(main_z0, rel=1e-3)
    assert analysis["branch_z0_ohm_per_km"] * 6.21 * MILE_KM == pytest.approx(tap_z0, rel=1e-3)
    assert analysis["branch_z0_sections"] == ["J-T"]


@pytest.mark.parametrize("measured", ["G", "GH"])
@pytest.mark.parametrize(("fault_type", "miles", "ohm"), [("AG", 6, 5), ("AB", 8, 3), ("ABC", 12, 1)])
def test_table_8_4_fault_resistance(fault_type, miles, ohm, measured):
    resistance = analyse(two_terminal(fault_type, miles, ohm, measured=measured))[0]["fault_resistance"]
    assert resistance["ohm"] == pytest.approx(ohm, abs=0.005)
    assert not resistance["is_upper_bound"]


def test_table_8_5_thevenin_impedances():
    source = analyse(two_terminal("AG", 7.5, 0, measured="G"))[0]["sources"]["G"]
    assert source == pytest.approx({"z1_ohm": 1.22 + 3.55j, "z2_ohm": 1.22 + 3.55j, "z0_ohm": 4.76 + 10.20j}, abs=0.01)


def test_table_8_5_from_its_printed_phasors():
    # They are rounded to whole degrees, hence the 2 %. Z1 lands nearer the truth than the table's 1.11+j3.57.
    end = EndPhasors(
        voltage=to_phases(1e3 * np.array([polar(9.59, -85), polar(36.36, 102), polar(3.25, -78)])),
        current=to_phases(1e3 * np.array([polar(0.85, 31), polar(1.02, 56), polar(0.87, 31)])),
        prefault_voltage=to_phases(1e3 * np.array([0, polar(39.60, 102), 0])),
        prefault_current=to_phases(1e3 * np.array([0, polar(0.44, 114), 0])),
    )
    source = analyse(FaultEvidence(TWO_TERMINAL, "AG", ends={"G": end}))[0]["sources"]["G"]
    assert source == pytest.approx({"z1_ohm": 1.22 + 3.55j, "z2_ohm": 1.22 + 3.55j, "z0_ohm": 4.76 + 10.2j}, rel=0.02)


@pytest.mark.parametrize(("current_a", "window_s"), [(2811, (0.1699, 0.2372)), (3340, (0.1528, 0.2184))])
def test_relay_windows_of_9_4_4(current_a, window_s):
    # The time dial is only in a figure; 1.48 gives the text's 0.203 s at 2811 A. The current is good to 14.4 A.
    relay = Relay("U3", pickup_a=288, time_dial=1.48, element="ground")
    found_s = operating_window_s(relay, np.array([current_a]), 100 * 14.4 / current_a, 60.0)
    assert found_s == pytest.approx(window_s, abs=5e-4)


@pytest.mark.parametrize(
    ("relay", "current_a", "time_s"),
    [(Relay("U3", 842.4, 1.72), 3.35 * 842.4, 0.818), (Relay("U3", 597.6, 2.06), 1793, 1.197)],
)
def test_curve_times_of_9_1_3(relay, current_a, time_s):
    # For the first, the text has 0.809 s, which its own equation 9.1 does not give.
    assert curve_time_s(relay, np.array([current_a])) == pytest.approx(time_s, abs=1e-3)
