"""From a COMTRADE channel's unit and transformer ratings to primary volts and amperes."""

import re
from typing import NamedTuple

_BASE_UNITS = {
    "V": ("v", "volt", "volts", "voltios", "vac", "vrms", "в", "вольт", "伏", "伏特"),
    "A": ("a", "amp", "amps", "ampere", "amperes", "ampère", "ampères", "amperios", "arms", "а", "ампер", "安", "安培"),
}
_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "к": 1e3, "кило": 1e3, "千": 1e3, "m": 1e-3, "milli": 1e-3, "м": 1e-3}
_UNITS = {
    prefix + spelling: (unit, factor)
    for unit, spellings in _BASE_UNITS.items()
    for spelling in spellings
    for prefix, factor in _PREFIXES.items()
} | {"кb": ("V", 1e3), "кv": ("V", 1e3), "kв": ("V", 1e3), "кa": ("A", 1e3), "kа": ("A", 1e3)}
_SECONDARY_OVER_PRIMARY = ("в/кв", "v/kv")
_VOLTAGE_NAME = re.compile(r"3?[UV][ _-]?([ABCRSTN0]|L[123])", re.IGNORECASE)
_SYSTEM_LEVELS_KV = (
    *(3.3, 4.16, 6, 6.3, 6.6, 10, 10.5, 11, 12.47, 13.2, 13.8, 15, 20, 22, 24, 25, 27.5, 30, 33, 34.5, 35, 44, 45),
    *(66, 69, 110, 115, 132, 138, 150, 154, 161, 220, 225, 230, 275, 330, 345, 380, 400, 500, 525, 735, 750, 765),
)


class Conversion(NamedTuple):
    unit: str
    factor: float
    ratio: float = 1.0  # the transformer's part of the factor
    rating_in_kv: bool = False  # the primary rating was taken as kilovolts over a secondary in volts


def to_primary(name: str, unit: str, primary: float, secondary: float, holds_secondary: bool) -> Conversion:
    spelling = re.sub(r"[\s.()\[\]]", "", unit).lower()
    both = spelling in _SECONDARY_OVER_PRIMARY
    if both:
        unit, factor = "V", 1.0 if holds_secondary else 1e3
    else:
        unit, factor = _UNITS.get(spelling, (unit, 1.0))
    if not (holds_secondary and primary > 0 and secondary > 0):
        return Conversion(unit, factor)
    in_volts = factor == 1.0 and (unit == "V" or (not unit and _VOLTAGE_NAME.match(name) is not None))
    in_kv = in_volts and 50 <= secondary <= 250 and primary <= 1200 and (both or _is_kv_rating(primary, secondary))
    ratio = primary / secondary * (1e3 if in_kv else 1.0)
    return Conversion(unit, factor * ratio, ratio, in_kv)


def _is_kv_rating(primary: float, secondary: float) -> bool:
    """A power line's transformer marked 220:100 is 220 kV to 100 V; but unused inputs are often left at 1:1."""
    if primary == secondary:
        return False
    return any(abs(primary * root - level) < 1e-3 * level for level in _SYSTEM_LEVELS_KV for root in (1, 3**0.5))
