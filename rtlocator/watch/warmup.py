"""Compile or load the kernels that only a mishap of a stream calls for."""

from dataclasses import replace

import numpy as np

from rtlocator.model.block import NS_PER_S, Block, Channel
from rtlocator.model.line import Line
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
