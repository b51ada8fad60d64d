"""The CFG part of a COMTRADE record, in every revision and dialect met so far."""

import math
import re
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple
from urllib.parse import unquote

from rtlocator.formats.comtrade.units import to_primary
from rtlocator.formats.text import decode_text
from rtlocator.model import limits
from rtlocator.model.block import NS_PER_S, Channel
from rtlocator.model.errors import FormatError, LimitError

DATA_TYPES = {"ASCII": "", "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
OWN_DEVICE = "rtlocator"  # our writer's device name; only its records have escaped names and phasor pairs
LAST_LOCKED_CODE = 4  # within a microsecond of UTC
UNBOUNDED_CODE = 0xB  # codes 1 to B mean 1 ns to 10 s; our writer gives B to any unlocked clock of unknown error
_EPOCH = date(1970, 1, 1)
_STAND_IN_DATE = date(2000, 1, 1)
_DATE = re.compile(r"(\d{1,4}) *[/.-] *(\d{1,2}) *[/.-] *(\d{1,4})", re.ASCII)
_TIME = re.compile(r"(\d{1,2}) *: *(\d{1,2}) *: *(\d{1,2})(?:[.:,](\d*))?", re.ASCII)
_TIME_CODE = re.compile(r"([+-]?)(\d{1,2})(?:[h:](\d{0,2}))?t?", re.ASCII | re.IGNORECASE)


class Analog(NamedTuple):
    channel: Channel
    gain: float  # primary value = gain * count + offset
    offset: float
    lowest: float
    is_left_secondary: bool
    primary_ratio: float = 0.0  # of a transformer whose values are marked as primary already


class Segment(NamedTuple):
    rate_hz: float  # 0 where the time stamps alone give the time
    last_sample: int


@dataclass(frozen=True)
class Config:
    station: str
    device: str
    analogs: tuple[Analog, ...]
    digital_names: tuple[str, ...]
    nominal_hz: float | None
    segments: tuple[Segment, ...]
    start_ns: int
    clock_known: bool
    data_type: str
    tick_s: float  # of the data file's time stamps
    locked: bool | None
    clock_error_ns: float | None
    notes: tuple[str, ...]


class _Lines:
    """The lines of a CFG, handed out in order, so that every error can name its place."""

    def __init__(self, text: str) -> None:
        lines = re.split(r"\r*\n|\r", text.replace("\x00", "").replace("\x1a", ""))
        self._rows = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
        self._rows.reverse()
        self._number = 0

    def peek(self) -> list[str]:
        return [field.strip() for field in self._rows[-1][1].split(",")] if self._rows else []

    def take(self, what: str) -> list[str]:
        if not self._rows:
            raise FormatError(f"ends after line {self._number}, before {what}")
        fields = self.peek()
        self._number = self._rows.pop()[0]
        return fields

    def put_back(self, fields: list[str]) -> None:
        self._rows.append((self._number, ",".join(fields)))

    def optional(self) -> list[str]:
        return self.take("") if self._rows else [""]

    def error(self, cause: str, kind: type[FormatError] = FormatError) -> FormatError:
        return kind(f"line {self._number}: {cause}")

    def number(self, text: str, what: str, default: float | None = None) -> float:
        value = _float(text, default if not text else None)
        if value is None:
            raise self.error(f"{what} should be a number, not {text[:40]!r}")
        return value

    def count(self, text: str, what: str, most: float = math.inf) -> int:
        value = self.number(text, what)
        if value < 0 or value != int(value):
            raise self.error(f"{what} should be a whole number, not {text[:40]!r}")
        if value > most:
            raise self.error(f"{what} is {value:.0f}, past the limit of {most}", LimitError)
        return int(value)


def parse_config(raw: bytes) -> Config:
    if len(raw) > limits.MAX_CONFIGURATION_BYTES:
        raise LimitError(f"the configuration is past the limit of {limits.MAX_CONFIGURATION_BYTES // limits.MIB} MiB")
    lines = _Lines(decode_text(raw))
    station, device, revision = [*lines.take("the station's name"), "", ""][:3]
    own = device.startswith(OWN_DEVICE)
    analog_count, digital_count = _channel_counts(lines)
    notes: list[str] = []
    analogs = tuple(_analog(lines, index, own, notes) for index in range(1, analog_count + 1))
    digital_names = tuple(_digital_name(lines, index, own) for index in range(1, digital_count + 1))
    nominal_hz = _nominal_frequency(lines)
    segments = _segments(lines)
    start = lines.take("the time of the first sample")
    start_ns, clock_known, digits = _instant(start, month_first=revision in ("", "1991"))
    if not clock_known:
        notes.append(f"The start time {','.join(start)[:40]!r} is impossible, so the recorder's clock is unknown.")
    lines.take("the time of the trigger")
    data_type = lines.take("the data file's type")[0].upper()
    if data_type not in DATA_TYPES:
        raise lines.error(f"the data file's type should be one of {', '.join(DATA_TYPES)}, not {data_type[:40]!r}")
    multiplier = _float(lines.optional()[0], None) or 1.0
    if not 1e-12 < multiplier < 1e12:
        multiplier = 1.0
    start_ns -= _utc_offset_ns(lines.optional()[0])
    code = lines.optional()[0]
    quality = int(code, 16) if re.fullmatch("[0-9a-fA-F]", code) else None
    return Config(
        station=unquote(station) if own else station,
        device=device,
        analogs=analogs,
        digital_names=digital_names,
        nominal_hz=nominal_hz,
        segments=segments,
        start_ns=start_ns,
        clock_known=clock_known,
        data_type=data_type,
        tick_s=multiplier * (1e-9 if digits > 6 and revision >= "2013" else 1e-6),
        locked=None if quality is None else clock_known and quality <= LAST_LOCKED_CODE,
        clock_error_ns=10.0 ** (quality - 1) if quality and quality < UNBOUNDED_CODE + (not own) else None,
        notes=tuple(dict.fromkeys(notes)),
    )


def _float(text: str, default: float | None) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return default
    return value if math.isfinite(value) else default


def _channel_counts(lines: _Lines) -> tuple[int, int]:
    fields = [field.upper() for field in lines.take("the channel counts")]
    counts = {field[-1]: field[:-1] for field in fields[1:] if field.endswith(("A", "D"))}
    if not counts:
        raise lines.error(f"expected channel counts such as '8,6A,2D', not {','.join(fields)[:40]!r}")
    return (
        lines.count(counts.get("A", "0"), "the number of analog channels", limits.MAX_CHANNELS),
        lines.count(counts.get("D", "0"), "the number of digital channels", limits.MAX_DIGITAL_CHANNELS),
    )


def _analog(lines: _Lines, index: int, own: bool, notes: list[str]) -> Analog:
    fields = lines.take(f"analog channel {index}")
    while len(fields) > 13 and not fields[-1]:
        fields.pop()
    if len(fields) < 7:
        raise lines.error(f"analog channel {index} has {len(fields)} fields, where 10 or 13 are expected")
    if len(fields) > 13 and fields[-1].upper() in ("P", "S"):
        if _float(fields[5], None) is not None and _float(fields[4], None) is None:
            raise lines.error(f"analog channel {index} has {len(fields)} fields: do its numbers have decimal commas?")
        fields[1:-11] = [",".join(fields[1:-11])]  # commas in the name
    fields += [""] * (13 - len(fields))
    name, phase, circuit, unit = (unquote(field) if own else field for field in fields[1:5])
    gain = lines.number(fields[5], f"the multiplier of {name[:40]!r}")
    offset = lines.number(fields[6], f"the offset of {name[:40]!r}", 0.0)
    skew_us, primary, secondary = (_float(fields[column], None) or 0.0 for column in (7, 10, 11))
    holds_secondary = fields[12].upper().startswith("S")
    unit, factor, ratio, rating_in_kv = to_primary(name, unit, primary, secondary, holds_secondary)
    if rating_in_kv:
        notes.append(f"A transformer rating of {primary:g}:{secondary:g} was read as kilovolts to volts.")
    if holds_secondary and unit in ("V", "A") and not (primary > 0 and secondary > 0):
        notes.append(f"{name!r} holds secondary values but gives no transformer ratio.")
    if not math.isfinite(gain * factor + offset * factor) or max(abs(gain), abs(offset)) * factor > 1e30:
        raise lines.error(f"the scaling of {name[:40]!r} is too large to be real")
    skew_s = skew_us / 1e6 if abs(skew_us) < 1e6 else 0.0
    channel = Channel(name or f"analog {index}", unit, phase, circuit, skew_s, ratio or 1.0)
    lowest = _float(fields[8], None) or 0.0
    primary_ratio = primary / secondary if fields[12].upper().startswith("P") and secondary > 0 else 0.0
    return Analog(channel, gain * factor, offset * factor, lowest, holds_secondary and ratio == 1, primary_ratio)


def _digital_name(lines: _Lines, index: int, own: bool) -> str:
    fields = lines.take(f"digital channel {index}")
    if len(fields) < 2:
        raise lines.error(f"digital channel {index} has no name field; is the count of channels right?")
    return (unquote(fields[1]) if own else fields[1]) or f"digital {index}"


def _nominal_frequency(lines: _Lines) -> float | None:
    fields = lines.take("the line frequency")
    if len(fields) > 2 and any(fields[2:]):
        raise lines.error("expected the line frequency but found another channel; is the count of channels right?")
    if len(lines.peek()) > 1 and lines.peek()[1]:  # the frequency may be blank, so this was the count of rates
        lines.put_back(fields)
        return None
    hz = lines.number(fields[0], "the line frequency", 0.0)
    return hz if hz > 0 else None


def _segments(lines: _Lines) -> tuple[Segment, ...]:
    count = lines.count(lines.take("the number of rates")[0], "the number of rates", limits.MAX_STRETCHES)
    if count == 0 and ":" in "".join(lines.peek()):
        return (Segment(0.0, 0),)
    segments = []
    for _ in range(max(count, 1)):
        rate, last = [*lines.take("a sample rate"), ""][:2]
        rate_hz = lines.number(rate, "the sample rate", 0.0)
        if rate_hz and not limits.MIN_RATE_HZ <= rate_hz <= limits.MAX_RATE_HZ:
            span = f"{limits.MIN_RATE_HZ:g} Hz to {limits.MAX_RATE_HZ / 1e6:g} MHz"
            raise lines.error(f"a sample rate of {rate_hz:g} Hz is outside the limits of {span}", LimitError)
        segments.append(Segment(rate_hz, lines.count(last, "the last sample's number", 2**62)))
    return tuple(segments)


def _instant(fields: list[str], *, month_first: bool) -> tuple[int, bool, int]:
    """Nanoseconds since 1970, whether the date and time are possible, and how many decimals the seconds have."""
    time = _TIME.fullmatch(",".join(fields[1:]).rstrip(","))
    if time is None or int(time[1]) > 23 or int(time[2]) > 59 or int(time[3]) > 60:
        return (_STAND_IN_DATE - _EPOCH).days * 86400 * NS_PER_S, False, 0
    day = _day(fields[0], month_first)
    seconds = ((day or _STAND_IN_DATE) - _EPOCH).days * 86400 + int(time[1]) * 3600 + int(time[2]) * 60 + int(time[3])
    decimals = time[4] or ""
    return seconds * NS_PER_S + int(decimals[:9].ljust(9, "0")), day is not None, len(decimals)


def _day(text: str, month_first: bool) -> date | None:
    match = _DATE.fullmatch(text)
    if match is None:
        return None
    day, month, year = map(int, match.groups())
    if len(match[1]) == 4:
        day, year = year, day
    elif (month_first and day <= 12) or month > 12:
        day, month = month, day
    if year < 100:
        year += 1900 if year >= 70 else 2000
    try:
        return date(year, month, day) if 1970 <= year < 2200 else None
    except ValueError:
        return None


def _utc_offset_ns(time_code: str) -> int:
    match = _TIME_CODE.fullmatch(time_code)
    if match is None or int(match[2]) > 14:
        return 0
    return (-1 if match[1] == "-" else 1) * (int(match[2]) * 3600 + int(match[3] or 0) * 60) * NS_PER_S
