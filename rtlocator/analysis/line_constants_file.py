"""The file that describes a tower's cross-section, and the settings that come of it."""

import math
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Literal

from pydantic import Field, ValidationError

from rtlocator.analysis.line_constants import EARTH_WIRE, LineConstants, Wire, bundle_circle_m, bundle_radius_m
from rtlocator.model.errors import SettingsError
from rtlocator.model.limits import MIB
from rtlocator.model.text import quoted, read_text, suggestion
from rtlocator.settings.load import parse_toml
from rtlocator.settings.mistakes import describe, key_path
from rtlocator.settings.schema import Label, Name, Table

MAX_WIRES = 16  # two circuits and their earth wires, with room to spare
SOLID_GMR_PER_RADIUS = math.exp(-1 / 4)


class ConductorTable(Table):
    resistance_ohm_per_km: float = Field(gt=0, le=20)
    diameter_mm: float = Field(ge=2, le=100)
    gmr_mm: float | None = Field(None, gt=0)
    bundle: int = Field(1, ge=1, le=12)
    bundle_spacing_m: float | None = Field(None, gt=0, le=2)


class WireTable(Table):
    phase: Literal["A", "B", "C", "earth"]
    circuit: int = Field(1, ge=1, le=2)
    conductor: Label
    x_m: float = Field(ge=-200, le=200)
    height_m: float = Field(ge=2, le=400)
    sag_m: float = Field(0.0, ge=0)


class GeometryTable(Table):
    line: Name = "main"
    start: Name = Field("S", alias="from")
    to: Name = "R"
    length_km: float = Field(ge=0.001, le=3000)
    frequency_hz: float = Field(ge=45, le=65)
    earth_resistivity_ohm_m: float = Field(100.0, ge=0.1, le=100_000)
    conductors: dict[Label, ConductorTable] = Field(min_length=1, max_length=1000)
    wires: list[WireTable] = Field(min_length=1, max_length=MAX_WIRES)


@dataclass(frozen=True)
class Geometry:
    table: GeometryTable
    wires: tuple[Wire, ...]


def load_geometry(path: Path) -> Geometry:
    text = read_text(path, MIB)
    try:
        table = GeometryTable.model_validate(parse_toml(text))
        for name, conductor in table.conductors.items():
            _check_conductor(key_path(("conductors", name)), conductor)
        wires = tuple(_wire(f"wires[{k}]", wire, table) for k, wire in enumerate(table.wires, 1))
        _check_layout(table, wires)
    except ValidationError as error:
        raise SettingsError(f"{path}: {describe(error, GeometryTable)}") from None
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    return Geometry(table, wires)


def section_toml(table: GeometryTable, constants: LineConstants) -> str:
    plain = table.line.isascii() and "." not in table.line
    rows = [
        f"[[lines.{table.line}.sections]]" if plain else f'[[lines."{table.line}".sections]]',
        f'from = "{table.start}"',
        f'to = "{table.to}"',
        f"length_km = {table.length_km}",
    ]
    for key in ("z1_ohm_per_km", "z0_ohm_per_km", "z0m_ohm_per_km"):
        if (impedance := getattr(constants, key)) is not None:
            rows.append(f"{key} = [{impedance.real:.5g}, {impedance.imag:.5g}]")
    rows += [f"c1_nf_per_km = {constants.c1_nf_per_km:.5g}", f"c0_nf_per_km = {constants.c0_nf_per_km:.5g}"]
    return "\n".join(rows)


def _check_conductor(key: str, conductor: ConductorTable) -> None:
    if (conductor.gmr_mm or 0) > conductor.diameter_mm / 2:
        raise SettingsError(f"{key}.gmr_mm: cannot exceed the radius, {conductor.diameter_mm / 2:g} mm")
    if (conductor.bundle > 1) != (conductor.bundle_spacing_m is not None):
        raise SettingsError(f"{key}: a bundle needs both `bundle`, of 2 or more, and `bundle_spacing_m`")
    if (conductor.bundle_spacing_m or math.inf) < conductor.diameter_mm / 1e3:
        raise SettingsError(f"{key}.bundle_spacing_m: is less than the conductor's diameter")


def _wire(key: str, wire: WireTable, table: GeometryTable) -> Wire:
    if wire.conductor not in table.conductors:
        hint = suggestion(wire.conductor, table.conductors)
        raise SettingsError(f"{key}.conductor: there is no {quoted(wire.conductor)}; {hint}")
    conductor = table.conductors[wire.conductor]
    if wire.height_m - wire.sag_m <= _reach_m(conductor):
        raise SettingsError(f"{key}: at this height and sag the wire touches the ground")
    radius_m, spacing_m = conductor.diameter_mm / 2e3, conductor.bundle_spacing_m or 0.0
    gmr_m = conductor.gmr_mm / 1e3 if conductor.gmr_mm else SOLID_GMR_PER_RADIUS * radius_m
    return Wire(
        circuit=EARTH_WIRE if wire.phase == "earth" else wire.circuit,
        x_m=wire.x_m,
        height_m=wire.height_m - 2 / 3 * wire.sag_m,  # a parabola's mean
        resistance_ohm_per_km=conductor.resistance_ohm_per_km / conductor.bundle,
        radius_m=bundle_radius_m(radius_m, conductor.bundle, spacing_m),
        gmr_m=bundle_radius_m(gmr_m, conductor.bundle, spacing_m),
    )


def _reach_m(conductor: ConductorTable) -> float:
    return bundle_circle_m(conductor.bundle, conductor.bundle_spacing_m or 0.0) + conductor.diameter_mm / 2e3


def _check_layout(table: GeometryTable, wires: tuple[Wire, ...]) -> None:
    if table.start == table.to:
        raise SettingsError(f"`from` and `to` are both {table.to}")
    for circuit in (1, 2):
        phases = sorted(wire.phase for wire in table.wires if wire.circuit == circuit and wire.phase != "earth")
        if phases != ["A", "B", "C"] and (phases or circuit == 1):
            raise SettingsError(f"wires: circuit {circuit} needs one each of A, B and C, but has {phases or 'none'}")
    reach_m = [_reach_m(table.conductors[wire.conductor]) for wire in table.wires]
    for (i, one), (k, other) in combinations(enumerate(wires), 2):
        if math.hypot(one.x_m - other.x_m, one.height_m - other.height_m) <= reach_m[i] + reach_m[k]:
            raise SettingsError(f"wires[{i + 1}] and wires[{k + 1}] touch each other")
