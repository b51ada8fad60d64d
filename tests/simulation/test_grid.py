from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Source
from rtlocator.settings.binding import bind
from rtlocator.settings.load import parse_settings
from rtlocator.simulation.grid.example import EXAMPLE_SETTINGS, example_grid
from rtlocator.simulation.grid.scenario import GridFault, GridScenario
from rtlocator.simulation.grid.simulator import simulate_grid
from support.waveforms import phasors, times_s

GRID = example_grid()
FAULT = GridFault(line="Quarry-Weir", distance_km=30, resistance_ohm=1)
USUAL = 'va = "VA", vb = "VB", vc = "VC", ia = "IA {0}", ib = "IB {0}", ic = "IC {0}"'


def simulated(*faults, grid=GRID, **changes):
    return simulate_grid(grid, GridScenario(faults=faults, **changes))


def wave(block, name):
    return block.values()[:, [channel.name for channel in block.channels].index(name)]


def flowing_s(block, name):
    """When the current stops and starts."""
    return times_s(block)[1:][np.diff(np.abs(wave(block, name)) > 1e-6)]


def rewired(**channels_by_circuit):
    text = EXAMPLE_SETTINGS
    for circuit, channels in channels_by_circuit.items():
        text = text.replace(USUAL.format(f"Quarry-Mill-{circuit[-1]}") + " }", channels)
    return parse_settings(text, Path()).grid


def test_each_recorded_substation_has_its_voltages_and_its_bays():
    blocks = simulated(FAULT)
    assert list(blocks) == ["Quarry", "Weir", "Forge", "Orchard"]
    assert [channel.name for channel in blocks["Orchard"].channels] == ["VA", "VB", "VC"]
    assert [channel.name for channel in blocks["Forge"].channels[::3]] == ["VA", "IA Forge-Orchard", "IA Mill-Forge"]


def test_each_pole_opens_at_a_current_zero_after_its_own_time():
    blocks = simulated(replace(FAULT, clearing_cycles=3, clearing_cycles_at={"Weir": 6}), rate_hz=20_000)
    for bus, parted_s in (("Quarry", 0.16), ("Weir", 0.22)):
        for phase in "ABC":
            (stopped_s,) = flowing_s(blocks[bus], f"I{phase} Quarry-Weir")
            assert parted_s <= stopped_s < parted_s + 0.02
        amperes = wave(blocks[bus], "IA Quarry-Weir")
        assert np.abs(np.diff(amperes)).max() < 0.02 * np.abs(amperes).max()


def test_the_offset_decays_by_the_loops_own_time_constant():
    fault = GridFault(fault_type="ABC", line="Quarry-Weir", distance_km=20, inception_s=0.105, clearing_cycles=None)
    block = simulated(fault, sources={"Weir": None}, switched_off=("Quarry-Mill-1", "Quarry-Mill-2"))["Quarry"]
    first, second = wave(block, "IA Quarry-Weir")[440:600].reshape(2, 80).mean(axis=1)
    loop_ohm = 0.9 + 10.5j + 20 * (0.058 + 0.405j)
    assert 0.02 / np.log(first / second) == pytest.approx(loop_ohm.imag / loop_ohm.real / (100 * np.pi), rel=0.03)


def test_a_bus_stays_balanced_through_the_offsets():
    block = simulated(replace(FAULT, inception_s=0.105), loads_mva={"Forge": 0})["Forge"]
    line_a, transformer_a = wave(block, "IA Forge-Orchard"), wave(block, "IA Mill-Forge")
    assert np.abs(line_a + transformer_a).max() < 1e-5 * np.abs(line_a).max()


def test_one_end_recloses_onto_the_fault_and_trips_again():
    blocks = simulated(replace(FAULT, dead_time_s=0.3, reclosing_from="Weir"), duration_s=0.8)
    assert flowing_s(blocks["Quarry"], "IA Quarry-Weir") == pytest.approx([0.19], abs=0.011)
    assert flowing_s(blocks["Weir"], "IA Quarry-Weir") == pytest.approx([0.19, 0.48, 0.57], abs=0.011)
    assert abs(phasors(blocks["Weir"], 0.5, 0.54)[6]) > 1500


def test_the_load_returns_after_a_transient_fault():
    block = simulated(replace(FAULT, dead_time_s=0.3, reclosing_from="Weir", transient=True), duration_s=1)["Quarry"]
    assert flowing_s(block, "IA Quarry-Weir") == pytest.approx([0.19, 0.58], abs=0.011)
    assert phasors(block, 0.9, 1) == pytest.approx(phasors(block, 0, 0.1), abs=0.1)


def test_reclosing_a_bus_leaves_a_switched_off_line_open():
    fault = GridFault(bus="Quarry", dead_time_s=0.2, transient=True)
    block = simulated(fault, switched_off=("Quarry-Weir",), duration_s=0.5)["Quarry"]
    assert np.abs(wave(block, "IA Quarry-Weir")).max() < 1e-6
    assert flowing_s(block, "IA Quarry-Mill-1") == pytest.approx([0.19, 0.38], abs=0.011)


def test_two_faults_at_once_trip_both_lines():
    blocks = simulated(FAULT, GridFault(fault_type="BC", line="Forge-Orchard", distance_km=5, clearing_cycles=6))
    assert flowing_s(blocks["Weir"], "IA Quarry-Weir") == pytest.approx([0.19], abs=0.011)
    assert flowing_s(blocks["Forge"], "IB Forge-Orchard") == pytest.approx([0.23], abs=0.011)
    assert abs(phasors(blocks["Forge"], 0.12, 0.16)[4]) > 2000 < abs(phasors(blocks["Quarry"], 0.12, 0.16)[9])


def test_sources_and_loads_may_differ_from_the_settings():
    source = Source(3 + 30j, 4 + 45j)
    buses = {"Weir": replace(GRID.buses["Weir"], source=source), "Mill": replace(GRID.buses["Mill"], load_mva=20)}
    changed = simulated(FAULT, sources={"Weir": source}, loads_mva={"Mill": 20})["Weir"].data
    np.testing.assert_array_equal(changed, simulated(FAULT, grid=replace(GRID, buses=GRID.buses | buses))["Weir"].data)
    assert not np.allclose(changed, simulated(FAULT)["Weir"].data, rtol=0.05)


def test_a_clock_error_shifts_only_its_own_substation():
    true, late = simulated(FAULT), simulated(FAULT, clock_error_s={"Weir": 1.2013}, locked={"Weir": False})
    assert (late["Weir"].locked, late["Quarry"].locked, late["Quarry"].t_ns) == (False, None, true["Quarry"].t_ns)
    turned = phasors(late["Weir"], 1.21, 1.29) * np.exp(2j * np.pi * 50 * 1.2013)
    assert turned == pytest.approx(phasors(true["Weir"], 0, 0.08), rel=1e-5)


def test_instrument_errors():
    exact = simulated()["Quarry"].values()
    noise = (simulated(noise_percent=1)["Quarry"].values() - exact).std(axis=0)
    assert noise == pytest.approx([1328] * 3 + [10] * 9, rel=0.1)
    ratios = simulated(ratio_error_percent=1, gains={"Quarry": {"VB": -1}})["Quarry"].values()[7] / exact[7]
    assert list(np.flatnonzero(ratios < 0)) == [1]
    assert 0.004 < np.abs(ratios).std() < 0.02


def test_the_settings_read_their_own_channels_back():
    """The two circuits share a breaker's CT, and one is recorded in secondary amperes."""
    one = ", ".join(f'i{p} = ["Outer {p}", "Middle {p}"]' for p in "abc")
    two = ", ".join(f'i{p} = ["Inner {p}", "-Middle {p}"]' for p in "abc")
    secondary = '\nrecorded_voltages = "secondary"\nvt_ratio = 2000'
    grid = rewired(
        circuit1=one + ', parallel_in = "#2" }', circuit2=two + ', vab = "U12", vbc = "U23", vca = "U31" }' + secondary
    )
    usual, block = simulated(FAULT)["Quarry"], simulated(FAULT, grid=grid)["Quarry"]

    def read(line, role):
        binding = bind(grid.lines[line].terminals["Quarry"], block.channels)
        return sum(block.values()[:, k] * binding.gain(role, k) for k in binding.columns[binding.roles.index(role)])

    for line in ("Quarry-Mill-1", "Quarry-Mill-2"):
        assert read(line, "ia") == pytest.approx(wave(usual, f"IA {line}"), abs=0.01)
    assert read("Quarry-Mill-2", "vbc") == pytest.approx(wave(usual, "VB") - wave(usual, "VC"), abs=0.1)
    residual_a = sum(wave(usual, f"I{phase} Quarry-Mill-2") for phase in "ABC")
    assert read("Quarry-Mill-1", "parallel_in") == pytest.approx(residual_a, abs=0.01)


def test_two_bays_cannot_have_the_same_channels():
    with pytest.raises(SettingsError, match=r"substation Quarry: .* same names to different currents"):
        simulated(FAULT, grid=rewired(circuit2=USUAL.format("Quarry-Mill-1") + " }"))


@pytest.mark.parametrize(
    ("fault", "changes", "message"),
    [
        ({"line": "Quarry-Wier"}, {}, "no line .Quarry-Wier.*Quarry-Weir"),
        ({"distance_km": 93}, {}, "93 km is not on line Quarry-Weir"),
        ({"bus": "Mill"}, {}, "either a line and a distance, or a bus"),
        ({"fault_type": "AX"}, {}, "no fault type"),
        ({"resistance_ohm": -1}, {}, "fault resistance"),
        ({"clearing_cycles_at": {"Mill": 3}}, {}, "no breaker of Quarry-Weir named .Mill"),
        ({"transient": True}, {}, "needs a dead time"),
        ({"dead_time_s": 1, "clearing_cycles": None}, {}, "needs a clearing time"),
        ({}, {"switched_off": ("Quarry-Weir",)}, "is switched off"),
        ({}, {"sources": {"Quarry": None, "Weir": None}}, "no source"),
        ({}, {"clock_error_s": {"Mill": 1}}, "no recorded substation .Mill"),
        ({}, {"gains": {"Orchard": {"IA": 1}}}, "no channel at Orchard"),
        ({}, {"rate_hz": 1e6}, "no travelling waves"),
        ({}, {"rate_hz": 96_000, "duration_s": 60}, "lower the duration or the rate"),
    ],
)
def test_refusals(fault, changes, message):
    with pytest.raises(SettingsError, match=message):
        simulated(replace(FAULT, **fault), **changes)
