"""What a grid's own model says that its recorders would read of a typical earth fault."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from rtlocator.grid.network import Network, Piece
from rtlocator.grid.readings import unshifting
from rtlocator.grid.region import Region
from rtlocator.model.arrays import Complexes
from rtlocator.model.bay import AFTER, Bay
from rtlocator.model.grid import Grid
from rtlocator.model.line import Line
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE
from rtlocator.model.phasors import POSITIVE, TO_PHASES
from rtlocator.watch.power_track import FAINTEST_FAULT_OHM, VOLTAGE_FLOOR_PU

FAULT_OHM = 10.0  # an arc and a tower's footing
NOISE_PU, NOISE_A = 2e-4, 0.5  # of a phasor over a few cycles: far below the errors of the ratios and the model
LIVE_PU = 0.5  # a bus with less has no source, and records nothing
_NETWORKS = [0, 1, 1]  # the negative sequence's network is the positive's

# By bus: the lines and transformers whose currents are recorded there. A bus with none has only its voltages.
Recorders = Mapping[str, Collection[str]]


def recorders_in(grid: Grid) -> dict[str, list[str]]:
    recorders: dict[str, list[str]] = {name: [] for name, bus in grid.buses.items() if bus.recorder}
    named = [(each.name, each.terminals) for each in grid.lines.values()]
    for element, terminals in named + [(each.name, each.terminals) for each in grid.transformers]:
        for bus in (bus for bus in terminals if bus in grid.buses):
            recorders.setdefault(bus, []).append(element)
    return recorders


def predicted_bays(region: Region, line: Line, recorders: Recorders) -> list[Bay] | None:
    """Of phase A to earth half-way along the line, which then trips. Only the bays that it would trigger.

    None if the region does not hold the line.
    """
    network = region.network
    at, piece, share = _middle(network, line)
    branch = network.branches[at]
    if at not in region.branch_at or branch.end is None:
        return None
    ends, node = [region.node_at[branch.start], region.node_at[branch.end]], network.nodes[branch.start]
    # The fault draws its current from the piece's two ends. [sequence, end]
    angles = piece.angle[_NETWORKS, None]
    weights = np.sinh(angles * [1 - share, share]) / np.sinh(angles)
    drops = np.einsum("sue,se->su", region.response[:, :, ends][_NETWORKS], weights)
    thevenin_pu = (drops[:, ends] * weights).sum(axis=1) + branch.ohm_pu[_NETWORKS] * weights.prod(axis=1)
    fault_pu = weights[POSITIVE] @ region.usual_state[ends] / (thevenin_pu.sum() + 3 * FAULT_OHM / node.base_ohm)
    turns = unshifting(node.shift_rad)
    currents = fault_pu * turns / turns[POSITIVE]

    states = np.zeros((3, *drops.shape), complex)  # [state, sequence, unknown]
    states[[BEFORE, DURING], POSITIVE] = region.usual_state
    states[DURING] -= drops * currents[:, None]
    states[AFTER, POSITIVE] = region.state_without([line.name], region.usual_state[:, None])[:, 0]
    drawn = dict(zip((1, -1), weights.T * currents, strict=True))  # by the sign of a bay at that end

    def bays_at(bus: str) -> Iterator[Bay]:
        volts = states[..., region.node_at[network.node_of[bus]]]
        if abs(volts[BEFORE, POSITIVE]) < LIVE_PU:
            return
        ports = {name: network.ports[name, bus] for name in recorders[bus]}
        ports = {name: port for name, port in ports.items() if all(each in region.branch_at for each in port.branches)}
        for element, port in ports.items():
            amperes = states[..., [region.branch_at[each] for each in port.branches]] @ np.array(port.signs)
            amperes += volts * port.shunt_pu[_NETWORKS]
            if at in port.branches:
                amperes[DURING] += drawn[port.signs[port.branches.index(at)]]
            if element == line.name:
                amperes[AFTER] = 0
            yield _bay(network, bus, element, volts, amperes)
        if not ports:
            yield _bay(network, bus, None, volts, np.full_like(volts, np.nan))

    buses = [name for each in region.nodes if (name := network.nodes[each].name) in recorders]
    return [bay for bus in buses for bay in bays_at(bus) if _triggers(network, bay)]


def _middle(network: Network, line: Line) -> tuple[int, Piece, float]:
    """The branch half-way to the line's farthest node, and the share of it."""
    trunk, middle_km = line.path(line.first_node, max(line.nodes, key=line.node_km)), line.length_km / 2
    pieces = [(at, piece) for at in network.branches_of[line.name] if (piece := network.branches[at].piece)]
    at, piece = min(
        (pair for pair in pieces if pair[1].section in trunk),
        key=lambda pair: max(pair[1].line_km[0] - middle_km, middle_km - pair[1].line_km[1]),
    )
    return at, piece, min(max((middle_km - piece.line_km[0]) / piece.length_km, 0.0), 1.0)


def _bay(network: Network, bus: str, element: str | None, volts_pu: Complexes, amperes_pu: Complexes) -> Bay:
    node = network.nodes[network.node_of[bus]]
    phasors = np.stack([volts_pu * node.base_v, amperes_pu * node.base_a], axis=1) / unshifting(node.shift_rad)
    reference_v = phasors[BEFORE, VOLTAGE, POSITIVE]
    return Bay(bus, element, 0, phasors * abs(reference_v) / reference_v, np.array([NOISE_PU * node.base_v, NOISE_A]))


def _triggers(network: Network, bay: Bay) -> bool:
    base_v = network.nodes[network.node_of[bay.bus]].base_v
    changes = np.abs(bay.changes @ TO_PHASES.T).max(axis=1)
    return bool(changes[VOLTAGE] > VOLTAGE_FLOOR_PU * base_v or changes[CURRENT] > base_v / FAINTEST_FAULT_OHM)
