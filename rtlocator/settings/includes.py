"""A settings file and those that it includes, read within limits and put in the order in which they apply."""

import os
import re
import stat
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from rtlocator.model.errors import SettingsError
from rtlocator.model.text import read_text
from rtlocator.settings.spelling import folded
from rtlocator.settings.toml_text import MAX_BYTES, parse_toml

MAX_DEPTH = 8  # a site's file, a region's, the imported one and its parts make four
MAX_FILES = 1000  # one for each substation of a large utility
MAX_TOTAL_BYTES = 32 * 2**20  # twice what the most lines and buses take
_FOLDER_INPUT = re.compile(r"\s*folder:\s*(?://)?(.+)", re.IGNORECASE)
_FILE_OPTION = re.compile(r"(?<=[?&#])(\w+_file=)(?!/|%2[fF])(?=[^&])")


class Layer(NamedTuple):
    path: Path
    table: dict[str, Any]  # without `include`, and with its relative paths starting from the first file's folder


def read_layers(text: str, path: Path, notes: list[str]) -> list[Layer]:
    """Each file comes after those that it includes, and so overrules them. One included twice is read once."""
    reader = _Reader(path.parent, notes)
    reader.add(text, path, Path(), ())
    return reader.layers


class _Reader:
    def __init__(self, root: Path, notes: list[str]) -> None:
        self.layers: list[Layer] = []
        self._root, self._notes = root, notes
        self._sizes: dict[str, int] = {}
        self._read: set[str] = set()

    def add(self, text: str, path: Path, folder: Path, chain: tuple[Path, ...]) -> None:
        """`folder` is the file's, from the first file's. `chain` has the files that led to it."""
        chain = (*chain, path)
        try:
            table = parse_toml(text)
            included = [folder / name for name in _take_includes(table)]
            # All are sized before any is parsed, so that a refusal is quick.
            identities = [self._admit(self._root / each, chain) for each in included]
        except SettingsError as error:
            raise SettingsError(f"{path}: {error}") from None
        for each, identity in zip(included, identities, strict=True):
            if identity not in self._read:
                self._read.add(identity)
                self.add(read_text(self._root / each, MAX_BYTES, self._notes), self._root / each, each.parent, chain)
        self.layers.append(Layer(path, table if folder == Path() else _rebased(table, "", folder)))

    def _admit(self, path: Path, chain: tuple[Path, ...]) -> str:
        """Returns what is the same for every path to the file."""
        try:
            status, identity = path.stat(), os.path.realpath(path)
        except (OSError, ValueError) as error:
            raise SettingsError(f"include: {path}: cannot be read: {getattr(error, 'strerror', error)}") from None
        if not stat.S_ISREG(status.st_mode):
            raise SettingsError(f"include: {path}: is not a file")
        if identity in map(os.path.realpath, chain):
            raise SettingsError(f"include: the files include each other: {' -> '.join(map(str, (*chain, path)))}")
        if len(chain) > MAX_DEPTH:
            raise SettingsError(f"include: files are nested deeper than the limit of {MAX_DEPTH}")
        self._sizes[identity] = status.st_size
        if len(self._sizes) > MAX_FILES or sum(self._sizes.values()) > MAX_TOTAL_BYTES:
            raise SettingsError(
                f"include: past the limit of {MAX_FILES} files, or {MAX_TOTAL_BYTES // 2**20} MiB in all"
            )
        return identity


def _take_includes(table: dict[str, Any]) -> list[str]:
    typed = table.pop(next((key for key in table if folded(key) == "include"), "include"), [])
    names = [typed] if isinstance(typed, str) else typed
    if not isinstance(names, list) or not all(isinstance(name, str) and name for name in names):
        raise SettingsError('include: must be a file or a list of files, as in include = ["model.toml"]')
    if len(names) > MAX_FILES:
        raise SettingsError(f"include: past the limit of {MAX_FILES} files")
    return [os.fsdecode(name.encode(errors="replace")) for name in names]  # names on disk are UTF-8 in any locale


def _rebased(value: Any, key: str, folder: Path) -> Any:
    if isinstance(value, dict):
        return {name: _rebased(each, name, folder) for name, each in value.items()}
    if isinstance(value, list):
        return [_rebased(each, key, folder) for each in value]
    if not isinstance(value, str) or not value:
        return value
    key, start = folded(key), os.fsencode(folder).decode(errors="replace")
    if key == "data_dir" or key.endswith("_file"):
        return str(Path(start, value))
    if key == "input" and (match := _FOLDER_INPUT.fullmatch(value)):
        return f"folder:{Path(start, match[1])}"
    if key in ("input", "publish"):
        return _FILE_OPTION.sub(lambda option: f"{option[1]}{quote(start)}/", value)
    return value
