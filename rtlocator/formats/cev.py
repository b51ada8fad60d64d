"""An SEL relay's compressed event report: rows of labels and of values, each ending in its own checksum."""

import csv
import math
import re
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from rtlocator.formats.comtrade.units import to_primary
from rtlocator.formats.record import Record
from rtlocator.formats.relay_header import parse_header
from rtlocator.formats.summary import mean_abs
from rtlocator.formats.text import decode_text, narrowed
from rtlocator.model import limits
from rtlocator.model.arrays import Array
from rtlocator.model.block import NS_PER_S, Block, Channel
from rtlocator.model.errors import FormatError, LimitError

MAX_BYTES = 16 * limits.MIB  # the longest reports take a few
MAX_ROWS = 100_000
MAX_HEADER_ROWS = 100  # a terminal's log may hold the command and its echo first
SIGNATURE = re.compile(rb'(?m)^[\x02 ]*"(?:FID|MONTH)" *,')
TRACKED_HZ = (40.0, 70.0)  # the relay samples in step with the system over this range
SAMPLES_A_CYCLE = (4, 256)
ABSENT = -99999.0  # a remote current whose channel is down
STAND_IN_NS = 946_684_800 * NS_PER_S  # the year 2000, for a report whose date is impossible
LARGEST = 1e12  # past any real value, and within float32 once scaled

_CHECKSUM = re.compile(rb',"([0-9A-Fa-f]{4})"\s*$')
_LABEL = re.compile(r"(.*?)\s*(?:\((.*)\)|(kV))?")
_DATE_KEYS = ("YEAR", "MONTH", "DAY", "HOUR", "MIN")


class _Rows(NamedTuple):
    values: Array
    digital: Array
    trigger: int | None
    end: int  # the line after the last row


def read_cev(raw: bytes) -> Record:
    if len(raw) > MAX_BYTES:
        raise LimitError(f"an event report is past the limit of {MAX_BYTES // limits.MIB} MiB")
    text = narrowed(raw).translate(None, b"\x00\x02\x03\x1a")
    if max(text.count(b"\n"), text.count(b"\r")) > 2 * MAX_ROWS:
        raise LimitError(f"has more than the limit of {MAX_ROWS} rows")
    lines = text.splitlines()
    summary, labels, first = _heading(lines)
    count = labels.index("TRIG")
    bits = " ".join(labels[count + 1 : count + 2]).split()
    if count > limits.MAX_CHANNELS or len(bits) > limits.MAX_DIGITAL_CHANNELS:
        raise LimitError(f"has more than the limit of {limits.MAX_CHANNELS} or {limits.MAX_DIGITAL_CHANNELS} channels")
    notes = ["The relay's samples are scaled to RMS, and were multiplied by √2."]
    rows = _rows(lines, first, count, len(bits), notes)
    rate_hz, nominal_hz = _rates_hz(summary)
    trigger_ns = _trigger_ns(summary)
    channels, factors = _channels(labels[:count], summary)
    named = [position for position, name in enumerate(bits) if name != "*"]
    block = Block(
        t_ns=(trigger_ns or STAND_IN_NS) - round((rows.trigger or 0) * NS_PER_S / rate_hz),
        rate_hz=rate_hz,
        channels=channels,
        data=(rows.values * factors).astype(np.float32),
        stream=summary.get("SID") or summary.get("RID") or summary.get("FID", "").removeprefix("FID="),
        nominal_hz=nominal_hz,
        digital_names=tuple(bits[position] for position in named),
        digital=rows.digital[:, named] if named else None,
    )
    declared = _number(summary.get("NUM_OF_CYC", "")) * _number(summary["SAM/CYC_A"])
    if len(block) < declared - 1:
        notes.append(f"The report holds {len(block)} samples where {declared:.0f} are declared.")
    if rows.trigger is None:
        notes.append("No row is marked as the trigger, so the report's time was taken for that of its first row.")
    stated = "".join(f"{key} = {value}\n" for key, value in summary.items())
    is_secondary = summary.get("PRIM_VAL") == "NO"
    return Record(
        name=block.stream,
        kind="cev",
        rate_hz=rate_hz,
        count=len(block),
        channels=channels,
        mean_abs=mean_abs([block], count),
        blocks=(block,),
        clock_known=trigger_ns is not None,
        notes=tuple(notes),
        header=parse_header(stated + decode_text(b"\n".join(lines[rows.end :]))),
        secondary_columns=frozenset(at for at, each in enumerate(channels) if is_secondary and each.ratio == 1),
    )


def _fields(line: bytes) -> list[str]:
    try:
        fields = next(csv.reader([decode_text(_CHECKSUM.sub(b"", line))], skipinitialspace=True), [])
    except csv.Error as error:
        raise FormatError(f"is not a compressed event report: {error}") from None
    return [field.strip() for field in fields]


def _heading(lines: list[bytes]) -> tuple[dict[str, str], list[str], int]:
    """The summary's values by their labels, the columns' labels, and the line after them."""
    summary: dict[str, str] = {}
    labels: list[str] = []
    for number, line in enumerate(lines[:MAX_HEADER_ROWS]):
        if b'"TRIG"' in line:
            end = number + 1
            while line.count(b'"') % 2 and end < min(len(lines), number + MAX_HEADER_ROWS):  # the bits' names wrap
                line, end = line + b" " + lines[end], end + 1
            if "TRIG" in (columns := _fields(line))[1:] and columns[0] != "TRIG":
                return summary, columns, end
        elif labels and line.strip():
            summary, labels = dict(zip(labels, _fields(line), strict=False)) | summary, []
        elif line.lstrip().startswith(b'"'):
            labels = _fields(line)
    raise FormatError('has no row of channel names with "TRIG"; a report fetched with TERSE leaves the names out')


def _rows(lines: list[bytes], first: int, count: int, bit_count: int, notes: list[str]) -> _Rows:
    end = next((at for at in range(first, len(lines)) if re.match(rb'\s*("[A-Za-z]|=)', lines[at])), len(lines))
    rows = [line for line in lines[first:end] if line.strip()]
    if rows and rows[-1].count(b",") < count:
        rows.pop()
        notes.append("The report's last row is cut short and was left out.")
    if not rows:
        raise FormatError("holds no complete sample")
    if len(rows) > MAX_ROWS or len(rows) * (count + bit_count) > MAX_BYTES * 4:
        raise LimitError(f"has more than the limit of {MAX_ROWS} rows, or of {MAX_BYTES * 4} values")
    values, digital = np.full((len(rows), count), np.nan), np.zeros((len(rows), bit_count), np.uint8)
    is_sound = [_is_sound(row) for row in rows]
    if sum(is_sound) < len(rows) / 2:
        notes.append("Most rows do not match their checksums, as in an edited file, so none was checked.")
        is_sound = [True] * len(rows)
    triggers = {}
    for index, row in enumerate(rows):
        fields = row.replace(b'"', b"").split(b",", count + 2)
        digital[index] = digital[index - 1]  # some reports give the bits only at every few rows
        if is_sound[index] and len(fields) > count:
            values[index] = [_number(field) for field in fields[:count]]
            triggers[fields[count].strip()] = index
            word = b"".join(fields[count + 1 : count + 2]).strip()
            if 0 < bit_count <= 4 * len(word) and re.fullmatch(rb"[0-9A-Fa-f]+", word):
                packed = bytes.fromhex(word.decode() + "0" * (len(word) % 2))
                digital[index] = np.unpackbits(np.frombuffer(packed, np.uint8), count=bit_count)
    if damaged := len(rows) - sum(is_sound):
        notes.append(f"{damaged} rows do not match their checksums, and count as missing.")
    # The mark of the largest current, *, takes the trigger's place where both fall on one row.
    return _Rows(values, digital, triggers.get(b">", triggers.get(b"*")), end)


def _is_sound(row: bytes) -> bool:
    match = _CHECKSUM.search(row)
    return match is not None and sum(row[: match.start() + 1]) & 0xFFFF == int(match[1], 16)


def _number(text: str | bytes) -> float:
    try:
        value = float(text)
    except ValueError:
        return math.nan
    return value if abs(value) < LARGEST and value != ABSENT else math.nan


def _rates_hz(summary: dict[str, str]) -> tuple[float, float]:
    """Of the samples, and the system's nominal one."""
    a_cycle, measured_hz, set_hz = (_number(summary.get(key, "")) for key in ("SAM/CYC_A", "FREQ", "NFREQ"))
    if not SAMPLES_A_CYCLE[0] <= a_cycle <= SAMPLES_A_CYCLE[1]:
        raise FormatError(f"its summary has no SAM/CYC_A from {SAMPLES_A_CYCLE[0]} to {SAMPLES_A_CYCLE[1]}")
    system_hz = next((hz for hz in (measured_hz, set_hz) if TRACKED_HZ[0] <= hz <= TRACKED_HZ[1]), None)
    if system_hz is None:
        raise FormatError("its summary has neither FREQ nor NFREQ, so the sample rate is unknown")
    return a_cycle * system_hz, set_hz if set_hz in (50, 60) else 50.0 if system_hz < 55 else 60.0


def _trigger_ns(summary: dict[str, str]) -> int | None:
    try:
        year, month, day, hour, minute = (int(summary[key]) for key in _DATE_KEYS)
        year += 0 if year >= 100 else 1900 if year >= 70 else 2000
        start = datetime(year, month, day, hour, minute, tzinfo=UTC)
        within_ms = 1000 * float(summary["SEC"]) + float(summary.get("MSEC") or 0)
    except (KeyError, ValueError, OverflowError):
        return None
    is_possible = 1970 < year < 2200 and 0 <= within_ms < 61_000
    return int(start.timestamp()) * NS_PER_S + round(within_ms * 1e6) if is_possible else None


def _channels(labels: list[str], summary: dict[str, str]) -> tuple[tuple[Channel, ...], list[float]]:
    """With each one's factor to primary, instantaneous values."""
    parts = [match for label in labels if (match := _LABEL.fullmatch(label[: limits.MAX_NAME_CHARACTERS]))]
    if len(parts) < len(labels):
        raise FormatError("a channel's name holds a line break")
    names, units = [part[1] for part in parts], [part[2] or part[3] or "" for part in parts]
    # Where some currents have a unit, those without are in per unit. Older relays give none at all.
    with_unit = {name[:1] for name, unit in zip(names, units, strict=True) if unit and "DC" not in name}
    bare = {letter: "pu" if letter in with_unit else unit for letter, unit in (("I", "A"), ("V", "V"))}
    channels, factors = [], []
    for number, (name, stated) in enumerate(zip(names, units, strict=True), 1):
        unit, factor = to_primary(name, stated or bare.get(name[:1], ""), 0, 0, holds_secondary=False)[:2]
        ratio = _number(summary.get(f"{'CTR' if unit == 'A' else 'PTR'}_{name}", ""))
        ratio = ratio if summary.get("PRIM_VAL") == "NO" and ratio > 0 else 1.0
        alternates = unit in ("V", "A") and "DC" not in name
        channels.append(Channel(name or f"analog {number}", unit, ratio=ratio))
        factors.append(factor * ratio * (math.sqrt(2) if alternates else 1))
    return tuple(channels), factors
