"""The keys of `[grid]` in the settings file, with their types and ranges."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator

from rtlocator.model.text import quoted
from rtlocator.settings import spelling
from rtlocator.settings.schema import Impedance, Name, RecorderTable, SourceTable, Table, TerminalTable

MAX_BUSES = 20_000
MAX_TRANSFORMERS = MAX_COUPLINGS = 20_000


def _percentages(value: Any) -> list[float]:
    typed = value if isinstance(value, list) else [value]
    numbers = [spelling.number(each.removesuffix("%") if isinstance(each, str) else each) for each in typed]
    if None in numbers:
        raise ValueError(f"must be a number in percent, or three in a list with a tertiary, not {quoted(value)}")
    return [each for each in numbers if each is not None]


def _stretches(value: Any) -> list[tuple[float, float]]:
    pairs = [pair for pair in value if isinstance(pair, list) and len(pair) == 2] if isinstance(value, list) else []
    ends = [end for pair in pairs for end in map(spelling.number, pair) if end is not None and end >= 0]
    if len(ends) != 4 or len(value) != 2:
        raise ValueError(
            f"must be each line's stretch from its first node, as [[0, 31], [12, 43]], not {quoted(value)}"
        )
    return [(ends[0], ends[1]), (ends[2], ends[3])]


Percentages = Annotated[list[float], PlainValidator(_percentages)]
Stretches = Annotated[list[tuple[float, float]], PlainValidator(_stretches)]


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
    x_percent: Percentages
    r_percent: Percentages | None = None
    x0_percent: Percentages | None = None
    connection: str = Field(max_length=32)
    neutral_ohm: dict[Name, Impedance] = Field(default_factory=dict)
    terminals: dict[Name, TerminalTable] = Field(default_factory=dict)


class CouplingTable(Table):
    """`percent` and `z0m_ohm` stay true when a line's length is corrected."""

    lines: list[Name]
    km: Stretches | None = None
    percent: Stretches | None = None
    z0m_ohm_per_km: Impedance | None = None
    z0m_ohm: Impedance | None = None


class GridTable(Table):
    buses: dict[Name, BusTable] = Field(min_length=1, max_length=MAX_BUSES)
    transformers: list[TransformerTable] = Field(default_factory=list, max_length=MAX_TRANSFORMERS)
    couplings: list[CouplingTable] = Field(default_factory=list, max_length=MAX_COUPLINGS)
