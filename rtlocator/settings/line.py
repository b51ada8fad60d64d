"""A line's table becomes a `Line`."""

from dataclasses import replace
from pathlib import Path

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line, Relay, Source, Terminal, Tolerances, Tower
from rtlocator.model.text import quoted, suggestion
from rtlocator.settings.elements import series_elements, shunt_reactors
from rtlocator.settings.schema import LineTable, SourceTable, TerminalTable
from rtlocator.settings.sections import build_sections
from rtlocator.settings.towers import checked_towers, read_towers

MAX_SOURCE_OHM = 1e9


def build_line(name: str, table: LineTable, folder: Path) -> Line:
    key = f"lines.{name}"
    line = Line(
        name=name,
        frequency_hz=table.frequency_hz,
        voltage_kv=table.voltage_kv,
        sections=build_sections(table.sections, f"{key}.sections"),
        terminals={node: _terminal(node, each, f"{key}.terminals.{node}") for node, each in table.terminals.items()},
        sources={node: _source(each, f"{key}.sources.{node}") for node, each in table.sources.items()},
        rotation=table.rotation,
        tolerances=Tolerances(**dict(table.tolerances or {})),
        wave_detector=table.wave_detector,
    )
    _check_nodes(line, key)
    return replace(
        line,
        towers=_towers(line, table, folder, key),
        series_elements=series_elements(line, table, key),
        shunt_reactors=shunt_reactors(line, table, key),
    )


def _check_nodes(line: Line, key: str) -> None:
    for group, nodes in (("terminals", line.terminals), ("sources", line.sources)):
        for node in nodes:
            if node not in line.nodes:
                raise SettingsError(f"{key}.{group}.{node}: no section has this node; {suggestion(node, line.nodes)}")
    for node in line.terminals:
        if len(line.sections_at(node)) > 1:
            raise SettingsError(
                f"{key}.terminals.{node}: sections meet at this node, and a terminal must be at an end; "
                "make each side a line of its own"
            )


def _terminal(node: str, table: TerminalTable, key: str) -> Terminal:
    for role, names in table.channels.items():
        if len({name.removeprefix("-") for name in names}) < len(names):
            raise SettingsError(f"{key}.channels.{role}: names a channel twice, which would double or cancel it")
    role_by_names: dict[frozenset[str], str] = {}
    for role, names in table.channels.items():
        other = role if role.startswith("wave") else role_by_names.setdefault(frozenset(names), role)
        if other != role:
            raise SettingsError(f"{key}.channels.{role}: {quoted(names[0])} is already {other}")
    if len(set(table.input)) < len(table.input):
        raise SettingsError(f"{key}.input: names an input twice")
    return Terminal(
        name=node,
        inputs=tuple(table.input),
        stream=table.stream,
        channels={role: tuple(names) for role, names in table.channels.items()},
        sample_rate_hz=table.sample_rate_hz,
        sv_channels=tuple(table.sv_channels),
        wave_delay_ns=table.wave_delay_ns,
        breaker_rating_cycles=table.breaker_rating_cycles,
        relays=tuple(Relay(**dict(relay)) for relay in table.relays),
        ct_ratio=table.ct_ratio,
        vt_ratio=table.vt_ratio,
        recorded_currents=table.recorded_currents,
        recorded_voltages=table.recorded_voltages,
        pmu_class=table.pmu_class,
    )


def _source(table: SourceTable, key: str) -> Source:
    for name, impedance in (("z1_ohm", table.z1_ohm), ("z0_ohm", table.z0_ohm)):
        if impedance is None:
            continue
        # An unearthed network's zero-sequence impedance is capacitive.
        if impedance.real < 0 or (name == "z1_ohm" and impedance.imag < 0):
            raise SettingsError(f"{key}.{name}: R and X must not be negative")
        if not 0 < abs(impedance) <= MAX_SOURCE_OHM:
            raise SettingsError(f"{key}.{name}: must be above 0 and at most {MAX_SOURCE_OHM:g} ohm")
    return Source(table.z1_ohm, table.z0_ohm, table.power_mw)


def _towers(line: Line, table: LineTable, folder: Path, key: str) -> tuple[Tower, ...]:
    if table.towers_file is None:
        rows = [(f"{key}.towers[{number}]", Tower(**dict(tower))) for number, tower in enumerate(table.towers, 1)]
        return checked_towers(line, rows)
    if table.towers:
        raise SettingsError(f"{key}: towers and towers_file state the same thing; keep one")
    try:
        return checked_towers(line, read_towers(folder / table.towers_file))
    except SettingsError as error:
        raise SettingsError(f"{key}.towers_file: {error}") from None
