"""A grid's coupling tables become stretches in kilometres."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from rtlocator.model.errors import SettingsError
from rtlocator.model.grid import Coupling
from rtlocator.model.line import Line
from rtlocator.model.text import quoted, suggestion
from rtlocator.settings.grid_schema import CouplingTable

SAME_KM = 0.02  # of a line's length: a stretch may end this far past it, since both are rounded

Stretch = tuple[float, float]


def build_couplings(tables: Sequence[CouplingTable], lines: Mapping[str, Line]) -> tuple[Coupling, ...]:
    couplings = []
    taken: defaultdict[tuple[str, ...], list[list[Stretch]]] = defaultdict(list)
    for number, table in enumerate(tables, 1):
        key = f"grid.couplings[{number}]"
        coupling = _coupling(table, lines, key)
        km_by_line = dict(sorted(zip(coupling.lines, coupling.km, strict=True)))
        earlier, stretches = taken[tuple(km_by_line)], list(km_by_line.values())
        if any(all(map(_overlap, stretches, other)) for other in earlier):
            raise SettingsError(f"{key}: this stretch of {' and '.join(km_by_line)} is already coupled; list it once")
        earlier.append(stretches)
        couplings.append(coupling)
    return tuple(couplings)


def _overlap(one: Stretch, other: Stretch) -> bool:
    return min(max(one), max(other)) - max(min(one), min(other)) > SAME_KM * max(one)


def _coupling(table: CouplingTable, lines: Mapping[str, Line], key: str) -> Coupling:
    if len(table.lines) != 2 or table.lines[0] == table.lines[1]:
        raise SettingsError(f"{key}.lines: must name two different lines; three on one route make three couplings")
    for name in table.lines:
        if name not in lines:
            raise SettingsError(f"{key}.lines: the grid has no line {quoted(name)}; {suggestion(name, lines)}")
    for rivals in (("km", "percent"), ("z0m_ohm_per_km", "z0m_ohm")):
        if table.model_fields_set.issuperset(rivals):
            raise SettingsError(f"{key}: {' and '.join(rivals)} state the same thing; keep one")
    one, other = (lines[name] for name in table.lines)
    typed = table.km or table.percent or _whole_route(one, other, key)
    km = (_stretch(one, typed[0], table, key), _stretch(other, typed[1], table, key))
    stated, ohm_per_km = "z0m_ohm_per_km", table.z0m_ohm_per_km
    if table.z0m_ohm is not None:
        stated, ohm_per_km = "z0m_ohm", table.z0m_ohm / min(abs(end - start) for start, end in km)
    if ohm_per_km is None:
        raise SettingsError(f"{key}.z0m_ohm_per_km: is missing")
    if min(ohm_per_km.real, ohm_per_km.imag) < 0:
        raise SettingsError(f"{key}.{stated}: R and X must not be negative; a falling stretch runs the other way")
    if any(abs(ohm_per_km) >= max(abs(s.z0_ohm_per_km) for s in line.sections) for line in (one, other)):
        raise SettingsError(f"{key}.{stated}: must be less than each line's own Z0 over the same stretch")
    return Coupling((one.name, other.name), km, ohm_per_km)


def _whole_route(one: Line, other: Line, key: str) -> list[Stretch]:
    """In percent. Only the ends that two lines share tell which way they run."""
    ends, other_ends = ((line.first_node, max(line.nodes, key=line.node_km)) for line in (one, other))
    if set(ends) != set(other_ends):
        raise SettingsError(f"{key}.km: is missing; only lines with the same two ends are coupled all the way")
    return [(0, 100), (0, 100) if ends == other_ends else (100, 0)]


def _stretch(line: Line, typed: Stretch, table: CouplingTable, key: str) -> Stretch:
    length_km = line.length_km
    unit, whole = ("km", length_km) if table.km else ("percent", 100.0)
    start, end = (min(each, whole) * (length_km / whole) for each in typed)
    if max(typed) > (1 + SAME_KM) * whole or start == end:
        raise SettingsError(
            f"{key}.{unit}: {typed[0]:g} to {typed[1]:g} is no stretch of {line.name}, of {length_km:g} km"
        )
    return min(start, length_km), min(end, length_km)
