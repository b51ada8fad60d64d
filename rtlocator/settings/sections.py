"""Section tables become a tree of sections in kilometres and primary ohms."""

from dataclasses import replace
from typing import NamedTuple

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Section
from rtlocator.model.text import nearest, quoted
from rtlocator.settings.quantities import Quantities, Stated
from rtlocator.settings.schema import LineTable, SectionTable


class Typical(NamedTuple):
    c1_nf_per_km: float
    c0_nf_per_km: float
    wave_speed_km_per_s: float


TYPICAL = {"overhead": Typical(9.5, 6.0, 296_000.0), "cable": Typical(220.0, 220.0, 180_000.0)}
# Wide enough for any conductor; narrow enough to catch a whole line's ohms given as ohms per kilometre.
REACTANCE_OHM_PER_KM = {"1": (0.02, 2.0), "0": (0.01, 8.0), "0m": (0.0, 8.0)}
MAX_RESISTANCE_OHM_PER_KM = 20.0
LENGTH_KM = (0.001, 3000.0)
CAPACITANCE_NF_PER_KM = (0.001, 2000.0)


def build_sections(line: LineTable, key: str) -> tuple[Section, ...]:
    """Each section comes after the one that feeds it and points away from the first node."""
    tables = line.sections
    waiting = {number: _section(line, table, f"{key}[{number}]") for number, table in enumerate(tables, 1)}
    reached = {tables[0].start}
    ordered: list[Section] = []
    while waiting:
        number = next((n for n, s in waiting.items() if s.start in reached or s.end in reached), None)
        if number is None:
            number, section = next(iter(waiting.items()))
            match = nearest(section.start, reached) or nearest(section.end, reached)
            hint = f"; did you mean the node {quoted(match)}?" if match else ""
            raise SettingsError(f"{key}[{number}]: {section.name} is not connected to {tables[0].start}{hint}")
        section = waiting.pop(number)
        if section.start in reached and section.end in reached:
            raise SettingsError(
                f"{key}[{number}]: {section.name} closes a loop; a line is a tree, and a parallel circuit is separate"
            )
        if section.end in reached:
            section = replace(section, start=section.end, end=section.start)
        if any(section.name == other.name for other in ordered):
            raise SettingsError(f"{key}[{number}]: two sections would be named {section.name}; rename a node")
        reached.add(section.end)
        ordered.append(section)
    return tuple(ordered)


def _section(line: LineTable, table: SectionTable, key: str) -> Section:
    if table.start == table.to:
        raise SettingsError(f"{key}: `from` and `to` are both {table.to}")
    given, first = Quantities(table.stated(), key), next(iter(line.terminals.values()), None)
    if (length_km := _within(given.length_km(), LENGTH_KM, "km", key)) is None:
        raise SettingsError(f"{key}: length_km or length_mi is missing")
    primary_per_secondary = first.vt_ratio / first.ct_ratio if first and first.vt_ratio and first.ct_ratio else None
    z1, z0, z0m = (
        _impedance(given.ohm_per_km(sequence, length_km, primary_per_secondary), sequence, key)
        for sequence in REACTANCE_OHM_PER_KM
    )
    c1, c0 = (
        _within(given.nf_per_km(sequence, length_km, line.frequency_hz), CAPACITANCE_NF_PER_KM, "nF/km", key)
        for sequence in "10"
    )
    typical = TYPICAL[table.kind]
    in_proportion = typical.c0_nf_per_km * ((c1 or typical.c1_nf_per_km) / typical.c1_nf_per_km)
    return Section(
        start=table.start,
        end=table.to,
        length_km=length_km,
        z1_ohm_per_km=z1,
        z0_ohm_per_km=z0,
        z0m_ohm_per_km=z0m,
        c1_nf_per_km=c1 or typical.c1_nf_per_km,
        c0_nf_per_km=c0 or max(in_proportion, CAPACITANCE_NF_PER_KM[0]),
        wave_speed_km_per_s=table.wave_speed_km_per_s or typical.wave_speed_km_per_s,
        kind=table.kind,
        capacitance_is_typical=c1 is None,
        wave_speed_is_typical=table.wave_speed_km_per_s is None,
    )


def _within(stated: Stated | None, span: tuple[float, float], unit: str, key: str) -> float | None:
    if stated and not span[0] <= stated.value <= span[1]:
        raise SettingsError(
            f"{key}.{stated.key}: gives {stated.value:.4g} {unit}, which is not from {span[0]:g} to {span[1]:g}"
        )
    return stated.value if stated else None


def _impedance(stated: Stated | None, sequence: str, key: str) -> complex:
    symbol = f"z{sequence}"
    if stated is None:
        if sequence == "0m":
            return 0j
        others = ", k0" if sequence == "0" else ""
        raise SettingsError(f"{key}: {symbol}_ohm_per_km, {symbol}_ohm_per_mi{others} or {symbol}_ohm is missing")
    ohm_per_km, (low, high) = complex(stated.value), REACTANCE_OHM_PER_KM[sequence]
    if not (low <= ohm_per_km.imag <= high and 0 <= ohm_per_km.real <= MAX_RESISTANCE_OHM_PER_KM):
        raise SettingsError(
            f"{key}.{stated.key}: gives {symbol} with R = {ohm_per_km.real:.4g} and X = {ohm_per_km.imag:.4g} ohm/km, "
            f"but a line has R from 0 to {MAX_RESISTANCE_OHM_PER_KM:g} and X from {low:g} to {high:g}. "
            f"Use {symbol}_ohm for the whole section, {symbol}_ohm_per_km for a kilometre, "
            f"{symbol}_secondary_ohm for a relay's ohms, "
            "and { magnitude = ..., angle_deg = ... } if polar"
        )
    return ohm_per_km
