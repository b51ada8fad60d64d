"""Compile or load the kernels that only a live stream, or a mishap of one, calls for."""

from dataclasses import replace

import numpy as np

from rtlocator.dsp.starter import glance
from rtlocator.model.block import NS_PER_S, Block, Channel
from rtlocator.model.line import Line
from rtlocator.model.sample_places import SamplePlaces
from rtlocator.watch.starting import Starter
from rtlocator.watch.terminal_input import TerminalInput


def warm_up_mishaps(line: Line) -> None:
    """A lost sample and a clock step, on a line whose first terminal has no settings of its own."""
    angles = 2 * np.pi * np.arange(400)[:, None] / 80 - 2 * np.pi / 3 * np.arange(3)
    data = (line.phase_voltage_v * np.cos(angles)).astype(np.float32)
    data[200] = np.nan
    block = Block(NS_PER_S, 80 * line.frequency_hz, (Channel("IA"), Channel("IB"), Channel("IC")), data)
    end = TerminalInput(line, next(iter(line.terminals.values())))
    end.write(block)
    end.currents_a(block.time_ns(240))
    end.write(replace(block, t_ns=block.time_ns(420)))


def warm_up_starter(line: Line, block: Block) -> None:
    """With a block of 16-bit samples that has the six phase channels."""
    end, starter = TerminalInput(line, next(iter(line.terminals.values()))), Starter(line, 1)
    end.write(block)
    assert end.only_track is not None
    places = SamplePlaces(12, (0,), tuple(range(0, 12, 2)), (1.0,) * 6, "<i2")
    for _ in range(2):  # it is laid out, and then follows the trigger
        starter.set([(places, end.only_track)], is_quiet=True)
    glance(block.data.tobytes(), starter.ends, 0)
