"""A terminal's streams, from a file."""

from pathlib import Path

from rtlocator.formats.files import read_streams
from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line, Terminal
from rtlocator.model.stream import Stream
from rtlocator.records.playback import own_streams, terminal_of


def parse_record_argument(line: Line, argument: str) -> tuple[Terminal, Path]:
    """From TERMINAL=FILE."""
    name, _, file = argument.partition("=")
    if not (name and file):
        example = f"{next(iter(line.terminals))}=fault.cfg"
        raise SettingsError(f"{argument!r}: give each record as TERMINAL=FILE, such as {example}")
    return terminal_of(line, name), Path(file).expanduser()


def read_record(line: Line, terminal: Terminal, path: Path) -> list[Stream]:
    """Of a capture that holds several terminals, only this one's part is read."""
    source = f"{line.name}/{terminal.name}"
    streams = read_streams(
        path, sample_rate_hz=terminal.sample_rate_hz, sv_channels=terminal.sv_channels, source=source
    )
    return own_streams(terminal, streams, str(path))
