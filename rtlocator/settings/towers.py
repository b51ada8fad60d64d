"""A line's tower table: CSV as a spreadsheet saves it."""

import csv
import re
import unicodedata
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line, Section, Tower
from rtlocator.model.text import listed, quoted, read_text, suggestion
from rtlocator.settings import tower_cells
from rtlocator.settings.csv_rows import after_header, is_filler
from rtlocator.settings.schema import MAX_TOWERS
from rtlocator.settings.tower_headings import Column, columns_of, is_header, overlooked

MAX_BYTES = 4 * 2**20
# Surveyed distances and the settings' length seldom agree to the metre.
OVERRUN_FRACTION, OVERRUN_KM = 0.02, 0.05

Row = tuple[str, Tower]  # where the tower is written, for messages


def read_towers(path: Path, line: Line, notes: list[str]) -> list[Row]:
    """With distances from the line's first node, whatever the table counts from."""
    text = read_text(path, MAX_BYTES, notes)
    try:
        if (found := after_header(text, is_header)) is None:
            raise SettingsError("no header row; it must be CSV with the columns name, distance_km, latitude, longitude")
        reader, headings = found
        try:
            columns = columns_of(headings, line.nodes)
        except SettingsError as error:
            raise SettingsError(f"line {reader.line_num}: {error}") from None
        rows: list[Row] = []
        for cells in reader:
            if is_filler(cells, headings):
                continue
            place = f"line {reader.line_num}"
            if any(cell.strip() for cell in cells[len(headings) :]):
                raise SettingsError(f"{place}: has more cells than the header; is a decimal comma unquoted?")
            if len(rows) == MAX_TOWERS:
                raise SettingsError(f"more than the limit of {MAX_TOWERS} towers")
            rows.append((f"{path}: {place}", _tower(cells, columns, reader.dialect.delimiter, place)))
        if not rows:
            raise SettingsError("has no towers below its header")
        distances_km = _from_first_node([tower.distance_km for _, tower in rows], columns, line)
    except (SettingsError, csv.Error) as error:
        raise SettingsError(f"{path}: {error}") from None
    if unused := overlooked(headings, columns):
        notes.append(
            f"{path}: not used: {listed(unused)}. A place is read from one distance column, "
            "and from latitude and longitude in degrees, each in a column of its own."
        )
    return [(place, replace(tower, distance_km=km)) for (place, tower), km in zip(rows, distances_km, strict=True)]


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


def _tower(cells: list[str], columns: dict[str, Column], delimiter: str, place: str) -> Tower:
    """Its distance is as the table has it, which may be a span."""
    named = {key: "".join(cells[column.position : column.position + 1]).strip() for key, column in columns.items()}
    if not named["name"] or len(named["name"]) > 256:
        raise SettingsError(f"{place}: the tower needs a name of 1 to 256 characters")
    key = "distance" if "distance" in columns else "span"
    distance = "0" if key == "span" and named[key] in ("", "-") else named[key]
    latitude_deg, longitude_deg = (
        tower_cells.degrees(named[axis], columns[axis], letters, f"{place}: {axis}") if axis in columns else None
        for axis, letters in (("latitude", "NS"), ("longitude", "EW"))
    )
    return Tower(
        name=" ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", unicodedata.normalize("NFC", named["name"])).split()),
        distance_km=tower_cells.distance_km(distance, columns[key].km_per_unit, delimiter, f"{place}: {key}"),
        latitude_deg=latitude_deg,
        longitude_deg=longitude_deg,
        section=named.get("section") or None,
    )


def _from_first_node(listed_km: list[float], columns: dict[str, Column], line: Line) -> list[float]:
    origin = columns["distance"].origin if "distance" in columns else ""
    if "distance" in columns and not origin:
        return listed_km
    if any(len(line.sections_at(node)) > 2 for node in line.nodes) or len(line.sections_at(line.first_node)) > 1:
        raise SettingsError(f"the line branches, so the table must give distances from {line.first_node}")
    if origin:
        if len(line.sections_at(origin)) > 1:
            raise SettingsError(f"distances from {origin} could run either way; give them from {line.first_node}")
        return [line.node_km(origin) - km for km in listed_km]
    side = columns["span"].side or ("back" if listed_km[0] == 0 else "ahead" if listed_km[-1] == 0 else "")
    if not side:
        raise SettingsError("its spans could lead to the tower before or after; head them `back span` or `span ahead`")
    if any(km <= 0 for km in listed_km[1:-1]):
        raise SettingsError("a span between two towers is empty or not above 0, so the later distances are unknown")
    return list(accumulate(listed_km if side == "back" else [0.0, *listed_km[:-1]]))
