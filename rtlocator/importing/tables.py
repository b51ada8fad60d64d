"""A model as the tables of a settings file, and a summary of what was assumed and left out."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from rtlocator.importing.buses import bus_table
from rtlocator.importing.lines import coupling_table, fits_a_line, line_table
from rtlocator.importing.model import Branch, Bus, Model, Transformer, check_count
from rtlocator.importing.topology import tidy
from rtlocator.importing.transformers import refer_spurs, transformer_table
from rtlocator.model.text import listed
from rtlocator.settings.writer import toml_key, toml_table

DIGITS = 7  # more than any model has, and few enough to hide the noise of conversion
NAMES_SHOWN = 5


class Imported(NamedTuple):
    tables: list[str]  # TOML, in order of name, so that two months' files can be compared
    counts: str
    notes: list[str]


def as_settings(model: Model, frequency_hz: float) -> Imported:
    for branch in model.branches:
        if not fits_a_line(branch):  # an equivalent's, which carries next to nothing
            model.left_out["branches of more ohms than any line has"].append(f"{branch.start.name}-{branch.end.name}")
    model.branches = list(filter(fits_a_line, model.branches))
    tidy(model)
    buses_with_lines = {bus for each in model.branches for bus in (each.start, each.end)}
    refer_spurs(model.transformers, buses_with_lines)
    tables = [_table(f"[grid.buses.{toml_key(each.name)}]", bus_table(each), each) for each in _by_name(model.buses)]
    for unit in _by_name(model.transformers):
        tables.append(_table("[[grid.transformers]]", transformer_table(unit, buses_with_lines), unit))
    for branch in _by_name(model.branches):
        tables.append(_table(f"[lines.{toml_key(branch.name)}]", line_table(branch, frequency_hz), branch))
    couplings = _couplings(model)
    if not any(bus.infeeds for bus in model.buses):
        model.assumed.append("nothing feeds this grid; give the buses their `source` in your own file")
    counts = f"buses: {len(model.buses)}, lines: {len(model.branches)}, transformers: {len(model.transformers)}"
    # A note becomes a comment, which a line break in a file's name would end.
    notes = ["".join(each if each.isprintable() else "?" for each in note) for note in _notes(model)]
    return Imported(tables + couplings, counts, notes)


def _couplings(model: Model) -> list[str]:
    """Each pair's in one piece of text: in a later file, a second stretch of two lines would overrule the first."""
    by_pair: defaultdict[tuple[str, ...], str] = defaultdict(str)
    in_service = set(model.branches)
    check_count(len(model.mutuals), "couplings")
    for mutual in model.mutuals:
        pair = tuple(sorted(each.name for each in mutual.branches))
        if not in_service.issuperset(mutual.branches):
            continue
        if table := coupling_table(mutual):
            by_pair[pair] += toml_table("[[grid.couplings]]", _rounded(table))
        else:
            model.left_out["couplings stronger than their lines' own Z0"].append(" with ".join(pair))
    return [by_pair[pair] for pair in sorted(by_pair)]


def _by_name(elements: list[Any]) -> list[Any]:
    return sorted(elements, key=lambda each: each.name)


def _table(header: str, entries: dict[str, Any], element: Bus | Branch | Transformer) -> str:
    comments = "".join(f"# Assumed: {each}.\n" for each in dict.fromkeys(element.assumed))
    sections = "".join(toml_table(f"[{header[:-1]}.sections]]", _rounded(each)) for each in entries.pop("sections", ()))
    return comments + toml_table(header, _rounded(entries)) + sections


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_rounded, value))
    if isinstance(value, complex):
        return _rounded([value.real, value.imag])
    return float(f"{value:.{DIGITS}g}") + 0.0 if isinstance(value, float) else value


def _notes(model: Model) -> Iterator[str]:
    yield from (f"Assumed: {each}." for each in model.assumed)
    for kind, elements in (("Buses", model.buses), ("Lines", model.branches), ("Transformers", model.transformers)):
        names: defaultdict[str, list[str]] = defaultdict(list)
        for element in _by_name(elements):
            for cause in dict.fromkeys(element.assumed):
                names[cause].append(element.name)
        yield from (f"{kind} {listed(each, NAMES_SHOWN)}: {cause}." for cause, each in names.items())
    yield from (f"Left out, {cause}: {listed(each, NAMES_SHOWN)}." for cause, each in model.left_out.items())
