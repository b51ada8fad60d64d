"""Evenly spaced samples of some channels: the one shape in which measurements travel."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtlocator.model.arrays import Array

NS_PER_S = 1_000_000_000
WAVE_RATE_HZ = 100_000  # from this rate up, a stream serves the travelling-wave methods


class Channel(NamedTuple):
    name: str
    unit: str = ""  # "V" or "A" once values are primary; otherwise as the source spells it
    phase: str = ""  # as the source spells it
    circuit: str = ""  # the line or bay, where the source says
    skew_s: float = 0.0  # how long after its time stamp the channel is sampled
    ratio: float = 1.0  # the CT's or VT's ratio that is already in the values, where a record held secondary ones


@dataclass(slots=True)
class Block:
    """`data[instant, channel]` is int16, int32, float32, or complex64 for RMS phasors. NaN marks a bad sample.

    Decoders hand out the same `channels` and `scale` objects while a stream's layout lasts, so that
    receivers can test for a change with `is` before comparing.
    """

    t_ns: int
    rate_hz: float
    channels: tuple[Channel, ...]
    data: Array
    scale: tuple[float, ...] | None = None  # primary volts or amperes per count
    locked: bool | None = None  # whether the clock is locked to UTC, where the source says
    stream: str = ""  # an svID, a PMU station or a recorder's name
    nominal_hz: float | None = None  # the system frequency that the source declares
    window_s: float | None = None  # the length of a PMU's filter, where the source says
    digital_names: tuple[str, ...] = ()
    digital: Array | None = None  # uint8 [instant, digital channel]
    clock_error_ns: float | None = None  # the most that the clock may be off UTC, where the source says

    def __len__(self) -> int:
        return len(self.data)

    @property
    def holds_phasors(self) -> bool:
        return self.data.dtype.kind == "c"

    @property
    def end_ns(self) -> int:
        """When the sample after the last one is due."""
        return self.time_ns(len(self.data))

    def time_ns(self, index: float) -> int:
        return self.t_ns + round(index * NS_PER_S / self.rate_hz)

    def values(self) -> Array:
        """The samples in primary units, as float64 or complex128."""
        values = self.data.astype(np.complex128 if self.holds_phasors else np.float64)
        return values if self.scale is None else values * np.asarray(self.scale)

    def cut(self, start: int, stop: int) -> "Block":
        digital = None if self.digital is None else self.digital[start:stop]
        return replace(self, t_ns=self.time_ns(start), data=self.data[start:stop], digital=digital)
