"""What `check` found on a line, as a table for the terminal."""

from collections.abc import Iterator, Mapping
from typing import Any

from rtlocator.cli.analysis_table import analysis_rows
from rtlocator.cli.report_table import VERDICTS, finding_rows, print_table

Rows = Iterator[tuple[str, str]]
_CLOCK_STATES = {True: ", clock locked", False: ", clock not locked", None: ""}


def print_check(result: Mapping[str, Any]) -> None:
    count = len(result["findings"])
    found = f"{count} finding{'s' * (count > 1)}" if count else "no findings"
    where = " in the samples" if "terminals" in result else ""
    headline = f"{result['line']}: the settings are valid" + (f"; {found}{where}" if count or where else "")
    print_table(headline, _rows(result), is_alarming=bool(count))


def _rows(result: Mapping[str, Any]) -> Rows:
    yield from _settings_rows(result["settings"])
    for name, terminal in result.get("terminals", {}).items():
        yield from _terminal_rows(name, terminal, next(iter(result["terminals"])))
    if load_flow := result.get("load_flow"):
        yield "Frequency", f"{load_flow['frequency_hz']:.2f} Hz"
        yield from analysis_rows(load_flow)
    for event in result.get("events", ()):
        place = (
            ""
            if event["distance_km"] is None
            else f", {event['fault_type'] or 'a fault'} at {event['distance_km']:.3f} km"
        )
        yield "Event", f"{event['inception_time']}: {VERDICTS[event['verdict']]}{place}"
        if measured_s := event["measured_travel_time_s"]:
            yield (
                "Wave travel time",
                f"{1e6 * measured_s:.2f} µs measured, {1e6 * event['travel_time_s']:.2f} µs as set",
            )
    yield from finding_rows(result["findings"])


def _settings_rows(settings: Mapping[str, Any]) -> Rows:
    yield "Line", f"{settings['voltage_kv']:g} kV, {settings['frequency_hz']:g} Hz, rotation {settings['rotation']}"
    for section in settings["sections"]:
        z1, z0 = ("{:.4g} + j{:.4g}".format(*section[key]) for key in ("z1_ohm_per_km", "z0_ohm_per_km"))
        shunt, speed = (" (typical)" * section[f"{name}_is_typical"] for name in ("capacitance", "wave_speed"))
        yield (
            f"Section {section['name']}",
            f"{section['length_km']:g} km {section['kind']}, Z1 {z1}, Z0 {z0} Ω/km\n"
            f"C1 {section['c1_nf_per_km']:.4g} nF/km{shunt}, waves at {section['wave_speed_km_per_s']:.0f} km/s{speed}",
        )
    unfed = settings["terminals_without_input"]
    yield "Terminals", ", ".join(name + " (no live input)" * (name in unfed) for name in settings["terminals"])
    if settings["sources"]:
        yield "Sources", ", ".join(settings["sources"])
    if settings["towers"]:
        yield "Towers", str(settings["towers"])


def _terminal_rows(name: str, terminal: Mapping[str, Any], first: str) -> Rows:
    phasors = terminal.get("phasors", {})
    for stream in terminal["streams"]:
        heading = f"{stream['name'] or 'A stream'}: {stream['rate_hz']:.10g} a second{_CLOCK_STATES[stream['locked']]}"
        channels = {role: " + ".join(names) for role, names in stream["channels"].items()}
        width = max(map(len, channels.values()))
        rows = (f"{role:3} = {names:{width}}  {_phasor(role, phasors.get(role))}" for role, names in channels.items())
        yield f"Channels at {name}", "\n".join([heading, *map(str.rstrip, rows)])
    if phasors:
        yield f"Rotation at {name}", terminal["rotation"] or "not clear"
    if terminal.get("power_mw") is not None:
        yield f"Into the line at {name}", f"{terminal['power_mw']:z.2f} MW, {terminal['reactive_power_mvar']:z.2f} Mvar"
    if (offset_s := terminal.get("clock_offset_s")) is not None:
        offset = f"{1e3 * offset_s:+z.3f} ± {1e3 * terminal['clock_uncertainty_s']:.3f} ms"
        yield f"Clock at {name}", f"{offset} from that of {first}, give or take whole cycles"


def _phasor(role: str, phasor: Mapping[str, float] | None) -> str:
    if phasor is None:
        return ""
    size = f"{phasor['rms'] / 1e3:8.2f} kV" if role.startswith("v") else f"{phasor['rms']:8.1f} A "
    return f"{size} {phasor['angle_deg']:z7.1f}°"
