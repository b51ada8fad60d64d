"""What is likely a mistake in a grid's model, though the settings are valid."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rtlocator.grid.network import Network
from rtlocator.model.grid import Grid
from rtlocator.model.line import Line
from rtlocator.model.phasors import POSITIVE, ZERO
from rtlocator.model.report import Finding
from rtlocator.model.text import listed, nearest, quoted

EARTHED_FROM_KV = 100.0  # below this, many networks are run with an isolated neutral
SAME_BUS_VOLTAGE = 0.01  # more than rounding: the fit would take the difference for a transformer's ratio
SAME_ROUTE = 0.02  # of the length: circuits on different routes seldom agree so closely
SLIP_LIKENESS = 0.8  # one wrong letter in five
MOST_NAMES = 5  # in a message, which should stay a sentence


class GridFinding(NamedTuple):
    line: str  # whose result carries it: one that it concerns, or else the grid's first
    finding: Finding


def grid_findings(network: Network) -> list[GridFinding]:
    grid = network.grid
    lines_at: dict[str, list[str]] = {bus: [] for bus in grid.buses}
    for line in grid.lines.values():
        for bus in _buses_of(grid, line):
            lines_at[bus].append(line.name)
    found = [
        *_islands(network),
        *_earthing(network),
        *_loose_ends(grid),
        *_voltages(grid),
        *_shifts(network),
        *_double_circuits(grid),
        *_idle_recorders(grid, lines_at),
    ]
    first = next(iter(grid.lines))
    return [GridFinding(next((n for n in elements if n in grid.lines), first), each) for elements, each in found]


_Found = Iterator[tuple[Sequence[str], Finding]]  # each with the lines and transformers that it concerns


class _Part(NamedTuple):
    nodes: list[int]
    buses: list[str]
    elements: list[str]
    has_earth_branch: bool


def _parts(network: Network, sequence: int) -> Iterator[_Part]:
    """What hangs together in one sequence."""
    reached: set[int] = set()
    for root in (node for node in network.node_of.values() if node not in reached):
        nodes, elements, has_earth_branch = [root], dict[str, None](), False
        reached.add(root)
        for node in nodes:
            branches = (network.branches[at] for at in network.branches_at[node])
            for branch in (each for each in branches if np.isfinite(each.ohm_pu[sequence])):
                elements[branch.element] = None
                other = branch.end if branch.start == node else branch.start
                if other is None:
                    has_earth_branch = True
                elif other not in reached:
                    reached.add(other)
                    nodes.append(other)
        names = (network.nodes[node].name for node in nodes)
        yield _Part(nodes, [name for name in names if name in network.node_of], list(elements), has_earth_branch)


def _islands(network: Network) -> _Found:
    parts = list(_parts(network, POSITIVE))
    main = max(parts, key=lambda part: (len(part.buses), len(part.elements)))
    for part in parts:
        buses = _some(part.buses)
        if not part.elements:
            message = f"No line or transformer ends at the bus {buses}. Is one missing, or is a node's name misspelt?"
            yield (), Finding("bus_unconnected", None, message)
            continue
        if part is not main:
            message = f"Nothing joins {buses} to the rest of the grid. Is a line or a transformer missing?"
            yield part.elements, Finding("grid_island", None, message)
        if not any(network.nodes[node].source_pu[POSITIVE] for node in part.nodes):
            message = f"Nothing feeds {buses}. Give a `source` to each bus that is fed from outside the model."
            yield part.elements, Finding("no_source", None, message)


def _earthing(network: Network) -> _Found:
    """Only where there is a line: a tertiary needs no earth, and the Z0 of a generator behind a delta has no effect."""
    for part in _parts(network, ZERO):
        if not any(name in network.grid.lines for name in part.elements):
            continue
        nodes = [network.nodes[node] for node in part.nodes]
        is_earthed = part.has_earth_branch or any(node.source_pu[ZERO] or node.earthing_pu for node in nodes)
        if not is_earthed and max(node.voltage_kv for node in nodes) >= EARTHED_FROM_KV:
            message = (
                f"No earth fault's current can return to {_some(part.buses)}. "
                "Check the transformers' `connection`, or give a bus its `earthing_ohm`."
            )
            yield part.elements, Finding("no_earth_path", None, message)
        for at, node in zip(part.nodes, nodes, strict=True):
            if not node.is_z0_known:
                message = (
                    f"The source at {quoted(node.name)} has no `z0_ohm`, so earth faults near it are placed less well."
                )
                beside = [network.branches[branch].element for branch in network.branches_at[at]]
                yield [*beside, *part.elements], Finding("source_without_z0", None, message)


def _loose_ends(grid: Grid) -> _Found:
    """A tap needs no bus, nor does an end with its own source or terminal, unless its name is nearly a bus's."""
    for line in grid.lines.values():
        buses = _buses_of(grid, line)
        ends = [node for node in line.nodes if node not in buses and len(line.sections_at(node)) == 1]
        if not ends:
            continue
        level_kv = grid.buses[buses[0]].voltage_kv
        others = [name for name, bus in grid.buses.items() if bus.voltage_kv == level_kv and name not in buses]
        slips = {end: bus for end in ends if (bus := nearest(end, others, SLIP_LIKENESS))}
        for end, bus in slips.items():
            message = f"{quoted(line.name)} ends at {quoted(end)}, which is no bus. Did you mean {quoted(bus)}?"
            yield [line.name], Finding("end_at_no_bus", None, message)
        if not slips and len(buses) == 1 and not any(end in line.sources or end in line.terminals for end in ends):
            message = f"{quoted(line.name)} leads to no second bus. Correct the name, or add a bus, at {_some(ends)}."
            yield [line.name], Finding("end_at_no_bus", None, message)


def _voltages(grid: Grid) -> _Found:
    for line in grid.lines.values():
        low, *rest = sorted((grid.buses[bus] for bus in _buses_of(grid, line)), key=lambda bus: bus.voltage_kv)
        if rest and (high := rest[-1]).voltage_kv > (1 + SAME_BUS_VOLTAGE) * low.voltage_kv:
            message = (
                f"{quoted(line.name)} joins {quoted(low.name)} at {low.voltage_kv:g} kV to {quoted(high.name)} at "
                f"{high.voltage_kv:g} kV. Give the buses of one level the same `voltage_kv`."
            )
            yield [line.name], Finding("voltage_mismatch", None, message)


def _shifts(network: Network) -> _Found:
    for name in network.shift_conflicts:
        message = (
            f"Round a loop through {quoted(name)}, the transformers' phase shifts do not add up. "
            "Check the clock numbers in their `connection`."
        )
        yield [name], Finding("phase_shift_conflict", None, message)


def _double_circuits(grid: Grid) -> _Found:
    coupled = {frozenset(each.lines) for each in grid.couplings}
    by_ends: defaultdict[frozenset[str], list[Line]] = defaultdict(list)
    for line in grid.lines.values():
        if len(buses := _buses_of(grid, line)) > 1 and all(each.kind == "overhead" for each in line.sections):
            by_ends[frozenset(buses)].append(line)
    for lines in by_ends.values():
        # Four circuits may be two pairs on two rows of towers, so one partner is enough.
        alone = [one for one in lines if not any(frozenset((one.name, other.name)) in coupled for other in lines)]
        pairs = (pair for pair in combinations(alone, 2) if abs(pair[0].length_km / pair[1].length_km - 1) < SAME_ROUTE)
        if names := [line.name for line in next(pairs, ())]:
            message = (
                f"{quoted(names[0])} and {quoted(names[1])} have the same ends and length, and no coupling. "
                "Add one to `grid.couplings`, with `z0m_ohm_per_km = [0, 0]` if their routes are apart."
            )
            yield names, Finding("coupling_missing", None, message)


def _idle_recorders(grid: Grid, lines_at: dict[str, list[str]]) -> _Found:
    """One that names its voltage channels is taken to be a meter, which has no more to give."""
    for name, lines in lines_at.items():
        recorder = grid.buses[name].recorder
        if recorder and not recorder.channels and lines and not any(name in grid.lines[n].terminals for n in lines):
            message = (
                f"{quoted(name)} has a recorder, but no terminal on {_some(lines)}, so only its voltages are used. "
                "Add the terminals or, if it has no currents, name the bus's `channels`."
            )
            yield lines, Finding("recorder_without_terminals", None, message)


def _buses_of(grid: Grid, line: Line) -> list[str]:
    return [node for node in line.nodes if node in grid.buses]


def _some(names: Iterable[str]) -> str:
    return listed(names, MOST_NAMES)
