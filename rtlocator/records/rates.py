"""One terminal's records on one sample rate, whatever rates its recorders used."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtlocator.formats import resampling
from rtlocator.formats.table import slices
from rtlocator.model.arrays import Array, Floats
from rtlocator.model.block import NS_PER_S, WAVE_RATE_HZ, Block
from rtlocator.model.line import Line

# Relays report the output of their protection filter at 4 or 8 samples a cycle. Raw records begin at 12.
FILTERED_SAMPLES_A_CYCLE = (3.5, 8.5)
SINUSOID_MISFIT = 0.2  # of the RMS. A log of RMS values, at such a rate, misfits by 0.5 to 2.
RESTORED_SAMPLES_A_CYCLE = 32
MOST_GROWTH = 16  # in samples, so that a long slow tail after a fast record cannot fill the memory
CONTEXT = 4  # samples taken from a neighbour, so that the interpolation is as good at a joint as elsewhere


def is_filtered(line: Line, block: Block) -> bool:
    """Whether the block holds sinusoids with so few samples that they must be a relay's filtered ones."""
    a_cycle = block.rate_hz / line.frequency_hz
    if block.holds_phasors or not FILTERED_SAMPLES_A_CYCLE[0] < a_cycle < FILTERED_SAMPLES_A_CYCLE[1] or len(block) < 8:
        return False
    values = np.nan_to_num(block.cut(0, 4096).values())
    misfit = values[2:] + values[:-2] - 2 * math.cos(2 * math.pi / a_cycle) * values[1:-1]
    sizes = np.median(np.abs(values), axis=0)
    return bool(np.count_nonzero(np.median(np.abs(misfit), axis=0) < SINUSOID_MISFIT * sizes) >= 2)


def restored(line: Line, block: Block) -> Block:
    """A filtered block with samples enough for the rest: between each two, the one sinusoid through both."""
    times = math.ceil(RESTORED_SAMPLES_A_CYCLE * line.frequency_hz / block.rate_hz - 0.1)
    step_rad = 2 * math.pi * line.frequency_hz / block.rate_hz
    before, part = np.divmod(np.arange((len(block) - 1) * times), times)
    share, values = (part / times)[:, None], block.values()
    data = (values[before] * np.sin(step_rad * (1 - share)) + values[before + 1] * np.sin(step_rad * share)) / math.sin(
        step_rad
    )
    digital = None if block.digital is None else block.digital[before]
    return replace(block, rate_hz=block.rate_hz * times, data=data.astype(np.float32), scale=None, digital=digital)


def on_one_rate(streams: Sequence[Sequence[Block]]) -> list[Block]:
    """Power-frequency waveforms at the highest rate among them and on one grid; all other blocks as they are."""

    def is_waveform(block: Block) -> bool:
        return not block.holds_phasors and block.rate_hz < WAVE_RATE_HZ

    waveforms = [block for blocks in streams for block in blocks if is_waveform(block)]
    if len({block.rate_hz for block in waveforms}) < 2:
        return [block for blocks in streams for block in blocks]
    samples, duration_s = sum(map(len, waveforms)), sum(len(block) / block.rate_hz for block in waveforms)
    grid = max((b for b in waveforms if b.rate_hz * duration_s <= MOST_GROWTH * samples), key=lambda b: b.rate_hz)
    result = []
    for blocks in streams:
        result += [block for block in blocks if not is_waveform(block)]
        result += [_joined(run, grid) for run in _unbroken_runs([block for block in blocks if is_waveform(block)])]
    return [block for block in result if len(block)]


def _unbroken_runs(blocks: Sequence[Block]) -> list[list[Block]]:
    runs: list[list[Block]] = []
    for block in blocks:
        last = runs[-1][-1] if runs else None
        if last and last.channels == block.channels:
            step_s = (block.t_ns - last.time_ns(len(last) - 1)) / NS_PER_S
            if 0 < step_s < 1.5 / min(last.rate_hz, block.rate_hz):
                runs[-1].append(block)
                continue
        runs.append([block])
    return runs


def _joined(run: list[Block], grid: Block) -> Block:
    def times_s(block: Block) -> Floats:
        return (block.t_ns - grid.t_ns) / NS_PER_S + np.arange(len(block)) / block.rate_hz

    all_s = np.concatenate([times_s(block) for block in run])
    first, last = math.ceil(all_s[0] * grid.rate_hz - 1e-3), math.floor(all_s[-1] * grid.rate_hz + 1e-3)
    wanted_s = np.arange(first, last + 1) / grid.rate_hz
    before = np.clip(np.searchsorted(all_s, wanted_s + 1e-9, side="right") - 1, 0, len(all_s) - 1)
    edges = np.cumsum([0, *map(len, run)])
    owner = np.searchsorted(edges, before, side="right") - 1
    # The step across a joint is as long as the slower side's, so it is that side's to fill.
    rates_hz = np.array([*(block.rate_hz for block in run), math.inf])
    owner += (before == edges[owner + 1] - 1) & (rates_hz[owner + 1] < rates_hz[owner])
    data = np.empty((len(wanted_s), len(run[0].channels)), np.float32)
    for number, block in enumerate(run):
        nodes = _nodes(all_s, edges[number], edges[number + 1], block.rate_hz)
        own = slice(*np.searchsorted(owner, [number, number + 1]))
        for part in slices(*data[own].shape):
            low, high = np.searchsorted(nodes, before[own][part][[0, -1]])
            near = nodes[max(low - resampling.POINTS, 0) : high + resampling.POINTS + 1]
            data[own][part] = resampling.interpolate(all_s[near], _values(run, edges, near), wanted_s[own][part])
    states = [block.digital for block in run if block.digital is not None]
    digital = np.concatenate(states)[before] if len(states) == len(run) else None
    return replace(run[0], t_ns=grid.time_ns(first), rate_hz=grid.rate_hz, data=data, scale=None, digital=digital)


def _values(run: list[Block], edges: Array, rows: Array) -> Array:
    """Of some rows, in order, that are counted through all the blocks."""
    owners = np.searchsorted(edges, rows, side="right") - 1
    taken = (replace(run[at], data=run[at].data[rows[owners == at] - edges[at]]) for at in np.unique(owners))
    return np.concatenate([block.values() for block in taken])


def _nodes(all_s: Floats, start: int, stop: int, rate_hz: float) -> Array:
    """A block's samples, and its neighbours' at the same spacing: a polynomial through crowded ones would swing."""
    reach_s = np.arange(1, CONTEXT + 1) / rate_hz
    around_s = np.concatenate([all_s[start] - reach_s, all_s[stop - 1] + reach_s])
    around = np.clip(np.searchsorted(all_s, around_s - 1e-3 / rate_hz), 0, len(all_s) - 1)
    around = np.unique(around)
    return np.concatenate([around[around < start], np.arange(start, stop), around[around >= stop]])
