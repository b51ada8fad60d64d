"""Pydantic's findings in a user's words: the key, the cause and the nearest valid name."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from rtlocator.model.text import nearest, quoted, suggestion

MAX_SHOWN = 5
MORE = "and more"
_EXPECTED = {
    "float_type": "must be a number such as 1500.5, in the unit that its key names",
    "int_type": "must be a whole number",
    "string_type": "must be text in quotes",
    "bool_type": "must be true or false",
    "list_type": "must be a list (a list of tables has [[double brackets]])",
    "tuple_type": "must be a list",
    "dict_type": "must be a table",
    "model_type": "must be a table",
}
Location = Sequence[int | str]


def describe(error: ValidationError, root: type[BaseModel]) -> str:
    entries = error.errors(include_url=False)[:100]
    unknown = [entry["loc"] for entry in entries if entry["type"] == "extra_forbidden"]
    # A misspelt key is also a missing one: say it once.
    meant = {(*loc[:-1], nearest(str(loc[-1]), _keys_at(root, loc[:-1]))) for loc in unknown}
    mistakes = [
        f"{key_path(entry['loc'])}: {_cause(entry, root)}"
        for entry in entries
        if not (entry["type"] == "missing" and entry["loc"] in meant)
    ]
    more = [MORE] if len(mistakes) > MAX_SHOWN else []
    return "\n  ".join(mistakes[:MAX_SHOWN] + more)


def key_path(location: Location) -> str:
    """Such as lines.north.sections[2].length_km, where lists count from 1."""
    path = ""
    for part in location:
        if isinstance(part, int):
            path += f"[{part + 1}]"
        elif part != "[key]":
            path += "." + (part if re.fullmatch(r"[\w-]{1,64}", part) else quoted(part))
    return path.removeprefix(".")


def _cause(entry: Any, root: type[BaseModel]) -> str:
    kind, location, value = entry["type"], entry["loc"], entry["input"]
    if kind == "extra_forbidden" and location[-1] == "include":
        return "unknown key here; `include` goes at the top of the file, before the first table"
    if kind == "extra_forbidden":
        return f"unknown key; {suggestion(str(location[-1]), _keys_at(root, location[:-1]))}"
    if kind == "missing":
        return "is missing"
    if kind == "value_error":
        return str(entry["ctx"]["error"])
    if kind == "too_short":
        return "must not be empty"
    if kind == "too_long":
        return f"has more than the limit of {entry['ctx']['max_length']} entries"
    cause = _EXPECTED.get(kind) or re.sub(r"^(Input|String) should", "must", entry["msg"])
    may_be_secret = isinstance(value, list | dict) or location[0] == "service" or "input" in location
    return cause if may_be_secret else f"{cause}, not {quoted(value)}"


def _keys_at(root: type[BaseModel], location: Location) -> list[str]:
    model, parts = root, list(location)
    while parts:
        annotation = model.model_fields[str(parts.pop(0))].annotation
        if getattr(annotation, "__origin__", None) in (dict, list, tuple):
            parts = parts[1:]
        model = next(models_in(annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    for argument in get_args(annotation):
        yield from models_in(argument)
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
