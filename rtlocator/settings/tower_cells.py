"""Distances and coordinates as surveyors and spreadsheets write them."""

import re

from rtlocator.model.errors import SettingsError
from rtlocator.model.text import quoted
from rtlocator.settings.quantities import KM_PER_FOOT
from rtlocator.settings.tower_headings import KM_BY_UNIT, Column

MAX_CELL = 100
_CHAINAGE = re.compile(r"(?:k|km|pk|ch|sta)?\.?(\d{1,6})\+((\d{2,3})(?:[.,]\d+)?)")
_WITH_UNIT = re.compile(rf"(.*\d)({'|'.join(KM_BY_UNIT)})")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:(?P<mark>[.,'’])\d{3})(?:(?P=mark)\d{3})*(?!(?P=mark))[.,]\d+|\d+(?:['’]\d{3})+")
_DEGREES_MINUTES_SECONDS = re.compile(r"""([\d.,]+)°(?:([\d.,]+)['′’])?(?:([\d.,]+)(?:["″”]|''))?""")


def distance_km(cell: str, km_per_unit: float | None, delimiter: str, what: str) -> float:
    plain = re.sub(r"\s", "", cell[:MAX_CELL]).casefold()
    if chainage := _CHAINAGE.fullmatch(plain):
        whole, rest = int(chainage[1]), _number(chainage[2], what)
        if len(chainage[3]) == 3 and km_per_unit in (None, 1.0, 1e-3):
            return whole + rest / 1000
        if len(chainage[3]) == 2 and km_per_unit in (KM_PER_FOOT, 1e-3):
            return (100 * whole + rest) * (km_per_unit or 0)
        raise SettingsError(
            f"{what} {quoted(cell)} is ambiguous; write km and metres as 30+250, or head stations of 100 feet with (ft)"
        )
    if with_unit := _WITH_UNIT.fullmatch(plain):
        plain, km_per_unit = with_unit[1], KM_BY_UNIT[with_unit[2]]
    km_per_unit = km_per_unit or 1.0
    if grouped := _GROUPED.fullmatch(plain):
        return _number(re.sub(f"[{grouped['mark'] or ''}'’]", "", plain), what) * km_per_unit
    # In metres or feet, and wherever the comma also parts the cells, 1,234 is as likely a thousand as one.
    thousands = r"[1-9]\d{0,2}[.,]\d{3}" if km_per_unit < 1 else r"[1-9],\d{3}"
    if (km_per_unit < 1 or delimiter == ",") and re.fullmatch(thousands, plain):
        raise SettingsError(f"{what} {quoted(cell)} is ambiguous; save it with no thousands separator")
    return _number(plain if with_unit else cell, what) * km_per_unit


def degrees(cell: str, column: Column, hemispheres: str, what: str) -> float | None:
    """Decimal degrees, or degrees, minutes and seconds; signed, or with a hemisphere in the cell or heading."""
    plain = re.sub(r"\s", "", cell[:MAX_CELL]).upper().replace("−", "-").replace("º", "°")
    if not plain:
        return None
    letter = next((each for each in (plain[0], plain[-1]) if each in hemispheres), column.side.upper())
    sign = -1 if plain[0] == "-" or letter == hemispheres[1] else 1
    plain = plain.strip(hemispheres).removeprefix("-")
    if parts := _DEGREES_MINUTES_SECONDS.fullmatch(plain):
        return sign * sum(_number(part, what) / 60**power for power, part in enumerate(parts.groups()) if part)
    if re.search(r"\d\s+\d", cell[:MAX_CELL]):
        raise SettingsError(f"{what} {quoted(cell)} is ambiguous; use decimal degrees, or the signs ° ' \"")
    return sign * _number(plain, what)


def _number(cell: str, what: str) -> float:
    plain = re.sub(r"\s", "", cell).replace("−", "-").replace(",", ".")
    if not re.fullmatch(r"[+-]?(\d{1,20}(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", plain):
        raise SettingsError(f"{what} {quoted(cell)} is not a plain number")
    return float(plain)
