"""A line's tower table: CSV as a spreadsheet saves it."""

import csv
import io
import re
from dataclasses import replace
from pathlib import Path

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line, Section, Tower
from rtlocator.model.text import quoted, read_text, suggestion
from rtlocator.settings.schema import MAX_TOWERS
from rtlocator.settings.sections import KM_PER_MILE

MAX_BYTES = 4 * 2**20
HEADER_WITHIN_ROWS = 30
# Surveyed distances and the settings' length seldom agree to the metre.
OVERRUN_FRACTION, OVERRUN_KM = 0.02, 0.05
_KM_PER_UNIT = {"km": 1.0, "m": 1e-3, "mi": KM_PER_MILE, "mile": KM_PER_MILE, "miles": KM_PER_MILE, "ft": 0.3048e-3}
_HEADINGS = {
    "name": r"name|(tower|structure|pole)(name|no|number|id)?",
    "distance": r"(?:distance|chainage)(km|m|mi|miles?|ft)?",
    "latitude": r"lat(itude)?(deg|degrees)?",
    "longitude": r"(lon|long|lng|longitude)(deg|degrees)?",
    "section": r"section",
}
_DEGREES_MINUTES_SECONDS = re.compile(r"""([\d.,]+)°(?:([\d.,]+)['′’])?(?:([\d.,]+)(?:["″”]|''))?""")

Row = tuple[str, Tower]  # where the tower is written, for messages


def read_towers(path: Path) -> list[Row]:
    text = read_text(path, MAX_BYTES)
    try:
        delimiter, header_line, headings = _find_header(text)
        columns, km_per_unit = _columns(headings, header_line)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows: list[Row] = []
        for cells in reader:
            if reader.line_num <= header_line or _is_filler(cells, headings):
                continue
            place = f"line {reader.line_num}"
            if any(cell.strip() for cell in cells[len(headings) :]):
                raise SettingsError(f"{place}: has more cells than the header; is a decimal comma unquoted?")
            if len(rows) == MAX_TOWERS:
                raise SettingsError(f"more than the limit of {MAX_TOWERS} towers")
            named = {name: cells[index].strip() if index < len(cells) else "" for name, index in columns.items()}
            rows.append((f"{path}: {place}", _tower(named, km_per_unit, delimiter, place)))
    except (SettingsError, csv.Error) as error:
        raise SettingsError(f"{path}: {error}") from None
    if not rows:
        raise SettingsError(f"{path}: has no towers below its header")
    return rows


def checked_towers(line: Line, rows: list[Row]) -> tuple[Tower, ...]:
    """The towers in order of distance, each known to stand on the line."""
    spans = {section: (line.node_km(section.start), line.node_km(section.end)) for section in line.sections if rows}
    by_name = {name: s for s in line.sections for name in (f"{s.end}-{s.start}", s.name)}
    towers: dict[tuple[str, str | None], Tower] = {}
    for place, tower in rows:
        if (tower.latitude_deg is None) != (tower.longitude_deg is None):
            raise SettingsError(f"{place}: give both latitude and longitude, or neither")
        if abs(tower.latitude_deg or 0) > 90 or abs(tower.longitude_deg or 0) > 180:
            raise SettingsError(f"{place}: latitude must be within ±90 and longitude within ±180 degrees")
        if tower.section is None:
            _check_distance(tower, spans, place)
        elif section := by_name.get(tower.section):
            tower = replace(tower, section=section.name)
            _check_distance(tower, {section: spans[section]}, place)
        else:
            names = [section.name for section in line.sections]
            hint = suggestion(tower.section or "", names)
            raise SettingsError(f"{place}: no section {quoted(tower.section)}; {hint}")
        if towers.setdefault((tower.name, tower.section), tower) != tower:
            raise SettingsError(f"{place}: tower {quoted(tower.name)} is listed twice, at different places")
    return tuple(sorted(towers.values(), key=lambda tower: tower.distance_km))


def _check_distance(tower: Tower, spans: dict[Section, tuple[float, float]], place: str) -> None:
    low, high = min(low for low, _ in spans.values()), max(high for _, high in spans.values())
    overrun_km = OVERRUN_KM + OVERRUN_FRACTION * high
    if not low - overrun_km <= tower.distance_km <= high + overrun_km:
        raise SettingsError(
            f"{place}: {tower.distance_km:g} km is off {tower.section or 'the line'}, which runs from {low:g} to "
            f"{high:g} km; distances count from the line's first node, in the unit that their heading names"
        )
    sections = [section.name for section, (low, high) in spans.items() if low < tower.distance_km <= high]
    if len(sections) > 1:
        raise SettingsError(f"{place}: {tower.distance_km:g} km is on {' and '.join(sections)}; give its section")


def _squeezed(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).casefold()


def _find_header(text: str) -> tuple[str, int, list[str]]:
    for number, line in enumerate(text.split("\n", HEADER_WITHIN_ROWS)[:HEADER_WITHIN_ROWS], 1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
            if all(any(re.fullmatch(_HEADINGS[key], _squeezed(c)) for c in cells) for key in ("name", "distance")):
                return delimiter, number, cells
    raise SettingsError("no header row; it must be CSV with the columns name, distance_km, latitude, longitude")


def _columns(headings: list[str], line: int) -> tuple[dict[str, int], float]:
    columns = {}
    for key, pattern in _HEADINGS.items():
        matches = [index for index, heading in enumerate(headings) if re.fullmatch(pattern, _squeezed(heading))]
        if len(matches) > 1:
            both = " and ".join(quoted(headings[index]) for index in matches[:2])
            raise SettingsError(f"line {line}: {both} could each be the {key}; rename one")
        if matches:
            columns[key] = matches[0]
    unit = re.sub("^(distance|chainage)", "", _squeezed(headings[columns["distance"]]))
    return columns, _KM_PER_UNIT[unit or "km"]


def _is_filler(cells: list[str], headings: list[str]) -> bool:
    """An empty row, a comment, a sum, or the header again at the top of a page."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if not filled or cells == headings:
        return True
    return _squeezed(filled[0]) in ("total", "grandtotal", "sum") or (len(filled) == 1 and filled[0].startswith("# "))


def _tower(cells: dict[str, str], km_per_unit: float, delimiter: str, place: str) -> Tower:
    if not cells["name"] or len(cells["name"]) > 256:
        raise SettingsError(f"{place}: the tower needs a name of 1 to 256 characters")
    distance = cells["distance"]
    # In metres or feet, and wherever the comma also parts the cells, 1,234 is as likely a thousand as one.
    thousands = r"[1-9]\d{0,2}[.,]\d{3}" if km_per_unit < 1 else r"[1-9],\d{3}"
    if (km_per_unit < 1 or delimiter == ",") and re.fullmatch(thousands, distance):
        raise SettingsError(f"{place}: distance {quoted(distance)} is ambiguous; save it with no thousands separator")
    return Tower(
        name=" ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", cells["name"]).split()),
        distance_km=_number(distance, f"{place}: distance") * km_per_unit,
        latitude_deg=_degrees(cells.get("latitude", ""), "NS", f"{place}: latitude"),
        longitude_deg=_degrees(cells.get("longitude", ""), "EW", f"{place}: longitude"),
        section=cells.get("section") or None,
    )


def _number(cell: str, what: str) -> float:
    plain = re.sub(r"\s", "", cell).replace("−", "-").replace(",", ".")
    if not re.fullmatch(r"[+-]?(\d{1,20}(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", plain):
        raise SettingsError(f"{what} {quoted(cell)} is not a plain number")
    return float(plain)


def _degrees(cell: str, hemispheres: str, what: str) -> float | None:
    """Decimal degrees, or degrees, minutes and seconds; signed, or with the hemisphere's letter."""
    plain = re.sub(r"\s", "", cell[:100]).upper().replace("−", "-").replace("º", "°")
    if not plain:
        return None
    sign = -1 if plain[0] in ("-", hemispheres[1]) or plain[-1] == hemispheres[1] else 1
    plain = plain.strip(hemispheres).removeprefix("-")
    if parts := _DEGREES_MINUTES_SECONDS.fullmatch(plain):
        return sign * sum(_number(part, what) / 60**power for power, part in enumerate(parts.groups()) if part)
    if re.search(r"\d\s+\d", cell):
        raise SettingsError(f"{what} {quoted(cell)} is ambiguous; use decimal degrees, or the signs ° ' \"")
    return sign * _number(plain, what)
