"""Blocks of phasors as the frames that a PMU or a concentrator would send."""

import math
from collections.abc import Sequence

import numpy as np

from rtlocator.formats.c37118 import data as c37118_data
from rtlocator.formats.c37118.config import (
    FLOAT_FREQUENCY,
    FLOAT_PHASORS,
    POLAR,
    Configuration,
    Phasor,
    Pmu,
    configuration_body,
)
from rtlocator.formats.c37118.frame import LARGEST_BODY, Frame, FrameType, encode_frame
from rtlocator.model.arrays import Array
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.errors import FormatError

FLOAT_POLAR = POLAR | FLOAT_PHASORS | FLOAT_FREQUENCY
_FULL_SCALE_COUNTS = 32000  # just short of 32767, which a reader takes for a clipped value


def encode_c37118(
    block: Block, *, idcode: int = 1, data_format: int = FLOAT_POLAR, kind: FrameType = FrameType.CFG2
) -> list[tuple[int, bytes]]:
    """One PMU's configuration and then its data frames, each with its time stamp."""
    configuration = describe([block], idcode=idcode, data_format=data_format)
    frames = encode_configuration(configuration, idcode, block.t_ns, kind)
    return [(block.t_ns, frame) for frame in frames] + encode_data(configuration, idcode, [block])


def describe(blocks: Sequence[Block], *, idcode: int = 1, data_format: int = FLOAT_POLAR) -> Configuration:
    """A configuration with one PMU for each block, and integer scales that hold the blocks' largest values."""
    rate_hz = blocks[0].rate_hz
    data_rate = round(rate_hz) if rate_hz >= 1 else -round(1 / rate_hz)
    if not all(block.holds_phasors for block in blocks):
        raise FormatError("C37.118 carries phasors, and these are instantaneous samples")
    pmus = tuple(_pmu(block, idcode + index, data_format) for index, block in enumerate(blocks))
    configuration = Configuration(pmus, data_rate)
    if abs(data_rate) > 0x7FFF or not math.isclose(configuration.rate_hz, rate_hz):
        raise FormatError(f"C37.118 cannot state a rate of {rate_hz:g} reports a second")
    return configuration


def _pmu(block: Block, idcode: int, data_format: int) -> Pmu:
    peaks = np.nan_to_num(np.abs(block.values())).max(axis=0, initial=0)
    phasors = tuple(
        Phasor(
            channel.name,
            channel.unit if channel.unit in ("V", "A") else "A" if channel.name[:1] in "Ii" else "V",
            1.0 if data_format & FLOAT_PHASORS else max(1, math.ceil(peak / _FULL_SCALE_COUNTS * 1e5)) * 1e-5,
            channel.phase,
        )
        for channel, peak in zip(block.channels, peaks, strict=True)
    )
    digital_names = block.digital_names + ("",) * (-len(block.digital_names) % 16)
    station, nominal_hz = block.stream or f"PMU {idcode}", block.nominal_hz or 50.0
    return Pmu(station, idcode, data_format, phasors, nominal_hz, (), digital_names, 0, block.window_s)


def encode_configuration(
    configuration: Configuration, idcode: int, t_ns: int = 0, kind: FrameType = FrameType.CFG2
) -> list[bytes]:
    """One frame, or several for a CFG-3 too long for one."""
    body = configuration_body(kind, configuration)
    bodies = [body]
    if kind == FrameType.CFG3:
        pieces = [body[at : at + LARGEST_BODY - 2] for at in range(0, len(body), LARGEST_BODY - 2)]
        indexes = [0] if len(pieces) == 1 else [*range(1, len(pieces)), 0xFFFF]
        bodies = [index.to_bytes(2) + piece for index, piece in zip(indexes, pieces, strict=True)]
    return [encode_frame(Frame(kind, idcode, t_ns // NS_PER_S, 0, 0, body)) for body in bodies]


def encode_data(
    configuration: Configuration, idcode: int, blocks: Sequence[Block], *, stat: int = 0
) -> list[tuple[int, bytes]]:
    """The data frames of blocks that share their instants, one block for each PMU. FREQ is sent as nominal."""
    parts = [_rows(pmu, block, stat) for pmu, block in zip(configuration.pmus, blocks, strict=True)]
    frames = []
    for index in range(len(blocks[0])):
        t_ns = blocks[0].time_ns(index)
        second, fraction = divmod((t_ns * configuration.time_base + NS_PER_S // 2) // NS_PER_S, configuration.time_base)
        body = b"".join(part[index : index + 1].tobytes() for part in parts)
        frames.append((t_ns, encode_frame(Frame(FrameType.DATA, idcode, second, 0, fraction, body))))
    return frames


def _rows(pmu: Pmu, block: Block, stat: int) -> Array:
    values = block.values()
    missing = np.isnan(values)
    rows = np.zeros(len(block), pmu.row_type())
    stat |= c37118_data.STAT_UNSYNCHRONIZED if block.locked is False else 0
    rows["stat"] = np.where(missing.all(axis=1), stat | 0x8000, stat)
    polar = pmu.data_format & POLAR
    pairs = np.stack([np.abs(values), np.angle(values)] if polar else [values.real, values.imag], axis=-1)
    if pmu.data_format & FLOAT_PHASORS:
        pairs /= np.reshape([(p.per_count, 1 if polar else p.per_count) for p in pmu.phasors], (-1, 2))
    else:
        steps = [(p.per_count, c37118_data.RADIANS_PER_COUNT if polar else p.per_count) for p in pmu.phasors]
        pairs = np.clip(np.rint(np.nan_to_num(pairs) / steps), -0x7FFF, (0xFFFF if polar else 0x7FFF, 0x7FFF))
        pairs[missing] = c37118_data.MISSING_COUNT
        pairs = pairs.astype(np.int32).astype(np.int16)
    rows["phasors"] = pairs
    rows["frequency"][:, 0] = pmu.nominal_hz if pmu.data_format & FLOAT_FREQUENCY else 0
    if block.digital is not None and pmu.digital_names:
        bits = np.pad(block.digital, ((0, 0), (0, len(pmu.digital_names) - block.digital.shape[1])))
        rows["digitals"] = np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little")).view("<u2")
    return rows
