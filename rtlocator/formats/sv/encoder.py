"""A block as the IEC 61850-9-2 Ethernet frames that a merging unit would send."""

import struct
from collections.abc import Sequence

import numpy as np

from rtlocator.formats.resampling import interpolate
from rtlocator.formats.sv import channels as sv_channels
from rtlocator.formats.sv import frame as sv_frame
from rtlocator.model.arrays import Array, Floats
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.errors import ChannelError, FormatError

_SOURCE = bytes.fromhex("020000000001")  # locally administered
_PRIORITY = 4 << 13
_INVALID, _CLIPPED = 0x0001, 0x000B
_SYNCH = {True: 2, None: 1, False: 0}


def encode_sv(
    block: Block,
    *,
    sv_id: str | None = None,
    asdus_per_frame: int = 1,
    app_id: int = 0x4000,
    destination: bytes = bytes.fromhex("010ccd040001"),
    vlan_id: int | None = 0,
    conf_rev: int = 1,
    simulated: bool = False,
    with_rate: bool = False,
    with_time: bool = False,
    channels: Sequence[str] = sv_channels.LE_NAMES,
) -> list[tuple[int, bytes]]:
    """Frames, each with the time of its last sample.

    `channels` are taken from the block by name, and absent neutrals are derived. NaN is sent as invalid quality.
    A block whose samples fall between the counter's instants is interpolated onto them.
    """
    rate = round(block.rate_hz)
    if block.holds_phasors or rate != block.rate_hz or (with_rate and rate > 0xFFFF):
        raise FormatError(f"sampled values are instantaneous, at a whole rate; these come at {block.rate_hz:g} Hz")
    first, values = _on_counter_grid(block, rate)
    words = _words(block, values, channels)
    name = _element(sv_frame.SV_ID, (sv_id or block.stream or "MU01").encode())
    revision = _element(sv_frame.CONF_REV, conf_rev.to_bytes(4))
    synch = _element(sv_frame.SYNCH, bytes([_SYNCH[block.locked]]))
    stated_rate = _element(sv_frame.RATE, rate.to_bytes(2)) if with_rate else b""
    rate_mode = _element(sv_frame.RATE_MODE, b"\x00\x01") if with_rate else b""

    def asdu(row: int) -> bytes:
        second, count = divmod(first + row, rate)
        time = struct.pack(">II", second, (count << 24) // rate << 8 | 24) if with_time else b""
        fields = [name, _element(sv_frame.COUNT, (count & 0xFFFF).to_bytes(2)), revision]
        fields += [time and _element(sv_frame.REFRESH_TIME, time), synch, stated_rate]
        return _element(0x30, b"".join([*fields, _element(sv_frame.SAMPLES, words[row].tobytes()), rate_mode]))

    tag = b"" if vlan_id is None else struct.pack(">HH", 0x8100, _PRIORITY | vlan_id)
    head = destination + _SOURCE + tag + sv_frame.ETHERTYPE
    frames = []
    for start in range(0, len(words), asdus_per_frame):
        rows = range(start, min(start + asdus_per_frame, len(words)))
        apdu = _element(0x60, _element(0x80, bytes([len(rows)])) + _element(0xA2, b"".join(map(asdu, rows))))
        header = struct.pack(">4H", app_id, sv_frame.HEADER_BYTES + len(apdu), sv_frame.SIMULATE * simulated, 0)
        frames.append(((first + rows[-1]) * NS_PER_S // rate, head + header + apdu))
    return frames


def _on_counter_grid(block: Block, rate: int) -> tuple[int, Floats]:
    first, remainder = divmod(int(block.t_ns) * rate, NS_PER_S)
    if min(remainder, NS_PER_S - remainder) <= 2 * rate:  # within two nanoseconds
        return first + (remainder > NS_PER_S // 2), block.values()
    rows = np.arange(len(block), dtype=np.float64)
    return first + 1, interpolate(rows, block.values(), rows[1:] - remainder / NS_PER_S).astype(np.float64)


def _words(block: Block, values: Floats, names: Sequence[str]) -> Array:
    columns = {channel.name.upper(): values[:, index] for index, channel in enumerate(block.channels)}
    data_set = sv_channels.data_set(names, 8 * len(names))
    assert data_set is not None and data_set.scale is not None
    words = np.zeros((len(values), len(names), 2), ">i4")
    for index, (channel, per_count) in enumerate(zip(data_set.channels, data_set.scale, strict=True)):
        name = channel.name.upper()
        phases = [columns.get(name[:1] + phase) for phase in "ABC"]
        if name in columns:
            column = columns[name]
        elif name[1:] == "N" and all(phase is not None for phase in phases):
            column = np.sum(np.array(phases), axis=0)
            words[:, index, 1] = sv_channels.DERIVED
        else:
            raise ChannelError(f"sampled values need a channel named {name}; there are {', '.join(columns)}")
        counts = np.nan_to_num(column / per_count)
        if index in data_set.float_columns:
            words[:, index, 0] = counts.astype(np.float32).view(np.int32)
        else:
            words[:, index, 0] = np.clip(np.rint(counts), -(2**31), 2**31 - 1)
            words[np.abs(counts) >= 2**31, index, 1] |= _CLIPPED
        words[np.isnan(column), index, 1] |= _INVALID
    return words


def _element(tag: int, content: bytes) -> bytes:
    size = len(content)
    length = bytes([size]) if size < 0x80 else bytes([0x81, size]) if size < 0x100 else b"\x82" + size.to_bytes(2)
    return bytes([tag]) + length + content
