"""A grid's transformer tables become star equivalents."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import cast

from rtlocator.model.errors import SettingsError
from rtlocator.model.grid import Bus, Connection, Transformer, Winding
from rtlocator.model.text import quoted, suggestion
from rtlocator.settings.grid_schema import TransformerTable
from rtlocator.settings.line import build_terminal

TYPICAL_X_OVER_R = 35.0  # of a transformer of some hundred MVA
MAX_PERCENT = 10_000  # a station transformer of 0.1 MVA, stated on 100 MVA
_WINDING = r"(YN|Y|D|ZN|Z|A)([0-9]{0,2})"


def build_transformers(tables: Sequence[TransformerTable], buses: Mapping[str, Bus]) -> list[Transformer]:
    unnamed: Counter[str] = Counter()
    transformers: dict[str, Transformer] = {}
    for number, table in enumerate(tables, 1):
        key, name = f"grid.transformers[{number}]", table.name or f"{table.start}-{table.to}"
        if not table.name:
            unnamed[name] += 1
            name += f" #{unnamed[name]}" * (unnamed[name] > 1)
        if name in transformers:
            raise SettingsError(f"{key}.name: another transformer is named {quoted(name)}")
        transformers[name] = _transformer(name, table, buses, key)
    return list(transformers.values())


def split_vector_group(text: str) -> list[tuple[str, str]]:
    """Each winding's letters in capitals, and its clock number if it has one. Empty for what is no vector group."""
    folded = re.sub(r"[\s,+-]", "", text[:64]).upper().replace("AUTO", "A")
    return re.findall(_WINDING, folded) if re.fullmatch(f"(?:{_WINDING})+", folded) else []


def is_passive(between: Sequence[float]) -> bool:
    """Whether three windings can have these reactances between them: their roots must make a triangle."""
    roots = [math.sqrt(each) for each in between]
    return len(roots) == 1 or 2 * max(roots) < sum(roots)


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
    r = r if table.r_percent is None else _arms(table.r_percent, len(ends), f"{key}.r_percent", is_resistance=True)
    group = _vector_group(table.connection, [buses[end] for end in ends], f"{key}.connection")
    windings = tuple(
        Winding(bus, *group[at], complex(r[at], x1[at]), complex(r[at], x0[at]), table.neutral_ohm.get(bus, 0j))
        for at, bus in enumerate(ends)
    )
    for each in windings:
        if each.neutral_ohm and not each.connection.endswith("N"):
            raise SettingsError(
                f"{key}.neutral_ohm.{each.bus}: this winding is {each.connection}, with no earthed neutral"
            )
        if min(each.neutral_ohm.real, each.neutral_ohm.imag) < 0:
            raise SettingsError(f"{key}.neutral_ohm.{each.bus}: R and X must not be negative")
    terminals = {bus: build_terminal(bus, each, f"{key}.terminals.{bus}") for bus, each in table.terminals.items()}
    return Transformer(name, table.mva, windings, terminals)


def _arms(between: list[float], count: int, key: str, *, is_resistance: bool = False) -> list[float]:
    """Each winding's part of the impedances between them. One of three may be negative."""
    if len(between) != (1 if count == 2 else 3):
        wanted = "one number" if count == 2 else "three numbers with a tertiary: from-to, from-tertiary, to-tertiary"
        raise SettingsError(f"{key}: expected {wanted}")
    if not all(0 < value <= MAX_PERCENT or (is_resistance and value == 0) for value in between):
        raise SettingsError(f"{key}: must be above 0 and at most {MAX_PERCENT}")
    if not is_resistance and not is_passive(between):
        raise SettingsError(f"{key}: no transformer has one so far above the other two; state all three on `mva`")
    return [between[0] / 2] * 2 if count == 2 else [sum(between) / 2 - opposite for opposite in reversed(between)]


def _vector_group(text: str, buses: Sequence[Bus], key: str) -> list[tuple[Connection, int]]:
    """As IEC 60076 writes it, with the windings in the order from, to, tertiary."""
    parts = split_vector_group(text)
    if len(parts) != len(buses) or parts[0][0] == "A" or parts[0][1].strip("0"):
        example = "YNyn0, Dyn11 or YNd1" if len(buses) == 2 else "YNyn0d1 or YNa0d11"
        raise SettingsError(f"{key}: {quoted(text)} is not a vector group of {len(buses)} windings, as {example}")
    first, group = parts[0][0], list[tuple[Connection, int]]()
    for letters, digits in parts:
        clock = int(digits or 0)
        if letters == "A" and (first[0] != "Y" or clock):
            raise SettingsError(f"{key}: {quoted(text)}: an autotransformer is YNa0 or Ya0")
        letters = first if letters == "A" else letters  # an autotransformer's windings share their neutral
        is_odd = (letters[0] == "Y") != (first[0] == "Y")
        if clock > 11 or clock % 2 != is_odd:
            wanted = "an odd clock number, such as 1 or 11" if is_odd else "an even clock number, such as 0"
            raise SettingsError(f"{key}: {quoted(text)}: {letters.lower()} needs {wanted}")
        group.append((cast(Connection, letters), clock))
    # A rating plate starts at the highest voltage, in capitals. Copied for a step-up, it would be read backwards.
    is_as_on_plate = text.lstrip()[0].isupper() and not text.isupper()
    if is_as_on_plate and buses[0].voltage_kv < buses[1].voltage_kv and group[0] != group[1]:
        raise SettingsError(
            f"{key}: {quoted(text)} starts with the high-voltage winding, but `from` is {buses[0].name}, the lower; "
            "exchange `from` and `to`, or start with the low-voltage winding in small letters, as in dYN11"
        )
    return group
