"""The DAT part of a COMTRADE record: rows of counts, as text or binary."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rtlocator.formats.comtrade import text_rows
from rtlocator.formats.comtrade.config import DATA_TYPES, Config
from rtlocator.formats.table import Table
from rtlocator.model import limits
from rtlocator.model.arrays import Array
from rtlocator.model.errors import FormatError, LimitError

_FILLERS = {0: b"\x00", 0x1A1A1A1A: b"\x1a"}  # that pad a binary file, by what they read as a sample number
_NUMBERS_CHECKED = 64  # enough to tell rows of another size


class Rows(NamedTuple):
    stamps: Array  # in ticks; they may be absent or meaningless
    counts: Table  # [row, analog channel]
    digital: Array | None
    notes: list[str]


def row_type(count_type: str, analogs: int, digitals: int) -> np.dtype[np.void]:
    status_bytes = 2 * ((digitals + 15) // 16)
    return np.dtype(
        [("number", "<u4"), ("stamp", "<u4"), ("counts", count_type, (analogs,)), ("status", "u1", (status_bytes,))]
    )


def parse_data(chunks: Iterable[bytes], config: Config) -> Rows:
    rows = _text_rows(chunks, config) if config.data_type == "ASCII" else _binary_rows(chunks, config)
    found, declared = len(rows.stamps), _declared(config)
    if not found:
        raise FormatError("holds no complete sample")
    if declared and found != declared:
        rows.notes.append(f"The data file holds {found} samples where {declared} are declared; all were used.")
    return rows


def _declared(config: Config) -> int:
    return max(segment.last_sample for segment in config.segments)


def _check_size(row_count: int, config: Config) -> None:
    values = row_count * (len(config.analogs) + len(config.digital_names))
    if values > limits.MAX_RECORD_VALUES:
        raise LimitError(f"holds {values:,} values, past the limit of {limits.MAX_RECORD_VALUES:,}")


def _binary_rows(chunks: Iterable[bytes], config: Config) -> Rows:
    layout = row_type(DATA_TYPES[config.data_type], len(config.analogs), len(config.digital_names))
    stamps, counts = Table(1, np.uint32), Table(len(config.analogs), DATA_TYPES[config.data_type])
    status = Table(layout["status"].itemsize, np.uint8)
    numbers: list[int] = []
    size, rest, last_number, unfilled_sizes = 0, b"", None, dict.fromkeys(_FILLERS, 0)
    for chunk in chunks:
        for number, filler in _FILLERS.items():
            if unfilled := len(chunk.rstrip(filler)):
                unfilled_sizes[number] = size + unfilled
        size, raw = size + len(chunk), rest + chunk
        rows = np.frombuffer(raw, layout, len(raw) // layout.itemsize)
        rest = raw[rows.nbytes :]
        numbers += rows["number"][: _NUMBERS_CHECKED - len(numbers)].tolist()
        last_number = int(rows["number"][-1]) if len(rows) else last_number
        stamps.append(rows["stamp"][:, None])
        counts.append(rows["counts"])
        status.append(rows["status"])
    count = len(counts)
    if last_number in unfilled_sizes:
        count = min(count, -(-unfilled_sizes[last_number] // layout.itemsize))
    _check_size(count, config)
    fits = size == _declared(config) * layout.itemsize
    if count > 2 and not fits and np.mean(np.diff(numbers[:count]) == 1) < 0.5:
        raise FormatError(
            f"its sample numbers do not count up in rows of {layout.itemsize} bytes, "
            f"so it is not the {config.data_type} data that the configuration describes"
        )
    counts.resize(count)
    digital = None
    if config.digital_names:
        digital = np.unpackbits(status.rows[:count], axis=1, count=len(config.digital_names), bitorder="little")
    return Rows(stamps.rows[:count, 0], counts, digital, [])


def _text_rows(chunks: Iterable[bytes], config: Config) -> Rows:
    analogs, digitals = len(config.analogs), len(config.digital_names)
    columns = 2 + analogs + digitals
    stamps, counts, states = Table(1, np.int16), Table(analogs, np.int16), Table(digitals, np.uint8)
    notes: list[str] = []
    has_blank_states = False
    for first_line, text in text_rows.texts(chunks, columns, _declared(config), notes):
        _check_size(len(counts) + text.count(b",") // (columns - 1), config)
        table = text_rows.table_of(text, columns, first_line)
        stamps.append(_narrowest(table[:, 1:2]))
        counts.append(_narrowest(table[:, 2 : 2 + analogs]))
        states.append(table[:, 2 + analogs :] > 0)
        has_blank_states |= bool(np.isnan(table[:, 2 + analogs :]).any())
    if has_blank_states:
        notes.append("Some digital states are blank and were read as 0.")
    return Rows(stamps.rows[:, 0], counts, states.rows if digitals else None, notes)


def _narrowest(counts: Array) -> Array:
    largest = max(counts.max(initial=0), -counts.min(initial=0) - 1)
    if not largest < 2**31:
        return counts.astype(np.float64)
    whole = counts.astype(np.int16 if largest < 2**15 else np.int32)
    return whole if counts.dtype.kind == "i" or np.array_equal(whole, counts) else counts
