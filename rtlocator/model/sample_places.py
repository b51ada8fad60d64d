"""Where a stream's samples lie in its payloads, so that they can be looked at without being decoded."""

from typing import NamedTuple


class SamplePlaces(NamedTuple):
    """A payload is a head, any number of frames of one size, and a tail. All places and sizes are in bytes."""

    frame_size: int
    instants_at: tuple[int, ...]  # in a frame
    channels_at: tuple[int, ...]  # in an instant
    per_count: tuple[float, ...]  # of each channel
    number_type: str  # as numpy spells it, such as "<i2"; a phasor is two of them
    head_size: int = 0
    tail_size: int = 0
    is_polar: bool = False
    is_c37118: bool = False  # frames of other kinds, which state their sizes, may lie between the data frames
