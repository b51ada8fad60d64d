"""What happens in a simulated grid, and how it is recorded. Times are true seconds after `start_ns`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rtlocator.model.line import Source
from rtlocator.simulation.scenario import DEFAULT_START_NS


@dataclass(frozen=True, kw_only=True)
class GridFault:
    """A branch between the phases of AB, BC or CA; for every other type, a branch from each phase to earth.

    A line's breakers are named by their nodes. A bus's are named by their lines and transformers.
    """

    fault_type: str = "AG"
    line: str | None = None
    distance_km: float | None = None  # from the line's first node
    section: str | None = None  # needed only where the line branches
    bus: str | None = None  # in place of a line and a distance
    resistance_ohm: float = 0.0  # of each branch
    inception_s: float = 0.1
    clearing_cycles: float | None = 4.0  # from inception until the breakers' contacts part; None: they stay closed
    clearing_cycles_at: Mapping[str, float] = field(default_factory=dict)  # the breakers that have their own time
    dead_time_s: float | None = None  # reclose once, this long after the last breaker parted
    reclosing_from: str | None = None  # this breaker recloses first, and the others follow if it holds
    transient: bool = False  # the fault goes out in the dead time


@dataclass(frozen=True, kw_only=True)
class GridScenario:
    """Mappings are keyed by bus."""

    faults: tuple[GridFault, ...] = ()

    # Where the grid is not as its settings say
    switched_off: tuple[str, ...] = ()  # lines that are open at every end
    sources: Mapping[str, Source | None] = field(default_factory=dict)  # None: no source there
    source_angles_deg: Mapping[str, float] = field(default_factory=dict)  # leading, beyond the transformers' shifts
    loads_mva: Mapping[str, float] = field(default_factory=dict)

    # The recorders
    start_ns: int = DEFAULT_START_NS
    duration_s: float = 0.3
    rate_hz: float = 4000.0
    clock_error_s: Mapping[str, float] = field(default_factory=dict)  # how much more than true time a clock reads
    locked: bool | Mapping[str, bool | None] | None = None
    ratio_error_percent: float = 0.0  # the standard error of each channel's ratio
    gains: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # {"Ash": {"VB": 1.01}}
    noise_percent: float = 0.0  # RMS, of the rated phase voltage and of 1000 A
    seed: int = 0  # of the ratio errors and the noise
