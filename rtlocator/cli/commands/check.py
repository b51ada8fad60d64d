"""`rtlocator check`: the commissioning tool."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rtlocator.model.grid import Grid
    from rtlocator.model.line import Line
    from rtlocator.settings.load import Settings

LONGEST_LISTENING_S = 60
FINDINGS_STATUS = 1
MOST_FITS = 150  # each takes some tenths of a second, so this is a minute or two


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(
    settings: Annotated[Path, typer.Argument(help="The settings file.")],
    records: Annotated[
        list[str] | None, typer.Argument(metavar="[TERMINAL=FILE]...", help="Records taken at the same time.")
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Listen to the line's inputs.")] = False,
    seconds: Annotated[float, typer.Option(help="How long to listen.")] = 3.0,
    line: Annotated[str | None, typer.Option(help="The line, if the settings hold several.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object for each line.")] = False,
    most_fits: Annotated[
        int, typer.Option(min=0, help="In a grid: the most lines for which to estimate how well faults are placed.")
    ] = MOST_FITS,
) -> None:
    """Validate settings and, given records or --live, check channels, wiring and clocks.

    A grid's model is checked too, with how well a fault on each line could be placed.
    The exit status is 1 if there are findings.
    """
    import json

    from rtlocator.cli.notes import print_notes
    from rtlocator.model.errors import SettingsError
    from rtlocator.model.report import in_json_types
    from rtlocator.settings.load import load_settings

    if live and records:
        raise SettingsError("give records or --live, not both")
    if not 0 < seconds <= LONGEST_LISTENING_S:
        raise SettingsError(f"--seconds {seconds:g}: must be above 0 and at most {LONGEST_LISTENING_S}")
    loaded = load_settings(settings)
    print_notes(loaded.notes)
    if live or records:
        chosen = loaded.recorded_line(line)
        measured = _from_records(chosen, records) if records else _from_inputs(loaded, chosen, seconds)
        as_set = _as_set(chosen)
        findings = [*as_set["findings"], *(one for one in measured["findings"] if one not in as_set["findings"])]
        results = [as_set | measured | {"findings": findings}]
    elif loaded.grid and not line:
        raise typer.Exit(FINDINGS_STATUS if _whole_grid(loaded, loaded.grid, most_fits, as_json=as_json) else 0)
    else:
        results = [_as_set(one) for one in ([loaded.line(line)] if line else loaded.lines.values())]
    for result in map(in_json_types, results):
        if as_json:
            print(json.dumps(result))
        else:
            from rtlocator.cli.check_table import print_check

            print_check(result)
    raise typer.Exit(FINDINGS_STATUS if any(result["findings"] for result in results) else 0)


def _whole_grid(settings: "Settings", grid: "Grid", most_fits: int, *, as_json: bool) -> bool:
    """Prints the check, and returns whether there are findings."""
    import json

    from rtlocator.commissioning.grid import check_grid
    from rtlocator.model.report import in_json_types

    checked = check_grid(grid, most_fits)
    # The recorded lines come first, as they do where no others are listed.
    as_set = [_as_set(line) for line in (settings.lines | settings.all_lines).values()]
    if as_json:
        for result in as_set:
            print(json.dumps(in_json_types(checked.added_to(result))))
    else:
        from rtlocator.cli.grid_check_table import print_grid_check

        print_grid_check(checked, as_set)
    return bool(checked.findings) or any(result["findings"] for result in as_set)


def _as_set(line: "Line") -> dict[str, Any]:
    from dataclasses import asdict

    from rtlocator.settings.plausibility import doubtful_settings, doubtful_towers

    sections = [{"name": section.name, **asdict(section)} for section in line.sections]
    return {
        "line": line.name,
        "settings": {
            "voltage_kv": line.voltage_kv,
            "frequency_hz": line.frequency_hz,
            "rotation": line.rotation,
            "sections": [{key: one[key] for key in one if key not in ("start", "end")} for one in sections],
            "terminals": list(line.terminals),
            "terminals_without_input": [name for name, terminal in line.terminals.items() if not terminal.inputs],
            "sources": list(line.sources),
            "towers": len(line.towers),
        },
        "findings": [*doubtful_settings(line), *doubtful_towers(line)],
    }


def _from_records(line: "Line", arguments: list[str]) -> dict[str, Any]:
    from rtlocator.cli.records_argument import read_records
    from rtlocator.commissioning.records import check_records

    return check_records(line, read_records(line, arguments))


def _from_inputs(settings: "Settings", line: "Line", seconds: float) -> dict[str, Any]:
    from rtlocator.commissioning.records import check_heard
    from rtlocator.inputs.listen import listen

    return check_heard(line, listen(settings, line, seconds))
