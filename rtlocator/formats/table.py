"""Rows that are gathered, and converted, in one piece of memory: a large record leaves no room for a copy."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import DTypeLike

from rtlocator.model.arrays import Array

VALUES_AT_ONCE = 1 << 16  # keeps intermediate arrays in the processor's cache


def slices(count: int, columns: int = 1) -> Iterator[slice]:
    """That cover `count` rows, a few at a time."""
    step = max(1, VALUES_AT_ONCE // max(columns, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


class Table:
    """A view from `rows` must be let go before the table is changed, since its memory may move."""

    def __init__(self, columns: int, number_type: DTypeLike) -> None:
        self._count, self._columns, self._type = 0, columns, np.dtype(number_type)
        self._bytes = np.empty(0, np.uint8)

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> Array:
        return self._bytes.view(self._type).reshape(self._count, self._columns)

    def append(self, rows: Array) -> None:
        """The table's type widens if these rows need it."""
        if (wider := np.promote_types(self._type, rows.dtype)) != self._type:
            self.convert(wider, lambda _, old: old)
        start = self._count
        self.resize(start + len(rows))
        self.rows[start:] = rows

    def resize(self, count: int) -> None:
        self._count = count
        self._bytes.resize(count * self._columns * self._type.itemsize, refcheck=False)

    def convert(self, number_type: DTypeLike, converted: Callable[[slice, Array], Array]) -> None:
        """Replace the rows, a slice at a time, by what `converted` makes of a copy of them."""
        old_type, new_type, size = self._type, np.dtype(number_type), self._count * self._columns
        self._bytes.resize(size * max(old_type.itemsize, new_type.itemsize), refcheck=False)
        old, new = (
            self._bytes[: size * each.itemsize].view(each).reshape(self._count, self._columns)
            for each in (old_type, new_type)
        )
        parts = list(slices(self._count, self._columns))
        # Wider rows are written from the last one back, so that none overwrites one that is still to be read.
        for part in reversed(parts) if new_type.itemsize > old_type.itemsize else parts:
            new[part] = converted(part, old[part].copy())
        self._type = new_type
        self.resize(self._count)
