"""What the watch hands to the decision."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Literal

from rtlocator.model.block import Block
from rtlocator.model.report import Origin


class Flow(Enum):
    """What a glance at the currents suggests. It orders the work, and has no part in any verdict."""

    ENTERING = "entering"
    IN_DOUBT = "in doubt"
    THROUGH = "through"  # to a fault elsewhere, which many other lines see too


@dataclass(frozen=True)
class EventRecord:
    """A copy of an event's samples up to a checkpoint.

    Its own times lie on the line's common axis; blocks keep their terminals' time stamps, which read
    `offsets_ns` more. A `late` record follows a `final` one when a missing terminal's data arrives.

    Of a fault that has been growing, the blocks hold only the latest part, and may begin after `start_ns`.
    `onsets_ns` then holds only the steps within them, such as a flashover and a trip, and may be empty.
    """

    event_id: str
    stage: Literal["early", "final", "late"]
    start_ns: int
    end_ns: int
    offsets_ns: Mapping[str, int]
    onsets_ns: Mapping[str, tuple[int, ...]]  # at power frequency, by terminal
    blocks: Mapping[str, tuple[Block, ...]]  # terminals without samples are left out
    fronts_ns: tuple[int, ...]  # the first wave trigger of each group
    bursts: tuple[Mapping[str, Block], ...]  # one for each of `fronts_ns`
    awaited: tuple[str, ...] = ()  # terminals whose samples had not arrived
    grew: bool = False  # the fault had no inception: what flowed before `start_ns` is not the load
    flow: Flow = Flow.IN_DOUBT
    origin: Origin = Origin.LIVE
    happened_ns: int | None = None  # about when, by the service's clock, where the recorders' may be wrong
    has_taught: bool = False  # the line has learnt from these ends' samples of the event before

    @property
    def holds_only_fronts(self) -> bool:
        return self.stage == "early" and not self.blocks and bool(self.bursts)
