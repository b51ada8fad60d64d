"""A stream from a relay's or a recorder's file, with what the file says about its samples."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rtlocator.formats.relay_header import RelayHeader
from rtlocator.model.stream import Stream


@dataclass(frozen=True)
class Record(Stream):
    header: RelayHeader = field(default_factory=RelayHeader)
    secondary_columns: frozenset[int] = frozenset()  # marked as secondary, with no ratio or with 1:1
    primary_ratios: Mapping[int, float] = field(default_factory=dict)  # by column, of those marked as primary
    may_be_rms: bool = False  # from a make of relay that divides its reports' samples by √2
