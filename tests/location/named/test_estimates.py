import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlocator.location.named import two_ended
from rtlocator.location.named.estimates import METHODS, named_estimates
from rtlocator.location.named.loops import loop_current, loop_value
from rtlocator.model.line import Source, Terminal
from rtlocator.model.phasors import EndPhasors
from rtlocator.model.report import FAULT_TYPES
from rtlocator.simulation.scenario import Fault
from support import lines
from support.one_end_situations import SOURCES_110_KV, with_delta_vts, without_prefault, without_voltages
from support.opendss import fault_phasors


def short(line):
    """Without capacitance, where the closed forms are exact."""
    return replace(line, sections=tuple(replace(s, c1_nf_per_km=1e-6, c0_nf_per_km=1e-6) for s in line.sections))


LINE = short(lines.overhead_line(sources=lines.SOURCES_400_KV))
TEE = short(lines.three_terminal_line(sources=SOURCES_110_KV))


def measured(line, fault_type, km, ohm, section=None, **network):
    fault = Fault(fault_type=fault_type, distance_km=km, resistance_ohm=ohm, section=section)
    return fault_phasors(line, fault, bus_capacitance_nf=0, **network)


def run(line, ends, fault_type, sources=None, synchronized=False):
    sources = line.sources if sources is None else sources
    return tuple(map(dict, named_estimates(line, ends, fault_type, sources, synchronized=synchronized)))


def turned(ends, **degrees):
    return {name: end.rotated(cmath.rect(1, math.radians(degrees.get(name, 0)))) for name, end in ends.items()}


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
@pytest.mark.parametrize("km", [7.0, 55.0, 88.0])
def test_exact_methods_are_exact(fault_type, km):
    ends = measured(LINE, fault_type, km, 12.0)
    assert run(LINE, ends, fault_type, synchronized=True)[0]["synchronized_two_ended"] == pytest.approx(km, abs=0.01)
    found, passed = run(LINE, turned(ends, S=-115), fault_type)
    exact = ["eriksson", "unsynchronized_loops", "unsynchronized_sequences"]
    exact += ["two_ended_currents"] * (fault_type != "ABC") + ["modified_takagi"] * (fault_type in ("AG", "BG", "CG"))
    assert {name: found[name] for name in exact} == pytest.approx(dict.fromkeys(exact, km), abs=0.02)
    assert "clocks" in passed["synchronized_two_ended"]


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
def test_fault_loops_give_the_sync_angle_and_resistance_with_both_roots_on_the_line(fault_type):
    z1_ohm, z0_ohm = 100 * LINE.sections[0].z1_ohm_per_km, 100 * LINE.sections[0].z0_ohm_per_km
    near, far = (
        two_ended.Pair(loop_value(end.voltage, fault_type), loop_current(end.current, fault_type, z1_ohm, z0_ohm))
        for end in turned(measured(LINE, fault_type, 35.0, 0.7), S=-15).values()
    )
    assert all(0 < root < 1 for root in two_ended.equal_magnitude_roots(near, far, z1_ohm))
    solution = two_ended.unsynchronized_loops(near, far, z1_ohm, two_ended.path_factor(fault_type, z1_ohm, z0_ohm))
    assert solution.share == pytest.approx(0.35, abs=1e-4)
    assert solution.sync_angle_deg == pytest.approx(15, abs=0.05)
    assert solution.fault_ohm == pytest.approx(0.7, abs=0.03)


def test_takagi_removes_the_load_that_misleads_the_reactance_method():
    z1_ohm = LINE.sections[0].z1_ohm_per_km
    line = replace(LINE, sources={"S": Source(40 * z1_ohm, 60 * z1_ohm), "R": Source(70 * z1_ohm, 90 * z1_ohm)})
    found, _ = run(line, measured(line, "BC", 60.0, 20.0), "BC")
    assert found["takagi"] == pytest.approx(60, abs=0.01)
    assert abs(found["simple_reactance"] - 60) > 2


def test_the_distributed_form_removes_the_error_of_a_long_line():
    line = lines.one_ended_line(400.0)
    found, _ = run(line, measured(line, "AG", 350.0, 0.0), "AG")
    assert found["distributed_takagi"] == pytest.approx(350, abs=0.05)
    assert abs(found["takagi"] - 350) > 10


def test_novosel_is_exact_on_a_loaded_feeder_and_delta_vts_need_the_source():
    line = short(lines.radial_feeder())
    line = replace(line, sections=line.sections[:1])
    end = measured(line, "BC", 3.0, 4.0, loads_mw={"J": 8.0})["S"]
    found, _ = run(line, {"S": end}, "BC")
    assert found["novosel"] == pytest.approx(3.0, abs=0.002)
    assert abs(found["simple_reactance"] - 3.0) > 0.1
    delta = {"S": with_delta_vts(measured(line, "AG", 3.0, 0.0)["S"])}
    assert run(line, delta, "AG")[0]["simple_reactance"] == pytest.approx(3.0, abs=0.002)
    assert "zero-sequence source" in run(line, delta, "AG", sources={})[1]["simple_reactance"]


def test_distances_count_from_the_first_node_whichever_end_measures():
    line = short(lines.mixed_line())
    found, _ = run(line, {"R": measured(line, "ABC", 14.0, 0.0)["R"]}, "ABC")
    assert found["simple_reactance"] == pytest.approx(14.0, abs=0.01)


@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
@pytest.mark.parametrize(("section", "km"), [("S-J", 15.0), ("J-R", 58.0), ("J-T", 52.0)])
def test_three_terminal_reduction(fault_type, section, km):
    ends = turned(measured(TEE, fault_type, km, 6.0, section), R=70, T=-140)
    found, passed = run(TEE, ends, fault_type)
    assert found["three_terminal"] == pytest.approx(km, abs=0.01)
    assert "third source" in passed["unsynchronized_loops"]
    assert ("takagi" in found) == (section == "S-J")
    del ends["T"]
    line = replace(TEE, terminals={name: Terminal(name) for name in ends})
    assert run(line, ends, fault_type)[0]["three_terminal"] == pytest.approx(km, abs=0.01)


def test_reasons_name_what_is_missing():
    end = measured(LINE, "AG", 30.0, 1.0)["S"]
    assert run(LINE, {"S": without_voltages(end)}, "AG")[1]["takagi"] == "S has no voltages"
    found, passed = run(LINE, {"S": without_prefault(end)}, "AG", sources={})
    assert set(found) == {"simple_reactance", "modified_takagi"}
    assert passed["takagi"] == "S has no currents from before the fault"
    assert passed["eriksson"] == "the source behind R is not known"


VALUES = st.sampled_from([0, 1e-9, 40 - 9j, -3e3j, 2e5 + 1e4j, 1e200, math.nan, math.inf])
PHASES = st.lists(VALUES, min_size=3, max_size=3).map(lambda values: np.array(values, complex))
MAYBE = st.none() | PHASES
ENDS = st.builds(EndPhasors, PHASES, MAYBE, MAYBE, MAYBE, st.none() | VALUES, st.booleans())


@given(
    st.sampled_from([LINE, TEE, lines.radial_feeder(lateral=True), lines.double_circuit_line(), lines.mixed_line()]),
    st.lists(ENDS, max_size=3),
    st.sampled_from([*FAULT_TYPES, None]),
)
def test_every_method_is_accounted_for_whatever_the_phasors(line, ends, fault_type):
    found, passed = run(line, dict(zip(line.terminals, ends, strict=False)), fault_type, synchronized=True)
    assert sorted([*found, *passed]) == sorted(METHODS)
    assert all(map(math.isfinite, found.values()))
