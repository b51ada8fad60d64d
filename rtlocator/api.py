"""Locating faults from Python, in files or arrays."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtlocator.model.block import Block, Channel
from rtlocator.model.errors import FormatError
from rtlocator.model.limits import MAX_RATE_HZ, MAX_TIME_NS
from rtlocator.model.report import Report
from rtlocator.model.stream import Stream
from rtlocator.records.files import read_record
from rtlocator.records.playback import locate_streams, own_streams, terminal_of
from rtlocator.settings.load import load_settings

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Samples:
    """Evenly spaced samples from one terminal.

    `channels` maps names, such as "va" or "IA", to primary volts or amperes: real for waveforms, complex for
    a PMU's RMS phasors, NaN where a sample is missing. `t_ns` is the first sample's time by that terminal's clock.
    """

    channels: Mapping[str, ArrayLike]
    rate_hz: float
    t_ns: int = 0


def locate(
    settings: PathLike,
    records: Mapping[str, PathLike | Samples | Sequence[PathLike | Samples]],
    *,
    line: str | None = None,
) -> list[Report]:
    """The final report of each event in the terminals' records, in time order.

    Raises `RtlocatorError`, with the place and the cause, for bad settings or records.
    """
    if not isinstance(records, Mapping) or not records:
        raise FormatError('records must map terminals to paths or Samples, such as {"S": "fault.cfg"}')
    chosen = load_settings(Path(settings)).recorded_line(line)
    streams: dict[str, list[Stream]] = {}
    for name, given in records.items():
        terminal = terminal_of(chosen, name)
        listed: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
        if not listed or not all(isinstance(record, str | os.PathLike | Samples) for record in listed):
            raise FormatError(f"records of {name}: give a path, Samples, or a list of those, not {given!r:.60}")
        for record in listed:
            if isinstance(record, Samples):
                own = own_streams(terminal, [_stream(name, record)], "samples")
            else:
                own = read_record(chosen, terminal, Path(record))
            streams.setdefault(name, []).extend(own)
    return [outcome.report for outcome in locate_streams(chosen, streams)]


def _stream(terminal: str, samples: Samples) -> Stream:
    if not isinstance(samples.channels, Mapping) or not all(isinstance(name, str) for name in samples.channels):
        raise FormatError(f'samples of {terminal}: channels must map names such as "va" to arrays')
    if not isinstance(samples.t_ns, Real) or not 0 <= samples.t_ns <= MAX_TIME_NS:
        raise FormatError(f"samples of {terminal}: t_ns must be a number of nanoseconds since 1970")
    columns = [np.asarray(values) for values in samples.channels.values()]
    if not columns or any(column.ndim != 1 or len(column) != len(columns[0]) for column in columns):
        raise FormatError(f"samples of {terminal}: the channels must be one-dimensional and of one length")
    if any(column.dtype.kind not in "iufc" for column in columns):
        raise FormatError(f"samples of {terminal}: the channels must hold numbers")
    if not isinstance(samples.rate_hz, Real) or not 0 < samples.rate_hz <= MAX_RATE_HZ:
        raise FormatError(f"samples of {terminal}: rate_hz must be a number above 0 and at most {MAX_RATE_HZ:g}")
    data = np.column_stack(columns)
    channels = tuple(Channel(name) for name in samples.channels)
    block = Block(
        int(samples.t_ns), float(samples.rate_hz), channels, data.astype("c8" if data.dtype.kind == "c" else "f4")
    )
    return Stream(terminal, "block", block.rate_hz, len(block), channels, (None,) * len(channels), (block,))
