"""The grid's fit on meshed grids of 100 buses, solved in OpenDSS, as the share of recorded substations falls.

Each seed is one grid. Its faults are the same at every share, on lines drawn evenly, and in every fifth a line beside
the faulted one is switched off unknown to the settings. Errors and half-widths are in percent of the line's length.
"""

import argparse
import pickle
import statistics
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from rtlocator.grid.network import Network
from rtlocator.grid.region import Solver
from rtlocator.incidents.incident import incidents_in
from rtlocator.incidents.sighting import Sighting
from rtlocator.incidents.verdicts import reports_of
from rtlocator.model.grid import Grid
from rtlocator.simulation.grid.recorders import recorded_bays
from rtlocator.simulation.grid.scenario import GridFault
from support.grid_sightings import sightings_of, streams_in, undecided_sightings
from support.opendss_grid import MeshedGrid, meshed_grid

BUSES = 100
SHARES = (1.0, 0.5, 0.3, 0.2, 0.1)
SWITCHED_OFF_EVERY = 5
OUTCOMES = ("right", "wrong line", "wrongly cleared", "undetermined", "unseen")


@dataclass(frozen=True)
class Case:
    fault: GridFault
    switched_off: tuple[str, ...]
    sightings: dict[float, list[Sighting]]  # by share


@dataclass(frozen=True)
class Score:
    outcome: str
    incidents: int
    cpu_ms: float
    is_listed: bool = False
    error: float | None = None
    holds: bool = False
    half_width: float | None = None


def grids_of(mesh: MeshedGrid) -> dict[float, Grid]:
    """By share. A larger one only adds recorders."""
    whole, order = mesh.settings.grid, list(np.random.default_rng(mesh.seed).permutation(mesh.recorded))

    def recorded(element, buses):
        # A bay far from the fault may carry so little that its amperes would be taken for secondary ones.
        own = {bus: replace(each, recorded_currents="primary") for bus, each in element.terminals.items()}
        return replace(element, terminals={bus: each for bus, each in own.items() if bus in buses})

    def grid_with(buses):
        lines = {name: recorded(line, buses) for name, line in whole.lines.items()}
        return replace(whole, lines=lines, transformers=tuple(recorded(each, buses) for each in whole.transformers))

    return {share: grid_with(order[: round(share * len(order))]) for share in SHARES}


def simulated(mesh: MeshedGrid, number: int, grids: dict[float, Grid], *, fit_alone: bool) -> Case:
    """A line's own sightings depend only on which of its ends are recorded, so the shares have them in common."""
    rng = np.random.default_rng([mesh.seed, number])
    fault, lines = mesh.random_fault(rng), mesh.built.lines
    ends = {*lines[fault.line].nodes}
    beside = [name for name, line in lines.items() if name != fault.line and ends & {*line.nodes}]
    off = (str(rng.choice(beside)),) if number % SWITCHED_OFF_EVERY == SWITCHED_OFF_EVERY - 1 else ()
    blocks, known, sightings = mesh.event(rng, fault, switched_off=off).blocks, {}, {}
    for share, grid in grids.items():
        sightings[share], buses = [], recorded_bays(grid)
        for line, streams in streams_in(grid, {bus: blocks[bus] for bus in buses}).items():
            for own in [{bus: each} for bus, each in streams.items()] if fit_alone else [streams]:
                if (key := (line.name, *own)) not in known:
                    known[key] = (undecided_sightings if fit_alone else sightings_of)(grid, line, own)
                sightings[share] += known[key]
    return Case(fault, off, sightings)


def cases(mesh: MeshedGrid, grids: dict[float, Grid], arguments: argparse.Namespace) -> Iterator[Case]:
    for number in range(arguments.faults):
        path = arguments.cache and arguments.cache / f"{mesh.seed}-{number}{'-alone' * arguments.fit_alone}.pickle"
        if path and path.exists():
            yield Case(**pickle.loads(path.read_bytes()))
            continue
        case = simulated(mesh, number, grids, fit_alone=arguments.fit_alone)
        if path:
            path.write_bytes(pickle.dumps(vars(case)))
        yield case


def scored(solver: Solver, fault: GridFault, sightings: list[Sighting]) -> Score:
    grid, began_s = solver.network.grid, time.process_time()
    incidents = incidents_in(solver, sightings)
    reports = [report for each in incidents for report in reports_of(grid, each)]
    counts = len(incidents), 1e3 * (time.process_time() - began_s)
    own = [each for each in reports if each.line == fault.line]
    blamed = {each.line for each in reports if each.verdict == "internal"}
    blamed |= {name for each in reports for name in (each.caused_by or {}).values()}
    if blamed - {fault.line}:  # a bus counts as one
        return Score("wrong line", *counts)
    if placed := next((each for each in own if each.verdict == "internal" and each.interval_km), None):
        (low_km, high_km), percent = placed.interval_km, 100 / grid.lines[fault.line].length_km
        error, holds = abs(placed.distance_km - fault.distance_km), low_km <= fault.distance_km <= high_km
        return Score("right", *counts, True, error * percent, holds, (high_km - low_km) / 2 * percent)
    open_reports = [each for each in reports if each.verdict in ("undetermined", "internal")]
    is_listed = any(fault.line in (each.line, *(one.line for one in each.candidates)) for each in open_reports)
    if all(each.verdict == "no_fault" for each in reports):
        return Score("unseen", *counts)
    is_cleared = any(each.verdict == "external" for each in own)
    is_cleared |= any(each.first.clears(fault.line) for each in incidents)
    return Score("wrongly cleared" if is_cleared else "undetermined" if open_reports else "unseen", *counts, is_listed)


def row(share: float, scores: list[Score]) -> str:
    counts = [sum(each.outcome == outcome for each in scores) for outcome in OUTCOMES]
    right, cpu_ms = [each for each in scores if each.outcome == "right"], [each.cpu_ms for each in scores]
    errors, half_widths = [each.error for each in right] or [np.nan], [each.half_width for each in right] or [np.nan]
    cells = [
        f"{share:.0%}",
        *counts,
        sum(each.outcome == "undetermined" and each.is_listed for each in scores),
        f"{statistics.mean(errors):.2f}",
        f"{max(errors):.1f}",
        sum(each.holds for each in right),
        f"{statistics.median(half_widths):.1f}",
        sum(each.incidents > 1 for each in scores),
        f"{statistics.median(cpu_ms):.0f} / {max(cpu_ms):.0f}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103, 104])
    parser.add_argument("--faults", type=int, default=15, help="on each grid")
    parser.add_argument("--cache", type=Path, help="a folder of your own, which keeps the lines' sightings")
    parser.add_argument("--fit-alone", action="store_true", help="no line decides: harder for the fit, and quicker")
    parser.add_argument("--each", action="store_true", help="also print every fault")
    arguments = parser.parse_args()
    scores: dict[float, list[Score]] = {share: [] for share in SHARES}
    for seed in arguments.seeds:
        mesh = meshed_grid(seed, BUSES, 1.0)
        grids = grids_of(mesh)
        solvers = {share: Solver(Network(grid)) for share, grid in grids.items()}
        for number, case in enumerate(cases(mesh, grids, arguments)):
            for share in SHARES:
                scores[share].append(scored(solvers[share], case.fault, case.sightings[share]))
                if arguments.each:
                    print(seed, number, share, case.fault.line, *case.switched_off, scores[share][-1], flush=True)
    titles = ["recorded", *OUTCOMES, "listed", "mean", "worst", "held", "half-width", "split", "CPU ms, median / most"]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    print("\n".join(row(*each) for each in scores.items()))


if __name__ == "__main__":
    main()
