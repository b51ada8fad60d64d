"""What a file holds."""

from dataclasses import dataclass
from typing import Literal

from rtlocator.model.block import Block, Channel


@dataclass(frozen=True)
class Stream:
    """One COMTRADE record, one sampled-values stream, one PMU station or one sender of blocks."""

    name: str
    kind: Literal["comtrade", "cev", "sv", "c37118", "block"]
    rate_hz: float
    count: int  # distinct sample instants in the file
    channels: tuple[Channel, ...]
    mean_abs: tuple[float | None, ...]  # of the file's own samples, in primary units
    blocks: tuple[Block, ...]  # in time order, without repeats; one for each evenly sampled stretch
    clock_known: bool = True  # False where the file's date is impossible
    notes: tuple[str, ...] = ()  # what was odd about the file, for the user
