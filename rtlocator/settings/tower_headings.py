"""What the columns of a tower table hold, from their headings."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rtlocator.model.errors import SettingsError
from rtlocator.model.text import listed, quoted
from rtlocator.settings.quantities import KM_PER_FOOT, KM_PER_MILE

KM_BY_UNIT = {
    **dict.fromkeys(("km", "kms", "kilometres", "kilometers"), 1.0),
    **dict.fromkeys(("m", "metres", "meters"), 1e-3),
    **dict.fromkeys(("mi", "mile", "miles"), KM_PER_MILE),
    **dict.fromkeys(("ft", "feet"), KM_PER_FOOT),
}
_UNIT = rf"(?:(?:in )?(?P<unit>{'|'.join(KM_BY_UNIT)}) )?"
_TOWER = r"(?:tower|structure|pole|pylon|mast|support|str|twr) "
_NUMBER = r"(?:name|no|nr|num|number|id|ref|label|tag) "
_DISTANCE = r"(?:(?:cumulative|cum|total|progressive|route|line|tower) )?(?:distance|dist|chainage) "
_DEGREES = r"(?:(?:gps|wgs|84|wgs84|tower|decimal|dec|deg|degrees|dd|dms|in) )*"
_NEIGHBOUR = r"(?:from|to) (?:the )?(?P<side>previous|prev|last|next) (?:tower |structure |pole )?"

# A heading is matched as its words in lower case, each followed by a space that may be left out. Where a column has
# several patterns, the first that any heading matches decides, so that a serial `No.` does not rival `Tower`.
_HEADINGS = {
    "name": (r"name |(?:tower|structure|pole) (?:(?:name|no|number|id) )?", f"{_TOWER}(?:{_NUMBER})?", _NUMBER),
    "distance": (
        rf"(?:distance|chainage) {_UNIT}",
        rf"{_DISTANCE}{_UNIT}",
        rf"(?!.*\b(?:previous|prev|last)\b)(?:{_DISTANCE})?(?:(?P<early>km|miles) )?from (?P<origin>.+?) {_UNIT}",
        rf"(?:stationing|ch|position|cumulative) {_UNIT}",
        r"(?P<unit>km|miles) ",
    ),
    "span": (
        rf"(?:(?P<side>back|ahead|forward) )?span (?:length )?(?:(?P<late>back|ahead) )?{_UNIT}",
        rf"(?:distance|dist|span) {_NEIGHBOUR}{_UNIT}",
    ),
    "latitude": (
        r"lat(?:itude)? (?:deg |degrees )?",
        rf"{_DEGREES}lat(?:itude)? {_DEGREES}(?:(?P<side>n|s|north|south) )?{_DEGREES}",
    ),
    "longitude": (
        r"(?:lon|long|lng|longitude) (?:deg |degrees )?",
        rf"{_DEGREES}(?:lon|long|lng|longitude) {_DEGREES}(?:(?P<side>e|w|east|west) )?{_DEGREES}",
    ),
    "section": (r"section ",),
}
_LOOKS_USEFUL = re.compile(r"\b(?:lat|lon|lng|gps|coord|utm|easting|northing|dist|chain|branch|[xy]\b)")
_LINES_START = ("start", "the start", "line start", "start of line", "origin", "beginning", "source")
MAX_HEADING = 80


class Column(NamedTuple):
    position: int
    km_per_unit: float | None = None  # None: the heading names no unit
    side: str = ""  # a hemisphere's letter, or which neighbour a span leads to
    origin: str = ""  # the node that distances count from, where the heading says


def is_header(headings: Sequence[str]) -> bool:
    return bool(_matches("name", headings) and (_matches("distance", headings) or _matches("span", headings)))


def columns_of(headings: Sequence[str], nodes: Sequence[str]) -> dict[str, Column]:
    """`nodes` begins with the line's first. Spans serve only where there are no distances."""
    columns: dict[str, Column] = {}
    for key in _HEADINGS:
        if key == "span" and "distance" in columns:
            continue
        found = [_column(position, match) for position, match in _matches(key, headings)]
        if key == "distance":
            found = _with_known_origins(found, headings, nodes)
        if len(found) > 1:
            both = " and ".join(quoted(headings[column.position]) for column in found[:2])
            raise SettingsError(f"{both} could each be the {key}; rename one")
        if found:
            columns[key] = found[0]
    if ("latitude" in columns) != ("longitude" in columns):
        columns = {key: column for key, column in columns.items() if key not in ("latitude", "longitude")}
    return columns


def overlooked(headings: Sequence[str], columns: dict[str, Column]) -> list[str]:
    """The headings that seem to give a place and are not used."""
    used = {column.position for column in columns.values()}
    return [text.strip() for at, text in enumerate(headings) if at not in used and _LOOKS_USEFUL.search(words(text))]


def words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text[:MAX_HEADING].replace("º", " ").casefold()))


def _matches(key: str, headings: Sequence[str]) -> list[tuple[int, re.Match[str]]]:
    spelled = [f"{words(heading)} " for heading in headings]
    for pattern in _HEADINGS[key]:
        loose = re.compile(pattern if "origin" in pattern else pattern.replace(" ", " ?"))
        if found := [(at, match) for at, text in enumerate(spelled) if (match := loose.fullmatch(text))]:
            return found
    return []


def _column(position: int, match: re.Match[str]) -> Column:
    parts = {name: text for name, text in match.groupdict().items() if text}
    side = parts.get("side") or parts.get("late", "")
    side = (
        "ahead"
        if side in ("ahead", "forward", "next")
        else "back"
        if side[:4] in ("back", "prev", "last")
        else side[:1]
    )
    return Column(position, KM_BY_UNIT.get(parts.get("unit") or parts.get("early", "")), side, parts.get("origin", ""))


def _with_known_origins(found: list[Column], headings: Sequence[str], nodes: Sequence[str]) -> list[Column]:
    """Counted from the wrong end, every tower would be wrong, so an unknown origin is not guessed."""
    by_words = dict.fromkeys(("", *_LINES_START), "") | {words(node): node for node in nodes[1:]}
    by_words |= {words(node): "" for node in nodes[:1]}
    known = []
    for column in found:
        bare = re.sub(r"^(?:bus|substation|terminal|end) | (?:bus|substation|sub|terminal|end)$", "", column.origin)
        if (node := by_words.get(column.origin, by_words.get(bare))) is not None:
            known.append(column._replace(origin=node))
    if found and not known:
        raise SettingsError(
            f"{quoted(headings[found[0].position])} counts from no node of the line; name one of {listed(nodes)} in it"
        )
    return [column for column in known if not column.origin] or known
