"""Figures that describe a stream's samples."""

from collections.abc import Iterable

import numpy as np

from rtlocator.formats.table import slices
from rtlocator.model.block import Block


def mean_abs(blocks: Iterable[Block], channel_count: int) -> tuple[float | None, ...]:
    """Each channel's mean absolute value in primary units, over its good samples; None where it has none."""
    totals, good = np.zeros(channel_count), np.zeros(channel_count)
    for block in blocks:
        scale = 1.0 if block.scale is None else np.abs(block.scale)
        for rows in slices(len(block), channel_count):
            part = block.data[rows].T
            size = np.abs(part.astype(np.complex128 if block.holds_phasors else np.float64, order="C"))
            good += size.shape[1]
            if part.dtype.kind != "i":
                bad = ~np.isfinite(size)
                size[bad] = 0
                good -= bad.sum(axis=1)
            totals += size.sum(axis=1) * scale
    return tuple(float(total / count) if count else None for total, count in zip(totals, good, strict=True))
