"""What `check` expects of a fault, against what locating a simulated one gives."""

import numpy as np
import pytest

from rtlocator.commissioning.next_recorder import next_recorders
from rtlocator.commissioning.placing import placings
from rtlocator.commissioning.typical_fault import FAULT_OHM, predicted_bays, recorders_in
from rtlocator.grid.network import Network
from rtlocator.grid.region import Solver
from rtlocator.model.stream import Stream
from rtlocator.records.grid_playback import locate_in_grid, recorded_at
from rtlocator.simulation.grid.example import EXAMPLE_SETTINGS
from rtlocator.simulation.grid.scenario import GridFault, GridScenario
from rtlocator.simulation.grid.simulator import simulate_grid
from support.grid_settings import GRID, grid_of, line_text

# A quarter either way: the simulated grid has other loads, and the records have noise and ratio errors.
LIKE = 0.25


def terminal(line, bus):
    currents = ", ".join(f'i{phase} = "I{phase.upper()} {line}"' for phase in "abc")
    return f'\n[lines.{line}.terminals.{bus}]\nchannels = {{ va = "VA", vb = "VB", vc = "VC", {currents} }}\n'


def solver_of(text):
    return Solver(Network(grid_of(text)))


def expected(solver, *names, most_fits=99):
    grid = solver.network.grid
    return placings(solver, recorders_in(grid), [grid.lines[name] for name in names or grid.lines], most_fits)


def simulated(solver, name):
    grid = solver.network.grid
    fault = GridFault(line=name, distance_km=grid.lines[name].length_km / 2, resistance_ohm=FAULT_OHM)
    blocks = simulate_grid(grid, GridScenario(faults=(fault,), ratio_error_percent=0.2, noise_percent=0.05))
    streams = {bus: [Stream(bus, "block", b.rate_hz, len(b), b.channels, (), (b,))] for bus, b in blocks.items()}
    lines = recorded_at(grid, list(blocks))
    return locate_in_grid(solver, {line: {bus: streams[bus] for bus in line.terminals} for line in lines})


def half_width_km(solver, name):
    report = simulated(solver, name)[0].report
    assert (report.line, report.verdict) == (name, "internal")
    return (report.interval_km[1] - report.interval_km[0]) / 2


@pytest.mark.parametrize("name", ["Mill-Ridge", "Orchard-Harbour", "Quarry-Mill-1"])
def test_the_half_width_is_that_of_a_real_run(name):
    solver = solver_of(EXAMPLE_SETTINGS)
    placing = expected(solver, name)[name]
    assert placing.half_width_km == pytest.approx(half_width_km(solver, name), rel=LIKE)
    length_km = solver.network.grid.lines[name].length_km
    assert placing.half_width_percent == pytest.approx(100 * placing.half_width_km / length_km)


def test_readings_are_predicted_through_a_phase_shift():
    text = (
        GRID
        + "[grid.buses.Farm]\nvoltage_kv = 110\nearthing_ohm = [1, 30]\n"
        + line_text("TF", "Town", "Farm", 20, 110)
    )
    solver = solver_of(text + terminal("TF", "Town") + terminal("Quay-Mill-1", "Quay"))
    grid = solver.network.grid
    measured = {bay.bus: bay for outcome in simulated(solver, "TF") for bay in outcome.bays}
    predicted = predicted_bays(solver.region("Town"), grid.lines["TF"], recorders_in(grid))
    assert {bay.bus for bay in predicted} == {"Town", "Quay"}
    for bay in predicted:
        misses = np.abs(bay.changes - measured[bay.bus].changes).max(axis=1)
        assert (misses < 0.1 * np.abs(bay.changes).max(axis=1)).all()


def test_twin_circuits_seen_from_afar_are_not_told_apart():
    text = GRID.replace("load_mva = 80", "source = { z1_ohm = [2, 25], z0_ohm = [3, 30] }")
    solver = solver_of(
        text.replace("[grid.buses.Tarn]", "[grid.buses.Tarn]\nload_mva = 90") + terminal("Quay-Tarn", "Quay")
    )
    placing = expected(solver, "Quay-Mill-1")["Quay-Mill-1"]
    assert (placing.outlook, placing.half_width_km) == ("ambiguous", None)
    assert {"line": "Quay-Mill-2"} in placing.confused_with
    assert all(each.report.verdict != "internal" for each in simulated(solver, "Quay-Mill-1"))


def test_a_fault_behind_a_small_transformer_goes_unnoticed():
    text = GRID.replace("mva = 150", "mva = 1") + "[grid.buses.Farm]\nvoltage_kv = 110\nearthing_ohm = [1, 30]\n"
    solver = solver_of(text + line_text("TF", "Town", "Farm", 20, 110) + terminal("Quay-Tarn", "Quay"))
    assert expected(solver, "TF")["TF"].outlook == "unnoticed"
    assert simulated(solver, "TF") == []


def test_a_line_far_down_a_chain_is_out_of_reach():
    buses = "".join(f"[grid.buses.B{k}]\nvoltage_kv = 220\n" for k in range(400))
    chain = "".join(line_text(f"L{k}", f"B{k - 1}" if k else "Tarn", f"B{k}", 1) for k in range(400))
    found = expected(solver_of(GRID + buses + chain + terminal("Quay-Tarn", "Quay")), most_fits=0)
    assert (found["L0"].outlook, found["L399"].outlook) == ("not_estimated", "out_of_reach")


def test_the_fits_are_limited_and_go_to_the_unrecorded_lines():
    found = expected(solver_of(EXAMPLE_SETTINGS), most_fits=2)
    assert {name for name in found if found[name].outlook != "not_estimated"} == {"Mill-Ridge", "Orchard-Harbour"}


def test_the_advised_recorder_helps_as_much_as_was_said():
    solver = solver_of(EXAMPLE_SETTINGS)
    grid, now = solver.network.grid, expected(solver, most_fits=1)
    advice = next_recorders(solver, recorders_in(grid), now)
    assert [each.saved_km for each in advice] == sorted((each.saved_km for each in advice), reverse=True)
    bus, (name, then) = advice[0].bus, next(iter(advice[0].placings.items()))
    bays = "".join(terminal(line.name, bus) for line in grid.lines.values() if bus in line.nodes)
    before_km, after_km = half_width_km(solver, name), half_width_km(solver_of(EXAMPLE_SETTINGS + bays), name)
    assert after_km < 0.9 * before_km
    assert then.half_width_km == pytest.approx(after_km, rel=LIKE)
    assert now[name].half_width_km == pytest.approx(before_km, rel=LIKE)
