"""The check of a whole grid, as fields to add to each line's result."""

from dataclasses import asdict, dataclass
from typing import Any

from rtlocator.commissioning.grid_findings import GridFinding, grid_findings
from rtlocator.commissioning.next_recorder import Advice, next_recorders
from rtlocator.commissioning.placing import Placing, placings
from rtlocator.commissioning.typical_fault import recorders_in
from rtlocator.grid.network import Network
from rtlocator.grid.region import Solver
from rtlocator.model.grid import Grid


@dataclass(frozen=True)
class GridCheck:
    grid: Grid
    recorded_buses: int
    findings: list[GridFinding]
    placings: dict[str, Placing]
    advice: list[Advice]

    def added_to(self, result: dict[str, Any]) -> dict[str, Any]:
        """A line outside the grid gains nothing."""
        if (name := result["line"]) not in self.placings:
            return result
        return result | {
            "findings": [*result["findings"], *(each.finding for each in self.findings if each.line == name)],
            "placing": asdict(self.placings[name]),
            "better_with": [
                {"bus": each.bus, "rank": rank, "total_saved_km": each.saved_km, "placing": asdict(each.placings[name])}
                for rank, each in enumerate(self.advice, 1)
                if name in each.placings
            ],
        }


def check_grid(grid: Grid, most_fits: int) -> GridCheck:
    network, recorders = Network(grid), recorders_in(grid)
    solver = Solver(network)
    now = placings(solver, recorders, grid.lines.values(), most_fits)
    advice = next_recorders(solver, recorders, now) if most_fits else []
    return GridCheck(grid, len(recorders), grid_findings(network), now, advice)
