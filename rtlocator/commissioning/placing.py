"""How well a fault on each line could be placed: the grid's fit, given the readings that the model predicts."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from rtlocator.commissioning.typical_fault import Recorders, predicted_bays
from rtlocator.grid.answer import answer_for, located
from rtlocator.grid.network import Network
from rtlocator.grid.region import Solver
from rtlocator.grid.spots import Cause
from rtlocator.model.bay import Bay
from rtlocator.model.grid import Grid
from rtlocator.model.line import Line

Outlook = Literal["placed", "ambiguous", "unnoticed", "out_of_reach", "not_estimated"]


@dataclass(frozen=True)
class Placing:
    outlook: Outlook
    half_width_km: float | None = None  # of the 95 % interval
    half_width_percent: float | None = None
    confused_with: tuple[dict[str, str], ...] = ()  # likeliest first, each as {"line": NAME}, or "bus" or "beyond"

    def search_km(self, line: Line) -> float:
        """What a crew would have to patrol."""
        return line.length_km if self.half_width_km is None else 2 * self.half_width_km


def placings(solver: Solver, recorders: Recorders, lines: Iterable[Line], most_fits: int) -> dict[str, Placing]:
    """With more lines than fits, those with the fewest recorded ends come first, and then the longest."""
    network, lines = solver.network, list(lines)
    nearest = _nearest_recorders(network, recorders, lines)
    found = {line.name: _unseen(network.grid, line) for line in lines}
    seen: dict[Line, list[Bay]] = {}
    # In the order of their recorders, since neighbours share a region.
    for line in sorted((line for line in lines if line.name in nearest), key=lambda line: nearest[line.name]):
        bays = predicted_bays(solver.region(nearest[line.name]), line, recorders)
        if bays is None:
            found[line.name] = Placing("out_of_reach")
        elif bays:
            found[line.name], seen[line] = Placing("not_estimated"), bays
    chosen = set(sorted(seen, key=lambda line: (_recorded_ends(line, recorders), -line.length_km))[:most_fits])
    # Two ends show by themselves whether a fault is between them.
    guarded = {name for name, line in network.grid.lines.items() if _recorded_ends(line, recorders) > 1}
    return found | {line.name: _fitted(solver, line, bays, guarded) for line, bays in seen.items() if line in chosen}


def _fitted(solver: Solver, line: Line, bays: list[Bay], guarded: set[str]) -> Placing:
    own = Cause("line", line.name)

    def may_be(cause: Cause) -> bool:
        return cause == own if line.name in guarded else cause.kind != "line" or cause.name not in guarded

    answer = answer_for(solver, bays, may_be)
    if answer is None:
        return Placing("out_of_reach")
    if rivals := [each.cause for each in answer.possible if each.cause != own]:
        return Placing("ambiguous", confused_with=tuple({str(each.kind): each.name} for each in rivals))
    low_km, high_km = located(answer.best).interval_km
    return Placing("placed", (high_km - low_km) / 2, 50 * (high_km - low_km) / line.length_km)


def _unseen(grid: Grid, line: Line) -> Placing:
    """A terminal that is at no bus sees its own line, but has no part in the grid's fit."""
    return Placing("out_of_reach" if line.terminals.keys() - grid.buses.keys() else "unnoticed")


def _recorded_ends(line: Line, recorders: Recorders) -> int:
    return sum(node in line.terminals or line.name in recorders.get(node, ()) for node in line.nodes)


def _nearest_recorders(network: Network, recorders: Recorders, lines: list[Line]) -> dict[str, str]:
    """By line. The fit works in the region of the deepest sag, which is usually there."""
    waiting, nearest = {line.name for line in lines}, {}
    for node, bus in nodes_from(network, recorders):
        for name in waiting.intersection(network.branches[at].element for at in network.branches_at[node]):
            waiting.remove(name)
            nearest[name] = bus
        if not waiting:
            break
    return nearest


def nodes_from(network: Network, buses: Iterable[str]) -> Iterator[tuple[int, str]]:
    """In order of the impedance to the nearest of these buses, each with that bus."""
    waiting, reached = sorted((0.0, network.node_of[bus], bus) for bus in buses), set[int]()
    while waiting:
        ohm_pu, node, bus = heapq.heappop(waiting)
        if node not in reached:
            reached.add(node)
            yield node, bus
            for branch in (network.branches[at] for at in network.branches_at[node]):
                if (other := branch.end if branch.start == node else branch.start) is not None:
                    heapq.heappush(waiting, (ohm_pu + abs(branch.ohm_pu[1]), other, bus))
