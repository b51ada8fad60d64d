"""One fast stream: its recent samples, its wave trigger, and a slow copy for the phasor methods."""

import math
from collections import deque

import numpy as np

from rtlocator.dsp.decimation import decimate_cells, outputs_within, triangle
from rtlocator.dsp.mode_trigger import FRAME_CELLS, LATENCY_CELLS, scan_modes
from rtlocator.dsp.space_phasor import LINE_WEIGHTS, PHASE_WEIGHTS
from rtlocator.dsp.wave_ring import new_rings, take_samples
from rtlocator.dsp.wave_trigger import CELL_S, HISTORY_CELLS, new_trigger_state, set_smallest_fronts
from rtlocator.model.arrays import Array
from rtlocator.model.block import NS_PER_S, Block, Channel
from rtlocator.model.line import Line
from rtlocator.model.roles import CURRENTS, LINE_VOLTAGES, VOLTAGES, WAVES, Binding, role_channel

_RING_S = 0.25  # holds a fault until it is cleared
_MOST_RING_SAMPLES = 1 << 20  # bounds the memory at the highest rates
_SLOW_RATE_HZ = 12_000  # roughly: as much as the phasor methods can use
_SMALLEST_FRONT_PU = 1e-3  # of the peak phase voltage: the power frequency's own bend stays well below
_SMALLEST_FRONT_COUNTS = 3  # a noiseless converter's last bit is no front
_GAIN_INSTANTS = 256  # long enough to vectorize, and short enough to stay in the cache
_PIECE_INSTANTS = 1 << 14  # at most half of the smallest ring
_STAMP_JITTER_NS = 2  # of rounding
_STEP_LATENCY_CELLS = 2
_CLOCK_STATES = 16  # a clock's quality changes seldom, and the ring is short


class WaveTrack:
    """Samples are numbered from the stream's first; a jump in time longer than the ring starts the count afresh."""

    def __init__(self, line: Line, binding: Binding, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self._binding = binding
        self._period_ns = NS_PER_S / rate_hz
        self._cell = 1 << max(0, round(math.log2(CELL_S * rate_hz)))
        self._factor = max(1, round(rate_hz / self._cell / _SLOW_RATE_HZ))
        self._capacity = min(1 << round(math.log2(_RING_S * rate_hz)), _MOST_RING_SAMPLES)
        self._ring, self._cells = new_rings(self._capacity, self._cell, len(binding.roles))
        self._taps, self._slow_taps = np.full(self._cell, 1 / self._cell, np.float32), triangle(self._factor)
        # The oldest cells stay as they are, since judging a cell takes those before it.
        self._by_modes = line.wave_detector == "hht"
        self._margin = (HISTORY_CELLS + FRAME_CELLS * self._by_modes + 2 * self._factor + 2) * self._cell
        self._fired = np.empty(64, np.int64)
        self._routes = np.array([(column, role) for role, summed in enumerate(binding.columns) for column in summed])
        self._spans, self._weights = _trigger_groups(binding.roles)
        smallest_v = _SMALLEST_FRONT_PU * math.sqrt(2) * line.phase_voltage_v
        highest_ohm = max(line.surge_impedance_ohm(section) for section in line.sections)
        self._smallest_fronts = np.array([smallest_v, smallest_v / max(highest_ohm, 1.0), 1e-12])
        self._layout: tuple[object, ...] = ()
        self._off_grid: deque[tuple[int, int]] = deque(maxlen=1024)  # from which sample on, and by how many ns
        self._locked: bool | None = None
        self._clock_errors: deque[tuple[int, float | None]] = deque(maxlen=_CLOCK_STATES)  # from which sample on
        self._slow_from = self._unlocked_until = 0
        self._stream = ""
        self._slow_channels: tuple[Channel, ...] = ()
        self._restart(0)

    @property
    def end_ns(self) -> int:
        """When the sample after the newest is due; 0 before the first block."""
        return self._time_ns(self._head)

    @property
    def trigger_delay_ns(self) -> int:
        """The longest from a front's time until `write` returns it."""
        return round((LATENCY_CELLS if self._by_modes else _STEP_LATENCY_CELLS) * self._cell * self._period_ns)

    def write(self, block: Block) -> list[int]:
        """Take a block in. Returns the times of new fronts."""
        data = block.data
        count = len(data)
        if not count:
            return []
        first = round((block.t_ns - self._origin_ns) / self._period_ns)
        if not self._head or abs(first - self._head) > self._capacity:
            self._restart(block.t_ns)
            first = 0
        layout = (block.scale, block.channels, data.dtype)
        if layout != self._layout:
            self._adopt(block)
            self._layout = layout
        self._locked, self._stream = block.locked, block.stream
        if block.locked is False:
            self._unlocked_until = max(self._unlocked_until, first + count)
        if block.clock_error_ns != self._clock_errors[-1][1] and first >= self._head:
            self._clock_errors.append((first, block.clock_error_ns))
        off_grid_ns = block.t_ns - self._origin_ns - round(first * self._period_ns)
        if abs(off_grid_ns - self._off_grid[-1][1]) > _STAMP_JITTER_NS and first >= self._head:
            self._off_grid.append((first, off_grid_ns))
        if first == self._head and 2 * count <= self._capacity:
            self._head += count
            return self._take(data, first, self._head)
        return self._take_irregular(data, first)

    @property
    def slow_due_s(self) -> float:
        """How much of the slow copy is waiting to be read."""
        return (self._head - self._slow_from) / self.rate_hz

    def read_slow(self) -> Block | None:
        """The slow copy's samples that are new, or that late blocks have mended, since the last call."""
        cell, factor = self._cell, self._factor
        first_cell, self._slow_from = (
            max(self._slow_from, self._head - self._capacity + self._margin) // cell,
            self._head,
        )
        first = outputs_within(first_cell, factor)
        slow = np.empty((outputs_within(self._head // cell, factor) - first, len(self._slow_channels)), np.float32)
        if not slow.size:
            return None
        decimate_cells(self._cells, first_cell, self._slow_taps, slow)
        t_ns = self._time_ns((first + 1) * factor * cell - (cell + 1) / 2)
        rate_hz = self.rate_hz / (factor * cell)
        return Block(t_ns, rate_hz, self._slow_channels, slow, None, self._locked, self._stream)

    def cut(self, start_ns: int, end_ns: int) -> Block | None:
        """A copy of what is held of a span, with NaN for missing samples."""
        first = max(math.ceil((start_ns - self._origin_ns - 0.5) / self._period_ns), self._head - self._capacity, 0)
        stop = min(math.ceil((end_ns - self._origin_ns - 0.5) / self._period_ns), self._head)
        if first >= stop:
            return None
        data = np.concatenate([self._ring[rows] for rows in self._rows(first, stop)])
        # A sender's stamps may creep against its stated rate: go by the stamp of the block that held the front.
        anchor = next((front for front in self._recent_fronts if first <= front < stop), first)
        off_grid_ns = next((ns for since, ns in reversed(self._off_grid) if since <= anchor), self._off_grid[0][1])
        locked = False if first < self._unlocked_until else self._locked
        t_ns = self._time_ns(first) + off_grid_ns
        error_ns = next((ns for since, ns in reversed(self._clock_errors) if since <= anchor), None)
        return Block(t_ns, self.rate_hz, self._channels, data, None, locked, self._stream, clock_error_ns=error_ns)

    def _restart(self, origin_ns: int) -> None:
        self._origin_ns = origin_ns
        self._head = self._slow_from = self._unlocked_until = 0
        self._state = new_trigger_state(self._spans, self._cell / self.rate_hz)
        # Where the modes are watched, the step trigger is given no group.
        self._step_state = np.zeros_like(self._state) if self._by_modes else self._state
        self._layout = ()
        self._clock_errors.clear()
        self._clock_errors.append((0, None))
        self._off_grid.clear()
        self._off_grid.append((0, 0))
        self._recent_fronts: deque[int] = deque(maxlen=16)

    def _adopt(self, block: Block) -> None:
        columns, roles = self._routes.T
        gains = np.ones(len(columns)) if block.scale is None else np.asarray(block.scale)[columns]
        gains = gains * [self._binding.gain(self._binding.roles[role], column) for column, role in self._routes]
        self._gains = np.tile(gains.astype(np.float32), _GAIN_INSTANTS)
        steps = np.abs(gains) * (_SMALLEST_FRONT_COUNTS if block.data.dtype.kind == "i" else 0)
        coarsest = [steps[(low <= roles) & (roles < high)].max(initial=0) for low, high in self._spans]
        set_smallest_fronts(self._state, np.maximum(self._smallest_fronts, coarsest))
        self._channels: tuple[Channel, ...] = tuple(
            _as_role(role, block.channels[summed[0]])
            for role, summed in zip(self._binding.roles, self._binding.columns, strict=True)
        )
        self._slow_channels = self._channels[: sum(role not in WAVES for role in self._binding.roles)]

    def _take(self, data: Array, first: int, stop: int) -> list[int]:
        """Store samples, and judge the cells from there to `stop`."""
        flags = data.flags
        if flags.writeable or not flags.c_contiguous:
            data = np.ascontiguousarray(data).view()
            data.setflags(write=False)  # one compiled kernel for each sample type, not two
        count = take_samples(
            data, first, stop // self._cell, self._ring, self._cells, self._routes, self._gains, self._taps,
            self._weights, self._step_state, self._fired,
        )  # fmt: skip
        if self._by_modes:
            cells = first // self._cell, stop // self._cell
            count = scan_modes(self._ring, self._cells, *cells, self._spans, self._weights, self._state, self._fired)
        if not count:
            return []
        self._recent_fronts += (indices := (self._fired[:count] * self._cell).tolist())
        return list(map(self._time_ns, indices))

    def _take_irregular(self, data: Array, first: int) -> list[int]:
        """A block that is late, repeated, very long or follows a gap."""
        fronts = []
        if first < self._head:
            start, stop = max(first, self._head - self._capacity + self._margin, 0), min(first + len(data), self._head)
            if start < stop and any(np.isnan(self._ring[rows]).all(axis=1).any() for rows in self._rows(start, stop)):
                fronts += self._take(data[start - first : stop - first], start, min(stop + self._margin, self._head))
                self._slow_from = min(self._slow_from, start)
            data, first = data[self._head - first :], self._head
        for part in (np.broadcast_to(np.float32(np.nan), (first - self._head, data.shape[1])), data):
            for start in range(0, len(part), _PIECE_INSTANTS):
                piece = part[start : start + _PIECE_INSTANTS]
                self._head += len(piece)
                fronts += self._take(piece, self._head - len(piece), self._head)
        return fronts

    def _rows(self, first: int, stop: int) -> tuple[slice, slice]:
        start = first % self._capacity
        end = start + stop - first
        return slice(start, end), slice(0, max(end - self._capacity, 0))

    def _time_ns(self, index: float) -> int:
        return self._origin_ns + round(index * self._period_ns)


def _as_role(role: str, source: Channel) -> Channel:
    """A wave channel keeps its unit if that says that it is a current, whose polarity then has a meaning."""
    channel = role_channel(role)._replace(skew_s=source.skew_s)
    return channel._replace(unit="A") if role in WAVES and source.unit == "A" else channel


def _trigger_groups(roles: tuple[str, ...]) -> tuple[Array, Array]:
    """The span of roles in the voltage, current and recorder groups, and each role's weight in its space phasor."""
    voltages = VOLTAGES if set(VOLTAGES) & set(roles) else LINE_VOLTAGES
    currents = CURRENTS if set(CURRENTS) & set(roles) else ("in",)
    spans, weights = np.zeros((3, 2), np.int64), np.zeros(len(roles), np.complex128)
    for group, names in enumerate((voltages, currents, WAVES)):
        present = [roles.index(name) for name in names if name in roles]
        if present:
            spans[group] = present[0], present[-1] + 1
        for index in present:
            weights[index] = (LINE_WEIGHTS if names is LINE_VOLTAGES else PHASE_WEIGHTS)[names.index(roles[index])]
    return spans, weights
