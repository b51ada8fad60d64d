"""From a record's counts to its samples, with NaN where the recorder marked a count as absent."""

from typing import NamedTuple

import numpy as np

from rtlocator.formats.comtrade.config import OWN_DEVICE, Config
from rtlocator.formats.table import Table, slices
from rtlocator.model.arrays import Array

_MISSING_IN_TEXT = (99999, 999999)
_LARGEST_FLOAT = 3e38  # recorders mark a FLOAT32 value as absent with the largest that there is
_CLOSE_TO_MARK = 0.15  # a sinusoid falls by less from its peak in a twelfth of a cycle


class Samples(NamedTuple):
    data: Array
    scale: tuple[float, ...] | None
    missing_count: int


def samples_of(counts: Table, config: Config) -> Samples:
    """The counts stay as they are unless an offset or a NaN needs floats, which then take their place."""
    gains = tuple(analog.gain for analog in config.analogs)
    offsets = [analog.offset for analog in config.analogs]
    number_type = counts.rows.dtype
    missing_bits, missing_count = _missing_bits(counts.rows, config)
    is_scaled_here = any(offsets) or number_type == np.float64

    def as_floats(part: slice, values: Array) -> Array:
        if is_scaled_here:
            values = (values * np.array(gains) + offsets).astype(np.float32)
            values[np.isinf(values)] = np.nan
        if (bits := missing_bits.get(part.start)) is None:
            return values
        return np.where(np.unpackbits(bits, count=values.size).reshape(values.shape), np.float32("nan"), values)

    if is_scaled_here or missing_count:
        counts.convert(np.float32, as_floats)
    has_scale = not is_scaled_here and (any(gain != 1 for gain in gains) or number_type.kind == "i")
    return Samples(counts.rows, gains if has_scale else None, missing_count)


def _missing_bits(counts: Array, config: Config) -> tuple[dict[int, Array], int]:
    """Packed, by the first row of each slice that has any; and how many they are."""
    bits, count = {}, 0
    for part in slices(*counts.shape) if counts.size else ():
        before = min(part.start, 1)  # a mark is judged by its neighbours
        around = _missing(counts[part.start - before : part.stop + 1], config)
        if around is not None and (missing := around[before : before + part.stop - part.start]).any():
            bits[part.start] = np.packbits(missing)
            count += int(np.count_nonzero(missing))
    return bits, count


def _missing(counts: Array, config: Config) -> Array | None:
    missing = ~(np.abs(counts) < _LARGEST_FLOAT) if counts.dtype.kind == "f" else None
    if config.data_type == "ASCII":
        if not counts.max() < min(_MISSING_IN_TEXT):
            marked = np.any([_marked(counts, mark) for mark in _MISSING_IN_TEXT], axis=0)
            missing = marked if missing is None else missing | marked
    elif missing is None and counts.min() == (mark := np.iinfo(counts.dtype).min):
        missing = _marked(counts, mark)
        if config.device.startswith(OWN_DEVICE):  # our writer declares the mark as its lowest count where it is one
            missing = (counts == mark) & np.array([analog.lowest > mark for analog in config.analogs])
    return missing


def _marked(counts: Array, mark: int) -> Array:
    """Where a count is the mark for missing data, whatever range is declared.

    A lone one between two counts close to it is a true sample: the peak of a channel scaled to fill its range.
    """
    marked = counts == mark
    rows, columns = np.nonzero(marked[1:-1])
    beside = counts[[rows, rows + 2], columns] / mark
    is_true = ((np.abs(beside - 1) < _CLOSE_TO_MARK) & (beside != 1)).all(axis=0)
    marked[rows[is_true] + 1, columns[is_true]] = False
    return marked
