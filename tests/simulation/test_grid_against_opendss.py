import cmath
from pathlib import Path

import numpy as np
import opendssdirect as dss
import pytest

from rtlocator.model.phasors import to_sequences
from rtlocator.model.report import FAULT_TYPES
from rtlocator.settings.load import parse_settings
from rtlocator.settings.transformers import split_vector_group
from rtlocator.simulation.grid.example import EXAMPLE_SETTINGS
from rtlocator.simulation.grid.scenario import GridFault, GridScenario
from rtlocator.simulation.grid.simulator import simulate_grid
from support.opendss import run
from support.opendss_grid import fault_changes, fault_states, meshed_grid
from support.waveforms import phasors

LIMIT = 3e-4
WINDOWS_S = ((0.0, 0.04), (0.8, 0.84), (1.7, 1.74))  # once the offsets have died away
TIMES = {"inception_s": 0.05, "clearing_cycles": 40}
CONSTANTS = "z1_ohm_per_km = [0.06, 0.4]\nz0_ohm_per_km = [0.25, 1.2]\nc1_nf_per_km = 9\nc0_nf_per_km = 6"
# Stretches of unlike length, one of which runs the other way, and a third circuit beside the double one
MORE_COUPLINGS = """
[[grid.couplings]]
lines = ["Quarry-Mill-2", "Mill-Ridge"]
km = [[56, 33], [0, 24]]
z0m_ohm_per_km = [0.15, 0.45]

[[grid.couplings]]
lines = ["Quarry-Weir", "Quarry-Mill-1"]
km = [[4, 41], [3, 40]]
z0m_ohm_per_km = [0.12, 0.3]
"""
TAPPED_LINE = """
[lines.Tapped]
frequency_hz = 50
voltage_kv = 230
terminals.Quarry = {}
terminals.Weir = {}
sources.Plant = { z1_ohm = [3, 60], z0_ohm = [2, 35] }
series_capacitors = [{ distance_km = 0, reactance_ohm = 4 }]
series_reactors = [{ distance_km = 110, reactance_ohm = 7, section = "Tee-Weir" }]
shunt_reactors = [{ node = "Weir", mvar = 20, neutral_ohm = 700 }]
""" + "".join(
    f'[[lines.Tapped.sections]]\nfrom = "{start}"\nto = "{end}"\nlength_km = {km}\n{CONSTANTS}\n'
    for start, end, km in (("Quarry", "Tee", 70), ("Tee", "Weir", 40), ("Tee", "Plant", 25))
)


def grid_of(text):
    return parse_settings(text, Path()).grid


def expected(state, bus, block):
    names = [channel.name[3:] for channel in block.channels[3::3]]
    return np.concatenate([state.voltages[bus], *(state.currents[name, bus] for name in names)])


def largest_difference(grid, fault, **network):
    """Before, during and after: of each bus's rated voltage, and of the largest current that it records."""
    blocks = simulate_grid(grid, GridScenario(faults=(fault,), duration_s=1.75, rate_hz=1000, **network))
    states, worst = fault_states(grid, fault, **network), 0.0
    assert np.abs(states[1].fault_a).max() > 1
    for bus, block in blocks.items():
        theirs = np.array([expected(state, bus, block) for state in states])
        errors = np.abs([phasors(block, *window) for window in WINDOWS_S] - theirs)
        worst = max(worst, errors[:, :3].max() / (grid.buses[bus].voltage_kv * 1e3 / 3**0.5))
        worst = max(worst, errors[:, 3:].max(initial=0) / np.abs(theirs[:, 3:]).max(initial=100))
    print(f"largest difference {worst:.4%}")
    return worst


@pytest.mark.parametrize("number", range(len(FAULT_TYPES)))
def test_every_type_of_fault_along_coupled_lines(number):
    grid = grid_of(EXAMPLE_SETTINGS + MORE_COUPLINGS)
    line = list(grid.lines.values())[number % len(grid.lines)]
    place = {"line": line.name, "distance_km": line.length_km * number / 9}
    fault = GridFault(fault_type=FAULT_TYPES[number], resistance_ohm=2.0 * number, **place, **TIMES)
    assert largest_difference(grid, fault, source_angles_deg={"Weir": -9}) < LIMIT


@pytest.mark.parametrize("bus", ["Mill", "Weir", "Orchard"])
def test_bus_faults_with_a_line_switched_off(bus):
    fault = GridFault(fault_type="CAG", bus=bus, resistance_ohm=1, **TIMES)
    assert largest_difference(grid_of(EXAMPLE_SETTINGS), fault, switched_off=("Quarry-Mill-2",)) < LIMIT


@pytest.mark.parametrize(("section", "km"), [("Quarry-Tee", 31), ("Tee-Weir", 110), ("Tee-Plant", 80)])
def test_a_tapped_line_with_its_own_equipment(section, km):
    fault = GridFault(fault_type="BG", line="Tapped", section=section, distance_km=km, resistance_ohm=4, **TIMES)
    assert largest_difference(grid_of(EXAMPLE_SETTINGS + TAPPED_LINE), fault) < LIMIT


def test_acb_rotation():
    grid = grid_of(EXAMPLE_SETTINGS.replace("frequency_hz = 50", 'frequency_hz = 50\nrotation = "ACB"'))
    fault = GridFault(fault_type="BG", line="Quarry-Weir", distance_km=10, **TIMES)
    assert largest_difference(grid, fault) < LIMIT
    block = simulate_grid(grid, GridScenario(faults=(fault,)))["Quarry"]
    va, vb, _ = phasors(block, 0, 0.04)[:3]
    assert np.degrees(cmath.phase(vb / va)) == pytest.approx(120, abs=0.01)
    assert block.channels[3 + np.abs(phasors(block, 0.2, 0.3)[3:]).argmax()].name == "IB Quarry-Weir"


def with_transformer(connection, rest):
    return grid_of(f"""{EXAMPLE_SETTINGS}
[grid.buses.Low]
voltage_kv = 33
load_mva = 20
source = {{ z1_ohm = [0.5, 9], z0_ohm = [4, 30] }}
[grid.buses.Third]
voltage_kv = 11
earthing_ohm = [1, 5]
input = "folder:third"
[[grid.transformers]]
from = "Weir"
to = "Low"
mva = 90
connection = "{connection}"
terminals = {{ Weir = {{}}, Low = {{}} }}
{rest}
""")


@pytest.mark.parametrize(
    "connection",
    ["YNyn0", "YNyn2", "YNyn4", "YNyn6", "Yyn0", "YNy0", "YNd1", "YNd5", "Dyn1", "Dyn11", "Dd0", "Yzn5", "ZNyn11",
     "Dzn0", "YNa0d1", "YNyn0d11", "Dyn1yn7", "YNyn0yn0", "YNd1d11"],
)  # fmt: skip
def test_transformers(connection):
    rest = "x_percent = 12\nx0_percent = 10"
    if connection in ("YNa0d1", "YNyn0d11", "Dyn1yn7", "YNyn0yn0", "YNd1d11"):
        rest = 'tertiary = "Third"\nx_percent = [12, 45, 30]\nx0_percent = [11, 36, 25]'
    neutrals = zip(("Weir = [0, 15]", "Low = [2, 1]"), split_vector_group(connection), strict=False)
    earthed = ", ".join(text for text, (letters, _) in neutrals if letters in ("YN", "ZN", "A"))
    grid = with_transformer(connection, f"{rest}\nneutral_ohm = {{ {earthed} }}")
    for bus in ("Low", "Weir"):
        assert largest_difference(grid, GridFault(bus=bus, resistance_ohm=0.5, **TIMES)) < LIMIT


@pytest.mark.parametrize(("connection", "sense"), [("Dyn1", "lag"), ("Dyn11", "lead")])
def test_the_reference_shifts_phases_as_the_three_phase_transformer_of_opendss(connection, sense):
    before, *_ = fault_states(with_transformer(connection, "x_percent = 0.01"), GridFault(bus="Low"))
    run("clear")
    run("new circuit.c basekv=230")
    run(f"new transformer.t buses=[sourcebus low] conns=[delta wye] kvs=[230 33] leadlag={sense}")
    dss.Solution.SolveDirect()
    volts = np.array(dss.Circuit.AllBusVolts()).view(complex)
    assert before.voltages["Low"] / before.voltages["Weir"] == pytest.approx(volts[3:] / volts[:3], rel=1e-3)


def test_the_changes_at_a_faulted_bus_add_up_to_the_fault_current():
    changes = fault_changes(grid_of(EXAMPLE_SETTINGS), GridFault(fault_type="BC", bus="Mill"), load_share=0)
    leaving_a = sum(amperes for (_, bus), amperes in changes.currents.items() if bus == "Mill")
    assert abs(changes.fault_a[1]) > 1000
    assert -leaving_a == pytest.approx(changes.fault_a, abs=0.1)


def test_a_generated_grid_as_it_is_set():
    meshed = meshed_grid(2, 16, 1.0)
    name = meshed.built.couplings[-1].lines[0]
    fault = GridFault(line=name, distance_km=4, resistance_ohm=3, **TIMES)
    assert largest_difference(meshed.settings.grid, fault) < LIMIT


def test_a_generated_grid_as_it_is_built_is_near_its_settings_but_untransposed():
    meshed, rng = meshed_grid(2, 16, 0.5), np.random.default_rng(0)
    for name in (meshed.built.couplings[0].lines[1], meshed.built.couplings[-1].lines[0]):
        fault = meshed.random_fault(rng, name)
        built, as_set = (
            fault_states(meshed.built, fault, towers=meshed.towers),
            fault_states(meshed.settings.grid, fault),
        )
        assert 1e-3 < np.linalg.norm(built[1].fault_a - as_set[1].fault_a) / np.linalg.norm(built[1].fault_a) < 0.15
    sequences = np.abs(to_sequences(np.array(list(built[0].voltages.values()))))
    assert 1e-4 < (sequences[:, 2] / sequences[:, 1]).max() < 0.02


def test_a_generated_event_is_the_same_with_more_recorders_and_shows_its_truth():
    few, every = (meshed_grid(3, 12, share) for share in (0.25, 1.0))
    event, fuller = (each.event(np.random.default_rng(5)) for each in (few, every))
    assert (len(event.blocks), len(fuller.blocks), event.fault) == (3, 12, fuller.fault)
    for bus, block in event.blocks.items():
        np.testing.assert_allclose(block.data, fuller.blocks[bus].data, rtol=1e-5, atol=0.05)
    assert 0.5 < max(map(abs, fuller.clock_error_s.values())) <= 2
    fault = fuller.fault
    for bus, terminal in every.settings.lines[fault.line].terminals.items():
        block, began_s = fuller.blocks[bus], fault.inception_s + fuller.clock_error_s[bus]
        columns = [[channel.name for channel in block.channels].index(*terminal.channels[f"i{p}"]) for p in "abc"]
        before, during, after = (phasors(block, began_s + s, began_s + s + 0.04)[columns] for s in (-0.041, 0.01, 0.15))
        assert np.abs(during - before).max() > 200
        assert np.abs(after).max() < 0.5
