"""Which part of a grid matters for a disturbance.

The deepest sag may be recorded far from the fault, so a rough fit over the wider grid says where to look.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rtlocator.grid.readings import Readings
from rtlocator.grid.region import Region, Solver, nearest_nodes
from rtlocator.grid.screening import rough_fits
from rtlocator.grid.spots import Cause, Site, seen_from, sites_among
from rtlocator.model.arrays import Array, Complexes

SURVEYED_NODES = 600  # round the deepest sag: some 300 buses, beyond which a fault wakes no recorder
MOST_SUSPECTS = 20  # where more fit alike, none will be named anyway
ROUGHLY_ALIKE = 3.0  # times the best's squares, with one more for each reading: further off, no full fit helps
ENOUGH_NODES = 50  # the elements that are left carry so little of the fault's current that their errors do not count
DOUBTED_SITES = 60  # a miswired bay pushes the true place down the list, but not so far
MOST_OF_THE_GAIN = 0.7  # of leaving out a whole substation: where one bay gives so much, it alone is wrong


class Survey:
    def __init__(self, solver: Solver, readings: Readings, may_be: Callable[[Cause], bool]) -> None:
        network, buses = solver.network, [solver.network.node_of[bus] for bus in readings.buses]
        nodes = [node for _, node in nearest_nodes(network, buses[:1], SURVEYED_NODES)]
        branches = sorted({at for node in nodes for at in network.branches_at[node]})
        sites = [each for each in sites_among(network, nodes, branches) if may_be(each.cause)]
        self._solver, self._readings, self._angles_rad = solver, readings, np.angle(solver.usual_state[buses])
        self.suspects: list[Site] = []  # those that fit roughly, best first
        if sites:
            seen = _seen_from(solver, readings, sites)
            squares, _, _ = rough_fits(readings, self._angles_rad, seen)
            order, most = np.argsort(squares, kind="stable"), ROUGHLY_ALIKE * (squares.min() + len(readings.elements))
            self.suspects, self._seen = [sites[at] for at in order if squares[at] < most], seen[order[:DOUBTED_SITES]]

    def region(self) -> Region:
        """With the likeliest place first."""
        return _region_for(self._solver, self._readings, self.suspects)

    def odd_one_out(self) -> tuple[str, str | None] | None:
        """The bus, and its bay unless it is all of them, without which some fault fits best.

        A fit to all the readings bends towards the wrong one, so its misses do not point there. Two substations must
        be left to agree.
        """
        readings = self._readings
        if len(readings.buses) < 2:
            return None
        rows = np.arange(len(readings.elements))
        bays = {row: self._least_squares(rows != row) for row in map(int, rows[readings.is_current])}
        buses = {bus: self._least_squares(readings.bus_of != at) for at, bus in enumerate(readings.buses)}
        row, bus = min(bays, key=bays.__getitem__, default=None), min(buses, key=buses.__getitem__)
        may_lose_a_bus, whole = len(buses) > 2, self._least_squares(rows >= 0)
        if row is not None and (not may_lose_a_bus or whole - bays[row] > MOST_OF_THE_GAIN * (whole - buses[bus])):
            return readings.buses[readings.bus_of[row]], readings.elements[row]
        return (bus, None) if may_lose_a_bus else None

    def _least_squares(self, is_heard: Array) -> float:
        return float(rough_fits(self._readings, self._angles_rad, self._seen, is_heard)[0].min())


def _region_for(solver: Solver, readings: Readings, suspects: Sequence[Site]) -> Region:
    network = solver.network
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
    return solver.region_of(list(nodes))


def _seen_from(solver: Solver, readings: Readings, sites: Sequence[Site]) -> Complexes:
    """The matrix is symmetric, so one solution for each reading gives its answer to an injection anywhere."""
    selectors = readings.selectors(np.arange(solver.size))
    effects = np.array([solver.solve(sequence, selectors[sequence].T).T for sequence in (0, 1)])
    signs = selectors[1].real.T[[len(solver.network.nodes) + (each.at or 0) for each in sites]]
    signs[[each.at is None for each in sites]] = 0
    return seen_from(effects, np.array([(each.start, each.end) for each in sites]), signs)


def _by_influence(solver: Solver, nodes: Sequence[int]) -> Iterator[str]:
    """The elements, by their share of the impedance that a fault at any of these nodes would see."""
    network = solver.network
    states = np.abs(solver.solve(1, solver.unit_injections(nodes)))
    ohm_pu = np.nan_to_num(np.abs([each.ohm_pu[1] for each in network.branches]), posinf=0)
    shares = ohm_pu * (states[len(network.nodes) :] ** 2 / states[nodes, np.arange(len(nodes))]).max(axis=1)
    return (network.branches[at].element for at in np.argsort(-shares, kind="stable"))
