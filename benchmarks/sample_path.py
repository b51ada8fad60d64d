"""The whole per-sample path at 2 MHz and six channels, beside a numpy sliding DFT alone and a plain copy.

Ours is all that a LineMonitor does with a quiet block: ring, wave trigger, decimation, phasors and their trigger.
"""

import math
import time
from collections.abc import Callable

import numpy as np

from rtlocator.model.block import Block
from rtlocator.model.line import Line, Section, Terminal
from rtlocator.model.roles import CURRENTS, VOLTAGES, Binding, role_channel
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.watch.wave_track import WaveTrack

RATE_HZ, FREQUENCY_HZ = 2e6, 50.0
CYCLE = round(RATE_HZ / FREQUENCY_HZ)
CYCLES = 25
ROUNDS = 7
ROLES = (*VOLTAGES, *CURRENTS)
SECTION = Section("S", "R", 30.0, 0.12 + 0.39j, 0.31 + 1.25j, 9.3, 5.2, 297_000.0)
LINE = Line("bench", FREQUENCY_HZ, 110.0, (SECTION,), {name: Terminal(name) for name in "SR"})


def quiet_blocks(length: int) -> list[Block]:
    angles = 2 * math.pi * (np.arange(CYCLE)[:, None] / CYCLE - np.arange(6) / 3)
    cycle = (20_000 * np.cos(angles) + np.random.default_rng(0).normal(0, 20, angles.shape)).astype(np.int16)
    cycle.flags.writeable = False
    channels, scale = tuple(role_channel(role) for role in ROLES), (4.5, 4.5, 4.5, 0.02, 0.02, 0.02)
    return [
        Block(10**18 + round(start * 1e9 / RATE_HZ), RATE_HZ, channels, cycle[start % CYCLE :][:length], scale)
        for start in range(0, CYCLES * CYCLE, length)
    ]


def numpy_sliding_dft() -> Callable[[Block], object]:
    """A phasor at every sample, as the difference of running sums a cycle apart. Nothing is done twice."""
    turns = np.exp(-2j * math.pi * np.arange(CYCLE) / CYCLE)[:, None]
    sums, at = np.zeros((CYCLE, 6), complex), 0

    def feed(block: Block) -> object:
        nonlocal at
        rows = slice(at, at + len(block))
        running = np.cumsum(block.data * turns[rows], axis=0)
        running += sums[at - 1]
        phasors = running - sums[rows]
        sums[rows], at = running, rows.stop % CYCLE
        return phasors

    return feed


def plain_copy() -> Callable[[Block], object]:
    ring, at = np.ones((12 * CYCLE, 6), np.int16), 0

    def feed(block: Block) -> None:
        nonlocal at
        ring[at : at + len(block)] = block.data
        at = (at + len(block)) % len(ring)

    return feed


def wave_track() -> Callable[[Block], object]:
    return WaveTrack(LINE, Binding(ROLES, tuple((column,) for column in range(6))), RATE_HZ).write


def whole_path() -> Callable[[Block], object]:
    monitor = LineMonitor(LINE)
    return lambda block: monitor.feed("S", block)


def seconds_per_block(feed: Callable[[Block], object], blocks: list[Block]) -> float:
    settled = len(blocks) // 5
    for block in blocks[:settled]:
        feed(block)
    start = time.thread_time()
    for block in blocks[settled:]:
        feed(block)
    return (time.thread_time() - start) / (len(blocks) - settled)


def main() -> None:
    for block_ms in (1, 2, 10):
        blocks = quiet_blocks(round(block_ms * 1e-3 * RATE_HZ))
        makers = (whole_path, wave_track, numpy_sliding_dft, plain_copy)
        rounds = [[seconds_per_block(make(), blocks) for make in makers] for _ in range(ROUNDS)]
        ours, track, dft, copy = np.min(rounds, axis=0) * 1e6
        print(
            f"{block_ms:2} ms blocks: whole path {ours:.1f} µs (wave track {track:.1f} µs), "
            f"{dft / ours:.1f} times as fast as numpy's DFT ({dft:.0f} µs), {ours / copy:.1f} copies ({copy:.1f} µs)"
        )


if __name__ == "__main__":
    main()
