"""What the columns of a spreadsheet of lines hold, and in which unit, from their headings."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from rtlocator.model.errors import FormatError
from rtlocator.model.text import listed, quoted
from rtlocator.settings.tower_headings import KM_BY_UNIT

_BUS = r"(?:bus|substation|station|node|end)?(?:name)?"
_LENGTHS = "|".join(KM_BY_UNIT)
_PER = rf"(?:per(?P<per>{_LENGTHS}))?"
_PER_UNIT = r"(?P<relative>pu|percent)(?:(?:on)?(?P<base>\d{1,5})mva(?:base)?)?"
_OHM = rf"(?:total)?(?:(?P<unit>ohm)s?(?:total|primary)?{_PER}|{_PER_UNIT})?"
_SHUNT = rf"(?:total)?(?:(?P<unit>nf|uf|us|ms){_PER}|{_PER_UNIT})?"
# A heading is matched in lower case, without its spaces and signs. Where several match, the first pattern wins.
_HEADINGS = {
    "from": (rf"(?:from|sending){_BUS}|{_BUS}(?:from|1|a)(?<!^1)(?<!^a)|start{_BUS}",),
    "to": (rf"(?:to|receiving){_BUS}|{_BUS}(?:to|2|b)(?<!^2)(?<!^b)",),
    "name": (r"(?:line|circuit|feeder)?name", r"line(?:id|no|number)?"),
    "circuit": (r"(?:circuit|ckt|cct)(?:id|no|number)?",),
    "voltage": (r"(?:nominal|rated|base)?(?:(?:voltage|un?|vn?)(?:in)?kv|kv|voltage)",),
    "frequency": (r"freq(?:uency)?(?:hz)?|f?hz",),
    "length": (rf"(?:line|route|circuit)?len(?:gth)?(?:in)?(?P<unit>{_LENGTHS})?", r"(?P<unit>km|miles)"),
    "kind": (r"kind|type|construction",),
    "status": (r"status|inservice",),
    **{f"{part}1": (rf"{part}(?:1|pos)?{_OHM}",) for part in "rx"},
    **{f"{part}0": (rf"{part}(?:0|o|zero){_OHM}",) for part in "rx"},
    **{f"z{n}": (rf"z{n}(?:mag|magnitude)?{_OHM}",) for n in "10"},
    **{f"angle{n}": (rf"z{n}ang(?:le)?(?:deg|degrees)?",) for n in "10"},
    "shunt1": (rf"[bc]1{_SHUNT}", rf"[bc](?!$){_SHUNT}"),
    "shunt0": (rf"[bc]0{_SHUNT}",),
}


class Column(NamedTuple):
    position: int
    heading: str
    unit: str  # empty where the heading names none
    per_km: float | None  # the length that a value is for; None for the whole line
    base_mva: float | None


def is_header(cells: Sequence[str]) -> bool:
    return all(_matches(_HEADINGS[key][0], cells) for key in ("from", "to"))


def columns_of(headings: Sequence[str]) -> dict[str, Column]:
    columns = {}
    for key, patterns in _HEADINGS.items():
        found = next(filter(None, (_matches(pattern, headings) for pattern in patterns)), [])
        if len(found) > 1:
            raise FormatError(f"the columns {listed(headings[at] for at, _ in found)} state the same thing; keep one")
        for at, match in found:
            parts = match.groupdict()
            unit, base = parts.get("unit") or parts.get("relative") or "", parts.get("base")
            if "relative" in parts and not unit:
                example = "nF/km" if key.startswith("shunt") else "ohm), (ohm/km) or (pu"
                raise FormatError(f"the column {quoted(headings[at])} names no unit; add one, such as ({example})")
            per_km = KM_BY_UNIT.get(parts.get("per") or "")
            columns[key] = Column(at, headings[at], unit, per_km, float(base) if base else None)
    for needed, example in ((("voltage",), "Voltage (kV)"), (("x1", "z1"), "X1 (ohm)")):
        if columns.keys().isdisjoint(needed):
            raise FormatError(f"has no column such as {quoted(example)}; it has {listed(headings)}")
    for n in "10":
        if (f"z{n}" in columns) != (f"angle{n}" in columns) and f"x{n}" not in columns:
            raise FormatError(f"the columns `Z{n} (ohm)` and `Z{n} angle` go together")
    return columns


def _matches(pattern: str, headings: Sequence[str]) -> list[tuple[int, re.Match[str]]]:
    return [(at, match) for at, each in enumerate(headings) if (match := re.fullmatch(pattern, _squeezed(each)))]


def _squeezed(heading: str) -> str:
    text = unicodedata.normalize("NFKC", heading[:100]).casefold()
    for sign, word in (("ω", "ohm"), ("μ", "u"), ("/", "per"), ("%", "percent")):
        text = text.replace(sign, word)
    return re.sub(r"[\W_]", "", text)
