"""A spreadsheet of lines, saved as CSV: one row for each."""

import cmath
import csv
import math
import re
import unicodedata
from collections.abc import Mapping

from rtlocator.importing.model import Branch, Bus, Model, check_count
from rtlocator.importing.names import folded, valid_name
from rtlocator.importing.sheet_headings import Column, columns_of, is_header
from rtlocator.model.errors import FormatError
from rtlocator.model.line import SectionKind
from rtlocator.model.text import listed, quoted
from rtlocator.settings import spelling
from rtlocator.settings.bay_names import SAME_VOLTAGE
from rtlocator.settings.csv_rows import after_header, is_filler
from rtlocator.settings.tower_headings import KM_BY_UNIT

USUAL_BASE_MVA = 100.0
KINDS: dict[str, SectionKind] = {
    **dict.fromkeys(("overhead", "overhead line", "ohl", "oh"), "overhead"),
    **dict.fromkeys(("cable", "underground", "ug", "ugc"), "cable"),
}
STATUSES = {
    **dict.fromkeys(("", "1", "yes", "y", "true", "in", "on", "closed", "in service"), True),
    **dict.fromkeys(("0", "no", "n", "false", "out", "off", "open", "out of service"), False),
}
_EMPTY = ("", "-", "–", "—", "n/a", "na", "#n/a", "null", "none", "nan")
_TEXTS = ("from", "to", "name", "circuit", "kind", "status")
_THREE_DIGITS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")  # after a decimal mark, or after one for thousands


def read_sheet(text: str, frequency_hz: float | None, km_per_unit: float | None) -> Model:
    if (found := after_header(text, is_header)) is None:
        raise FormatError("has no header row with the columns From and To; it is no model or spreadsheet of lines")
    reader, headings = found
    columns = columns_of(headings)
    if "length" in columns and not columns["length"].unit and not km_per_unit:
        raise FormatError(
            f"the column {quoted(columns['length'].heading)} names no unit; add (km), or give --length-unit"
        )
    rows = []
    try:
        for cells in reader:
            if is_filler(cells, headings):
                continue
            if any(cell.strip() for cell in cells[len(headings) :]):
                raise FormatError(
                    f"line {reader.line_num}: has more cells than the header; is a decimal comma unquoted?"
                )
            rows.append((reader.line_num, {key: _cell(cells, column) for key, column in columns.items()}))
            check_count(len(rows), "lines")
    except csv.Error as error:
        raise FormatError(f"line {reader.line_num}: {error}") from None
    numbers = [cell for _, row in rows for key, cell in row.items() if key not in _TEXTS]
    marks = {mark for cell in numbers if not _THREE_DIGITS.fullmatch(cell) for mark in ".," if mark in cell}
    sheet = _Sheet(columns, Model(frequency_hz), km_per_unit or 1.0, marks or {"."})
    for line, row in rows:
        try:
            sheet.add(row)
        except FormatError as error:
            raise FormatError(f"line {line}: {error}") from None
    used = {column.position for column in columns.values()}
    if unused := [heading for at, heading in enumerate(headings) if at not in used and heading.strip()]:
        sheet.model.assumed.append(f"these columns are not used: {listed(unused)}")
    if any(column.unit in ("pu", "percent") and not column.base_mva for column in columns.values()):
        sheet.model.assumed.append(f"per-unit values are taken to be on {USUAL_BASE_MVA:g} MVA")
    return sheet.model


def _cell(cells: list[str], column: Column) -> str:
    return " ".join(unicodedata.normalize("NFC", "".join(cells[column.position : column.position + 1])).split())


class _Sheet:
    def __init__(
        self, columns: Mapping[str, Column], model: Model, km_per_unit: float, decimal_marks: set[str]
    ) -> None:
        self.model, self._columns, self._decimal_marks = model, columns, decimal_marks
        self._km_per_unit = KM_BY_UNIT.get(columns["length"].unit, km_per_unit) if "length" in columns else 1.0
        self._buses: dict[str, list[Bus]] = {}

    def add(self, row: Mapping[str, str]) -> None:
        # A spreadsheet may save the number of a circuit or a bus as 1.0.
        row = {key: re.sub(r"^(\d+)[.,]0+$", r"\1", cell) if key in _TEXTS else cell for key, cell in row.items()}
        voltage_kv, frequency_hz = self._number(row, "voltage"), self._number(row, "frequency")
        if not row["from"] or not row["to"] or not voltage_kv or voltage_kv < 0:
            raise FormatError("a line needs its two ends and its voltage")
        if row["from"].casefold() == row["to"].casefold():
            raise FormatError(f"both ends are {quoted(row['from'])}")
        self.model.frequency_hz = self.model.frequency_hz or frequency_hz
        if self.model.frequency_hz is None:
            raise FormatError("no frequency is stated; give --frequency-hz")
        if frequency_hz not in (None, self.model.frequency_hz):
            raise FormatError(f"its frequency is not the grid's, {self.model.frequency_hz:g} Hz")
        if (status := row.get("status", "").casefold()) not in STATUSES:
            raise FormatError(f"{self._columns['status'].heading} is {quoted(row['status'])}; write yes or no")
        length_km = (self._number(row, "length") or 0) * self._km_per_unit
        totals = {key: self._total(row, key, length_km, voltage_kv) for key in self._columns if key[-1] in "10"}
        z1_ohm, z0_ohm = (_impedance(totals, sequence) for sequence in "10")
        if z1_ohm is None or z1_ohm.imag <= 0:
            raise FormatError("a line needs its positive-sequence reactance, above 0")
        branch = Branch(self._bus(row["from"], voltage_kv), self._bus(row["to"], voltage_kv), z1_ohm, z0_ohm)
        branch.b1_s, branch.b0_s, branch.length_km = totals.get("shunt1"), totals.get("shunt0"), length_km or None
        branch.name, branch.circuit = row.get("name", ""), row.get("circuit", "")
        branch.kind, branch.is_in_service = KINDS.get(row.get("kind", "").casefold()), STATUSES[status]
        if any(totals.get(f"x{n}") and totals.get(f"r{n}") is None for n in "10"):
            branch.assumed.append("a resistance is missing; 0 is taken")
        self.model.branches.append(branch)

    def _bus(self, name: str, voltage_kv: float) -> Bus:
        """A substation has one for each of its voltages."""
        levels = self._buses.setdefault(folded(valid_name(name)) or name, [])
        for bus in levels:
            if abs(voltage_kv / bus.voltage_kv - 1) <= SAME_VOLTAGE:
                return bus
        levels.append(Bus(name, "", voltage_kv))
        self.model.buses.append(levels[-1])
        check_count(len(self.model.buses), "buses")
        return levels[-1]

    def _total(self, row: Mapping[str, str], key: str, length_km: float, voltage_kv: float) -> float | None:
        """In ohms or siemens, for the whole line."""
        column, value = self._columns[key], self._number(row, key)
        if value is None or key.startswith("angle"):
            return value
        if column.per_km and not length_km:
            raise FormatError(f"{quoted(column.heading)} needs the line's length")
        value *= length_km / column.per_km if column.per_km else 1
        base_ohm, omega = voltage_kv**2 / (column.base_mva or USUAL_BASE_MVA), math.tau * (self.model.frequency_hz or 0)
        per_unit = 1 / base_ohm if key.startswith("shunt") else base_ohm
        sizes = {
            "nf": 1e-9 * omega,
            "uf": 1e-6 * omega,
            "us": 1e-6,
            "ms": 1e-3,
            "pu": per_unit,
            "percent": per_unit / 100,
        }
        return value * sizes.get(column.unit, 1.0)

    def _number(self, row: Mapping[str, str], key: str) -> float | None:
        if (cell := row.get(key, "")).casefold() in _EMPTY:
            return None
        column = self._columns[key]
        unit = {"voltage": "kv", "frequency": "hz"}.get(key, column.unit)
        plain = cell.casefold().removesuffix(unit).strip()
        if (match := _THREE_DIGITS.fullmatch(plain)) and self._decimal_marks != {match[1]}:
            raise FormatError(f"{column.heading} {quoted(cell)} is ambiguous; save it with no thousands separator")
        if (value := spelling.number(plain.replace(",", "."))) is None:
            raise FormatError(f"{column.heading} {quoted(cell)} is not a plain number")
        return value


def _impedance(totals: Mapping[str, float | None], sequence: str) -> complex | None:
    if (reactance := totals.get(f"x{sequence}")) is not None:
        return complex(totals.get(f"r{sequence}") or 0, reactance)
    magnitude, angle_deg = totals.get(f"z{sequence}"), totals.get(f"angle{sequence}")
    return None if magnitude is None or angle_deg is None else cmath.rect(magnitude, math.radians(angle_deg))
