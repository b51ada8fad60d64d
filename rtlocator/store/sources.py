"""Source impedances measured in earlier events, which stand in where the settings give none."""

import sqlite3
from dataclasses import replace
from pathlib import Path

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Source
from rtlocator.model.report import Report, in_json_types
from rtlocator.settings.load import parse_settings
from rtlocator.settings.writer import line_toml

_SEQUENCES = {"z0_ohm": 0, "z1_ohm": 1, "z2_ohm": 2}


def remember(connection: sqlite3.Connection, report: Report, *, is_latest: bool) -> None:
    """An older event only fills in what is not known."""
    query = f"INSERT OR {'REPLACE' if is_latest else 'IGNORE'} INTO sources VALUES (?, ?, ?, ?, ?)"
    for terminal, impedances in in_json_types((report.analysis or {}).get("sources") or {}).items():
        for key, sequence in _SEQUENCES.items():
            r_ohm, x_ohm = (impedances or {}).get(key) or (None, None)
            if r_ohm is not None and x_ohm is not None and x_ohm > 0:
                connection.execute(query, (report.line, terminal, sequence, r_ohm, x_ohm))


def remembered(connection: sqlite3.Connection, line: str) -> dict[str, Source]:
    """The latest behind each terminal. Z2 stands in for a Z1 that was never measured."""
    measured: dict[str, dict[int, complex]] = {}
    for row in connection.execute("SELECT * FROM sources WHERE line = ?", (line,)):
        measured.setdefault(row["terminal"], {})[row["sequence"]] = complex(row["r_ohm"], row["x_ohm"])
    return {
        name: Source(z1_ohm, ohms.get(0)) for name, ohms in measured.items() if (z1_ohm := ohms.get(1) or ohms.get(2))
    }


def settings_used(connection: sqlite3.Connection, line_name: str, settings_toml: str) -> str:
    """The settings with the remembered sources written in, since `locate` on the stored record remembers none."""
    if not (sources := remembered(connection, line_name)):
        return settings_toml
    try:
        line = parse_settings(settings_toml, Path()).line(line_name)
    except SettingsError:
        return settings_toml
    # A measured resistance can come out slightly negative, which settings may not be.
    added = {
        name: Source(_passive(source.z1_ohm), source.z0_ohm and _passive(source.z0_ohm))
        for name, source in sources.items()
        if name in line.nodes and name not in line.sources
    }
    if not added:
        return settings_toml
    remark = f"# The sources at {', '.join(added)} were measured in earlier events.\n"
    return remark + line_toml(replace(line, sources={**line.sources, **added}))


def _passive(impedance_ohm: complex) -> complex:
    return complex(max(impedance_ohm.real, 0.0), impedance_ohm.imag)
