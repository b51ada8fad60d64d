"""C37.118 data frames to blocks of RMS phasors, given their configuration."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rtlocator.formats.c37118.config import FLOAT_PHASORS, POLAR, Configuration, Pmu
from rtlocator.formats.c37118.frame import Frame
from rtlocator.formats.problems import Problems
from rtlocator.model.arrays import Array
from rtlocator.model.block import NS_PER_S, Block, Channel

STAT_UNUSABLE, STAT_UNSYNCHRONIZED, STAT_CONFIGURATION_CHANGE = 0xC000, 0x2000, 0x0400
RADIANS_PER_COUNT = 1e-4
MISSING_COUNT = -0x8000
_STAT_TIME_DOUBTFUL = STAT_UNSYNCHRONIZED | 0x1000 | 0x0030  # or sorted by arrival, or unlocked for a while
_STAT_MICROSECOND, _QUALITY_MICROSECOND = 2, 4  # the codes for a time error under 1 µs
_GRID_TOLERANCE = 0.05  # of a reporting interval: within it, a stamp was rounded or taken a little late
_COARSEST_ROUNDING_S = 1e-6  # the standard's time error; so slight a slip off the grid turns a phasor by 0.02°


class DataLayout:
    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration
        self.announces_change = False  # in the latest frame
        pmus = configuration.pmus
        self._row = np.dtype([(str(index), pmu.row_type()) for index, pmu in enumerate(pmus)])
        self.body_bytes = self._row.itemsize
        self._channels = [tuple(Channel(p.name, p.unit, p.component) for p in pmu.phasors) for pmu in pmus]
        uses = Counter(pmu.station for pmu in pmus)
        names = [p.station if p.station and uses[p.station] == 1 else f"{p.station} ({p.idcode})".strip() for p in pmus]
        uses = Counter(names)
        self._names = [name if uses[name] == 1 else f"{name} #{index + 1}" for index, name in enumerate(names)]

    def blocks(self, frames: Sequence[Frame], problems: Problems, *, keep_bad_values: bool = False) -> list[Block]:
        rate_hz = self.configuration.rate_hz
        rows = np.frombuffer(b"".join(frame.body for frame in frames), self._row)
        times_ns, slips_s = zip(*map(self._time_ns, frames), strict=True)
        rounding_s = _COARSEST_ROUNDING_S + 1 / self.configuration.time_base
        if slipped := [slip_s for slip_s in slips_s if slip_s > rounding_s]:
            description = (
                f"IDCODE {frames[0].idcode} stamps reports up to {1e3 * max(slipped):.3g} ms off the grid of "
                f"{rate_hz:g} a second, so its phasors may not be of the same instants as another PMU's"
            )
            problems.add("off_grid", description, len(slipped))
        runs_on = [abs(later - earlier - NS_PER_S / rate_hz) < 2 for earlier, later in pairwise(times_ns)]
        clock_good = [frame.time_quality & 0x0F <= _QUALITY_MICROSECOND for frame in frames]
        blocks = []
        self.announces_change = False
        for index, (pmu, channels, name) in enumerate(
            zip(self.configuration.pmus, self._channels, self._names, strict=True)
        ):
            part = rows[str(index)]
            stats = part["stat"].tolist()
            self.announces_change |= bool(stats[-1] & STAT_CONFIGURATION_CHANGE)
            if not channels:
                continue
            values = read_phasors(pmu, part["phasors"])
            if not keep_bad_values:
                blank_bad(values, pmu, part, name, problems)
            digital = None
            if pmu.digital_names:
                digital = np.unpackbits(part["digitals"].astype("<u2").view(np.uint8), axis=1, bitorder="little")
            locks = [good and _synchronized(stat) for good, stat in zip(clock_good, stats, strict=True)]
            cuts = [at for at in range(1, len(frames)) if not runs_on[at - 1] or locks[at] != locks[at - 1]]
            blocks += [
                Block(
                    t_ns=times_ns[start],
                    rate_hz=rate_hz,
                    channels=channels,
                    data=values[start:stop],
                    locked=locks[start],
                    stream=name,
                    nominal_hz=pmu.nominal_hz,
                    window_s=pmu.filter_window_s(rate_hz),
                    digital_names=pmu.digital_names,
                    digital=None if digital is None else digital[start:stop],
                )
                for start, stop in pairwise([0, *cuts, len(frames)])
            ]
        return blocks

    def _time_ns(self, frame: Frame) -> tuple[int, float]:
        """On the reporting grid, so that PMUs with different time bases agree; and the stamp's slip off it, in s."""
        fraction_s = frame.fraction / self.configuration.time_base
        per_second = max(self.configuration.data_rate, 1)
        on_grid_s = round(fraction_s * per_second) / per_second
        slip_s = abs(fraction_s - on_grid_s)
        if slip_s * per_second < _GRID_TOLERANCE:
            fraction_s = on_grid_s
        return frame.second * NS_PER_S + round(fraction_s * NS_PER_S), slip_s


def _synchronized(stat: int) -> bool:
    return not stat & _STAT_TIME_DOUBTFUL and stat >> 6 & 7 <= _STAT_MICROSECOND


def read_phasors(pmu: Pmu, pairs: Array) -> Array:
    integers, polar = not pmu.data_format & FLOAT_PHASORS, pmu.data_format & POLAR
    with np.errstate(invalid="ignore", over="ignore"):
        first, second = pairs[..., 0].astype(np.float64), pairs[..., 1].astype(np.float64)
        if polar and integers:
            values = first % 0x10000 * np.exp(1j * RADIANS_PER_COUNT * second)
        else:
            values = first * np.exp(1j * second) if polar else first + 1j * second
        values *= [phasor.per_count for phasor in pmu.phasors]
        if integers:
            values[(second == MISSING_COUNT) & (True if polar else first == MISSING_COUNT)] = np.nan
        if any(phasor.angle_adjustment_rad for phasor in pmu.phasors):
            values *= np.exp([-1j * phasor.angle_adjustment_rad for phasor in pmu.phasors])
        values = values.astype(np.complex64)
    values[~np.isfinite(values)] = np.nan
    return values


def blank_bad(values: Array, pmu: Pmu, part: Array, name: str, problems: Problems) -> None:
    # Old concentrators fill an absent PMU's place with zeros, which would look like a collapse of voltage.
    unusable = (part["stat"] & STAT_UNUSABLE != 0) | ~(values.any(axis=1) | (part["frequency"][:, 0] != 0))
    if unusable.any():
        values[unusable] = np.nan
        problems.add("bad_quality", f"{name!r} marks reports as unusable or fills them with zeros", int(unusable.sum()))
    if not pmu.data_format & FLOAT_PHASORS:
        pairs = part["phasors"].astype(np.int32)
        clipped = pairs[..., 0] == -1 if pmu.data_format & POLAR else (np.abs(pairs) >= 0x7FFF).any(axis=2)
        clipped &= ~np.isnan(values)
        if clipped.any():
            values[clipped] = np.nan
            problems.add("clipped", f"{name!r} has phasors at the end of their integer range", int(clipped.sum()))
