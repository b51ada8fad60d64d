"""pandapower's JSON as plain tables. Its own loader imports and calls what a file names, so it is not used."""

import json
from typing import Any

from rtlocator.importing.pandapower_tables import TABLES, Row, Tables
from rtlocator.model.errors import FormatError


def read_tables(text: str) -> tuple[Tables, Any]:
    """With the frequency."""
    outer = _parsed(text)
    if not isinstance(outer, dict) or outer.get("_class") != "pandapowerNet":
        raise FormatError("is JSON, but no network that pandapower's to_json wrote")
    net = _parsed(outer.get("_object"))
    if not isinstance(net, dict) or "bus" not in net:
        raise FormatError("has no table of buses")
    frequency = net.get("f_hz")
    frequency = frequency.get("_object") if isinstance(frequency, dict) else frequency  # as one of numpy's numbers
    return {name: _rows(name, net[name]) for name in TABLES if name in net}, frequency


def _rows(name: str, table: Any) -> list[Row]:
    try:
        frame = _parsed(table["_object"])
        return [
            Row(name, index, dict(zip(frame["columns"], cells, strict=True)))
            for index, cells in zip(frame["index"], frame["data"], strict=True)
        ]
    except (LookupError, TypeError, ValueError):
        raise FormatError(f"its table {name} is not laid out as pandapower's to_json writes it") from None


def _parsed(value: Any) -> Any:
    try:
        return json.loads(value) if isinstance(value, str) else value
    except RecursionError:
        raise FormatError("is nested too deeply") from None
    except ValueError as error:
        raise FormatError(f"is not valid JSON: {error}") from None
