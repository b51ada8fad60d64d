"""One terminal's blocks on one time axis, whatever their rates and whichever part of the event each holds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtlocator.formats.resampling import interpolate
from rtlocator.model.arrays import Array
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.roles import role_of

MOST_GROWTH = 16  # in samples, so that a long slow tail after a fast record cannot fill the memory
SAME_INSTANT = 1e-3  # of a step: time stamps are rounded


class Columns(NamedTuple):
    t_ns: int
    rate_hz: float
    length: int
    by_role: dict[str, Array]
    skews_s: dict[str, float]


def on_one_axis(blocks: Sequence[Block]) -> Columns:
    """The blocks are of one kind and in primary units. Where two hold a role at one time, the earlier listed wins."""
    grid = _grid(blocks)
    if len(blocks) == 1:
        by_role = dict(zip(map(role_of, grid.channels), grid.data.T, strict=True))
        skews_s = {role_of(channel): channel.skew_s for channel in grid.channels}
        return Columns(grid.t_ns, grid.rate_hz, len(grid), by_role, skews_s)
    leads = [(block.t_ns - grid.t_ns) * grid.rate_hz / NS_PER_S for block in blocks]
    lasts = [lead + (len(block) - 1) * grid.rate_hz / block.rate_hz for lead, block in zip(leads, blocks, strict=True)]
    first = math.ceil(min(leads) - SAME_INSTANT)
    rows = np.arange(first, math.floor(max(lasts) + SAME_INSTANT) + 1)
    columns = Columns(grid.time_ns(first), grid.rate_hz, len(rows), {}, {})
    for block, lead in zip(blocks, leads, strict=True):
        roles = [role_of(channel) for channel in block.channels]
        # Off the grid but at its rate, new channels keep their samples and take a skew. A phasor's angle needs none.
        slip = lead - round(lead) if block.rate_hz == grid.rate_hz and not columns.by_role.keys() & roles else 0.0
        data = _at(block, (rows - lead + slip) * block.rate_hz / grid.rate_hz)
        for role, channel, values in zip(roles, block.channels, data.T, strict=True):
            held = columns.by_role.get(role)
            columns.by_role[role] = values if held is None else np.where(np.isnan(held), values, held)
            columns.skews_s.setdefault(role, channel.skew_s + (0.0 if block.holds_phasors else slip / grid.rate_hz))
    return columns


def _grid(blocks: Sequence[Block]) -> Block:
    """The fastest samples, so that none is lost; or the slowest reports, between which nothing can be known."""
    if blocks[0].holds_phasors:
        needed = [b for b in blocks if b is blocks[0] or not set(b.channels) <= set(blocks[0].channels)]
        return min(needed, key=lambda block: block.rate_hz)
    samples, duration_s = sum(map(len, blocks)), sum(len(block) / block.rate_hz for block in blocks)
    return max((b for b in blocks if b.rate_hz * duration_s <= MOST_GROWTH * samples), key=lambda b: b.rate_hz)


def _at(block: Block, positions: Array) -> Array:
    """NaN beyond the block."""
    inside = (positions > -SAME_INSTANT) & (positions < len(block) - 1 + SAME_INSTANT)
    data = np.full((len(positions), len(block.channels)), np.nan, block.data.dtype)
    nearest = np.rint(positions[inside])
    if (np.abs(positions[inside] - nearest) < SAME_INSTANT).all():
        data[inside] = block.data[nearest.astype(int)]
    else:
        data[inside] = interpolate(np.arange(len(block), dtype=float), block.data, positions[inside])
    return data
