"""Figures that describe a stream's samples."""

from collections.abc import Iterable

import numpy as np

from rtlocator.model.block import Block

_VALUES_AT_ONCE = 1 << 16


def mean_abs(blocks: Iterable[Block], channel_count: int) -> tuple[float | None, ...]:
    """Each channel's mean absolute value in primary units, over its good samples; None where it has none."""
    totals, good = np.zeros(channel_count), np.zeros(channel_count)
    rows = max(1, _VALUES_AT_ONCE // max(channel_count, 1))
    for block in blocks:
        scale = 1.0 if block.scale is None else np.abs(block.scale)
        for start in range(0, len(block), rows):
            part = block.data[start : start + rows].T
            size = np.abs(part.astype(np.complex128 if block.holds_phasors else np.float64, order="C"))
            good += size.shape[1]
            if part.dtype.kind != "i":
                bad = ~np.isfinite(size)
                size[bad] = 0
                good -= bad.sum(axis=1)
            totals += size.sum(axis=1) * scale
    return tuple(float(total / count) if count else None for total, count in zip(totals, good, strict=True))
