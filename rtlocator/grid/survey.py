"""Which part of a grid matters for a disturbance.

The deepest sag may be recorded far from the fault, so a rough fit over the wider grid says where to look.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rtlocator.grid.readings import Readings
from rtlocator.grid.region import Region, Solver, nearest_nodes
from rtlocator.grid.screening import rough_fits
from rtlocator.grid.spots import Cause, Site, seen_from, sites_among

SURVEYED_NODES = 600  # round the deepest sag: some 300 buses, beyond which a fault wakes no recorder
MOST_SUSPECTS = 20  # where more fit alike, none will be named anyway
ROUGHLY_ALIKE = 3.0  # times the best's squares, with one more for each reading: further off, no full fit helps
ENOUGH_NODES = 50  # the elements that are left carry so little of the fault's current that their errors do not count


def surveyed(solver: Solver, readings: Readings, may_be: Callable[[Cause], bool]) -> tuple[Region, set[Cause]] | None:
    """The region, with the likeliest place first, and all the causes that fit roughly, whether in it or not."""
    network = solver.network
    suspects = _suspects(solver, readings, may_be)
    if not suspects:
        return None
    first = suspects[0]
    elements = [*network.elements_at(first.start), *network.elements_at(first.end)]
    elements += [each.cause.name for each in suspects[:MOST_SUSPECTS] if each.at is not None]
    elements += [name for name in readings.elements if name]
    nodes = dict.fromkeys([first.start, first.end, *(node for name in elements for node in network.nodes_of(name))])
    nodes |= dict.fromkeys(each.start for each in suspects[:MOST_SUSPECTS])
    nodes |= dict.fromkeys(network.node_of[bus] for bus in readings.buses)
    for name in _by_influence(solver, [first.start, first.end, network.node_of[readings.buses[0]]]):
        if len(nodes) >= ENOUGH_NODES:
            break
        nodes |= dict.fromkeys(network.nodes_of(name))
    return solver.region_of(list(nodes)), {each.cause for each in suspects}


def _suspects(solver: Solver, readings: Readings, may_be: Callable[[Cause], bool]) -> list[Site]:
    """Best first."""
    network, buses = solver.network, [solver.network.node_of[bus] for bus in readings.buses]
    nodes = [node for _, node in nearest_nodes(network, buses[:1], SURVEYED_NODES)]
    branches = sorted({at for node in nodes for at in network.branches_at[node]})
    sites = [each for each in sites_among(network, nodes, branches) if may_be(each.cause)]
    if not sites:
        return []
    # The matrix is symmetric, so one solution for each reading gives its answer to an injection anywhere.
    selectors = readings.selectors(np.arange(solver.size))
    effects = np.array([solver.solve(sequence, selectors[sequence].T).T for sequence in (0, 1)])
    signs = selectors[1].real.T[[len(network.nodes) + (each.at or 0) for each in sites]]
    signs[[each.at is None for each in sites]] = 0
    seen = seen_from(effects, np.array([(each.start, each.end) for each in sites]), signs)
    squares, _, _ = rough_fits(readings, np.angle(solver.usual_state[buses]), seen)
    most = ROUGHLY_ALIKE * (squares.min() + len(readings.elements))
    return [sites[at] for at in np.argsort(squares, kind="stable") if squares[at] < most]


def _by_influence(solver: Solver, nodes: Sequence[int]) -> Iterator[str]:
    """The elements, by their share of the impedance that a fault at any of these nodes would see."""
    network = solver.network
    states = np.abs(solver.solve(1, solver.unit_injections(nodes)))
    ohm_pu = np.nan_to_num(np.abs([each.ohm_pu[1] for each in network.branches]), posinf=0)
    shares = ohm_pu * (states[len(network.nodes) :] ** 2 / states[nodes, np.arange(len(nodes))]).max(axis=1)
    return (network.branches[at].element for at in np.argsort(-shares, kind="stable"))
