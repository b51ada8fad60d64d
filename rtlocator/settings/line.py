"""A line's table becomes a `Line`."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line, Relay, Source, Terminal, Tolerances, Tower
from rtlocator.model.text import quoted, safe_name, suggestion
from rtlocator.settings.elements import series_elements, shunt_reactors
from rtlocator.settings.quantities import Quantities
from rtlocator.settings.schema import LineTable, RecorderTable, SourceTable, TerminalTable
from rtlocator.settings.sections import build_sections
from rtlocator.settings.towers import checked_towers, read_towers

MAX_SOURCE_OHM = 1e9  # an open circuit, for any purpose


def build_line(name: str, table: LineTable, folder: Path, notes: list[str]) -> Line:
    """What the user should know of how the line was read is added to `notes`."""
    key = f"lines.{name}"
    line = Line(
        name=name,
        frequency_hz=table.frequency_hz,
        voltage_kv=table.voltage_kv,
        sections=build_sections(table, f"{key}.sections"),
        terminals={
            node: build_terminal(node, each, f"{key}.terminals.{node}") for node, each in table.terminals.items()
        },
        sources={node: build_source(each, f"{key}.sources.{node}") for node, each in table.sources.items()},
        rotation=table.rotation,
        tolerances=Tolerances(**dict(table.tolerances or {})),
        wave_detector=table.wave_detector,
    )
    _check_nodes(line, key)
    if not (
        table.towers or table.towers_file or table.series_capacitors or table.series_reactors or table.shunt_reactors
    ):
        return line
    return replace(
        line,
        towers=_towers(line, table, folder, key, notes),
        series_elements=series_elements(line, table, key),
        shunt_reactors=shunt_reactors(line, table, key),
    )


def refuse_twins(names: Iterable[str], key: str) -> None:
    by_safe_name: dict[str, str] = {}
    for name in names:
        if (other := by_safe_name.setdefault(safe_name(name), name)) != name:
            raise SettingsError(
                f"{key}: {quoted(other)} and {quoted(name)} would both be {safe_name(name)} in topics and file names"
            )


def _check_nodes(line: Line, key: str) -> None:
    for group, nodes in (("terminals", line.terminals), ("sources", line.sources)):
        for node in nodes:
            if node not in line.nodes:
                raise SettingsError(f"{key}.{group}.{node}: no section has this node; {suggestion(node, line.nodes)}")
    refuse_twins(line.nodes, f"{key}.sections")
    for node in line.terminals:
        if len(line.sections_at(node)) > 1:
            raise SettingsError(
                f"{key}.terminals.{node}: sections meet at this node, and a terminal must be at an end; "
                "make each side a line of its own"
            )


def build_terminal(node: str, table: RecorderTable, key: str) -> Terminal:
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
    terminal = Terminal(
        name=node,
        inputs=tuple(table.input),
        stream=table.stream,
        channels={role: tuple(names) for role, names in table.channels.items()},
        sample_rate_hz=table.sample_rate_hz,
        sv_channels=tuple(table.sv_channels),
        vt_ratio=table.vt_ratio,
        recorded_voltages=table.recorded_voltages,
        pmu_class=table.pmu_class,
    )
    if not isinstance(table, TerminalTable) or table.model_fields_set <= RecorderTable.model_fields.keys():
        return terminal
    return replace(
        terminal,
        wave_delay_ns=table.wave_delay_ns,
        breaker_rating_cycles=table.breaker_rating_cycles,
        relays=tuple(Relay(**dict(relay)) for relay in table.relays),
        ct_ratio=table.ct_ratio,
        recorded_currents=table.recorded_currents,
    )


def build_source(table: SourceTable, key: str) -> Source:
    z1, z0 = (Quantities(table.stated(), key).source_ohm(sequence) for sequence in "10")
    if z1 is None:
        raise SettingsError(f"{key}.z1_ohm: is missing")
    for name, impedance in filter(None, (z1, z0)):
        # An unearthed network's zero-sequence impedance is capacitive.
        if impedance.real < 0 or (name == z1.key and impedance.imag < 0):
            raise SettingsError(f"{key}.{name}: R and X must not be negative")
        if not 0 < abs(impedance) <= MAX_SOURCE_OHM:
            raise SettingsError(f"{key}.{name}: must be above 0 and at most {MAX_SOURCE_OHM:g} ohm")
    return Source(z1.value, z0.value if z0 else None, table.power_mw)


def _towers(line: Line, table: LineTable, folder: Path, key: str, notes: list[str]) -> tuple[Tower, ...]:
    if table.towers_file is None:
        rows = [(f"{key}.towers[{number}]", Tower(**dict(tower))) for number, tower in enumerate(table.towers, 1)]
        return checked_towers(line, rows)
    if table.towers:
        raise SettingsError(f"{key}: towers and towers_file state the same thing; keep one")
    path = folder / os.fsdecode(table.towers_file.encode(errors="replace"))  # names on disk are UTF-8 in any locale
    try:
        return checked_towers(line, read_towers(path, line, notes))
    except SettingsError as error:
        raise SettingsError(f"{key}.towers_file: {error}") from None
