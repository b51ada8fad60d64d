"""What a relay or recorder wrote beside its samples: its own fault location, and its settings of the line."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from rtlocator.settings.quantities import KM_PER_MILE

MAX_CHARACTERS = 1 << 20  # a relay's whole settings take a twentieth of this

_NUMBER = r"[+-]?\d{1,7}(?:\.\d{0,7})?(?![\d.])"
_IS = r'"?[ \t]{0,40}(?::=|[=:,])[ \t]{0,40}"?[ \t]{0,9}'  # SEL writes KEY := 1, KEY = 1, "KEY",1 and KEY,"1"
_PLACE = rf"({_NUMBER})[ \t]?\(?(km|mi)?"
_PLACE_KEYS = {
    "wave": r"(?:DE_)?TW[ _]Location",
    "impedance": r"(?:DE_)?Z[-_]Based[ _]Location",
    "": r"(?:Fault_)?(?<![a-z] )Location",
}
# A recorder of several lines lists each, with "No fault" for the healthy ones.
_RECORDERS_PLACES = re.compile(r"^Fault location[ \t\r]*\n((?:\t[^\n]{0,200}\n){1,64})", re.MULTILINE)


class RelayPlace(NamedTuple):
    """From the relay's terminal: in kilometres, or else as a share of the line."""

    method: str  # "wave", "impedance", or "" for the one that the relay chose
    distance_km: float | None
    share: float | None


class RelayLine(NamedTuple):
    """Impedances are the whole line's, as magnitude and angle in secondary ohms."""

    z1: tuple[float, float]
    z0: tuple[float, float]
    ct_ratio: float | None
    vt_ratio: float | None
    length_km: float | None


@dataclass(frozen=True)
class RelayHeader:
    places: tuple[RelayPlace, ...] = ()
    line: RelayLine | None = None


def parse_header(text: str) -> RelayHeader:
    """Whatever can be found. A header has no standard form, so nothing in it is an error."""
    text = text[:MAX_CHARACTERS]
    settings = _active_group(text) + text
    return RelayHeader(_relays_places(text, settings) or _recorders_place(text), _line(settings))


def _active_group(text: str) -> str:
    """A header may hold every setting group, each under a heading such as [S2]."""
    group = re.search(rf"\bGroup{_IS}(\d)\b", text)
    start = text.find(f"[S{group[1]}]") if group else -1
    return text[start:] if start >= 0 else ""


def _setting(text: str, *keys: str) -> float | None:
    for key in keys:
        if match := re.search(rf"(?<!\w){key}{_IS}({_NUMBER})", text):
            return float(match[1])
    return None


def _km_per_unit(unit: str) -> float:
    return KM_PER_MILE if unit.lower() == "mi" else 1.0


def _relays_places(text: str, settings: str) -> tuple[RelayPlace, ...]:
    length = _setting(settings, "LL", "LLR")  # in a unit of the engineer's choice, often 100 or 1
    places = []
    for method, key in _PLACE_KEYS.items():
        if match := re.search(rf"(?<![\w-]){key}{_IS}{_PLACE}", text, re.IGNORECASE):
            if match[2]:
                places.append(RelayPlace(method, float(match[1]) * _km_per_unit(match[2]), None))
            elif length:
                places.append(RelayPlace(method, None, float(match[1]) / length))
    named = {place[1:] for place in places if place.method}
    return tuple(place for place in places if place.method or place[1:] not in named)


def _recorders_place(text: str) -> tuple[RelayPlace, ...]:
    listing = _RECORDERS_PLACES.search(text)
    found = re.findall(rf", ({_NUMBER}) (km|mi)", listing[1], re.IGNORECASE) if listing else []
    return (RelayPlace("", float(found[0][0]) * _km_per_unit(found[0][1]), None),) if len(found) == 1 else ()


def _line(settings: str) -> RelayLine | None:
    z1, z1_deg, z0, z0_deg = (_setting(settings, key) for key in ("Z1MAG", "Z1ANG", "Z0MAG", "Z0ANG"))
    if not (z1 and z1_deg and z0 and z0_deg):
        return None
    unit = re.search(rf"(?<!\w)LLUNIT{_IS}(km|mi)", settings, re.IGNORECASE)
    length = _setting(settings, "TWLL", "LL")
    length_km = length * _km_per_unit(unit[1]) if unit and length else None
    ratios = _setting(settings, "CTR", "CTRW"), _setting(settings, "PTR", "PTRY")
    return RelayLine((z1, z1_deg), (z0, z0_deg), *ratios, length_km)
