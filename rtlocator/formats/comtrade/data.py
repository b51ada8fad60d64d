"""The DAT part of a COMTRADE record: rows of counts, as text or binary."""

import io
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rtlocator.formats.comtrade.config import DATA_TYPES, OWN_DEVICE, Config
from rtlocator.formats.text import narrowed
from rtlocator.model import limits
from rtlocator.model.arrays import Array
from rtlocator.model.errors import FormatError, LimitError

_PADDING = b"\x00\x1a \t\r\n"
_MISSING_IN_TEXT = (99999, 999999)
_CLOSE_TO_MARK = 0.15  # a sinusoid falls by less from its peak in a twelfth of a cycle
_BLANK_FIELD = re.compile(rb",[ \t]*(?=[,\r\n]|\Z)")
_ROWS_AT_ONCE = 8192  # keeps the intermediate arrays in the processor's cache


class Rows(NamedTuple):
    stamps: Array  # in ticks; they may be absent or meaningless
    counts: Array  # [row, analog channel]
    missing: Array | None  # where the recorder marked a count as absent
    digital: Array | None
    notes: list[str]


def row_type(count_type: str, analogs: int, digitals: int) -> np.dtype[np.void]:
    status_bytes = 2 * ((digitals + 15) // 16)
    return np.dtype(
        [("number", "<u4"), ("stamp", "<u4"), ("counts", count_type, (analogs,)), ("status", "u1", (status_bytes,))]
    )


def parse_data(raw: bytes, config: Config) -> Rows:
    rows = _text_rows(raw, config) if config.data_type == "ASCII" else _binary_rows(raw, config)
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


def _binary_rows(raw: bytes, config: Config) -> Rows:
    layout = row_type(DATA_TYPES[config.data_type], len(config.analogs), len(config.digital_names))
    rows = np.frombuffer(raw, layout, len(raw) // layout.itemsize)
    if len(rows) and rows["number"][-1] in (0, 0x1A1A1A1A):
        used = len(raw.rstrip(raw[(len(rows) - 1) * layout.itemsize :][:1]))
        rows = rows[: -(-used // layout.itemsize)]
    _check_size(len(rows), config)
    numbers = rows["number"][:64].astype(np.int64)
    fits = len(raw) == _declared(config) * layout.itemsize
    if len(numbers) > 2 and not fits and np.mean(np.diff(numbers) == 1) < 0.5:
        raise FormatError(
            f"its sample numbers do not count up in rows of {layout.itemsize} bytes, "
            f"so it is not the {config.data_type} data that the configuration describes"
        )
    counts = np.ascontiguousarray(rows["counts"])
    missing = None
    if counts.size and counts.dtype.kind == "i" and counts.min() == (mark := np.iinfo(counts.dtype).min):
        missing = _marked(counts, mark)
        if config.device.startswith(OWN_DEVICE):  # our writer declares the mark as its lowest count where it is one
            missing = (counts == mark) & np.array([analog.lowest > mark for analog in config.analogs])
    elif counts.size and counts.dtype.kind == "f" and not np.abs(counts).max() < 3e38:
        missing = ~(np.abs(counts) < 3e38)
    digital = None
    if config.digital_names:
        digital = np.unpackbits(rows["status"], axis=1, count=len(config.digital_names), bitorder="little")
    return Rows(rows["stamp"], counts, missing, digital, [])


def _marked(counts: Array, mark: int) -> Array:
    """Where a count is the mark for missing data, whatever range is declared.

    A lone one between two counts close to it is a true sample: the peak of a channel scaled to fill its range.
    """
    marked = counts == mark
    rows, columns = np.nonzero(marked[1:-1])
    beside = counts[[rows, rows + 2], columns] / mark
    is_true = ((np.abs(beside - 1) < _CLOSE_TO_MARK) & (beside != 1)).all(axis=0)
    marked[rows[is_true] + 1, columns[is_true]] = False
    return marked


def _text_rows(raw: bytes, config: Config) -> Rows:
    analogs = len(config.analogs)
    columns = 2 + analogs + len(config.digital_names)
    text = narrowed(raw).strip(_PADDING)
    if b"\n" not in text:
        text = text.replace(b"\r", b"\n")
    text = _without_empty_last_rows(_with_commas(text))
    notes = []
    last_row = text.rfind(b"\n") + 1
    rows_before = text.count(b"\n")
    unfinished = raw[-1:] not in _PADDING and rows_before + 1 < _declared(config)
    if text.count(b",", last_row) < columns - 1 or (unfinished and last_row):
        if text and not last_row:
            raise FormatError(f"line 1: has {text.count(b',') + 1} fields, where the configuration describes {columns}")
        text = text[:last_row].rstrip(_PADDING)
        notes.append("The data file's last row is cut short and was left out.")
    if not text:
        raise FormatError("holds no complete sample")
    _check_size(text.count(b",") // max(columns - 1, 1), config)
    table = _aligned_table(text, columns)
    if table is None:
        table = _free_table(text, columns)
    counts = table[:, 2 : 2 + analogs]
    missing = ~(np.abs(counts) < 3e38) if counts.dtype.kind == "f" else None
    if counts.size and not counts.max() < min(_MISSING_IN_TEXT):
        marked = np.any([_marked(counts, mark) for mark in _MISSING_IN_TEXT], axis=0)
        missing = marked if missing is None else missing | marked
    digital = (table[:, 2 + analogs :] > 0).astype(np.uint8) if config.digital_names else None
    if table.dtype.kind == "f" and np.isnan(table[:, 2 + analogs :]).any():
        notes.append("Some digital states are blank and were read as 0.")
    return Rows(table[:, 1], _narrowest(counts), missing, digital, notes)


def _with_commas(text: bytes) -> bytes:
    """As a spreadsheet may have saved it: semicolons or tabs between fields, and perhaps decimal commas."""
    first = text[:65536].partition(b"\n")[0]
    for separator in (b";", b"\t"):
        if first.count(separator) > first.count(b","):
            return text.replace(b",", b".").replace(separator, b",")
    return text


def _without_empty_last_rows(text: bytes) -> bytes:
    if not text.endswith(b","):
        return text
    end = text.find(b"\n", len(text.rstrip(_PADDING + b",")))
    return text if end < 0 else text[:end].rstrip(_PADDING)


def _narrowest(counts: Array) -> Array:
    largest = max(counts.max(initial=0), -counts.min(initial=0) - 1)
    if not largest < 2**31:
        return counts.astype(np.float64)
    whole = counts.astype(np.int16 if largest < 2**15 else np.int32)
    return whole if counts.dtype.kind == "i" or np.array_equal(whole, counts) else counts


def _aligned_table(text: bytes, columns: int) -> Array | None:
    """Rows of zero-filled integers in fixed columns, as the recorders with the largest files write them."""
    width = text.find(b"\n") + 1
    first = text[:width].rstrip(b"\r\n")
    fields = first.split(b",")
    if not width or (len(text) - len(first)) % width or len(fields) != columns:
        return None
    if not all(re.fullmatch(rb"-?\d{1,15}", field) for field in fields):
        return None
    count = (len(text) - len(first)) // width + 1
    characters = np.frombuffer(text + text[len(first) : width], np.uint8).reshape(count, width)
    starts = np.cumsum([0] + [len(field) + 1 for field in fields[:-1]])
    separators = np.array([*(starts[1:] - 1), *range(len(first), width)])
    table = np.empty((columns, count), np.int64)
    for row in range(0, count, _ROWS_AT_ONCE):
        chunk = np.ascontiguousarray(characters[row : row + _ROWS_AT_ONCE].T)
        if (chunk[separators] != characters[0, separators, None]).any():
            return None
        negative = chunk[starts] == ord("-")
        digits = chunk - np.uint8(ord("0"))
        digits[separators] = 0
        digits[starts] *= ~negative
        if digits.max() > 9:
            return None
        for column, (start, field) in enumerate(zip(starts, fields, strict=True)):
            if len(field) == 1 and negative[column].any():
                return None
            value = digits[start].astype(np.int32 if len(field) < 10 else np.int64)
            for place in range(start + 1, start + len(field)):
                value *= 10
                value += digits[place]
            table[column, row : row + _ROWS_AT_ONCE] = np.where(negative[column], -value, value)
    return table.T


def _free_table(text: bytes, columns: int) -> Array:
    first = text[: text.find(b"\n") + 1] or text
    if first.rstrip(b", \t\r\n").count(b",") >= columns:
        raise FormatError(f"line 1: has {first.count(b',') + 1} fields, where the configuration describes {columns}")
    for number_type in (np.int64, np.float64):  # integers are read twice as fast
        with suppress(ValueError):
            return _load(text, columns, number_type)
    text = re.sub(rb"(?m)^[ \t,]+$|^[ \t]+", b"", text.translate(None, b'\r\x00\x1a"'))
    text = _BLANK_FIELD.sub(b",nan", text)
    try:
        return _load(text, columns, np.float64)
    except ValueError:
        raise FormatError(_first_fault(text, columns)) from None


def _load(text: bytes, columns: int, number_type: type) -> Array:
    if not text.strip():
        raise ValueError
    return np.loadtxt(
        io.BytesIO(text), number_type, delimiter=",", usecols=range(columns), ndmin=2, comments=None, encoding="latin-1"
    )


def _first_fault(text: bytes, columns: int) -> str:
    for number, line in enumerate(io.BytesIO(text), 1):
        if not line.strip():
            continue
        fields = line.split(b",", columns)
        if len(fields) < columns:
            return f"line {number}: has {len(fields)} fields, where the configuration describes {columns}"
        for column, field in enumerate(fields[:columns], 1):
            try:
                float(field.replace(b"_", b"?"))
            except ValueError:
                return f"line {number}, field {column}: {field.strip()[:40].decode('latin-1')!r} is not a number"
    return "is not rows of numbers between commas"
