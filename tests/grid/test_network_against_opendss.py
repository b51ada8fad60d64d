"""The sequence networks, their regions and their phase shifts, held to a three-phase circuit in OpenDSS.

OpenDSS's own fault current is drawn at the place, and every bus's voltage and every bay's current must follow.
"""

import re
from dataclasses import replace

import numpy as np
import pytest

from rtlocator.grid.load_flow import load_flows
from rtlocator.grid.network import USUAL_LOAD, Network
from rtlocator.grid.readings import readings_of, unshifting
from rtlocator.grid.region import MOST_NODES, SOURCE_EMF_PU, Solver
from rtlocator.grid.spots import Spot
from rtlocator.model.bay import Bay
from rtlocator.model.phasors import to_sequences
from rtlocator.simulation.grid.example import EXAMPLE_SETTINGS
from rtlocator.simulation.grid.scenario import GridFault
from support.grid_settings import grid_of
from support.grid_sightings import with_tapped_line, with_transformer
from support.opendss_grid import fault_changes, fault_states, meshed_grid

LIMIT = 2e-3  # of the largest change of its kind. A coupling's charging and a π's lumping leave less.
LOADS = {"load_share": abs(USUAL_LOAD), "power_factor": USUAL_LOAD.real / abs(USUAL_LOAD)}
PARTIAL_COUPLINGS = """
[[grid.couplings]]
lines = ["Quarry-Mill-2", "Mill-Ridge"]
km = [[56, 33], [0, 24]]
z0m_ohm_per_km = [0.15, 0.45]

[[grid.couplings]]
lines = ["Quarry-Weir", "Quarry-Mill-1"]
km = [[4, 41], [3, 40]]
z0m_ohm_per_km = [0.12, 0.3]
"""
ACROSS_VOLTAGES = """
[[grid.couplings]]
lines = ["Mill-Ridge", "Forge-Orchard"]
km = [[5, 25], [2, 22]]
z0m_ohm_per_km = [0.15, 0.5]
"""


def region_readings(region, changes):
    """Every bus and bay of the region, on a flat voltage, so that each keeps the angle that it has in OpenDSS."""
    network, bays = region.network, []
    buses = [bus for bus, node in network.node_of.items() if node in region.node_at]
    ports = [(name, bus) for name, bus in network.ports if name in region.elements]
    for name, bus in [(None, bus) for bus in buses] + ports:
        node = network.nodes[network.node_of[bus]]
        own = to_sequences(np.array([changes.voltages[bus], changes.currents.get((name, bus), np.full(3, np.nan))]))
        before = np.array([[0, node.base_v, 0], [0, 0, 0]])
        bays.append(
            Bay(bus, name, 0, np.array([before, before + own * np.exp(1j * node.shift_rad), before]), np.ones(2))
        )
    return readings_of(network, bays)


def spot_of(flow, fault):
    region, network = flow.region, flow.region.network
    if fault.bus:
        return Spot(flow, (region.node_at[network.node_of[fault.bus]],) * 2), 0.0
    for at in network.branches_of[fault.line]:
        piece, ends = network.branches[at].piece, network.branches[at].nodes
        if piece and fault.section in (None, piece.section.name) and fault.distance_km <= piece.line_km[1]:
            share = (fault.distance_km - piece.line_km[0]) / piece.length_km
            return Spot(flow, tuple(region.node_at[node] for node in ends), at), share
    raise AssertionError("the fault is on no piece")


def largest_difference(grid, fault, switched_off=()):
    changes = fault_changes(grid, fault, switched_off=switched_off, **LOADS)
    region = Solver(Network(grid)).region(fault.bus or grid.lines[fault.line].first_node).without(switched_off)
    readings = region_readings(region, changes)
    (flow,) = load_flows(region, readings, ())
    spot, share = spot_of(flow, fault)
    currents = to_sequences(changes.fault_a) * unshifting(spot.node.shift_rad) / spot.node.base_a
    ours = np.einsum("sre,se,s->sr", spot.seen, spot.weights(np.array([share]))[0], currents)
    theirs = readings.changes
    kinds = (readings.is_current, ~readings.is_current)
    return max(np.abs(ours - theirs)[:, rows].max() / np.abs(theirs[:, rows]).max() for rows in kinds)


@pytest.mark.parametrize(
    "connection",
    ["YNyn0", "YNyn2", "YNyn4", "YNyn6", "Yyn0", "YNy0", "YNd1", "YNd5", "Dyn1", "Dyn11", "Dd0", "Yzn5", "ZNyn11",
     "Dzn0", "YNa0d1", "YNyn0d11", "Dyn1yn7", "YNyn0yn0", "YNd1d11"],
)  # fmt: skip
def test_vector_groups(connection):
    rest = "x_percent = 12\nx0_percent = 10"
    if connection in ("YNa0d1", "YNyn0d11", "Dyn1yn7", "YNyn0yn0", "YNd1d11"):
        rest = 'tertiary = "Third"\nx_percent = [12, 45, 30]\nx0_percent = [11, 36, 25]'
    high, low = re.match(r"([A-Z]+)([a-z]+)", connection).groups()
    neutrals = ["Weir = [0, 15]"] * high.endswith("N") + ["Low = [2, 1]"] * low.endswith(("n", "a"))
    grid = grid_of(with_transformer(connection, f"{rest}\nneutral_ohm = {{ {', '.join(neutrals)} }}"))
    for bus in ("Low", "Weir"):
        assert largest_difference(grid, GridFault(fault_type="BG", bus=bus, resistance_ohm=0.5)) < LIMIT


@pytest.mark.parametrize(
    ("line", "km"), [("Quarry-Mill-1", 20), ("Quarry-Mill-2", 45), ("Mill-Ridge", 10), ("Quarry-Weir", 70)]
)
def test_partial_and_reversed_couplings(line, km):
    fault = GridFault(line=line, distance_km=km, resistance_ohm=2)
    assert largest_difference(grid_of(EXAMPLE_SETTINGS + PARTIAL_COUPLINGS), fault) < LIMIT


@pytest.mark.xfail(strict=True, reason="a coupling is lumped, without the long-line correction: 0.8 % at 220 km")
def test_a_long_double_circuit():
    grid = grid_of(EXAMPLE_SETTINGS.replace("length_km = 56.0", "length_km = 220.0"))
    assert largest_difference(grid, GridFault(line="Quarry-Mill-1", distance_km=150)) < LIMIT


def test_a_coupling_between_two_voltages():
    fault = GridFault(line="Forge-Orchard", distance_km=12)
    assert largest_difference(grid_of(EXAMPLE_SETTINGS + ACROSS_VOLTAGES), fault) < LIMIT


@pytest.mark.parametrize(("section", "km"), [("Quarry-Tee", 31), ("Tee-Weir", 100), ("Tee-Plant", 80)])
def test_a_tap_with_a_source_and_series_and_shunt_equipment(section, km):
    fault = GridFault(fault_type="CAG", line="Tapped", section=section, distance_km=km, resistance_ohm=4)
    assert largest_difference(grid_of(with_tapped_line()), fault) < LIMIT


@pytest.mark.parametrize("off", [("Quarry-Mill-2",), ("Tapped",), ("Ridge-Weir", "Forge-Orchard")])
def test_lines_that_are_switched_off(off):
    fault = GridFault(line="Quarry-Mill-1", distance_km=40)
    assert largest_difference(grid_of(with_tapped_line() + PARTIAL_COUPLINGS), fault, off) < LIMIT


def test_a_grid_that_is_larger_than_a_region():
    grid = meshed_grid(2, 60, 0.1).settings.grid
    assert len(Network(grid).nodes) > 1.5 * MOST_NODES
    assert largest_difference(grid, GridFault(line=grid.couplings[-1].lines[0], distance_km=4)) < LIMIT


def test_the_usual_state_is_the_load_flow_of_the_usual_loads():
    grid = grid_of(with_transformer("Dyn11", "x_percent = 12"))
    network, (before, *_) = Network(grid), fault_states(grid, GridFault(bus="Mill"), **LOADS)
    state = Solver(network).usual_state / SOURCE_EMF_PU
    for bus in grid.buses.keys() - {"Third"}:
        node = network.nodes[network.node_of[bus]]
        theirs = to_sequences(before.voltages[bus]) * unshifting(node.shift_rad) / node.base_v
        assert state[network.node_of[bus]] == pytest.approx(theirs[1], abs=1e-4)


def test_a_loop_whose_phase_shifts_do_not_add_up_is_named():
    grid = grid_of(EXAMPLE_SETTINGS)
    one, other = grid.transformers
    shifted = replace(other, windings=(other.windings[0], replace(other.windings[1], clock=6)))
    assert not Network(grid).shift_conflicts
    assert Network(replace(grid, transformers=(one, shifted))).shift_conflicts
