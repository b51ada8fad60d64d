"""The TERMINAL=FILE arguments."""

from collections.abc import Sequence
from pathlib import Path

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line
from rtlocator.model.stream import Stream
from rtlocator.records.files import parse_record_argument, read_record


def read_records(line: Line, arguments: Sequence[str]) -> dict[str, list[Stream]]:
    streams: dict[str, list[Stream]] = {}
    for argument in arguments:
        terminal, path = parse_record_argument(line, argument)
        streams.setdefault(terminal.name, []).extend(read_record(line, terminal, path))
    return streams


def files_by_bus(arguments: Sequence[str]) -> dict[str, list[Path]]:
    files: dict[str, list[Path]] = {}
    for argument in arguments:
        bus, _, file = argument.partition("=")
        if not (bus and file):
            raise SettingsError(f"{argument!r}: give each substation's record as BUS=FILE")
        files.setdefault(bus, []).append(Path(file).expanduser())
    return files
