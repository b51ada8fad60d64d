"""The keys of `[grid]` in the settings file, with their types and ranges."""

from typing import Annotated

from pydantic import Field

from rtlocator.settings.schema import Impedance, Name, RecorderTable, SourceTable, Table, TerminalTable

MAX_BUSES = 20_000
MAX_TRANSFORMERS = MAX_COUPLINGS = 20_000

Stretch = Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=2, max_length=2)]


class BusTable(RecorderTable):
    voltage_kv: float = Field(ge=0.1, le=1500)
    source: SourceTable | None = None
    load_mva: float = Field(0.0, ge=0, le=100_000)
    earthing_ohm: Impedance | None = None
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    longitude_deg: float | None = Field(None, ge=-180, le=180)


class TransformerTable(Table):
    """Impedances are on `mva`. With a tertiary, each is a list: from-to, from-tertiary and to-tertiary."""

    name: Name | None = None
    start: Name = Field(alias="from")
    to: Name
    tertiary: Name | None = None
    mva: float = Field(gt=0, le=100_000)
    x_percent: float | list[float]
    r_percent: float | list[float] | None = None
    x0_percent: float | list[float] | None = None
    connection: str = Field(max_length=32)
    neutral_ohm: dict[Name, Impedance] = Field({})
    terminals: dict[Name, TerminalTable] = Field({})


class CouplingTable(Table):
    lines: list[Name] = Field(min_length=2, max_length=2)
    km: list[Stretch] | None = Field(None, min_length=2, max_length=2)
    z0m_ohm_per_km: Impedance


class GridTable(Table):
    buses: dict[Name, BusTable] = Field(min_length=1, max_length=MAX_BUSES)
    transformers: list[TransformerTable] = Field([], max_length=MAX_TRANSFORMERS)
    couplings: list[CouplingTable] = Field([], max_length=MAX_COUPLINGS)
