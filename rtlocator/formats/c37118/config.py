"""The body of C37.118 configuration frames, read and written."""

import math
import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rtlocator.formats.c37118.frame import FrameType
from rtlocator.formats.text import decode_text
from rtlocator.model import limits
from rtlocator.model.errors import FormatError, LimitError

POLAR, FLOAT_PHASORS, FLOAT_ANALOGS, FLOAT_FREQUENCY = 1, 2, 4, 8
_COMPONENTS = {0: "zero", 1: "positive", 2: "negative", 4: "A", 5: "B", 6: "C"}
_COMPONENT_CODES = {name: code for code, name in _COMPONENTS.items()}
_NAME_BYTES = 16
_UNIT_STEP = 1e-5
_NO_POSITION = struct.pack(">3f", math.inf, math.inf, math.inf)
# The standard's reference filters, for a CFG-3 that gives its class and no window.
_P_WINDOW_CYCLES = 2
_M_WINDOW_REPORTS = 10  # 8.5 at two reports a cycle, and 9 to 10.5 at slower rates
_LONGEST_P_WINDOW_CYCLES = 3  # the shortest M-class filter has four
_LARGEST_SIMULATED_STEP = 50.0  # volts or amperes: 32000 of them hold the highest voltage of any line
_FLOAT32_ROUNDING = 2.0**-23


class Phasor(NamedTuple):
    name: str
    unit: str  # "V" or "A"
    per_count: float = 1.0  # volts or amperes for each unit sent
    component: str = ""  # CFG-3 only: a phase, or a sequence
    angle_adjustment_rad: float = 0.0


@dataclass(frozen=True)
class Pmu:
    station: str
    idcode: int
    data_format: int
    phasors: tuple[Phasor, ...]
    nominal_hz: float
    analog_names: tuple[str, ...] = ()
    digital_names: tuple[str, ...] = ()  # sixteen for each word
    change_count: int = 0
    window_s: float | None = None
    service_class: str = field(default="", compare=False)  # CFG-3 only: "P" or "M"

    def filter_window_s(self, rate_hz: float) -> float | None:
        """The stated window, or else that of the stated class's reference filter."""
        of_class = {"P": _P_WINDOW_CYCLES / self.nominal_hz, "M": _M_WINDOW_REPORTS / rate_hz}
        return self.window_s or of_class.get(self.service_class)

    def row_type(self) -> np.dtype[np.void]:
        """This PMU's part of a data frame. A polar magnitude is unsigned, though typed here with its angle."""
        return np.dtype(
            [
                ("stat", ">u2"),
                ("phasors", ">f4" if self.data_format & FLOAT_PHASORS else ">i2", (len(self.phasors), 2)),
                ("frequency", ">f4" if self.data_format & FLOAT_FREQUENCY else ">i2", (2,)),
                ("analogs", ">f4" if self.data_format & FLOAT_ANALOGS else ">i2", (len(self.analog_names),)),
                ("digitals", ">u2", (len(self.digital_names) // 16,)),
            ]
        )


@dataclass(frozen=True)
class Configuration:
    pmus: tuple[Pmu, ...]
    data_rate: int  # frames a second, or seconds a frame if negative
    time_base: int = 1_000_000

    @property
    def rate_hz(self) -> float:
        return float(self.data_rate) if self.data_rate > 0 else -1 / self.data_rate


class _Reader:
    def __init__(self, body: bytes, counted_names: bool) -> None:
        self._body, self._at, self._counted_names = body, 0, counted_names

    def take(self, layout: str) -> tuple[Any, ...]:
        start, self._at = self._at, self._at + struct.calcsize(layout)
        if self._at > len(self._body):
            raise FormatError(f"a C37.118 configuration ends at byte {len(self._body)}, before all that it announces")
        return struct.unpack_from(layout, self._body, start)

    def name(self) -> str:
        size = self.take("B")[0] if self._counted_names else _NAME_BYTES
        return decode_text(self.take(f"{size}s")[0].split(b"\x00")[0]).strip()


def parse_configuration(kind: FrameType, body: bytes) -> Configuration:
    """`body` is a whole configuration: for CFG-3, its pieces joined without their CONT_IDX."""
    reader = _Reader(body, counted_names=kind == FrameType.CFG3)
    time_base, count = reader.take(">IH")
    if count > limits.MAX_STREAMS:
        raise LimitError(f"a C37.118 configuration has {count} PMUs, past the limit of {limits.MAX_STREAMS}")
    pmus = tuple(_parse_pmu(reader, kind == FrameType.CFG3) for _ in range(count))
    (data_rate,) = reader.take(">h")
    if not (time_base & 0xFFFFFF and data_rate and count):
        raise FormatError("a C37.118 configuration has zero for its TIME_BASE, its DATA_RATE or its number of PMUs")
    return Configuration(pmus, data_rate, time_base & 0xFFFFFF)


def _parse_pmu(reader: _Reader, third: bool) -> Pmu:
    station = reader.name()
    idcode, global_id = reader.take(">H16s" if third else ">H0s")
    data_format, phasor_count, analog_count, word_count = reader.take(">4H")
    if max(phasor_count, analog_count) > limits.MAX_CHANNELS or 16 * word_count > limits.MAX_DIGITAL_CHANNELS:
        raise LimitError(f"PMU {station!r} has more than the limit of {limits.MAX_CHANNELS} channels")
    names, analog_names, digital_names = (
        tuple(reader.name() for _ in range(count)) for count in (phasor_count, analog_count, 16 * word_count)
    )
    phasors = tuple(_parse_phasor(reader, name, third) for name in names)
    if all(phasor.component == "zero" for phasor in phasors):  # code 0 throughout: the field was left unfilled
        phasors = tuple(phasor._replace(component="") for phasor in phasors)
    reader.take(f"{analog_count * (8 if third else 4) + word_count * 4}x")
    position, service, window_us, delay_us = reader.take(">12scii") if third else (b"", b"", 0, 0)
    nominal, change_count = reader.take(">HH")
    is_simulated = (global_id, position, delay_us) == (bytes(16), _NO_POSITION, window_us // 2) and not (
        analog_count or change_count
    )
    # CFG-2's scale is for integers alone; CFG-3's is for floats too.
    if data_format & FLOAT_PHASORS and (not third or (is_simulated and _are_integer_steps(phasors))):
        phasors = tuple(phasor._replace(per_count=1.0) for phasor in phasors)
    window_s = window_us / 1e6 if window_us > 0 else None
    nominal_hz = 50.0 if nominal & 1 else 60.0
    stated = (change_count, window_s, service.upper().decode() if service.upper() in (b"P", b"M") else "")
    return Pmu(station, idcode, data_format, phasors, nominal_hz, analog_names, digital_names, *stated)


def _are_integer_steps(phasors: tuple[Phasor, ...]) -> bool:
    """Earlier releases of `simulate` stated, beside floats in volts and amperes, the steps that integers would need.

    Each came from its own channel's peak, in CFG-2's unit, where a device states a round ratio or a large one.
    """
    steps = np.array([phasor.per_count for phasor in phasors]) / _UNIT_STEP
    is_whole = np.abs(steps - np.rint(steps)) <= _FLOAT32_ROUNDING * steps
    is_round = all(math.isclose(step, float(f"{step:.3g}"), rel_tol=_FLOAT32_ROUNDING) for step in steps)
    is_small = steps.max(initial=0) * _UNIT_STEP < _LARGEST_SIMULATED_STEP
    return bool(is_whole.all() and is_small and not is_round and not any(p.angle_adjustment_rad for p in phasors))


def _parse_phasor(reader: _Reader, name: str, third: bool) -> Phasor:
    if not third:
        (word,) = reader.take(">I")
        return Phasor(name, "A" if word >> 24 == 1 else "V", (word & 0xFFFFFF) * _UNIT_STEP)
    kind, per_count, angle_rad = reader.take(">2xBxff")
    if not math.isfinite(per_count + angle_rad):
        raise FormatError(f"phasor {name!r} has a scale or an angle adjustment that is not a number")
    # A scale of nought is an unfilled field too.
    return Phasor(name, "A" if kind & 8 else "V", per_count or 1.0, _COMPONENTS.get(kind & 7, ""), angle_rad)


def configuration_body(kind: FrameType, configuration: Configuration) -> bytes:
    pmus = b"".join(_pmu_body(pmu, kind == FrameType.CFG3) for pmu in configuration.pmus)
    head = struct.pack(">IH", configuration.time_base, len(configuration.pmus))
    return head + pmus + struct.pack(">h", configuration.data_rate)


def _pmu_body(pmu: Pmu, third: bool) -> bytes:
    def name(text: str) -> bytes:
        raw = text.encode()[: 255 if third else _NAME_BYTES].decode(errors="ignore").encode()
        return bytes([len(raw)]) + raw if third else raw.ljust(_NAME_BYTES)

    counts = (len(pmu.phasors), len(pmu.analog_names), len(pmu.digital_names) // 16)
    parts = [name(pmu.station), struct.pack(">H16x4H" if third else ">5H", pmu.idcode, pmu.data_format, *counts)]
    parts += map(name, (*(phasor.name for phasor in pmu.phasors), *pmu.analog_names, *pmu.digital_names))
    for phasor in pmu.phasors:
        current = phasor.unit == "A"
        if third:
            kind = current << 3 | _COMPONENT_CODES.get(phasor.component, 3)  # 3 names no component
            parts.append(struct.pack(">2xBxff", kind, phasor.per_count, phasor.angle_adjustment_rad))
        else:
            parts.append(struct.pack(">I", current << 24 | min(round(phasor.per_count / _UNIT_STEP), 0xFFFFFF)))
    parts.append((struct.pack(">ff", 1, 0) if third else struct.pack(">I", 1)) * counts[1])
    parts.append(b"\x00\x00\xff\xff" * counts[2])
    if third:
        window_us = round((pmu.window_s or 0) * 1e6)
        by_window = (
            " " if not window_us else "M" if window_us > _LONGEST_P_WINDOW_CYCLES * 1e6 / pmu.nominal_hz else "P"
        )
        service = (pmu.service_class or by_window).encode()
        parts.append(_NO_POSITION + struct.pack(">cii", service, window_us, window_us // 2))
    return b"".join([*parts, struct.pack(">HH", pmu.nominal_hz == 50, pmu.change_count)])
