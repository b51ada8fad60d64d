"""`rtlocator locate`"""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(locate)


def locate(
    settings: Annotated[Path, typer.Argument(help="The settings file.")],
    records: Annotated[
        list[str], typer.Argument(metavar="TERMINAL=FILE...", help="Records of one event; in a grid, BUS=FILE.")
    ],
    line: Annotated[str | None, typer.Option(help="The line, if the settings hold several.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one final report a line.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a page to mail.")] = None,
) -> None:
    """Locate the faults in records."""
    from rtlocator.cli.notes import print_notes
    from rtlocator.cli.records_argument import files_by_bus, read_records
    from rtlocator.model.errors import SettingsError
    from rtlocator.records.playback import locate_streams
    from rtlocator.settings.load import load_settings

    loaded = load_settings(settings)
    print_notes(loaded.notes)
    if in_grid := loaded.grid is not None and line is None:
        from rtlocator.records.grid_playback import locate_files

        assert loaded.grid is not None
        outcomes = locate_files(loaded.grid, files_by_bus(records))
        chosen = loaded.line(outcomes[0].report.line) if outcomes else next(iter(loaded.grid.lines.values()))
    else:
        chosen = loaded.recorded_line(line)
        outcomes = locate_streams(chosen, read_records(chosen, records))
    if as_json:
        for outcome in outcomes:
            print(outcome.report.to_json())
    else:
        from rtlocator.cli.report_table import print_incidents, print_reports

        (print_incidents if in_grid else print_reports)([outcome.report.to_dict() for outcome in outcomes])
    if report is not None:
        from rtlocator.page.report_file import render_report_file

        try:
            report.write_text(
                render_report_file(chosen, [each for each in outcomes if each.report.line == chosen.name]),
                encoding="utf-8",
            )
        except OSError as error:
            raise SettingsError(f"{report}: cannot write the page: {error.strerror}") from None
