"""The `[grid]` table becomes a `Grid`."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

from rtlocator.model.errors import SettingsError
from rtlocator.model.grid import Bus, Connection, Coupling, Grid, Transformer, Winding
from rtlocator.model.line import Line, Terminal
from rtlocator.model.text import quoted, suggestion
from rtlocator.settings.grid_schema import BusTable, CouplingTable, GridTable, TransformerTable
from rtlocator.settings.line import build_source, build_terminal

TYPICAL_X_OVER_R = 35.0  # of a transformer of some hundred MVA
SAME_VOLTAGE = 0.15  # 220 and 230 kV are one level, and so are 380 and 420
SAME_KM = 0.02  # of a line's length: a stretch may end this far past it, since both are rounded
_WINDING = r"(YN|Y|D|ZN|Z|A)(\d{0,2})"


def build_grid(table: GridTable, lines: Mapping[str, Line]) -> Grid:
    """Its lines are those with a node at a bus, and their terminals there default to the bus's recorder."""
    buses = {name: _bus(name, each) for name, each in table.buses.items()}
    own = {name: _at_buses(line, buses) for name, line in lines.items() if not buses.keys().isdisjoint(line.nodes)}
    if not own:
        raise SettingsError("grid: no line ends at one of its buses; a node is at the bus that has its name")
    first = next(iter(own.values()))
    for line in own.values():
        if (line.frequency_hz, line.rotation) != (first.frequency_hz, first.rotation):
            raise SettingsError(f"lines.{line.name}: its frequency_hz or rotation is not that of {first.name}")
    counts: Counter[str] = Counter()
    transformers = []
    for number, each in enumerate(table.transformers, 1):
        name = each.name or f"{each.start}-{each.to}"
        counts[name] += 1
        name += f" #{counts[name]}" * (counts[name] > 1)
        transformers.append(_transformer(name, each, buses, f"grid.transformers[{number}]"))
    couplings = [_coupling(each, own, f"grid.couplings[{number}]") for number, each in enumerate(table.couplings, 1)]
    return Grid(buses, own, tuple(transformers), tuple(couplings))


def _bus(name: str, table: BusTable) -> Bus:
    key = f"grid.buses.{name}"
    if (table.latitude_deg is None) != (table.longitude_deg is None):
        raise SettingsError(f"{key}: latitude_deg and longitude_deg go together")
    if table.earthing_ohm is not None and (table.earthing_ohm.real < 0 or not table.earthing_ohm):
        raise SettingsError(f"{key}.earthing_ohm: must be above 0, and R must not be negative")
    return Bus(
        name=name,
        voltage_kv=table.voltage_kv,
        source=build_source(table.source, f"{key}.source") if table.source else None,
        load_mva=table.load_mva,
        earthing_ohm=table.earthing_ohm,
        recorder=replace(build_terminal(name, table, key), voltages_only=True)
        if table.input or table.channels
        else None,
        latitude_deg=table.latitude_deg,
        longitude_deg=table.longitude_deg,
    )


def _at_buses(line: Line, buses: Mapping[str, Bus]) -> Line:
    for bus in (buses[node] for node in line.nodes if node in buses):
        if abs(line.voltage_kv / bus.voltage_kv - 1) > SAME_VOLTAGE:
            cause = f"is {line.voltage_kv:g}, but its node {bus.name} is at a bus of {bus.voltage_kv:g} kV"
            raise SettingsError(f"lines.{line.name}.voltage_kv: {cause}")
    terminals = {node: _bay(each, buses.get(node), line.name) for node, each in line.terminals.items()}
    return replace(line, terminals=terminals)


def _bay(terminal: Terminal, bus: Bus | None, name: str) -> Terminal:
    """A terminal with no input of its own is a bay of its bus's recorder."""
    if bus is None:
        return terminal
    terminal = replace(terminal, bay=name)
    if bus.recorder is None or terminal.inputs:
        return terminal
    shared = ("stream", "sample_rate_hz", "sv_channels", "vt_ratio", "recorded_voltages", "pmu_class")
    defaults = {key: getattr(terminal, key) or getattr(bus.recorder, key) for key in shared}
    channels = {**bus.recorder.channels, **terminal.channels}
    return replace(terminal, inputs=bus.recorder.inputs, channels=channels, **defaults)


def _transformer(name: str, table: TransformerTable, buses: Mapping[str, Bus], key: str) -> Transformer:
    ends = [table.start, table.to, *filter(None, [table.tertiary])]
    for end in (*ends, *table.terminals, *table.neutral_ohm):
        if end not in buses:
            raise SettingsError(f"{key}: there is no bus {quoted(end)}; {suggestion(end, buses)}")
        if end not in ends:
            raise SettingsError(f"{key}: it has no winding at {quoted(end)}")
    if len(set(ends)) < len(ends):
        raise SettingsError(f"{key}: two of its windings are at one bus")
    x1 = _arms(table.x_percent, len(ends), f"{key}.x_percent")
    x0 = x1 if table.x0_percent is None else _arms(table.x0_percent, len(ends), f"{key}.x0_percent")
    r = [x / TYPICAL_X_OVER_R for x in x1]
    r = r if table.r_percent is None else _arms(table.r_percent, len(ends), f"{key}.r_percent", may_be_nil=True)
    windings = tuple(
        Winding(bus, *group, complex(r[at], x1[at]), complex(r[at], x0[at]), table.neutral_ohm.get(bus, 0j))
        for at, (bus, group) in enumerate(zip(ends, _vector_group(table.connection, len(ends), key), strict=True))
    )
    terminals = {
        bus: _bay(build_terminal(bus, each, f"{key}.terminals.{bus}"), buses[bus], name)
        for bus, each in table.terminals.items()
    }
    return Transformer(name, table.mva, windings, terminals)


def _arms(between: float | list[float], count: int, key: str, *, may_be_nil: bool = False) -> list[float]:
    """Each winding's part of the impedances between them. One of three may be negative."""
    values = between if isinstance(between, list) else [between]
    if len(values) != (1 if count == 2 else 3):
        wanted = "one number" if count == 2 else "three numbers with a tertiary: from-to, from-tertiary, to-tertiary"
        raise SettingsError(f"{key}: expected {wanted}")
    if not all(0 < value <= 10_000 or (may_be_nil and value == 0) for value in values):
        raise SettingsError(f"{key}: must be above 0 and at most 10000")
    return [values[0] / 2] * 2 if count == 2 else [sum(values) / 2 - opposite for opposite in reversed(values)]


def _vector_group(text: str, count: int, key: str) -> list[tuple[Connection, int]]:
    """As IEC 60076 writes it, with the windings in the order from, to, tertiary."""
    folded = re.sub(r"[\s,+-]", "", text).upper().replace("AUTO", "A")
    parts = re.findall(_WINDING, folded) if re.fullmatch(f"(?:{_WINDING})+", folded) else []
    if len(parts) != count or parts[0][0] == "A" or parts[0][1].strip("0"):
        example = "YNyn0, Dyn11 or YNd1" if count == 2 else "YNyn0d1 or YNa0d11"
        raise SettingsError(f"{key}.connection: {quoted(text)} is not a vector group of {count} windings, as {example}")
    group = []
    for letters, digits in parts:
        letters = parts[0][0] if letters == "A" else letters  # an autotransformer's windings share their neutral
        is_odd = (letters[0] == "Y") != (parts[0][0][0] == "Y")
        if int(digits or 0) > 11 or int(digits or 0) % 2 != is_odd:
            wanted = "an odd clock number, such as 1 or 11" if is_odd else "an even clock number, such as 0"
            raise SettingsError(f"{key}.connection: {quoted(text)}: {letters.lower()} needs {wanted}")
        group.append((cast(Connection, letters), int(digits or 0)))
    return group


def _coupling(table: CouplingTable, lines: Mapping[str, Line], key: str) -> Coupling:
    stretches = []
    for at, name in enumerate(table.lines):
        if name not in lines:
            raise SettingsError(f"{key}.lines: the grid has no line {quoted(name)}; {suggestion(name, lines)}")
        length_km = lines[name].length_km
        from_km, to_km = table.km[at] if table.km else (0.0, length_km)
        if not table.km and at and lines[name].first_node == lines[table.lines[0]].nodes[-1]:
            from_km, to_km = to_km, from_km
        if max(from_km, to_km) > (1 + SAME_KM) * length_km or min(from_km, length_km) == min(to_km, length_km):
            raise SettingsError(f"{key}.km: {from_km:g} to {to_km:g} is no stretch of {name}, of {length_km:g} km")
        stretches.append((min(from_km, length_km), min(to_km, length_km)))
    one, other = table.lines
    if one == other:
        raise SettingsError(f"{key}.lines: names one line twice")
    if any(
        abs(table.z0m_ohm_per_km) >= max(abs(s.z0_ohm_per_km) for s in lines[name].sections) for name in table.lines
    ):
        raise SettingsError(f"{key}.z0m_ohm_per_km: must be less than each line's own Z0 per km")
    return Coupling((one, other), (stretches[0], stretches[1]), table.z0m_ohm_per_km)
