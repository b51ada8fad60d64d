"""One `folder:` input of a terminal: its files as streams, and its health."""

import hashlib
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from rtlocator.inputs.folders.drop_folder import DropFolder, DroppedRecord
from rtlocator.model.address import FOLDER_SCHEME, parse_input
from rtlocator.model.errors import FormatError, SettingsError
from rtlocator.model.line import Line, Terminal
from rtlocator.model.stream import Stream
from rtlocator.records.files import read_record
from rtlocator.settings.writer import line_toml
from rtlocator.transports.base import Link

_SAMPLE_COUNTS = re.compile(r"holds (\d+) samples where (\d+) are declared")


@dataclass(eq=False)
class FolderInput:
    line: Line
    terminal: Terminal
    folder: DropFolder
    link: Link
    topic: str  # of its memos
    counts: Counter[str] = field(default_factory=Counter)
    problem: str | None = None  # with the latest record

    def read(self, record: DroppedRecord, digest: str) -> list[Stream] | None:
        """None while more of it may be on its way. Raises an RtlocatorError or OSError."""
        try:
            streams = read_record(self.line, self.terminal, record.paths[0])
        except FormatError:
            if record.digest() == digest and record.is_past_waiting:  # or else it changed, or cannot be reached
                raise
            return None
        if record.digest() != digest or (any(map(_is_cut_short, streams)) and not record.is_past_waiting):
            return None
        end_ns = record.modified_ns - int(digest[:4], 16) * 10_000  # files that are copied together share a time
        return [stream if stream.clock_known else _ending_at(stream, end_ns) for stream in streams]


def folder_inputs(line: Line, settings_folder: Path) -> list[FolderInput]:
    """Raises SettingsError."""
    inputs: list[FolderInput] = []
    for terminal in line.terminals.values():
        for address in dict.fromkeys(parse_input(url, settings_folder) for url in terminal.inputs):
            if address.scheme != FOLDER_SCHEME:
                continue
            path = (address.folder / address.topic).absolute()
            for other in inputs:
                reading, its_reading = ((each.channels, each.stream) for each in (terminal, other.terminal))
                if other.folder.path == path and reading == its_reading:
                    names = f"{other.terminal.name} and {terminal.name}"
                    raise SettingsError(f"lines.{line.name}: {names} both read {address}; give each end its own folder")
            folder = DropFolder(path, hashlib.sha256(line_toml(line).encode()).hexdigest()[:16])
            topic = f"{line.name}/{terminal.name}/{address}"
            inputs.append(FolderInput(line, terminal, folder, Link(str(address)), topic))
    return inputs


def _is_cut_short(stream: Stream) -> bool:
    counts = [match for note in stream.notes if (match := _SAMPLE_COUNTS.search(note))]
    return any("cut short" in note for note in stream.notes) or any(int(each[1]) < int(each[2]) for each in counts)


def _ending_at(stream: Stream, end_ns: int) -> Stream:
    """For a record with an impossible date: an event's id is its time, and two such must not share one."""
    shift_ns = end_ns - stream.blocks[-1].end_ns if stream.blocks else 0
    return replace(stream, blocks=tuple(replace(block, t_ns=block.t_ns + shift_ns) for block in stream.blocks))
