"""`rtlocator fault-levels`"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtlocator.model.errors import SettingsError

if TYPE_CHECKING:
    from rtlocator.model.line import Line

ROWS_PER_LINE = 10  # the levels change smoothly between them


def register(app: typer.Typer) -> None:
    app.command("fault-levels")(fault_levels)


def fault_levels(
    settings: Annotated[Path, typer.Argument(help="The settings file, with the line's sources.")],
    line: Annotated[str | None, typer.Option(help="Which line, if the file has several.")] = None,
    fault_type: Annotated[str, typer.Option("--type", help="AG, BC, BCG, ABC and so on.")] = "ABC",
    conductor_c: Annotated[float, typer.Option(help="Conductor temperature in °C, for the minimum.")] = 80.0,
    as_json: Annotated[bool, typer.Option("--json", help="One place a line.")] = False,
) -> None:
    """List the IEC 60909 minimum, maximum and peak fault currents along a line."""
    from rtlocator.analysis.short_circuit import missing_setting
    from rtlocator.model.report import FAULT_TYPES
    from rtlocator.model.text import quoted
    from rtlocator.settings.load import load_settings

    if fault_type.upper() not in FAULT_TYPES:
        raise SettingsError(f"--type: there is no fault type {quoted(fault_type)}; choose from {' '.join(FAULT_TYPES)}")
    if not 20 <= conductor_c <= 400:
        raise SettingsError(f"--conductor-c: must be from 20 to 400, not {conductor_c:g}")
    chosen, fault_type = load_settings(settings).line(line), fault_type.upper()
    if missing := missing_setting(chosen, fault_type):
        raise SettingsError(f"{settings}: lines.{chosen.name}.{missing} is missing; {fault_type} currents depend on it")
    rows = _rows(chosen, fault_type, conductor_c)
    if as_json:
        print("\n".join(json.dumps(row) for row in rows))
    else:
        _print_table(f"{chosen.name}: bolted {fault_type} fault, amperes", rows)


def _rows(line: "Line", fault_type: str, conductor_c: float) -> list[dict[str, Any]]:
    from rtlocator.analysis import short_circuit
    from rtlocator.model.line import Place

    rows = []
    for section in line.sections:
        steps = max(1, round(ROWS_PER_LINE * section.length_km / line.length_km))
        for step in range(0 if section is line.sections[0] else 1, steps + 1):
            place = Place(section, section.length_km * step / steps)
            if levels := short_circuit.fault_levels(line, place, fault_type, conductor_c):
                sources = {node: currents._asdict() for node, currents in levels.by_source.items()}
                where = {"section": section.name, "distance_km": round(line.distance_km(place), 6)}
                rows.append({**where, **levels.total._asdict(), "sources": sources})
    return rows


def _print_table(title: str, rows: list[dict[str, Any]]) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    headers = ["km", "Minimum", "Maximum", "Peak", *(f"From {node}" for node in rows[0]["sources"])]
    table = Table(
        "Section", *(Column(name, justify="right", overflow="fold") for name in headers), title=title, box=None
    )
    for row in rows:
        totals = [f"{row[key]:.0f}" for key in ("minimum_a", "maximum_a", "peak_a")]
        parts = [f"{part['minimum_a']:.0f}-{part['maximum_a']:.0f}" for part in row["sources"].values()]
        table.add_row(row["section"], f"{row['distance_km']:.2f}", *totals, *parts)
    Console(markup=False, emoji=False).print(table)
