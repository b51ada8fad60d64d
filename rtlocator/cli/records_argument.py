"""The TERMINAL=FILE arguments."""

from collections.abc import Sequence
from pathlib import Path

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line
from rtlocator.model.stream import Stream
from rtlocator.pipeline.record_files import read_record
from rtlocator.pipeline.records import terminal_of


def read_records(line: Line, arguments: Sequence[str]) -> dict[str, list[Stream]]:
    streams: dict[str, list[Stream]] = {}
    for argument in arguments:
        name, equals, path = argument.partition("=")
        if not (name and equals and path):
            raise SettingsError(
                f"{argument!r}: give each record as TERMINAL=FILE, such as {next(iter(line.terminals))}=fault.cfg"
            )
        streams.setdefault(name, []).extend(read_record(terminal_of(line, name), Path(path).expanduser()))
    return streams
