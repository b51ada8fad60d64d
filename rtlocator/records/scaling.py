"""Records whose values are not primary and instantaneous: converted where the factor is known, and else refused."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtlocator.formats.record import Record
from rtlocator.measure.quality import HIGHEST_SECONDARY_A, HIGHEST_SECONDARY_LOAD_A
from rtlocator.model.arrays import Floats
from rtlocator.model.block import WAVE_RATE_HZ, Block
from rtlocator.model.errors import ChannelError
from rtlocator.model.line import Line, Terminal
from rtlocator.model.roles import CURRENTS, LINE_VOLTAGES, ROLE_PREFIX, VOLTAGES, Binding
from rtlocator.model.stream import Stream
from rtlocator.records.rates import is_filtered
from rtlocator.settings.binding import bind

SECONDARY_RMS_V = (30.0, 140.0)  # VTs give 57 to 120 V
SECONDARY_BELOW_PU = 0.1  # of the line's voltage; on a low-voltage line such readings are primary
SERVICE_PU = (0.9, 1.12)  # the range in which a line is run
FAULT_SAG = 0.04  # of the voltages between phases: more than a load step causes
FAULT_RISE = 2.5  # of the currents between phases: more than loads, motors or converters draw in a sag
LEAST_SECONDARY_FAULT_A = 0.5  # half a 1 A CT's rating; less is the noise of an open breaker's CT
SETTLING_CYCLES = 3  # a record's first cycle may be partly empty, and a filter takes one more
LEAST_REAL_RATIO = 4.0  # of a 20:5 CT; a smaller one in a CFG is a placeholder
THREE_PHASE_SPREAD = 1.3  # the most between phases over the middle phase's: 1.7 when healthy, and near 0 if induced
LOOK_CYCLES = 3000  # a record's fault comes well within these


@dataclass(frozen=True)
class _Levels:
    """The fundamental's RMS in each cycle, as [cycle, phase]; empty where the stream lacks the quantity."""

    volts: Floats
    amperes: Floats
    volts_between: Floats
    amperes_between: Floats
    voltage_columns: frozenset[int]
    current_columns: frozenset[int]

    @property
    def usual_v(self) -> float:
        """Of the middle phase, in the first cycles in which the line is live: before any fault, if possible."""
        if not self.volts.size:
            return 0.0
        middle_v = np.median(self.volts, axis=1)
        first = int(np.argmax(middle_v >= middle_v.max() / 2))
        return float(middle_v[first : first + SETTLING_CYCLES].max())

    @property
    def is_induced(self) -> bool:
        """A dead bus picks up much the same voltage in all phases, which no live VT gives."""
        return self.volts.shape[1] > 1 and bool(self.volts_between.max(initial=0) < THREE_PHASE_SPREAD * self.usual_v)

    @property
    def has_small_currents(self) -> bool:
        return bool(self.amperes.size and 0 < self.amperes.max() < HIGHEST_SECONDARY_A)

    @property
    def feeds_a_sag(self) -> bool:
        """Between phases, so that an earth fault in an unearthed network, with its small current, is none."""
        if not (self.volts_between.size and self.amperes_between.size):
            return False
        if self.amperes[0].max() > HIGHEST_SECONDARY_LOAD_A:
            return False
        sagging = (self.volts_between < (1 - FAULT_SAG) * self.volts_between[0]).any(axis=1)
        least_a = max(FAULT_RISE * self.amperes_between[0].max(), LEAST_SECONDARY_FAULT_A)
        return bool((self.amperes_between[sagging] > least_a).any())


def in_primary_values(line: Line, streams: Mapping[str, Sequence[Stream]]) -> dict[str, list[Stream]]:
    levels = {name: [_levels(line, line.terminals[name], stream) for stream in own] for name, own in streams.items()}
    measured = [each for own in levels.values() for each in own if each is None or each.amperes.size]
    # One weak end may feed a sag with a few amperes, but a sag that no end feeds with more is not in amperes.
    none_is_large = all(each is not None and each.has_small_currents for each in measured)
    unfed_sag = none_is_large and any(each is not None and each.feeds_a_sag for each in measured)
    return {
        name: [
            _converted(line, line.terminals[name], stream, each, unfed_sag) if each else stream
            for stream, each in zip(own, levels[name], strict=True)
        ]
        for name, own in streams.items()
    }


def _converted(line: Line, terminal: Terminal, stream: Stream, levels: _Levels, unfed_sag: bool) -> Stream:
    marked = stream.secondary_columns if isinstance(stream, Record) else frozenset()
    low_v, high_v = SECONDARY_RMS_V
    volts_are_secondary = low_v < levels.usual_v < min(high_v, SECONDARY_BELOW_PU * line.phase_voltage_v)
    volts_are_secondary &= not (levels.is_induced or _has_real_ratios(stream, levels.voltage_columns))
    # Some recorders mark everything as secondary at 1:1. The voltages show whether the marks mean anything.
    marks_hold = volts_are_secondary or not marked & levels.voltage_columns
    is_marked = marks_hold and bool(marked & levels.current_columns)
    amperes_are_secondary = levels.has_small_currents and (volts_are_secondary or is_marked or unfed_sag)
    amperes_are_secondary &= terminal.recorded_currents is None and not _has_real_ratios(stream, levels.current_columns)
    volts_are_secondary &= terminal.recorded_voltages is None
    # Secondary volts beside primary amperes are left to the wiring checks, which can measure the ratio.
    volts_are_secondary &= bool(terminal.vt_ratio) or amperes_are_secondary
    lacking = [
        key
        for key, ratio, needed in (
            ("ct_ratio", terminal.ct_ratio, amperes_are_secondary),
            ("vt_ratio", terminal.vt_ratio, volts_are_secondary),
        )
        if needed and not ratio
    ]
    if lacking:
        volts = f"the voltages read {levels.usual_v:.0f} V on a {line.voltage_kv:g} kV line, and " * volts_are_secondary
        raise ChannelError(
            f"terminal {terminal.name}: {volts}the currents {levels.amperes.max():.3g} A at most, which looks like "
            f"secondary values. Give the terminal's {' and '.join(lacking)}, or the ratios in the record's CFG; "
            'if the currents are primary, set recorded_currents = "primary"'
        )
    for is_secondary, columns, what, ratio in (
        (volts_are_secondary, levels.voltage_columns, "voltages", terminal.vt_ratio),
        (amperes_are_secondary, levels.current_columns, "currents", terminal.ct_ratio),
    ):
        if is_secondary and ratio:
            stream = _scaled(stream, columns, ratio, f"The {what} are secondary, and were multiplied by {ratio:g}.")
    peak_pu = (
        math.sqrt(2) * levels.usual_v * (terminal.vt_ratio or 1 if volts_are_secondary else 1) / line.phase_voltage_v
    )
    if _may_be_rms(line, stream) and SERVICE_PU[0] < peak_pu < SERVICE_PU[1]:
        note = "The samples are scaled to RMS, as in a relay's event report, and were multiplied by √2."
        stream = _scaled(stream, levels.voltage_columns | levels.current_columns, math.sqrt(2), note)
    return stream


def _has_real_ratios(stream: Stream, columns: frozenset[int]) -> bool:
    """The record's own ratios have made these values primary, however small they are."""
    rated = stream.primary_ratios if isinstance(stream, Record) else {}
    return any(rated.get(column, stream.channels[column].ratio) >= LEAST_REAL_RATIO for column in columns)


def _may_be_rms(line: Line, stream: Stream) -> bool:
    return (isinstance(stream, Record) and stream.may_be_rms) or all(is_filtered(line, b) for b in stream.blocks)


def _scaled(stream: Stream, columns: frozenset[int], factor: float, note: str) -> Stream:
    factors = [factor if column in columns else 1.0 for column in range(len(stream.channels))]
    blocks = tuple(
        replace(block, scale=tuple((np.array(block.scale or 1.0) * factors).tolist())) for block in stream.blocks
    )
    return replace(stream, blocks=blocks, notes=(*stream.notes, note))


def _levels(line: Line, terminal: Terminal, stream: Stream) -> _Levels | None:
    """None for what is primary by its nature, or too short to judge."""
    blocks = [
        block
        for block in stream.blocks
        if not block.holds_phasors
        and 3 * line.frequency_hz < block.rate_hz < WAVE_RATE_HZ
        and len(block) > 2 * block.rate_hz / line.frequency_hz
    ]
    is_mixed = any(block.channels != stream.channels for block in stream.blocks)
    if not blocks or is_mixed or stream.channels[0].name.startswith(ROLE_PREFIX):
        return None
    binding = bind(terminal, stream.channels, phasors=False)
    phasors = np.concatenate([_cycles(line, block, binding) for block in blocks])
    phasors = phasors[np.isfinite(phasors).all(axis=1)]

    def of(roles: Sequence[str]) -> Floats:
        return phasors[:, [at for at, role in enumerate(binding.roles) if role in roles]]

    def between(three: Floats) -> Floats:
        return np.abs(three - np.roll(three, 1, axis=1))

    def columns(is_voltage: bool) -> frozenset[int]:
        pairs = zip(binding.roles, binding.columns, strict=True)
        return frozenset(c for role, own in pairs if role[0] != "w" and (role[0] == "v") == is_voltage for c in own)

    volts = of(VOLTAGES) if of(VOLTAGES).size else of(LINE_VOLTAGES) / math.sqrt(3)
    amperes = of(CURRENTS)
    return _Levels(np.abs(volts), np.abs(amperes), between(volts), between(amperes), columns(True), columns(False))


def _cycles(line: Line, block: Block, binding: Binding) -> Floats:
    """RMS phasors as [cycle, role]."""
    size = round(block.rate_hz / line.frequency_hz)
    count = min(len(block) // size, LOOK_CYCLES)
    turning = np.exp(-2j * np.pi * np.arange(size) / size) * math.sqrt(2) / size
    scale = block.scale or (1.0,) * len(block.channels)
    return np.column_stack(
        [
            sum(
                block.data[: count * size, column].reshape(count, size)
                @ turning
                * scale[column]
                * binding.gain(role, column)
                for column in summed
            )
            for role, summed in zip(binding.roles, binding.columns, strict=True)
        ]
    )
