"""Several files' tables become one: a later file adds to, overrules or drops what an earlier one has."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache
from typing import Any, get_origin

from pydantic import BaseModel

from rtlocator.model.errors import SettingsError
from rtlocator.model.text import quoted, suggestion
from rtlocator.settings.grid_schema import CouplingTable, TransformerTable
from rtlocator.settings.includes import Layer
from rtlocator.settings.mistakes import models_in
from rtlocator.settings.origins import Origin, Traced
from rtlocator.settings.quantities import QUANTITY_BY_KEY
from rtlocator.settings.schema import LineTable, SectionTable, TerminalTable
from rtlocator.settings.spelling import folded, respelled

Model = type[BaseModel]
DEFAULTS: dict[str, Model] = {"lines": LineTable, "sections": SectionTable, "terminals": TerminalTable}
_NO_DEFAULT = ("sections", "terminals", "from", "to")  # these make an entry what it is
# Keys that state one thing. Whichever a later file uses takes the place of the others.
_THING_BY_KEY = {
    **QUANTITY_BY_KEY,
    **dict.fromkeys(("towers", "towers_file"), "towers"),
    **dict.fromkeys(("km", "percent"), "stretch"),
    **dict.fromkeys(("url", "url_file", "url_env"), "url"),
}


def merged(root: Model, layers: Sequence[Layer], notes: list[str]) -> Traced:
    merger, settings = _Merger(notes), Traced()
    defaults = {kind: Traced() for kind in DEFAULTS}
    for path, table in layers:
        table = _respelled(root, table, Origin(path))
        for kind, own in _defaults_in(table.pop("defaults", {}), Origin(path).at("defaults")):
            defaults[kind] = merger.table(DEFAULTS[kind], defaults[kind], own, Origin(path, ("defaults", kind)))
        settings = merger.table(root, settings, table, Origin(path))
    merger.finish(settings)
    if any(defaults.values()):
        _fill_lines(settings, defaults)
    return settings


class _Merger:
    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._dropped_lines: set[str] = set()

    def table(self, model: Model, base: Any, typed: dict[str, Any], origin: Origin) -> Traced:
        over = _respelled(model, typed, origin)
        base = base if isinstance(base, Traced) else Traced()
        restated = {_THING_BY_KEY[key] for key in over if key in _THING_BY_KEY and key not in base}
        result = Traced({key: value for key, value in base.items() if _THING_BY_KEY.get(key) not in restated})
        result.origins = (*base.origins, origin._replace(keys=over.keys()))
        for key, value in over.items():
            kind, inner = _shapes(model).get(key, (None, None))
            earlier = result.get(key)
            if kind is dict and isinstance(value, dict):
                value = self._by_name(inner, earlier, value, origin.at(key))
            elif kind is list and inner and inner in _IDENTITIES and isinstance(value, list):
                value = self._by_identity(inner, earlier, value, origin.at(key))
            elif kind is None and inner and isinstance(value, dict):
                value = self.table(inner, earlier, value, origin.at(key))
            result[key] = value
        return result

    def finish(self, settings: Traced) -> None:
        """A dropped line takes its couplings along. A line that is only amended has left the model, or is misspelt."""
        lines, grid = _tables_in(settings.get("lines")), settings.get("grid")
        for name, line in lines.items():
            if "sections" not in line or not all("from" in each for each in _tables_in(line["sections"]).values()):
                whole = [other for other, each in lines.items() if "sections" in each and other != name]
                cause = f"no file gives this line's sections with `from` and `to`; {suggestion(name, whole)}"
                raise SettingsError(f"{line.origins[-1]}: {cause}")
        if isinstance(grid, dict) and isinstance(grid.get("couplings"), list):
            gone = self._dropped_lines - lines.keys()
            grid["couplings"] = [each for each in grid["couplings"] if gone.isdisjoint(_coupled_lines(each))]

    def _by_name(self, model: Model | None, base: Any, over: dict[str, Any], origin: Origin) -> Traced:
        result = Traced(base if isinstance(base, Traced) else {})
        result.origins = (*getattr(base, "origins", ()), origin._replace(keys=over.keys()))
        for name, value in over.items():
            if model is None or not isinstance(value, dict):
                result[name] = value
            elif not _take_drop(value, origin.at(name)):
                result[name] = self.table(model, result.get(name), value, origin.at(name))
            elif result.pop(name, None) is None:
                self._notes.append(f"{origin.at(name)}: there is nothing of this name to drop")
            elif model is LineTable:
                self._dropped_lines.add(name)
        return result

    def _by_identity(self, model: Model, base: Any, over: list[Any], origin: Origin) -> list[Any]:
        entries = dict(enumerate(base if isinstance(base, list) else []))
        earlier: defaultdict[Hashable, list[int]] = defaultdict(list)
        for at, identities in _IDENTITIES[model](_tables_in(base)):
            for identity in identities:
                earlier[identity].append(at)
        added = []
        for number, value in enumerate(over):
            if not isinstance(value, dict):
                added.append(value)
                continue
            own = origin.at(number)
            is_dropped, value = _take_drop(value, own), _respelled(model, value, own)
            ((_, (identity, *_)),) = _IDENTITIES[model]({0: value})
            found = [at for at in earlier.get(identity, ()) if at in entries]
            if len(found) > 1 and not (is_dropped and model is CouplingTable):
                raise SettingsError(f"{own}: could mean {len(found)} earlier entries; {_TO_TELL_APART[model]}")
            if is_dropped:
                entries = {at: each for at, each in entries.items() if at not in found}
                self._notes += [] if found else [f"{own}: there is no such entry to drop"]
            elif found:
                entries[found[0]] = self.table(
                    model, entries[found[0]], _amendment(model, value, entries[found[0]]), own
                )
            else:
                added.append(self.table(model, None, value, own))
        return [*entries.values(), *added]


def _amendment(model: Model, value: dict[str, Any], base: dict[str, Any]) -> dict[str, Any]:
    """A section named from its other end keeps its direction, since distances count along it."""
    if model is SectionTable and "from" in base and "to" in base:
        return {key: each for key, each in value.items() if key not in ("from", "to")}
    if model is CouplingTable and value.keys().isdisjoint(("km", "percent")):
        return {key: each for key, each in value.items() if key != "lines"}
    return value


# For each entry of a list, what a later file may call it. The first is what the entry itself asks for.
Identities = Iterator[tuple[int, list[Hashable]]]


def _sections(tables: dict[int, Any]) -> Identities:
    for at, each in tables.items():
        ends = frozenset(str(each[key]) for key in ("from", "to") if key in each)
        yield at, [ends, frozenset()] if ends else [ends]


def _transformers(tables: dict[int, Any]) -> Identities:
    unnamed: Counter[str] = Counter()
    for at, each in tables.items():
        ends = str(each.get("from")), str(each.get("to"))
        if "name" in each:
            yield at, [str(each["name"]), ends]
        else:
            unnamed[name := "-".join(ends)] += 1
            yield at, [ends, name + f" #{unnamed[name]}" * (unnamed[name] > 1)]


def _couplings(tables: dict[int, Any]) -> Identities:
    return ((at, [_coupled_lines(each)]) for at, each in tables.items())


_IDENTITIES: dict[Model | None, Callable[[dict[int, Any]], Identities]] = {
    SectionTable: _sections,
    TransformerTable: _transformers,
    CouplingTable: _couplings,
}
_TO_TELL_APART: dict[Model, str] = {
    SectionTable: "give its `from` and `to`",
    TransformerTable: "give its `name`",
    CouplingTable: "drop them all with one entry, and list them anew after it",
}


def _coupled_lines(coupling: Any) -> frozenset[str]:
    names = coupling.get("lines") if isinstance(coupling, dict) else None
    return frozenset(map(str, names) if isinstance(names, list) else ())


def _take_drop(table: dict[str, Any], origin: Origin) -> bool:
    is_dropped = table.pop(next((key for key in table if key.casefold() == "drop"), "drop"), False)
    if not isinstance(is_dropped, bool):
        raise SettingsError(f"{origin}.drop: must be true or false")
    return is_dropped


def _defaults_in(typed: Any, origin: Origin) -> Iterator[tuple[str, dict[str, Any]]]:
    if not isinstance(typed, dict):
        raise SettingsError(f"{origin}: must be a table")
    for name, table in typed.items():
        if (kind := folded(name)) not in DEFAULTS or not isinstance(table, dict):
            raise SettingsError(f"{origin.at(name)}: defaults go in [defaults.{'], [defaults.'.join(DEFAULTS)}]")
        valid = [key for key in _shapes(DEFAULTS[kind]) if key not in _NO_DEFAULT]
        for key in _respelled(DEFAULTS[kind], table, origin.at(name)):
            if key not in valid:
                raise SettingsError(f"{origin.at(name)}: {quoted(key)} can have no default; {suggestion(key, valid)}")
        yield kind, table


def _fill_lines(settings: Traced, defaults: dict[str, Traced]) -> None:
    grid = settings.get("grid")
    transformers = _tables_in(grid.get("transformers") if isinstance(grid, dict) else None)
    lines = _tables_in(settings.get("lines"))
    for line in lines.values():
        _fill(line, defaults["lines"])
        for section in _tables_in(line.get("sections")).values():
            _fill(section, defaults["sections"])
    for each in (*lines.values(), *transformers.values()):
        for terminal in _tables_in(each.get("terminals")).values():
            _fill(terminal, defaults["terminals"])


def _fill(table: Traced, defaults: Traced) -> None:
    stated = {_THING_BY_KEY.get(key, key) for key in table}
    table.origins = (*(each for each in defaults.origins if not table.keys() >= set(each.keys)), *table.origins)
    for key, value in defaults.items():
        if _THING_BY_KEY.get(key, key) not in stated:
            table[key] = value
        elif key == "tolerances" and isinstance(value, Traced) and isinstance(table[key], Traced):
            _fill(table[key], value)


def _tables_in(group: Any) -> dict[Any, Traced]:
    """By name or by index. Whatever else was typed there is left for the schema to refuse."""
    entries = group.items() if isinstance(group, dict) else enumerate(group) if isinstance(group, list) else ()
    return {key: each for key, each in entries if isinstance(each, Traced)}


def _respelled(model: Model, table: dict[str, Any], origin: Origin) -> dict[str, Any]:
    try:
        return respelled(model, table)
    except ValueError as error:
        raise SettingsError(f"{origin}: {error}") from None


@cache
def _shapes(model: Model) -> dict[str, tuple[Any, Model | None]]:
    """By key: whether it holds a dict, a list or neither, and the table that is in it."""
    return {
        field.alias or name: (kind if (kind := get_origin(field.annotation)) in (dict, list) else None, inner)
        for name, field in model.model_fields.items()
        for inner in [next(models_in(field.annotation), None)]
    }
