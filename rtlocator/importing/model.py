"""What every reader makes of its format: elements in ohms and kilovolts, each with what was assumed of it."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from rtlocator.model.errors import LimitError
from rtlocator.model.limits import MIB
from rtlocator.model.line import SectionKind
from rtlocator.settings.grid_schema import MAX_BUSES, MAX_COUPLINGS, MAX_TRANSFORMERS
from rtlocator.settings.line import MAX_SOURCE_OHM
from rtlocator.settings.load import MAX_LINES

MAX_MODEL_BYTES = 128 * MIB  # of all its files, unpacked; the largest grid that settings can hold takes a tenth as RAW
MOST = {"buses": MAX_BUSES, "lines": MAX_LINES, "transformers": MAX_TRANSFORMERS, "couplings": MAX_COUPLINGS}
MOST["nodes"] = 10 * MAX_BUSES  # a node-breaker model has one between any two switches
UNEARTHED_OHM = 0.1j * MAX_SOURCE_OHM  # a source's Z0 where it has no path to earth
OUT_OF_SERVICE = "out of service"


class Infeed(NamedTuple):
    z1_ohm: complex
    z0_ohm: complex | None  # None: not known


@dataclass(eq=False)
class Bus:
    name: str
    tag: str  # tells it from others of its name, and lasts from one month's model to the next
    voltage_kv: float
    rank: tuple[float, ...] = ()  # of buses that are joined or named alike, the lowest gives or keeps the name
    is_in_service: bool = True
    load_mva: complex = 0j
    infeeds: list[Infeed] = field(default_factory=list)
    earthing_s: complex = 0j
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    assumed: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Branch:
    """Its impedances and susceptances are those of its whole length. None is not known."""

    start: Bus
    end: Bus
    z1_ohm: complex
    z0_ohm: complex | None = None
    b1_s: float | None = None
    b0_s: float | None = None
    length_km: float | None = None
    kind: SectionKind | None = None
    name: str = ""
    circuit: str = ""
    is_in_service: bool = True
    reactors_mvar: tuple[float, float] = (0.0, 0.0)  # at its start and its end
    assumed: list[str] = field(default_factory=list)


@dataclass
class Winding:
    bus: Bus
    ratio: float = 1.0  # its voltage at the present tap, over its bus's
    connection: str | None = None
    lag_deg: float | None = None  # behind the first winding
    neutral_ohm: complex = 0j


@dataclass(eq=False)
class Transformer:
    """Impedances are on `mva` and the windings' own voltages, between the windings 1-2, 1-3 and 2-3."""

    windings: list[Winding]
    mva: float
    z1_pu: list[complex]
    z0_pu: list[complex] | None = None
    name: str = ""
    circuit: str = ""
    is_in_service: bool = True
    assumed: list[str] = field(default_factory=list)

    def keep_windings(self, one: int, other: int) -> None:
        """Of three."""
        pair = one + other - 1
        self.windings = [self.windings[one], self.windings[other]]
        self.z1_pu, self.z0_pu = [self.z1_pu[pair]], self.z0_pu and [self.z0_pu[pair]]


class Mutual(NamedTuple):
    branches: tuple[Branch, Branch]
    shares: tuple[tuple[float, float], tuple[float, float]]  # of each length, from its start
    z0m_ohm: complex


@dataclass
class Model:
    frequency_hz: float | None = None
    buses: list[Bus] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    transformers: list[Transformer] = field(default_factory=list)
    mutuals: list[Mutual] = field(default_factory=list)
    ties: list[tuple[Bus, Bus]] = field(default_factory=list)  # closed switches
    assumed: list[str] = field(default_factory=list)  # of the whole model
    left_out: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # names, by the cause


def check_count(count: int, what: str) -> None:
    if count > MOST[what]:
        raise LimitError(f"has more than the limit of {MOST[what]} {what}; export your own area, with an equivalent")


def with_magnitude(resistance: float, magnitude: float) -> complex:
    return complex(resistance, math.copysign(math.sqrt(max(magnitude**2 - resistance**2, 0)), magnitude))
