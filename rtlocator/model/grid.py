"""A grid: buses, and the lines and transformers between them. A line's node is at the bus of its name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from rtlocator.model.line import Line, Section, Source, Terminal

Connection = Literal["Y", "YN", "D", "Z", "ZN"]


@dataclass(frozen=True)
class Bus:
    name: str
    voltage_kv: float
    source: Source | None = None  # what feeds it from outside the model
    load_mva: float = 0.0  # about its peak
    earthing_ohm: complex | None = None  # Z0 of its earthed transformers that the model does not list
    recorder: Terminal | None = None  # its substation's
    latitude_deg: float | None = None
    longitude_deg: float | None = None


@dataclass(frozen=True)
class Winding:
    """One arm of a transformer's star equivalent. Impedances are in percent, on the transformer's rating."""

    bus: str
    connection: Connection
    clock: int  # its voltages lag the first winding's by so many times 30°
    z1_percent: complex
    z0_percent: complex
    neutral_ohm: complex = 0j


@dataclass(frozen=True)
class Transformer:
    """Its ratio is that of its buses' voltages."""

    name: str
    mva: float
    windings: tuple[Winding, ...]
    terminals: Mapping[str, Terminal] = field(default_factory=dict)  # by bus: its bays that are recorded


@dataclass(frozen=True)
class Coupling:
    """Two lines that run side by side. Stretches count from each first node; a falling one runs the other way."""

    lines: tuple[str, str]
    km: tuple[tuple[float, float], tuple[float, float]]
    z0m_ohm_per_km: complex


@dataclass(frozen=True)
class Meter:
    """A recorded point that is no line's terminal: a bus's voltages, perhaps with a transformer's currents."""

    bus: str
    transformer: str | None
    line: Line  # a stub with that one terminal, since the watch and the measuring take a line


@dataclass(frozen=True, eq=False)
class Grid:
    buses: Mapping[str, Bus]
    lines: Mapping[str, Line]  # those with a node at a bus, recorded or not
    transformers: tuple[Transformer, ...] = ()
    couplings: tuple[Coupling, ...] = ()

    @property
    def frequency_hz(self) -> float:
        return next(iter(self.lines.values())).frequency_hz

    @cached_property
    def meters(self) -> dict[str, Meter]:
        """By their stubs' names, which no line can have."""
        bays = {node for line in self.lines.values() for node in line.terminals}
        bays |= {bus for each in self.transformers for bus in each.terminals}
        meters = [self.bus_meter(bus.name) for bus in self.buses.values() if bus.recorder and bus.name not in bays]
        meters += [
            Meter(bus, each.name, self._stub(f"{bus}: {each.name}", terminal))
            for each in self.transformers
            for bus, terminal in each.terminals.items()
        ]
        return {meter.line.name: meter for meter in meters}

    def bus_meter(self, bus: str) -> Meter:
        return Meter(bus, None, self._stub(f"{bus}:", self.buses[bus].recorder or Terminal(bus, voltages_only=True)))

    def _stub(self, name: str, terminal: Terminal) -> Line:
        like = next(iter(self.lines.values()))
        section = Section(terminal.name, "", 20.0, 0.06 + 0.45j, 0.3 + 1.3j, 9.0, 6.0, 297_000.0)
        voltage_kv = self.buses[terminal.name].voltage_kv
        return Line(name, like.frequency_hz, voltage_kv, (section,), {terminal.name: terminal}, rotation=like.rotation)
