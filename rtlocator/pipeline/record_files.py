"""A terminal's streams, from a file."""

from pathlib import Path

from rtlocator.formats.files import read_streams
from rtlocator.model.line import Terminal
from rtlocator.model.stream import Stream
from rtlocator.pipeline.records import own_streams


def read_record(terminal: Terminal, path: Path) -> list[Stream]:
    streams = read_streams(path, sample_rate_hz=terminal.sample_rate_hz, sv_channels=terminal.sv_channels)
    return own_streams(terminal, streams, str(path))
