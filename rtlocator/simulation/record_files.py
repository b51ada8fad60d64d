"""Simulated blocks as the files that a terminal's own recorder, merging unit or PMU would give."""

import re
from dataclasses import replace
from typing import Literal

import numpy as np

from rtlocator.formats.c37118.encoder import encode_c37118
from rtlocator.formats.c37118.frame import FrameType
from rtlocator.formats.capture.pcap_writer import encode_pcap
from rtlocator.formats.comtrade.writer import encode_comtrade
from rtlocator.formats.sv import channels as sv_channels
from rtlocator.formats.sv.encoder import encode_sv
from rtlocator.model.arrays import Floats
from rtlocator.model.block import WAVE_RATE_HZ, Block, Channel
from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Terminal
from rtlocator.model.roles import LINE_VOLTAGES, VOLTAGES, WAVES, role_channel
from rtlocator.settings.binding import bind
from rtlocator.simulation.network import PARALLEL_CHANNEL

FileFormat = Literal["comtrade", "sv", "pmu"]
SUFFIXES: dict[FileFormat, tuple[str, ...]] = {"comtrade": (".cfg", ".dat"), "sv": (".pcap",), "pmu": (".pcap",)}
ASDUS_PER_FRAME = {4800: 2, 12_800: 8, 14_400: 6, 15_360: 8}  # IEC 61869-9
FULL_SCALE_COUNTS = 30_000


def encode_files(terminal: Terminal, block: Block, file_format: FileFormat) -> tuple[bytes, ...]:
    """One content for each of the format's `SUFFIXES`, with the stream and channel names of the settings."""
    block = replace(block, stream=terminal.stream or terminal.name)
    if file_format == "sv":
        names = terminal.sv_channels or sv_channels.LE_NAMES
        data_set = sv_channels.data_set(names, 8 * len(names))
        assert data_set is not None
        asdus = ASDUS_PER_FRAME.get(round(block.rate_hz), 1)
        block = _wired(terminal, block, data_set.channels)
        return (encode_pcap(encode_sv(block, channels=names, asdus_per_frame=asdus, with_rate=block.rate_hz < 2**16)),)
    block = _wired(terminal, block, _layout(terminal, block))
    if file_format == "pmu":
        return (encode_pcap(encode_c37118(block, kind=FrameType.CFG3)),)
    return encode_comtrade(_in_16_bits(block) if block.rate_hz >= WAVE_RATE_HZ else block)


def _in_16_bits(block: Block) -> Block:
    """As wave recorders store their samples, since the files are large."""
    scale = np.maximum(np.abs(block.values()).max(axis=0), 1.0) / FULL_SCALE_COUNTS
    return replace(block, data=np.rint(block.data / scale).astype(np.int16), scale=tuple(scale.tolist()))


def _role_name(channel: Channel) -> str:
    return "parallel_in" if channel.name == PARALLEL_CHANNEL else channel.name.lower()


def _layout(terminal: Terminal, block: Block) -> tuple[Channel, ...]:
    """The channels that the settings name, and the simulator's own for the other roles."""
    configured = {
        name: role_channel(role)._replace(name=name)
        for role, names in terminal.channels.items()
        if role not in WAVES or block.rate_hz >= WAVE_RATE_HZ
        for name in (signed.removeprefix("-") for signed in names)
    }
    taken = {*terminal.channels, *(VOLTAGES if terminal.channels.keys() & set(LINE_VOLTAGES) else ())}
    layout = [channel for channel in block.channels if _role_name(channel) not in taken]
    layout = [channel for channel in layout if channel.name not in configured]
    numbered = {
        int(name[1:]): configured.pop(name) for name in list(configured) if re.fullmatch(r"#[1-9]\d{0,2}", name)
    }
    layout += configured.values()
    for number, channel in sorted(numbered.items()):
        layout += [Channel(f"SPARE{spare}") for spare in range(len(layout) + 1, number)]
        layout.insert(number - 1, channel)
    return tuple(layout)


def _wired(terminal: Terminal, block: Block, layout: tuple[Channel, ...]) -> Block:
    """Feeds each channel of a layout so that the terminal's settings read the simulated quantities back."""
    values = block.values()
    signals: dict[str, Floats] = {_role_name(channel): values[:, k] for k, channel in enumerate(block.channels)}
    if "va" in signals:
        for phase, following in zip("abc", "bca", strict=True):
            signals[f"v{phase}{following}"] = signals[f"v{phase}"] - signals[f"v{following}"]
            signals[f"wave_{phase}"] = signals[f"v{phase}"]
        signals["in"], signals["vn"] = (sum((signals[kind + p] for p in "bc"), signals[kind + "a"]) for kind in "iv")
    data = np.zeros((len(block), len(layout)), np.complex64 if block.holds_phasors else np.float32)
    for column, channel in enumerate(layout):
        data[:, column] = signals.get(channel.name.lower(), 0.0)
    binding = bind(terminal, layout, phasors=block.holds_phasors)
    for role, columns in zip(binding.roles, binding.columns, strict=True):
        if role not in signals and role not in ("parallel_in", *WAVES):
            raise SettingsError(f"terminal {terminal.name} has a channel for {role}, which such a record does not hold")
        for column in columns:
            data[:, column] = signals.get(role, 0.0) / len(columns) / binding.gain(role, column)
    return replace(block, channels=layout, data=data, scale=None)
