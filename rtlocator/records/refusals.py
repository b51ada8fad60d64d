"""Refusing records that cannot be this terminal's as they stand, and would give a wrong answer or none."""

import itertools
from collections.abc import Sequence

import numpy as np

from rtlocator.formats.table import slices
from rtlocator.model.block import NS_PER_S, WAVE_RATE_HZ, Block
from rtlocator.model.errors import ChannelError
from rtlocator.model.line import Line, Terminal
from rtlocator.model.roles import CURRENTS, VOLTAGES
from rtlocator.model.stream import Stream
from rtlocator.settings.binding import bind

LOOK_S = 0.1  # whole cycles at 50 and at 60 Hz
PURE_SHARE = 0.8  # of a channel's RMS, at one frequency


def refuse_implausible(line: Line, terminal: Terminal, blocks: Sequence[Block]) -> None:
    slow = [block for block in blocks if block.rate_hz < WAVE_RATE_HZ and not block.holds_phasors]
    if not any(np.isfinite(block.data[part]).any() for block in blocks for part in slices(*block.data.shape)):
        raise ChannelError(f"terminal {terminal.name}: every sample is marked as missing or invalid")
    if (block := next((block for block in slow if len(block) >= LOOK_S * block.rate_hz), None)) is None:
        return
    binding = bind(terminal, block.channels, phasors=False)
    columns = {role: summed[0] for role, summed in zip(binding.roles, binding.columns, strict=True)}
    voltages, currents = ([columns[role] for role in roles if role in columns] for roles in (VOLTAGES, CURRENTS))
    head = np.nan_to_num(block.cut(0, round(LOOK_S * block.rate_hz)).values()[:, voltages or currents])
    times_s, rms = np.arange(len(head)) / block.rate_hz, np.sqrt((head**2).mean(axis=0))

    def is_at(frequency_hz: float) -> bool:
        sizes = np.abs(np.exp(-2j * np.pi * frequency_hz * times_s) @ head) * np.sqrt(2) / len(head)
        return bool(rms.size and (sizes > PURE_SHARE * rms).all())

    other_hz = 60 if line.frequency_hz < 55 else 50
    if is_at(other_hz) and not is_at(line.frequency_hz):
        cause = f"the samples are at {other_hz} Hz, but lines.{line.name}.frequency_hz is {line.frequency_hz:g}"
        raise ChannelError(f"terminal {terminal.name}: {cause}")


def refuse_rivals(terminal: Terminal, streams: Sequence[Stream]) -> None:
    """Two records of the same signals over the same time are most likely two ends under one name."""

    def kind(block: Block) -> tuple[object, ...]:
        return (
            block.holds_phasors,
            block.rate_hz >= WAVE_RATE_HZ,
            bind(terminal, block.channels, phasors=block.holds_phasors).roles,
        )

    for one, other in itertools.combinations((stream.blocks for stream in streams if stream.blocks), 2):
        shared_ns = min(one[-1].end_ns, other[-1].end_ns) - max(one[0].t_ns, other[0].t_ns)
        if shared_ns > NS_PER_S // 1000 and kind(one[0]) == kind(other[0]):
            raise ChannelError(
                f"terminal {terminal.name}: two of its records hold the same signals over the same time. "
                "Name a terminal twice only for different signals, such as a wave record"
            )
