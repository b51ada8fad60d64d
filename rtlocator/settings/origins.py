"""Which file a merged table's key came from, so that a mistake is reported where it was typed."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from rtlocator.settings.mistakes import key_path


class Origin(NamedTuple):
    path: Path
    location: tuple[str | int, ...] = ()  # of the table in that file
    keys: Collection[str] = ()

    def at(self, part: str | int) -> "Origin":
        return Origin(self.path, (*self.location, part))

    def __str__(self) -> str:
        return f"{self.path}: {key_path(self.location)}" if self.location else str(self.path)


class Traced(dict[str, Any]):
    """A table with the tables that it was made from, the one that overrules last."""

    origins: tuple[Origin, ...] = ()


def located(mistake: str, root: Traced) -> str:
    """`mistake` starts with a key of the merged settings. It gets the file, and the key as that file counts it."""
    table, rest = root, "." + mistake
    node: Any = root
    remainder = rest
    while step := _step(node, remainder):
        node, remainder = node[step[0]], step[1]
        if isinstance(node, Traced):
            table, rest = node, remainder
    step = _step(table, rest)
    origins = [each for each in table.origins if step and step[0] in each.keys][-1:] or table.origins
    *others, last = origins
    also = f" (also in {', '.join(dict.fromkeys(map(str, others)))})" if others and table is not root else ""
    return f"{last.path}: {(key_path(last.location) + rest).removeprefix('.')}{also}"


def _step(node: Any, rest: str) -> tuple[Any, str] | None:
    """The key or index with which `rest` begins, and what follows it."""
    if isinstance(node, list) and (index := re.match(r"\[(\d+)]", rest)) and 0 < int(index[1]) <= len(node):
        return int(index[1]) - 1, rest[index.end() :]
    if isinstance(node, dict):
        for key in sorted(node, key=len, reverse=True):  # since a name may hold a dot
            for shown in (f".{key}", f".{key_path([key])}"):
                if rest.startswith(shown) and rest[len(shown) :][:1] in (".", "[", ":"):
                    return key, rest[len(shown) :]
    return None
