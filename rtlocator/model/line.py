"""A power line: a tree of sections, measured at some of its nodes."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

SectionKind = Literal["overhead", "cable"]
PERCENT_TO_ERROR = 1 / 200  # a tolerance holds 95 times in 100, so it is two standard errors


def _retuned(ohm: complex, frequency_ratio: float) -> complex:
    return complex(ohm.real, ohm.imag * frequency_ratio)


@dataclass(frozen=True)
class Section:
    """A uniform stretch. `start` is the end nearer to the line's first node."""

    start: str
    end: str
    length_km: float
    z1_ohm_per_km: complex
    z0_ohm_per_km: complex
    c1_nf_per_km: float
    c0_nf_per_km: float
    wave_speed_km_per_s: float
    kind: SectionKind = "overhead"
    z0m_ohm_per_km: complex = 0j
    capacitance_is_typical: bool = False  # not set by the user, hence less certain
    wave_speed_is_typical: bool = False

    @property
    def name(self) -> str:
        return f"{self.start}-{self.end}"

    def retuned(self, frequency_ratio: float) -> "Section":
        z1, z0, z0m = (
            _retuned(z, frequency_ratio) for z in (self.z1_ohm_per_km, self.z0_ohm_per_km, self.z0m_ohm_per_km)
        )
        return replace(self, z1_ohm_per_km=z1, z0_ohm_per_km=z0, z0m_ohm_per_km=z0m)

    def other_end(self, node: str) -> str:
        return self.end if node == self.start else self.start


@dataclass(frozen=True)
class Relay:
    """An inverse-time overcurrent element."""

    curve: str
    pickup_a: float  # primary
    time_dial: float
    element: Literal["phase", "ground"] = "phase"
    tolerance_percent: float = 4.0
    tolerance_cycles: float = 1.5
    trip_channel: str | None = None  # the digital channel that records its trip


@dataclass(frozen=True)
class Terminal:
    """A measured node."""

    name: str
    inputs: tuple[str, ...] = ()
    stream: str | None = None
    channels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    sample_rate_hz: float | None = None  # of sampled values that do not state theirs
    sv_channels: tuple[str, ...] = ()  # the names of a data set other than 9-2LE's
    wave_delay_ns: float = 0.0  # of the secondary cables
    breaker_rating_cycles: float | None = None
    relays: tuple[Relay, ...] = ()
    ct_ratio: float | None = None
    vt_ratio: float | None = None
    recorded_currents: Literal["primary", "secondary"] | None = None  # None: as the records mark them
    recorded_voltages: Literal["primary", "secondary"] | None = None
    pmu_class: Literal["P", "M"] | None = None
    bay: str | None = None  # in a grid: the name of its line or transformer, which a substation's channels may carry
    voltages_only: bool = False  # a bus's own recorder


@dataclass(frozen=True)
class Source:
    """The Thevenin equivalent behind a node."""

    z1_ohm: complex
    z0_ohm: complex | None = None  # None: not known
    power_mw: float | None = None

    def retuned(self, frequency_ratio: float) -> "Source":
        z0_ohm = None if self.z0_ohm is None else _retuned(self.z0_ohm, frequency_ratio)
        return Source(_retuned(self.z1_ohm, frequency_ratio), z0_ohm, self.power_mw)


@dataclass(frozen=True)
class SeriesElement:
    """A series capacitor or reactor. At a terminal it stands on the line side of the CTs and VTs."""

    distance_km: float
    reactance_ohm: float  # negative for a capacitor
    section: str | None = None  # needed only where the line branches
    tolerance_percent: float = 4.0  # a capacitor's cans, and their temperature


@dataclass(frozen=True)
class ShuntReactor:
    """On the line side of the CTs."""

    node: str
    mvar: float  # at the line's `voltage_kv`
    neutral_ohm: float = 0.0  # the neutral reactor's reactance


@dataclass(frozen=True)
class Tolerances:
    """What the instruments and the settings may be off by, 95 times in 100."""

    voltage_percent: float = 0.5
    current_percent: float = 1.0
    z1_percent: float = 2.0
    z0_percent: float = 10.0
    source_percent: float = 10.0


@dataclass(frozen=True)
class Tower:
    name: str
    distance_km: float
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    section: str | None = None  # needed only where the line branches


@dataclass(frozen=True)
class Place:
    """A point on the line."""

    section: Section
    offset_km: float  # from the section's start

    def to_ends_km(self) -> tuple[tuple[str, float], tuple[str, float]]:
        return (self.section.start, self.offset_km), (self.section.end, self.section.length_km - self.offset_km)


@dataclass(frozen=True, eq=False)
class Line:
    """`sections` lists every section after the one that feeds it; `terminals` keeps the settings' order."""

    name: str
    frequency_hz: float
    voltage_kv: float
    sections: tuple[Section, ...]
    terminals: Mapping[str, Terminal]
    sources: Mapping[str, Source] = field(default_factory=dict)
    rotation: Literal["ABC", "ACB"] = "ABC"
    tolerances: Tolerances = Tolerances()
    towers: tuple[Tower, ...] = ()
    series_elements: tuple[SeriesElement, ...] = ()
    shunt_reactors: tuple[ShuntReactor, ...] = ()
    wave_detector: Literal["step", "hht"] = "step"

    @property
    def first_node(self) -> str:
        return self.sections[0].start

    @property
    def nodes(self) -> tuple[str, ...]:
        return (self.first_node, *(section.end for section in self.sections))

    @property
    def length_km(self) -> float:
        """To the farthest node."""
        return max(self.node_km(node) for node in self.nodes)

    @property
    def phase_order(self) -> list[int]:
        """The indexes that exchange B and C on an ACB line, in either direction."""
        return [0, 2, 1] if self.rotation == "ACB" else [0, 1, 2]

    @property
    def phase_voltage_v(self) -> float:
        return self.voltage_kv * 1e3 / math.sqrt(3)

    @property
    def series_ohm(self) -> complex:
        """The positive-sequence impedance of all sections in a row."""
        return sum(section.z1_ohm_per_km * section.length_km for section in self.sections)

    @property
    def charging_s(self) -> float:
        """The positive-sequence susceptance of all sections."""
        return 2e-9 * math.pi * self.frequency_hz * sum(s.c1_nf_per_km * s.length_km for s in self.sections)

    @property
    def has_series_capacitors(self) -> bool:
        return any(element.reactance_ohm < 0 for element in self.series_elements)

    def sections_at(self, node: str) -> list[Section]:
        return [section for section in self.sections if node in (section.start, section.end)]

    def path(self, start: str, end: str) -> list[Section]:
        """The sections between two nodes, in walking order."""
        back, forth = self._path_from_first_node(start), self._path_from_first_node(end)
        return [s for s in reversed(back) if s not in forth] + [s for s in forth if s not in back]

    def node_km(self, node: str) -> float:
        return sum(section.length_km for section in self._path_from_first_node(node))

    def distance_km(self, place: Place) -> float:
        return self.node_km(place.section.start) + place.offset_km

    def between_km(self, one: Place, other: Place) -> float:
        """Along the line."""
        if one.section == other.section:
            return abs(one.offset_km - other.offset_km)
        return min(
            near_km + far_km + sum(section.length_km for section in self.path(near, far))
            for near, near_km in one.to_ends_km()
            for far, far_km in other.to_ends_km()
        )

    def place_of(self, node: str) -> Place:
        section = self.sections_at(node)[0]
        return Place(section, 0.0 if section.start == node else section.length_km)

    def surge_impedance_ohm(self, section: Section) -> float:
        admittance = 2j * math.pi * self.frequency_hz * section.c1_nf_per_km * 1e-9
        return cmath.sqrt(1j * section.z1_ohm_per_km.imag / admittance).real

    def _path_from_first_node(self, node: str) -> list[Section]:
        path: list[Section] = []
        for section in reversed(self.sections):
            if section.end == node:
                path.insert(0, section)
                node = section.start
        return path
