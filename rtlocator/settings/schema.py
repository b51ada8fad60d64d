"""The keys of a line in the settings file, with their types and ranges."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    create_model,
    model_validator,
)

from rtlocator.model.address import parse_input
from rtlocator.model.errors import SettingsError
from rtlocator.model.line import SectionKind, Tolerances
from rtlocator.model.roles import ROLES
from rtlocator.model.text import quoted, suggestion
from rtlocator.settings import quantities, spelling

MAX_SECTIONS = 500
MAX_ELEMENTS = 8
MAX_TOWERS = 20_000


def _name(name: str) -> str:
    if not re.fullmatch(r"\w(?:[\w .,&#+()'’–—-]{0,62}[\w)])?", name):
        raise ValueError(
            f"{quoted(name)} cannot be a name: use up to 64 letters, digits and '_', "
            "with spaces, brackets and - . , & # + ' between them"
        )
    return name


def _with_roles_folded(channels: Any) -> Any:
    if not isinstance(channels, dict):
        return channels
    folded = {spelling.folded(role): names for role, names in channels.items()}
    if len(folded) < len(channels):
        raise ValueError("names a role twice, in different letter cases")
    return folded


def _role(name: str) -> str:
    if name not in ROLES:
        raise ValueError(f"unknown role; {suggestion(name, ROLES)}")
    return name


def _input_url(url: str) -> str:
    try:
        parse_input(url)
    except SettingsError as error:
        raise ValueError(str(error)) from None
    return url.strip()


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Label = Annotated[str, BeforeValidator(_number_as_text), Field(min_length=1, max_length=256)]
Name = Annotated[str, BeforeValidator(_number_as_text), AfterValidator(_name)]
Role = Annotated[str, AfterValidator(_role)]
InputUrl = Annotated[str, AfterValidator(_input_url)]
Impedance = Annotated[complex, PlainValidator(spelling.impedance)]
CurveName = Literal["U1", "U2", "U3", "U4", "U5", "C1", "C2", "C3", "C4", "C5"]
Percent = Annotated[float, Field(ge=0, le=50)]
Ratio = Annotated[float, Field(ge=1, le=100_000), BeforeValidator(spelling.ratio)]
ChannelNames = Annotated[list[Label], BeforeValidator(_as_list), Field(min_length=1, max_length=8)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _respelled(cls, table: Any) -> Any:
        return spelling.respelled(cls, table)

    def stated(self) -> dict[str, Any]:
        """The keys that were typed: a handful, of a section's sixty."""
        return {key: getattr(self, key) for key in self.model_fields_set}


if TYPE_CHECKING:
    _SectionQuantities = Table
else:  # the values are judged once they are in kilometres and primary ohms
    _SectionQuantities = create_model(
        "_SectionQuantities",
        __base__=Table,
        **dict.fromkeys(quantities.KM_BY_LENGTH_KEY, (float | None, None)),
        **dict.fromkeys(quantities.IMPEDANCE_KEYS, (Impedance | None, None)),
        **dict.fromkeys((*quantities.SHUNT_KEYS, *quantities.PART_KEYS), (float | None, None)),
    )


class SectionTable(_SectionQuantities):
    start: Name = Field(alias="from")
    to: Name
    kind: SectionKind = "overhead"
    k0: Annotated[complex, PlainValidator(spelling.factor)] | None = None
    re_rl: float | None = None
    xe_xl: float | None = None
    wave_speed_km_per_s: float | None = Field(None, ge=50_000, le=310_000)


class RelayTable(Table):
    curve: CurveName
    pickup_a: float = Field(gt=0, le=1e6)
    time_dial: float = Field(gt=0, le=100)
    element: Literal["phase", "ground"] = "phase"
    tolerance_percent: Percent = 4.0
    tolerance_cycles: float = Field(1.5, ge=0, le=60)
    trip_channel: Label | None = None


class RecorderTable(Table):
    input: Annotated[list[InputUrl], BeforeValidator(_as_list)] = Field(default_factory=list, max_length=8)
    stream: Label | None = None
    channels: Annotated[dict[Role, ChannelNames], BeforeValidator(_with_roles_folded)] = Field(default_factory=dict)
    sample_rate_hz: float | None = Field(None, ge=200, le=10_000_000)
    sv_channels: list[Label] = Field(default_factory=list, max_length=256)
    vt_ratio: Ratio | None = None
    recorded_voltages: Literal["primary", "secondary"] | None = None
    pmu_class: Literal["P", "M"] | None = None


class TerminalTable(RecorderTable):
    wave_delay_ns: float = Field(0.0, ge=-100_000, le=100_000)
    breaker_rating_cycles: float | None = Field(None, ge=0.5, le=30)
    relays: list[RelayTable] = Field(default_factory=list, max_length=16)
    ct_ratio: Ratio | None = None
    recorded_currents: Literal["primary", "secondary"] | None = None


class SeriesTable(Table):
    distance_km: float = Field(ge=0)
    reactance_ohm: float = Field(gt=0, le=1000)
    section: Label | None = None


class ShuntReactorTable(Table):
    node: Name
    mvar: float = Field(gt=0, le=2000)
    neutral_ohm: float = Field(0.0, ge=0, le=100_000)


class SourceTable(Table):
    z1_ohm: Impedance | None = None
    z0_ohm: Impedance | None = None
    r1_ohm: float | None = None
    x1_ohm: float | None = None
    r0_ohm: float | None = None
    x0_ohm: float | None = None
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
    terminals: dict[Name, TerminalTable] = Field(default_factory=dict, max_length=8)
    sources: dict[Name, SourceTable] = Field(default_factory=dict)
    tolerances: TolerancesTable | None = None
    towers_file: str | None = Field(None, min_length=1)
    towers: list[TowerTable] = Field(default_factory=list, max_length=MAX_TOWERS)
    series_capacitors: list[SeriesTable] = Field(default_factory=list, max_length=MAX_ELEMENTS)
    series_reactors: list[SeriesTable] = Field(default_factory=list, max_length=MAX_ELEMENTS)
    shunt_reactors: list[ShuntReactorTable] = Field(default_factory=list, max_length=MAX_ELEMENTS)
    wave_detector: Literal["step", "hht"] = "step"
