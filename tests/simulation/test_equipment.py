"""Series and shunt elements, broken conductors, neutrals and converters. Run with -s to see the differences."""

from dataclasses import replace

import numpy as np
import pytest

from rtlocator.model.line import SeriesElement, ShuntReactor
from rtlocator.model.phasors import to_sequences
from rtlocator.simulation.scenario import (
    BrokenConductor,
    CapacitorProtection,
    ClockStep,
    Converter,
    Fault,
    Scenario,
    TapChange,
)
from rtlocator.simulation.simulator import simulate
from support import lines
from support.opendss import dss, run
from support.waveforms import between, phasors

LINE = lines.overhead_line(sources=lines.SOURCES_400_KV)
FAULT = Fault(distance_km=70.0, resistance_ohm=30.0)
THROUGH = ["new reactor.through phases=3 bus1=near bus2=far r=1e-5 x=0"]
PARTED = ["new reactor.through phases=2 bus1=near.1.3 bus2=far.1.3 r=1e-5 x=0"]
AG = ["new fault.f phases=1 bus1=km70.1 r=30"]


def opendss(commands, z0_ohm=None):
    """VA to IC at S and at R. The line is cut at 40 km, between the buses `near` and `far`."""
    run("clear")
    run("set defaultbasefrequency=50")
    run("new circuit.reference bus1=unused")
    for (name, source), angle in zip(LINE.sources.items(), (0, -10), strict=True):
        z1, z0 = source.z1_ohm, (z0_ohm or {}).get(name, source.z0_ohm)
        ohms = f"z1=[{z1.real},{z1.imag}] z0=[{z0.real},{z0.imag}]"
        run(f"new vsource.{name} bus1=bus{name} basekv=400 angle={angle} {ohms}")
        run(f"new capacitor.{name} phases=3 bus1=bus{name} cuf=0.005")
        run(f"new reactor.ct{name} phases=3 bus1=bus{name} bus2=km{0 if name == 'S' else 100} r=1e-5 x=0")
    for km in range(0, 100, 5):
        start, end = "far" if km == 40 else f"km{km}", "near" if km == 35 else f"km{km + 5}"
        run(f"new line.l{km} bus1={start} bus2={end} length=5 units=km r1=.028 x1=.315 r0=.26 x0=.95 c1=11.5 c0=8")
    for command in commands:
        run(command)
    dss.Solution.Solve()
    for name in "SR":
        dss.Circuit.SetActiveElement(f"reactor.ct{name}")
        yield [np.array(values).view(complex)[:3] for values in (dss.CktElement.Voltages(), dss.CktElement.Currents())]


def broken(fallen):
    return {"breaks": (BrokenConductor(distance_km=40.0, phase="B", fallen=fallen),), "faults": ()}


# The coil is 5 % stronger than the capacitance of the line and its two buses.
COIL_OHM = (0.03 + 1j) / (100 * np.pi * 810e-9 * 1.05)
CASES = {
    "series capacitor": (
        {"series_elements": (SeriesElement(40.0, -12.0),)},
        {"capacitor_protection": None},
        [f"new capacitor.series phases=3 bus1=near bus2=far cuf={1e6 / (100 * np.pi * 12)}", *AG],
    ),
    "bypassed capacitor": (
        {"series_elements": (SeriesElement(40.0, -12.0),)},
        {"capacitor_protection": CapacitorProtection(1500, 0.1)},
        [
            f"new capacitor.series phases=3 bus1=near bus2=far cuf={1e6 / (100 * np.pi * 12)}",
            "new reactor.gap phases=1 bus1=near.1 bus2=far.1 r=0.24 x=0",
            *AG,
        ],
    ),
    "series reactor": (
        {"series_elements": (SeriesElement(40.0, 15.0),)},
        {},
        ["new reactor.series phases=3 bus1=near bus2=far r=0.045 x=15", *AG],
    ),
    "shunt reactor": (
        {"shunt_reactors": (ShuntReactor("R", 50.0, 400.0),)},
        {},
        [
            "new reactor.shunt phases=3 bus1=km100 bus2=star.1.1.1 r=9.6 x=3200",
            "new reactor.neutral phases=1 bus1=star.1 r=1.2 x=400",
            *THROUGH,
            *AG,
        ],
    ),
    "grown fault": ({}, {"faults": (replace(FAULT, growth_s=0.2),)}, THROUGH + AG),
    "hanging": ({}, broken(None), PARTED),
    "fallen near": ({}, broken("near"), [*PARTED, "new fault.f phases=1 bus1=near.2 r=50"]),
    "fallen far": ({}, broken("far"), [*PARTED, "new fault.f phases=1 bus1=far.2 r=50"]),
    "isolated": ({}, {"earthing": "isolated"}, THROUGH + AG, {"S": 1e9 + 0j, "R": 1e9 + 0j}),
    "tuned": ({}, {"earthing": "tuned"}, THROUGH + AG, {"S": COIL_OHM, "R": 1e9 + 0j}),
    "tap change": ({}, {"tap_changes": (TapChange("S", 2.0),)}, [*THROUGH, *AG, "edit vsource.S pu=1.02"]),
}


@pytest.mark.parametrize("name", CASES)
def test_against_opendss(name):
    equipment, changes, *reference = CASES[name]
    scenario = Scenario(**{"faults": (FAULT,), "clearing_cycles": None, "duration_s": 0.8} | changes)
    blocks, differences = simulate(replace(LINE, **equipment), scenario), []
    for block, expected in zip(blocks.values(), opendss(*reference), strict=True):
        ours = phasors(block, 0.7, 0.8).reshape(2, 3)
        differences += list(np.abs(ours - expected).max(axis=1) / np.abs(expected).max(axis=1))
    print(f"{max(differences):.1e}")
    assert max(differences) < 1e-3


@pytest.mark.parametrize("at_km", [0.0, 100.0])
def test_a_varistor_holds_the_capacitors_voltage(at_km):
    """A solid fault just beyond a capacitor at a terminal puts the whole of the terminal's voltage across it."""
    line = replace(LINE, series_elements=(SeriesElement(at_km, -10.0),))
    fault = Fault(fault_type="ABC", distance_km=at_km or 0.001)
    block = simulate(line, Scenario(faults=(fault,), clearing_cycles=None))["R" if at_km else "S"]
    peak_v, peak_a = np.abs(between(block, 0.2, 0.3)[:, [0, 3]]).max(axis=0)
    assert peak_v == pytest.approx(2500 * np.sqrt(2) * 10 + 0.2 * peak_a, rel=0.05)
    assert peak_a > 4 * 2500


@pytest.mark.parametrize("rotation", ["ABC", "ACB"])
def test_a_converter_feeds_its_limit_and_hardly_any_negative_sequence(rotation):
    line, rated_a = replace(LINE, rotation=rotation), 200e6 / 3 / LINE.phase_voltage_v
    fault = Fault(fault_type="BC", distance_km=70.0, resistance_ohm=2.0)
    block = simulate(line, Scenario(faults=(fault,), converters={"R": Converter(200.0)}, clearing_cycles=None))["R"]
    (v_before, i_before), (v, i) = (
        to_sequences(phasors(block, *span).reshape(2, 3)[:, line.phase_order]) for span in ((0, 0.08), (0.2, 0.3))
    )
    assert 3 * (v_before[1] * i_before[1].conjugate()).real == pytest.approx(160e6, rel=0.005)
    assert abs(i[1]) == pytest.approx(1.1 * rated_a, rel=0.01)
    sag_pu = 0.9 - abs(v[1]) / line.phase_voltage_v
    assert -(i[1] * abs(v[1]) / v[1]).imag == pytest.approx(2 * sag_pu * rated_a, rel=0.02)
    assert abs(i[2]) < 0.11 * rated_a


@pytest.mark.parametrize("step_s", [0.005, -0.005])
def test_instruments_that_step_clip_and_drift(step_s):
    changes = {"clock_steps": {"R": ClockStep(step_s)}, "clipping_pu": {"S": 0.8}, "drifts_per_s": {"S": {"IB": 0.1}}}
    near, far = simulate(LINE, Scenario(**changes)).values()
    assert phasors(far, 0.2, 0.3) == pytest.approx(phasors(far, 0, 0.1) * np.exp(-100j * np.pi * step_s), rel=1e-3)
    assert np.isnan(far.data[:, 0]).sum() == pytest.approx(max(step_s, 0) * 4000, abs=1)
    assert near.data[:, :3].max() == pytest.approx(0.8 * np.sqrt(2) * LINE.phase_voltage_v)
    ia, ib = np.abs(phasors(near, 0.2, 0.3)[3:5])
    assert ib / ia == pytest.approx(1.025, abs=0.002)
