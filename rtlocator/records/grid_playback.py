"""Substations' records of one time, run through every line that they serve and then through the grid."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from rtlocator.grid.network import Network
from rtlocator.grid.region import Solver
from rtlocator.incidents.incident import incidents_in
from rtlocator.incidents.sighting import Sighting
from rtlocator.incidents.verdicts import reports_of
from rtlocator.model.errors import SettingsError
from rtlocator.model.grid import Grid
from rtlocator.model.line import Line
from rtlocator.model.report import Outcome
from rtlocator.model.stream import Stream
from rtlocator.model.text import quoted, suggestion
from rtlocator.records.files import read_record
from rtlocator.records.playback import locate_streams


def recorded_at(grid: Grid, buses: Sequence[str]) -> list[Line]:
    """The lines and the meters' stubs that these substations' records serve. A bus with no bay gives its voltages."""
    lines = [*grid.lines.values(), *(meter.line for meter in grid.meters.values())]
    ends = {name for line in lines for name in line.terminals}
    for bus in buses:
        if bus not in grid.buses and bus not in ends:
            raise SettingsError(f"the grid has no bus {quoted(bus)}; {suggestion(bus, grid.buses)}")
    lines += [grid.bus_meter(bus).line for bus in buses if bus not in ends]
    return [line for line in lines if not line.terminals.keys().isdisjoint(buses)]


def locate_files(grid: Grid, files: Mapping[str, Sequence[Path]]) -> list[Outcome]:
    """`files` are by bus."""
    streams = {
        line: {
            name: [stream for path in files[name] for stream in read_record(line, terminal, path)]
            for name, terminal in line.terminals.items()
            if name in files
        }
        for line in recorded_at(grid, list(files))
    }
    return locate_in_grid(Solver(Network(grid)), streams)


def locate_in_grid(solver: Solver, streams: Mapping[Line, Mapping[str, Sequence[Stream]]]) -> list[Outcome]:
    """Every line's final reports, incident by incident, each with its leading report first."""
    grid = solver.network.grid
    own = {each.report.event_id: each for line, ends in streams.items() for each in locate_streams(line, ends)}
    outcomes = []
    for incident in incidents_in(solver, [Sighting.of(grid, each) for each in own.values()]):
        for report in reports_of(grid, incident):
            alone = own.get(report.event_id, Outcome(report))
            outcomes.append(
                replace(
                    alone, report=replace(report, analysis=alone.report.analysis, passed_over=alone.report.passed_over)
                )
            )
    return outcomes
