"""`rtlocator inspect`: the streams and channels in a file."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rtlocator.formats.relay_header import RelayLine
    from rtlocator.model.stream import Stream

_CLOCK_WORDS = {True: "locked", False: "not locked", None: "lock not stated"}


def register(app: typer.Typer) -> None:
    app.command("inspect")(inspect)


def inspect(
    file: Annotated[
        Path, typer.Argument(help="A COMTRADE record, an SEL .cev, a pcap, or a capture made by `record`.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
) -> None:
    """Show the streams and channels in a file."""
    from rtlocator.formats.files import read_streams

    streams = read_streams(file)
    if as_json:
        print(json.dumps({"streams": [_described(stream) for stream in streams]}))
        return
    for stream in streams:
        _print_table(stream)


def _described(stream: "Stream") -> dict[str, Any]:
    return {
        "name": stream.name,
        "kind": stream.kind,
        "rate_hz": stream.rate_hz,
        "count": stream.count,
        "channels": [
            {"name": channel.name, "unit": channel.unit, "mean_abs": mean}
            for channel, mean in zip(stream.channels, stream.mean_abs, strict=True)
        ],
        "digital_channels": stream.blocks[0].digital_names if stream.blocks else (),
        "notes": stream.notes,
        **_from_header(stream),
    }


def _from_header(stream: "Stream") -> dict[str, Any]:
    from rtlocator.formats.record import Record

    if not isinstance(stream, Record):
        return {"relay_locations": [], "line_settings": None}
    return {
        "relay_locations": [place._asdict() for place in stream.header.places],
        "line_settings": _settings_toml(stream.header.line) if stream.header.line else None,
    }


def _settings_toml(line: "RelayLine") -> str:
    """To paste into a settings file."""
    length = f"length_km = {line.length_km:.6g}" if line.length_km else "# length_km: the header does not give it"
    ohms = [
        f"{name}_secondary_ohm = {{ magnitude = {magnitude:g}, angle_deg = {angle_deg:g} }}"
        for name, (magnitude, angle_deg) in (("z1", line.z1), ("z0", line.z0))
    ]
    ratios = [
        f"{key} = {ratio:g}" for key, ratio in (("ct_ratio", line.ct_ratio), ("vt_ratio", line.vt_ratio)) if ratio
    ]
    section = ["[[lines.main.sections]]", 'from = "S"', 'to = "R"', length, *ohms]
    return "\n".join([*section, "", "[lines.main.terminals.S]", *ratios, ""])


def _print_table(stream: "Stream") -> None:
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)
    heading = f"{stream.name or 'unnamed'} ({stream.kind}): {stream.count} samples at {stream.rate_hz:.10g} Hz"
    console.print(_printable(heading), style="bold")
    if stream.blocks:
        first, last = stream.blocks[0], stream.blocks[-1]
        seconds, nanoseconds = divmod(first.t_ns, 10**9)
        start = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
        when = f"{start:%Y-%m-%d %H:%M:%S}.{nanoseconds:09d}" if stream.clock_known else "an unknown time"
        console.print(f"{(last.end_ns - first.t_ns) / 1e9:.6g} s from {when}; clock {_CLOCK_WORDS[first.locked]}")
    table = Table()
    for title in ("Channel", "Phase", "Circuit", "Unit"):
        table.add_column(title, overflow="fold")
    table.add_column("Mean absolute value", justify="right")
    for channel, mean in zip(stream.channels, stream.mean_abs, strict=True):
        words = map(_printable, (channel.name, channel.phase, channel.circuit, channel.unit))
        table.add_row(*words, "no good sample" if mean is None else f"{mean:.6g}")
    console.print(table)
    if stream.blocks and stream.blocks[0].digital_names:
        changed = ", ".join(_changed_digitals(stream)) or "none"
        console.print(_printable(f"{len(stream.blocks[0].digital_names)} digital channels; changed: {changed}"))
    for note in stream.notes:
        console.print(_printable(f"Note: {note}"))
    header = _from_header(stream)
    for place in header["relay_locations"]:
        away = (
            f"{100 * place['share']:.4g} % of the line"
            if place["distance_km"] is None
            else f"{place['distance_km']:.6g} km"
        )
        console.print(f"The relay's own {place['method'] or 'fault'} location: {away}")
    if header["line_settings"]:
        console.print(
            f"The line as the relay has it, with its own end as S:\n\n{header['line_settings']}", soft_wrap=True
        )
    console.print()


def _changed_digitals(stream: "Stream") -> list[str]:
    import numpy as np

    names = stream.blocks[0].digital_names
    states = [block.digital for block in stream.blocks if block.digital is not None and block.digital_names == names]
    changed = np.any([(state != states[0][0]).any(axis=0) for state in states], axis=0)
    return [name for name, moved in zip(names, changed, strict=True) if moved]


def _printable(text: str) -> str:
    """Names come from the file, and must not steer the terminal."""
    return "".join(character if character.isprintable() else "\ufffd" for character in text)
