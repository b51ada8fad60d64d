"""The keys of a line in the settings file, with their types and ranges."""

import cmath
import math
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from rtlocator.model.address import parse_input
from rtlocator.model.errors import SettingsError
from rtlocator.model.line import SectionKind, Tolerances
from rtlocator.model.roles import ROLES, SEQUENCE_CURRENTS, SEQUENCE_VOLTAGES
from rtlocator.model.text import quoted, suggestion

MAX_SECTIONS = 500
MAX_ELEMENTS = 8
MAX_TOWERS = 20_000


def _safe_name(name: str) -> str:
    if not re.fullmatch(r"\w([\w.-]{0,62}\w)?", name):
        raise ValueError(
            f"{quoted(name)} cannot be a name, which goes into topics and file names: "
            "use up to 64 letters, digits and '_', with '-' or '.' only between them"
        )
    return name


def _role(name: str) -> str:
    roles = dict.fromkeys((*ROLES, *SEQUENCE_VOLTAGES, *SEQUENCE_CURRENTS))
    if name not in roles:
        raise ValueError(f"unknown role; {suggestion(name, roles)}")
    return name


def _input_url(url: str) -> str:
    try:
        parse_input(url)
    except SettingsError as error:
        raise ValueError(str(error)) from None
    return url.strip()


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e12


def _impedance(value: Any) -> complex:
    if isinstance(value, list) and len(value) == 2 and all(map(_is_number, value)):
        return complex(*value)
    if isinstance(value, dict) and set(value) == {"magnitude", "angle_deg"} and all(map(_is_number, value.values())):
        if value["magnitude"] < 0 or abs(value["angle_deg"]) > 90:
            raise ValueError("needs a positive magnitude and an angle of at most 90 degrees")
        return cmath.rect(value["magnitude"], math.radians(value["angle_deg"]))
    raise ValueError(f"must be [R, X] or {{ magnitude = ..., angle_deg = ... }}, not {quoted(value)}")


def _ratio(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"\s*([0-9]+\.?[0-9]*)\s*(?:[:/]\s*([0-9]*\.?[0-9]+)\s*)?", value[:100])
    if not match or not float(match[2] or 1):
        raise ValueError(f'must be a number or a ratio such as "1200:5", not {quoted(value)}')
    return float(match[1]) / float(match[2] or 1)


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Label = Annotated[str, BeforeValidator(_number_as_text), Field(min_length=1, max_length=256)]
Name = Annotated[str, BeforeValidator(_number_as_text), AfterValidator(_safe_name)]
Role = Annotated[str, AfterValidator(_role)]
InputUrl = Annotated[str, AfterValidator(_input_url)]
Impedance = Annotated[complex, PlainValidator(_impedance)]
CurveName = Literal["U1", "U2", "U3", "U4", "U5", "C1", "C2", "C3", "C4", "C5"]
Percent = Annotated[float, Field(ge=0, le=50)]
Ratio = Annotated[float, Field(ge=1, le=100_000), BeforeValidator(_ratio)]
ChannelNames = Annotated[list[Label], BeforeValidator(_as_list), Field(min_length=1, max_length=8)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class SectionTable(Table):
    start: Name = Field(alias="from")
    to: Name
    kind: SectionKind = "overhead"
    length_km: float | None = Field(None, ge=0.001, le=3000)
    length_mi: float | None = Field(None, ge=0.001, le=1864)
    z1_ohm_per_km: Impedance | None = None
    z1_ohm_per_mi: Impedance | None = None
    z1_ohm: Impedance | None = None
    z0_ohm_per_km: Impedance | None = None
    z0_ohm_per_mi: Impedance | None = None
    z0_ohm: Impedance | None = None
    z0m_ohm_per_km: Impedance | None = None
    z0m_ohm_per_mi: Impedance | None = None
    z0m_ohm: Impedance | None = None
    c1_nf_per_km: float | None = Field(None, ge=0.001, le=2000)
    c1_nf_per_mi: float | None = Field(None, ge=0.002, le=3200)
    c0_nf_per_km: float | None = Field(None, ge=0.001, le=2000)
    c0_nf_per_mi: float | None = Field(None, ge=0.002, le=3200)
    wave_speed_km_per_s: float | None = Field(None, ge=50_000, le=310_000)


class RelayTable(Table):
    curve: CurveName
    pickup_a: float = Field(gt=0, le=1e6)
    time_dial: float = Field(gt=0, le=100)
    element: Literal["phase", "ground"] = "phase"
    tolerance_percent: Percent = 4.0
    tolerance_cycles: float = Field(1.5, ge=0, le=60)
    trip_channel: Label | None = None


class TerminalTable(Table):
    input: Annotated[list[InputUrl], BeforeValidator(_as_list)] = Field([], max_length=8)
    stream: Label | None = None
    channels: dict[Role, ChannelNames] = {}
    sample_rate_hz: float | None = Field(None, ge=200, le=10_000_000)
    sv_channels: list[Label] = Field([], max_length=256)
    wave_delay_ns: float = Field(0.0, ge=-100_000, le=100_000)
    breaker_rating_cycles: float | None = Field(None, ge=0.5, le=30)
    relays: list[RelayTable] = Field([], max_length=16)
    ct_ratio: Ratio | None = None
    vt_ratio: Ratio | None = None
    recorded_currents: Literal["primary", "secondary"] | None = None
    recorded_voltages: Literal["primary", "secondary"] | None = None
    pmu_class: Literal["P", "M"] | None = None


class SeriesTable(Table):
    distance_km: float = Field(ge=0)
    reactance_ohm: float = Field(gt=0, le=1000)
    section: Label | None = None


class ShuntReactorTable(Table):
    node: Name
    mvar: float = Field(gt=0, le=2000)
    neutral_ohm: float = Field(0.0, ge=0, le=100_000)


class SourceTable(Table):
    z1_ohm: Impedance
    z0_ohm: Impedance | None = None
    power_mw: float | None = Field(None, ge=0, le=20_000)


class TolerancesTable(Table):
    voltage_percent: Percent = Tolerances.voltage_percent
    current_percent: Percent = Tolerances.current_percent
    z1_percent: Percent = Tolerances.z1_percent
    z0_percent: Percent = Tolerances.z0_percent
    source_percent: Percent = Tolerances.source_percent


class TowerTable(Table):
    name: Label
    distance_km: float
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    section: Label | None = None


class LineTable(Table):
    frequency_hz: float = Field(ge=45, le=65)
    voltage_kv: float = Field(ge=0.1, le=1500)
    rotation: Literal["ABC", "ACB"] = "ABC"
    sections: list[SectionTable] = Field(min_length=1, max_length=MAX_SECTIONS)
    terminals: dict[Name, TerminalTable] = Field(min_length=1, max_length=8)
    sources: dict[Name, SourceTable] = {}
    tolerances: TolerancesTable | None = None
    towers_file: str | None = Field(None, min_length=1)
    towers: list[TowerTable] = Field([], max_length=MAX_TOWERS)
    series_capacitors: list[SeriesTable] = Field([], max_length=MAX_ELEMENTS)
    series_reactors: list[SeriesTable] = Field([], max_length=MAX_ELEMENTS)
    shunt_reactors: list[ShuntReactorTable] = Field([], max_length=MAX_ELEMENTS)
    wave_detector: Literal["step", "hht"] = "step"
