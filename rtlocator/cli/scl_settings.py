"""An SCL file's streams as TOML: a list of them in comments, and then a terminal's table for each."""

import json
import re
from collections import Counter
from collections.abc import Sequence

from rtlocator.formats.scl.streams import ConfiguredStream
from rtlocator.formats.sv.channels import data_set
from rtlocator.formats.sv.rate import SYSTEM_FREQUENCIES_HZ
from rtlocator.model.roles import CURRENTS, VOLTAGES

_ADDRESS_FIELDS = ("MAC-Address", "APPID", "VLAN-ID")
_LONGEST_SHOWN = 129  # characters: the standard's longest svID and object reference


def settings_text(
    chosen: Sequence[ConfiguredStream],
    in_file: Sequence[ConfiguredStream],
    *,
    line: str,
    terminal: str | None,
    url: str,
    frequency_hz: float | None,
) -> str:
    rows = [("svID", "Control block", "Rate", "Values", *_ADDRESS_FIELDS), *map(_row, chosen)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    parts = ["\n".join(f"# {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in rows)]
    uses = Counter(stream.sv_id for stream in in_file)
    for number, stream in enumerate(chosen, 1):
        if stream.obstacle:
            parts.append(f"# {_shown(stream.control_block)} cannot be an input: {stream.obstacle}.")
            continue
        name = terminal or f"stream{number}"
        table = [f"[lines.{_key(line)}.terminals.{_key(name)}]", f"input = {_text(url)}"]
        table += ["# Another stream in the file has this svID: give each its own."] * (uses[stream.sv_id] > 1)
        table += [f"stream = {_text(stream.sv_id)}", *_rate(stream, frequency_hz), *_channels(stream)]
        parts.append("\n".join(table))
    return "\n\n".join(parts)


def _row(stream: ConfiguredStream) -> tuple[str, ...]:
    per_cycle = f"{stream.samples_per_cycle}/cycle" if stream.samples_per_cycle else ""
    rate = f"{stream.samples_per_s}/s" if stream.samples_per_s else per_cycle
    address = (stream.address.get(field, "") for field in _ADDRESS_FIELDS)
    cells = (stream.sv_id, stream.control_block, rate, str(len(stream.members) or ""), *address)
    return tuple(_shown(cell) or "-" for cell in cells)


def _rate(stream: ConfiguredStream, frequency_hz: float | None) -> list[str]:
    per_cycle = stream.samples_per_cycle
    if stream.samples_per_s:
        return [f"sample_rate_hz = {stream.samples_per_s}"]
    if per_cycle and frequency_hz:
        return [f"sample_rate_hz = {round(per_cycle * frequency_hz)}"]
    if per_cycle:
        either = ", ".join(f"{round(per_cycle * hz)} at {hz:g} Hz" for hz in SYSTEM_FREQUENCIES_HZ)
        return [f"# sample_rate_hz is {either}. Left out, it is found from the frames."]
    return []


def _channels(stream: ConfiguredStream) -> list[str]:
    rows = ["# The file does not name every phase. These are in the usual order: check them."] * stream.phases_by_order
    width = max(map(len, stream.channels)) + len('"",')
    rows.append("sv_channels = [")
    for name, member in zip(stream.channels, stream.members, strict=True):
        rows.append(
            f"    {_text(name) + ',':{width}}  # {_shown(member.reference)} {_shown(member.description)}".rstrip()
        )
    rows.append("]")
    described = data_set(stream.channels, 4 * len(stream.channels))
    names = [channel.name for channel in described.channels] if described else []
    firsts = [f'{role} = "{role.upper()}1"' for role in (*VOLTAGES, *CURRENTS) if f"{role.upper()}1" in names]
    if firsts:
        rows += ["# The stream has several sets. Choose this line's:", f"# channels = {{ {', '.join(firsts)} }}"]
    if any(" input " in name for name in names):
        rows.append('# Rename this line\'s inputs by their phases, as "IA" and "VA"; the file does not tell them.')
    return rows


def _shown(text: str) -> str:
    """Another's text, fit for one line of a comment."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_SHOWN])


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _text(key)
