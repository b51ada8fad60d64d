"""`rtlocator events`: what the service has stored."""

import contextlib
import json
import os
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtlocator.model.errors import ServiceError, SettingsError

if TYPE_CHECKING:
    from rtlocator.settings.load import Settings
    from rtlocator.store.archives import Archives
    from rtlocator.store.history import Selection

VERDICTS = ("internal", "external", "no_fault", "undetermined")


def register(app: typer.Typer) -> None:
    app.command()(events)


def events(
    settings: Annotated[Path | None, typer.Argument(help="The service's settings file.", show_default=False)] = None,
    event: Annotated[str | None, typer.Option(metavar="ID", help="Only this event, shown in full.")] = None,
    incident: Annotated[str | None, typer.Option(metavar="ID", help="Only this incident's reports.")] = None,
    incidents: Annotated[bool, typer.Option("--incidents", help="Only each incident's leading report.")] = False,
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
    by: Annotated[str | None, typer.Option(metavar="NAME", help="With --found-km: who found it.")] = None,
    accuracy: Annotated[bool, typer.Option("--accuracy", help="Each line's error against what crews found.")] = False,
    data_dirs: Annotated[
        list[Path] | None,
        typer.Option("--data-dir", metavar="FOLDER", help="In place of the settings' store. Repeat it for shards."),
    ] = None,
) -> None:
    """List, show and export stored events, and record where faults were found."""
    from rtlocator.cli import event_tables
    from rtlocator.settings.load import load_settings
    from rtlocator.store import crew, history
    from rtlocator.store.archives import Archives
    from rtlocator.store.export import csv_lines

    actions = {"--csv": as_csv, "--export": export is not None, "--found-km": found_km is not None}
    _refuse_together({**actions, "--json": as_json})
    _refuse_together({**actions, "--accuracy": accuracy})
    if found_km is None and (section, note, by) != (None, None, None):
        raise SettingsError("--by, --section and --note go with --found-km")
    if verdict not in (None, *VERDICTS):
        raise SettingsError(f"--verdict: {verdict!r} is not one of {', '.join(VERDICTS)}")
    loaded = None if settings is None else load_settings(settings)
    archives = _archives(loaded, data_dirs or [])
    since_ns, until_ns = history.time_ns("--since", since), history.time_ns("--until", until)
    selection = history.Selection(
        event,
        line,
        verdict,
        since_ns,
        until_ns,
        only_found=accuracy,
        limit=limit,
        incident_id=incident,
        only_leads=incidents,
    )
    # A line that has left the settings still has its events.
    if (
        loaded
        and line not in (None, *loaded.all_lines)
        and not list(archives.headings(history.Selection(line=line, limit=1)))
    ):
        archives.raise_if_incomplete()
        loaded.line(line)
    holder = None if event is None else archives.holding(event)
    if holder is not None:
        archives = Archives([holder])

    entries = archives.entries(selection)
    if found_km is not None:
        if event is None or holder is None:
            raise SettingsError("--found-km needs --event, the id of the event whose fault was found")
        event_tables.print_found(holder.record_found(event, found_km, section, note or "", by or ""))
    elif export is not None:
        _export(archives, selection, export)
    elif as_csv:
        sys.stdout.buffer.writelines(csv_lines(entries))
    elif as_json:
        _print_json(crew.accuracy(entries) if accuracy else (entry.report for entry in entries))
    elif accuracy:
        event_tables.print_accuracy(crew.accuracy(entries))
    elif event is not None and holder is not None and list(entries):
        event_tables.print_event(holder.event(event))
    else:
        event_tables.print_events(archives.headings(selection), str(archives))
    archives.raise_if_incomplete()


def _archives(settings: "Settings | None", data_dirs: list[Path]) -> "Archives":
    from rtlocator.page import tokens
    from rtlocator.service.sharding import shard_urls
    from rtlocator.store.archives import Archives, LocalArchive
    from rtlocator.store.database import FILE_NAME

    for folder in data_dirs:
        if not os.path.exists(folder / FILE_NAME):
            raise SettingsError(f"--data-dir: {folder} holds no {FILE_NAME} that this user can reach")
    if data_dirs:
        return Archives([LocalArchive(folder) for folder in dict.fromkeys(each.resolve() for each in data_dirs)])
    if settings is None:
        raise SettingsError("give the service's settings file, or its store with --data-dir")
    if not (urls := shard_urls(settings.service)):
        return Archives([LocalArchive(settings.service.data_dir)])
    from rtlocator.page.remote_archive import RemoteArchive

    token, write_token = tokens.read_token(settings.service), None
    with contextlib.suppress(SettingsError):  # whoever may only read cannot open that file, and needs it not
        write_token = tokens.read_write_token(settings.service)
    return Archives([RemoteArchive(url, token, write_token) for url in urls])


def _refuse_together(options: dict[str, bool]) -> None:
    if len(given := [name for name, is_given in options.items() if is_given]) > 1:
        raise SettingsError(f"{' and '.join(given)} cannot be used together")


def _print_json(objects: Iterable[object]) -> None:
    for entry in objects:
        print(json.dumps(entry))


def _export(archives: "Archives", selection: "Selection", target: Path) -> None:
    """Prints, for each event, the command that locates it again."""
    from rtlocator.store import export

    event_ids = [heading.event_id for heading in archives.headings(selection)]
    for event_id in event_ids:
        event, folder = archives.holding(event_id).event(event_id), target / export.file_name(event_id)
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
