"""`rtlocator events`: what the service has stored."""

import json
import shlex
import sys
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtlocator.model.errors import ServiceError, SettingsError

if TYPE_CHECKING:
    from rtlocator.service.store.history import Selection

VERDICTS = ("internal", "external", "no_fault", "undetermined")


def register(app: typer.Typer) -> None:
    app.command()(events)


def events(
    settings: Annotated[Path, typer.Argument(help="The service's settings file.", show_default=False)],
    event: Annotated[str | None, typer.Option(metavar="ID", help="Only this event, shown in full.")] = None,
    line: Annotated[str | None, typer.Option(metavar="NAME", help="Only this line.")] = None,
    verdict: Annotated[str | None, typer.Option(metavar="WORD", help=f"Only one of: {', '.join(VERDICTS)}.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="From this ISO 8601 time; UTC by default.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Before this time.")] = None,
    limit: Annotated[int | None, typer.Option(metavar="N", min=1, max=10**9, help="Only the last N.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one final report a line.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV for a spreadsheet.")] = False,
    export: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write each event's COMTRADE records, settings and report.")
    ] = None,
    found_km: Annotated[
        float | None, typer.Option(metavar="KM", help="Record where the crew found the fault of --event.")
    ] = None,
    section: Annotated[str | None, typer.Option(metavar="NAME", help="With --found-km: the branch, as J-T.")] = None,
    note: Annotated[str | None, typer.Option(metavar="TEXT", help="With --found-km: what the crew saw.")] = None,
    accuracy: Annotated[bool, typer.Option("--accuracy", help="Each line's error against what crews found.")] = False,
) -> None:
    """List, show and export stored events, and record where faults were found."""
    from rtlocator.cli import event_tables
    from rtlocator.service.store import crew, history
    from rtlocator.service.store.export import csv_bytes
    from rtlocator.settings.load import load_settings

    actions = {"--csv": as_csv, "--export": export is not None, "--found-km": found_km is not None}
    _refuse_together({**actions, "--json": as_json})
    _refuse_together({**actions, "--accuracy": accuracy})
    if found_km is None and (section, note) != (None, None):
        raise SettingsError("--section and --note go with --found-km")
    if verdict not in (None, *VERDICTS):
        raise SettingsError(f"--verdict: {verdict!r} is not one of {', '.join(VERDICTS)}")
    loaded = load_settings(settings)
    data_dir = loaded.service.data_dir
    since_ns, until_ns = _time_ns("--since", since), _time_ns("--until", until)
    selection = history.Selection(event, line, verdict, since_ns, until_ns, only_found=accuracy, limit=limit)
    # A line that has left the settings still has its events.
    if line is not None and not list(history.read_entries(data_dir, history.Selection(line=line, limit=1))):
        loaded.line(line)
    if event is not None:
        history.read_event(data_dir, event)

    entries = history.read_entries(data_dir, selection)
    if found_km is not None:
        if event is None:
            raise SettingsError("--found-km needs --event, the id of the event whose fault was found")
        event_tables.print_found(crew.record_found(data_dir, event, found_km, section, note or ""))
    elif export is not None:
        _export(data_dir, selection, export)
    elif as_csv:
        sys.stdout.buffer.write(csv_bytes(entries))
    elif as_json:
        _print_json(crew.accuracy(entries) if accuracy else (entry.report for entry in entries))
    elif accuracy:
        event_tables.print_accuracy(crew.accuracy(entries))
    else:
        event_tables.print_events(list(entries), data_dir, in_full=event is not None)


def _refuse_together(options: dict[str, bool]) -> None:
    if len(given := [name for name, is_given in options.items() if is_given]) > 1:
        raise SettingsError(f"{' and '.join(given)} cannot be used together")


def _time_ns(option: str, text: str | None) -> int | None:
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise SettingsError(f"{option}: {text!r} is not a time such as 2025-03-01 or 2025-03-01T14:30+01:00") from None
    elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
    return max(-(2**63), min(elapsed // timedelta(microseconds=1) * 1000, 2**63 - 1))


def _print_json(objects: Iterable[object]) -> None:
    for entry in objects:
        print(json.dumps(entry))


def _export(data_dir: Path, selection: "Selection", target: Path) -> None:
    """Prints, for each event, the command that locates it again."""
    from rtlocator.service.store import export, history

    event_ids = [entry.report["event_id"] for entry in history.read_entries(data_dir, selection)]
    for event_id in event_ids:
        event, folder = history.read_event(data_dir, event_id), target / export.file_name(event_id)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for name, content in export.event_files(event).items():
                (folder / name).write_bytes(content)
        except OSError as error:
            raise ServiceError(f"{folder}: cannot export the event: {error.strerror}") from error
        records = [f"{terminal}={folder / name}" for terminal, name in export.record_names(event)]
        if records:
            print(shlex.join(["rtlocator", "locate", str(folder / export.SETTINGS_NAME), *records]))
        else:
            print(f"{folder}: report and settings only; the store holds no waveforms of this event", file=sys.stderr)
    if not event_ids:
        print("No stored event matches, so nothing was exported.", file=sys.stderr)
