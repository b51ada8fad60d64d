"""A `Line` as a settings file that needs no other file and holds no input or secret."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from rtlocator.model.line import Line, Section, Terminal
from rtlocator.settings.sections import TYPICAL


def line_toml(line: Line) -> str:
    key = f"lines.{toml_key(line.name)}"
    head: dict[str, Any] = {"frequency_hz": line.frequency_hz, "voltage_kv": line.voltage_kv, "rotation": line.rotation}
    head["wave_detector"] = None if line.wave_detector == "step" else line.wave_detector
    tables = [toml_table(f"[{key}]", head), toml_table(f"[{key}.tolerances]", asdict(line.tolerances))]
    tables += [toml_table(f"[[{key}.sections]]", _section(section)) for section in line.sections]
    tables += [
        toml_table(f"[{key}.terminals.{toml_key(node)}]", _terminal(each)) for node, each in line.terminals.items()
    ]
    tables += [toml_table(f"[{key}.sources.{toml_key(node)}]", asdict(each)) for node, each in line.sources.items()]
    for element in line.series_elements:
        group = "series_capacitors" if element.reactance_ohm < 0 else "series_reactors"
        entries = {"distance_km": element.distance_km, "reactance_ohm": abs(element.reactance_ohm)}
        tables.append(toml_table(f"[[{key}.{group}]]", {**entries, "section": element.section}))
    tables += [toml_table(f"[[{key}.shunt_reactors]]", asdict(reactor)) for reactor in line.shunt_reactors]
    tables += [toml_table(f"[[{key}.towers]]", asdict(tower)) for tower in line.towers]
    if not line.terminals:  # which only a line at a bus may lack
        tables.append(toml_table(f"[grid.buses.{toml_key(line.first_node)}]", {"voltage_kv": line.voltage_kv}))
    return "\n".join(tables)


def _section(section: Section) -> dict[str, Any]:
    """Typical values are left out, so that they read back as typical and keep their wider tolerance."""
    typical_c0 = section.capacitance_is_typical and section.c0_nf_per_km == TYPICAL[section.kind].c0_nf_per_km
    return {
        "from": section.start,
        "to": section.end,
        "kind": section.kind,
        "length_km": section.length_km,
        "z1_ohm_per_km": complex(section.z1_ohm_per_km),
        "z0_ohm_per_km": complex(section.z0_ohm_per_km),
        "z0m_ohm_per_km": complex(section.z0m_ohm_per_km) or None,
        "c1_nf_per_km": None if section.capacitance_is_typical else section.c1_nf_per_km,
        "c0_nf_per_km": None if typical_c0 else section.c0_nf_per_km,
        "wave_speed_km_per_s": None if section.wave_speed_is_typical else section.wave_speed_km_per_s,
    }


def _terminal(terminal: Terminal) -> dict[str, Any]:
    return {
        "stream": terminal.stream,
        "channels": terminal.channels or None,
        "sample_rate_hz": terminal.sample_rate_hz,
        "sv_channels": terminal.sv_channels or None,
        "wave_delay_ns": terminal.wave_delay_ns or None,
        "breaker_rating_cycles": terminal.breaker_rating_cycles,
        "relays": [asdict(relay) for relay in terminal.relays] or None,
        "ct_ratio": terminal.ct_ratio,
        "vt_ratio": terminal.vt_ratio,
        "recorded_currents": terminal.recorded_currents,
        "recorded_voltages": terminal.recorded_voltages,
        "pmu_class": terminal.pmu_class,
    }


def toml_table(header: str, entries: Mapping[str, Any]) -> str:
    return "\n".join([header, *_pairs(entries), ""])


def _pairs(entries: Mapping[str, Any]) -> list[str]:
    return [f"{toml_key(key)} = {_value(value)}" for key, value in entries.items() if value is not None]


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, complex):
        return _value([value.real, value.imag])
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    return repr(float(value))
