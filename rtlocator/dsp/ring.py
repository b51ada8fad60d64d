"""A preallocated ring of samples on an integer-nanosecond time axis."""

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array
from rtlocator.model.block import NS_PER_S

# Time stamps rounded to microseconds must not move the axis; a sampler that drifts against its clock must.
DRIFT_LIMIT_NS = 1_500


@njit(cache=True, nogil=True)
def mix_into(ring: Array, head: int, start: int, samples: Array, routes: Array, gains: Array) -> None:
    """Write `samples` at index `start`, summing column `routes[k, 0]` times `gains[k]` into column `routes[k, 1]`.

    Indexes skipped since `head` become NaN. Instants already held are kept.
    """
    mask = len(ring) - 1
    for index in range(max(head, start - len(ring)), start):
        ring[index & mask, :] = np.nan
    if start >= head and len(gains) == ring.shape[1]:  # nothing to keep and nothing to sum, as nearly always
        for route in range(len(gains)):
            source, target, gain = routes[route, 0], routes[route, 1], gains[route]
            for row in range(len(samples)):
                slot = (start + row) & mask
                ring[slot, target] = samples[row, source] * gain
                if not np.isfinite(ring[slot, target]):
                    ring[slot, target] = np.nan
        return
    for row in range(len(samples)):
        slot = (start + row) & mask
        if start + row < head and np.isfinite(ring[slot, 0]):
            continue
        for column in range(ring.shape[1]):
            ring[slot, column] = 0
        for route in range(len(gains)):
            ring[slot, routes[route, 1]] += samples[row, routes[route, 0]] * gains[route]
        for column in range(ring.shape[1]):
            if not np.isfinite(ring[slot, column]):
                ring[slot, column] = np.nan


class Ring:
    """Sample `index` lies in row `index % capacity`. Indexes only grow; `head` is one past the newest."""

    def __init__(self, first_ns: int, rate_hz: float, columns: int, seconds: float, dtype: type) -> None:
        self.rate_hz = rate_hz
        self.capacity = 1 << max(4, int(np.ceil(np.log2(seconds * rate_hz))))
        self.samples: Array = np.full((self.capacity, columns), np.nan, dtype)
        self.head = 0
        self._period_ns = NS_PER_S / rate_hz
        self._anchor_index, self._anchor_ns = 0, first_ns

    @property
    def tail(self) -> int:
        return max(0, self.head - self.capacity)

    def time_ns(self, index: float) -> int:
        return self._anchor_ns + round((index - self._anchor_index) * self._period_ns)

    def index_at(self, t_ns: int) -> int:
        return self._anchor_index + round((t_ns - self._anchor_ns) / self._period_ns)

    def follow(self, index: int, t_ns: int) -> None:
        """A block at `index` is stamped `t_ns`. The axis follows the time stamps of the newest blocks."""
        off_ns = t_ns - self._anchor_ns - (index - self._anchor_index) * self._period_ns
        if index >= self.head and abs(off_ns) > DRIFT_LIMIT_NS:
            self._anchor_index, self._anchor_ns = index, t_ns

    def restamp(self, t_ns: int) -> int:
        """Move the whole axis so that the next sample is due at `t_ns`. Returns by how much."""
        step_ns = t_ns - self.time_ns(self.head)
        self._anchor_index, self._anchor_ns = self.head, t_ns
        return step_ns

    def write(self, start: int, samples: Array, routes: Array, gains: Array) -> None:
        mix_into(self.samples, self.head, start, samples, routes, gains)
        self.head = max(self.head, start + len(samples))

    def read(self, start: int, stop: int) -> Array:
        """A copy of the samples from `start` to `stop`, which must lie between the tail and the head."""
        return self.samples.take(np.arange(start, stop) & (self.capacity - 1), axis=0)
