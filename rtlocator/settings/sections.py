"""Section tables become a tree of sections in kilometres, checked for plausibility."""

from dataclasses import replace
from typing import Any, NamedTuple

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Section
from rtlocator.model.text import nearest, quoted
from rtlocator.settings.schema import SectionTable

KM_PER_MILE = 1.609344


class Typical(NamedTuple):
    c1_nf_per_km: float
    c0_nf_per_km: float
    wave_speed_km_per_s: float


TYPICAL = {"overhead": Typical(9.5, 6.0, 296_000.0), "cable": Typical(220.0, 220.0, 180_000.0)}
# Wide enough for any conductor; narrow enough to catch a whole line's ohms given as ohms per kilometre.
REACTANCE_OHM_PER_KM = {"z1": (0.02, 2.0), "z0": (0.01, 8.0), "z0m": (0.0, 8.0)}
MAX_RESISTANCE_OHM_PER_KM = 20.0


def build_sections(tables: list[SectionTable], key: str) -> tuple[Section, ...]:
    """Each section comes after the one that feeds it and points away from the first node."""
    waiting = {number: _section(table, f"{key}[{number}]") for number, table in enumerate(tables, 1)}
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


def _section(table: SectionTable, key: str) -> Section:
    if table.start == table.to:
        raise SettingsError(f"{key}: `from` and `to` are both {table.to}")
    _, length_km = _one_of(table, key, {"length_km": 1.0, "length_mi": KM_PER_MILE}, required=True)
    _, c1 = _one_of(table, key, {"c1_nf_per_km": 1.0, "c1_nf_per_mi": 1 / KM_PER_MILE})
    _, c0 = _one_of(table, key, {"c0_nf_per_km": 1.0, "c0_nf_per_mi": 1 / KM_PER_MILE})
    typical = TYPICAL[table.kind]
    return Section(
        start=table.start,
        end=table.to,
        length_km=length_km,
        z1_ohm_per_km=_impedance_per_km(table, key, "z1", length_km),
        z0_ohm_per_km=_impedance_per_km(table, key, "z0", length_km),
        z0m_ohm_per_km=_impedance_per_km(table, key, "z0m", length_km),
        c1_nf_per_km=c1 or typical.c1_nf_per_km,
        c0_nf_per_km=c0 or typical.c0_nf_per_km * ((c1 or typical.c1_nf_per_km) / typical.c1_nf_per_km),
        wave_speed_km_per_s=table.wave_speed_km_per_s or typical.wave_speed_km_per_s,
        kind=table.kind,
        capacitance_is_typical=c1 is None,
        wave_speed_is_typical=table.wave_speed_km_per_s is None,
    )


def _impedance_per_km(table: SectionTable, key: str, symbol: str, length_km: float) -> complex:
    forms = {f"{symbol}_ohm_per_km": 1.0, f"{symbol}_ohm_per_mi": 1 / KM_PER_MILE, f"{symbol}_ohm": 1 / length_km}
    name, impedance = _one_of(table, key, forms, required=symbol != "z0m")
    if impedance is None:
        return 0j
    low, high = REACTANCE_OHM_PER_KM[symbol]
    if not (low <= impedance.imag <= high and 0 <= impedance.real <= MAX_RESISTANCE_OHM_PER_KM):
        raise SettingsError(
            f"{key}.{name}: gives R = {impedance.real:.4g} and X = {impedance.imag:.4g} ohm/km, but a line has R from "
            f"0 to {MAX_RESISTANCE_OHM_PER_KM:g} and X from {low:g} to {high:g}. Use primary ohms: {symbol}_ohm for "
            f"the whole section, {symbol}_ohm_per_km for a kilometre, {{ magnitude = ..., angle_deg = ... }} if polar"
        )
    return impedance


def _one_of(table: SectionTable, key: str, factors: dict[str, float], *, required: bool = False) -> tuple[str, Any]:
    """The one key that states a quantity, and its value times that key's factor."""
    given = [name for name in factors if getattr(table, name) is not None]
    if len(given) > 1:
        raise SettingsError(f"{key}: {' and '.join(given)} state the same thing; keep one")
    if given:
        return given[0], getattr(table, given[0]) * factors[given[0]]
    if required:
        raise SettingsError(f"{key}: {' or '.join(factors)} is missing")
    return "", None
