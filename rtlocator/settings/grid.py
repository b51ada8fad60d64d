"""The `[grid]` table becomes a `Grid`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from rtlocator.model.errors import SettingsError
from rtlocator.model.grid import Bus, Grid, Transformer
from rtlocator.model.line import Line, Terminal
from rtlocator.model.text import quoted
from rtlocator.settings.bay_names import SAME_VOLTAGE
from rtlocator.settings.couplings import build_couplings
from rtlocator.settings.grid_schema import BusTable, GridTable
from rtlocator.settings.line import build_source, build_terminal, refuse_twins
from rtlocator.settings.schema import RecorderTable
from rtlocator.settings.substations import BayTerminal, Substation, substations
from rtlocator.settings.transformers import build_transformers

_SHARED_WITH_BAYS = tuple(key for key in RecorderTable.model_fields if key not in ("input", "channels"))


def build_grid(table: GridTable, lines: Mapping[str, Line]) -> Grid:
    """Its lines are those with a node at a bus, and their terminals there default to the bus's recorder."""
    refuse_twins(table.buses, "grid.buses")
    buses = {name: _bus(name, each) for name, each in table.buses.items()}
    _check_nodes(lines, buses)
    own = {name: line for name, line in lines.items() if not buses.keys().isdisjoint(line.nodes)}
    if not own:
        raise SettingsError("grid: no line ends at one of its buses; a node is at the bus that has its name")
    first = next(iter(own.values()))
    for line in own.values():
        if (line.frequency_hz, line.rotation) != (first.frequency_hz, first.rotation):
            raise SettingsError(f"lines.{line.name}: its frequency_hz or rotation is not that of {first.name}")
    transformers = build_transformers(table.transformers, buses)
    stations = substations(buses, own.values(), transformers)
    recorded: list[Line | Transformer] = [*own.values(), *transformers]
    sharing = Counter(node for each in recorded for node, terminal in each.terminals.items() if not terminal.inputs)

    def as_bays(of: Line | Transformer) -> dict[str, Terminal]:
        return {
            node: _bay(each, of.name, buses[node], stations[node], sharing[node]) if node in buses else each
            for node, each in of.terminals.items()
        }

    own |= {name: replace(line, terminals=as_bays(line)) for name, line in own.items() if line.terminals}
    transformers = [replace(each, terminals=as_bays(each)) for each in transformers]
    for name, bus in buses.items():
        if bus.recorder:
            buses[name] = replace(bus, recorder=BayTerminal(**vars(bus.recorder), substation=stations[name]))
    return Grid(buses, own, tuple(transformers), build_couplings(table.couplings, own))


def _bus(name: str, table: BusTable) -> Bus:
    key = f"grid.buses.{name}"
    if (table.latitude_deg is None) != (table.longitude_deg is None):
        raise SettingsError(f"{key}: latitude_deg and longitude_deg go together")
    if table.earthing_ohm is not None and (table.earthing_ohm.real < 0 or not table.earthing_ohm):
        raise SettingsError(f"{key}.earthing_ohm: must be above 0, and R must not be negative")
    if role := next((role for role in table.channels if not role.startswith("v")), None):
        raise SettingsError(f"{key}.channels.{role}: a bus has only voltages; name this at a line's terminal")
    is_recorded = any(value for key, value in table.stated().items() if key in RecorderTable.model_fields)
    return Bus(
        name=name,
        voltage_kv=table.voltage_kv,
        source=build_source(table.source, f"{key}.source") if table.source else None,
        load_mva=table.load_mva,
        earthing_ohm=table.earthing_ohm,
        recorder=replace(build_terminal(name, table, key), voltages_only=True) if is_recorded else None,
        latitude_deg=table.latitude_deg,
        longitude_deg=table.longitude_deg,
    )


def _check_nodes(lines: Mapping[str, Line], buses: Mapping[str, Bus]) -> None:
    by_folded = {name.casefold(): name for name in buses}
    for line in lines.values():
        for node in line.nodes:
            bus = buses.get(node)
            if bus is None and node.casefold() in by_folded:  # the line would hang loose, and nothing would say so
                cause = f"{quoted(node)} is no bus; did you mean {quoted(by_folded[node.casefold()])}?"
                raise SettingsError(f"lines.{line.name}.sections: {cause}")
            if bus and abs(line.voltage_kv / bus.voltage_kv - 1) > SAME_VOLTAGE:
                cause = f"is {line.voltage_kv:g}, but its node {bus.name} is at a bus of {bus.voltage_kv:g} kV"
                raise SettingsError(f"lines.{line.name}.voltage_kv: {cause}")


def _bay(terminal: Terminal, name: str, bus: Bus, station: Substation, sharing: int) -> Terminal:
    """A terminal with no input of its own is a bay of its bus's recorder."""
    values = {**vars(terminal), "bay": name}
    if bus.recorder and not terminal.inputs:
        values |= {key: values[key] or getattr(bus.recorder, key) for key in (*_SHARED_WITH_BAYS, "inputs")}
        if bus.recorder.inputs:
            values |= {"has_bus_input": True, "shares_input": sharing > 1}
        if not any(role.startswith("v") for role in terminal.channels):
            values["channels"] = {**bus.recorder.channels, **terminal.channels}
    return BayTerminal(**values, substation=station)
