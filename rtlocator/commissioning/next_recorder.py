"""Where one more recorder would help most. A rough score picks a few buses, and the fit then tries each."""

from collections import defaultdict
from dataclasses import dataclass

from rtlocator.commissioning.placing import Placing, nodes_from, placings
from rtlocator.commissioning.typical_fault import Recorders
from rtlocator.grid.network import Network
from rtlocator.grid.region import Solver

BUSES_TRIED, LINES_TRIED = 6, 8  # these bound the fits; a recorder does little for lines further off
BUSES_NAMED = 3  # each is judged as the only addition, so a longer list would be no plan
NEXT_LINE_SHARE = 0.3  # in the rough score: a line one bus away gains less than the recorder's own
USUAL_SEARCH_SHARE = 0.06  # of its length, for a line that was not estimated: ±3 % is usual in a sparse grid
LEAST_GAIN = 0.1  # of a line's patrol: less is within what the estimate is off by


@dataclass(frozen=True)
class Advice:
    bus: str
    saved_km: float  # of patrol, summed over one fault on each line
    placings: dict[str, Placing]  # of the lines that gain, with that recorder, most first


def next_recorders(solver: Solver, recorders: Recorders, now: dict[str, Placing]) -> list[Advice]:
    """Best first. A new recorder has its bus's voltages and the currents of all its lines.

    Lines that it has to estimate on the way are entered in `now`.
    """
    grid = solver.network.grid
    search_km = {name: each.search_km(grid.lines[name]) for name, each in now.items()}
    unknown = {name for name, each in now.items() if each.outlook == "not_estimated"}
    search_km |= {name: USUAL_SEARCH_SHARE * grid.lines[name].length_km for name in unknown}
    lines_at: defaultdict[str, set[str]] = defaultdict(set)
    for name, bus in solver.network.ports:
        if name in grid.lines:
            lines_at[bus].add(name)

    def rough_km(bus: str) -> float:
        around = {each for name in lines_at[bus] for node in grid.lines[name].nodes for each in lines_at.get(node, ())}
        return sum(search_km[name] * (1 if name in lines_at[bus] else NEXT_LINE_SHARE) for name in sorted(around))

    def tried(bus: str) -> Advice:
        more = {**recorders, bus: sorted(lines_at[bus].union(recorders.get(bus, ())))}
        near = [grid.lines[name] for name in _lines_near(solver.network, bus)]
        if missing := [line for line in near if now[line.name].outlook == "not_estimated"]:
            now.update(placings(solver, recorders, missing, len(missing)))
            search_km.update({line.name: now[line.name].search_km(line) for line in missing})
        then = placings(solver, more, near, len(near))
        saved_km = {line.name: search_km[line.name] - then[line.name].search_km(line) for line in near}
        gains = [name for name in saved_km if saved_km[name] > LEAST_GAIN * search_km[name]]
        gains.sort(key=lambda name: -saved_km[name])
        return Advice(bus, sum(saved_km[name] for name in gains), {name: then[name] for name in gains})

    open_buses = [bus for bus, names in lines_at.items() if not names.issubset(recorders.get(bus, ()))]
    advice = map(tried, sorted(open_buses, key=rough_km, reverse=True)[:BUSES_TRIED])
    return sorted((each for each in advice if each.placings), key=lambda each: -each.saved_km)[:BUSES_NAMED]


def _lines_near(network: Network, bus: str) -> list[str]:
    names: dict[str, None] = {}
    for node, _ in nodes_from(network, [bus]):
        elements = (network.branches[at].element for at in network.branches_at[node])
        names |= dict.fromkeys(name for name in elements if name in network.grid.lines)
        if len(names) >= LINES_TRIED:
            break
    return list(names)[:LINES_TRIED]
