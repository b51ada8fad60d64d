"""ASCII data as tables of numbers, a run of whole lines at a time."""

import io
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from rtlocator.formats.text import narrowed_chunks
from rtlocator.model.arrays import Array
from rtlocator.model.errors import FormatError

_PADDING = b"\x00\x1a \t\r\n"
_BLANK_FIELD = re.compile(rb",[ \t]*(?=[,\r\n]|\Z)")
_ROWS_AT_ONCE = 8192  # keeps the intermediate arrays in the processor's cache


def texts(chunks: Iterable[bytes], columns: int, declared_rows: int, notes: list[str]) -> Iterator[tuple[int, bytes]]:
    """Runs of whole rows with commas between their fields, each with the number of its first line."""
    line, waiting, last_byte = 1, list[bytes](), b""
    for chunk in _with_commas_and_newlines(narrowed_chunks(chunks)):
        # The last row that holds anything waits, since it may be the file's last, which has rules of its own.
        if waiting and (end := chunk.rstrip(_PADDING + b",").rfind(b"\n")) >= 0:
            text = b"".join([*waiting, chunk[:end]])
            yield line, text.removesuffix(b"\r")
            line, waiting, chunk = line + text.count(b"\n") + 1, [], chunk[end + 1 :]
        waiting.append(chunk)
        last_byte = chunk[-1:]
    text = _without_empty_last_rows(b"".join(waiting).rstrip(_PADDING))
    last_row, last_line = text.rfind(b"\n") + 1, line + text.count(b"\n")
    is_unfinished = last_byte not in _PADDING and 1 < last_line < declared_rows
    if text.count(b",", last_row) < columns - 1 or is_unfinished:
        if text and last_line == 1:
            raise FormatError(f"line 1: has {text.count(b',') + 1} fields, where the configuration describes {columns}")
        text = text[:last_row].rstrip(_PADDING)
        notes.append("The data file's last row is cut short and was left out.")
    if text:
        yield line, text


def table_of(text: bytes, columns: int, first_line: int) -> Array:
    table = _aligned_table(text, columns)
    return _free_table(text, columns, first_line) if table is None else table


def _with_commas_and_newlines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """A spreadsheet may have saved it with semicolons or tabs between fields, and perhaps decimal commas."""
    head = next((rest for chunk in chunks if (rest := chunk.lstrip(_PADDING))), b"") + next(chunks, b"")
    newline = b"\n" if b"\n" in head.rstrip(_PADDING) else b"\r"
    first = head.rstrip(_PADDING)[:65536].partition(newline)[0]
    separator = next((each for each in (b";", b"\t") if first.count(each) > first.count(b",")), None)
    for chunk in itertools.chain([head], chunks):
        lines = chunk.replace(b"\r", b"\n") if newline == b"\r" else chunk
        yield lines.replace(b",", b".").replace(separator, b",") if separator else lines


def _without_empty_last_rows(text: bytes) -> bytes:
    if not text.endswith(b","):
        return text
    end = text.find(b"\n", len(text.rstrip(_PADDING + b",")))
    return text if end < 0 else text[:end].rstrip(_PADDING)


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


def _free_table(text: bytes, columns: int, first_line: int) -> Array:
    first = text[: text.find(b"\n") + 1] or text
    if first_line == 1 and first.rstrip(b", \t\r\n").count(b",") >= columns:
        raise FormatError(f"line 1: has {first.count(b',') + 1} fields, where the configuration describes {columns}")
    for number_type in (np.int64, np.float64):  # integers are read twice as fast
        with suppress(ValueError):
            return _load(text, columns, number_type)
    text = re.sub(rb"(?m)^[ \t,]+$|^[ \t]+", b"", text.translate(None, b'\r\x00\x1a"'))
    text = _BLANK_FIELD.sub(b",nan", text)
    try:
        return _load(text, columns, np.float64)
    except ValueError:
        raise FormatError(_first_fault(text, columns, first_line)) from None


def _load(text: bytes, columns: int, number_type: type) -> Array:
    if not text.strip():
        raise ValueError
    return np.loadtxt(
        io.BytesIO(text), number_type, delimiter=",", usecols=range(columns), ndmin=2, comments=None, encoding="latin-1"
    )


def _first_fault(text: bytes, columns: int, first_line: int) -> str:
    for number, line in enumerate(io.BytesIO(text), first_line):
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
