"""The settings file."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line
from rtlocator.model.service_settings import ServiceSettings
from rtlocator.model.text import listed, quoted, read_text, suggestion
from rtlocator.settings.line import build_line
from rtlocator.settings.mistakes import describe
from rtlocator.settings.schema import LineTable, Name, Table
from rtlocator.settings.writer import line_toml

MAX_BYTES = 4 * 2**20
MAX_LINES = 2000
MAX_KEY_DEPTH = 32
# The TOML parser takes time and memory by the square of a dotted key's depth.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"\.(?:{_KEY_PART}\.){{{MAX_KEY_DEPTH}}}")


class SettingsTable(Table):
    service: ServiceSettings = Field(default_factory=ServiceSettings)
    lines: dict[Name, LineTable] = Field(min_length=1, max_length=MAX_LINES)


@dataclass(frozen=True)
class Settings:
    service: ServiceSettings  # with its paths resolved
    lines: dict[str, Line]
    path: Path  # relative paths in the settings start from its folder
    text: str

    def line(self, name: str | None = None) -> Line:
        """The named line, or the only one."""
        if name is None:
            if len(self.lines) > 1:
                raise SettingsError(f"{self.path}: has several lines; choose with --line from {listed(self.lines)}")
            return next(iter(self.lines.values()))
        if name not in self.lines:
            raise SettingsError(f"{self.path}: has no line {quoted(name)}; {suggestion(name, self.lines)}")
        return self.lines[name]

    def line_toml(self, name: str | None = None) -> str:
        """A self-contained settings file for one line, with no inputs or secrets."""
        return line_toml(self.line(name))


def load_settings(path: Path | str) -> Settings:
    return _settings(read_text(Path(path), MAX_BYTES), Path(path))


def parse_settings(text: str, folder: Path) -> Settings:
    """Settings that are in no file. `folder` is where their relative paths start."""
    return _settings(text.removeprefix("\ufeff"), folder / "settings.toml")


def _settings(text: str, path: Path) -> Settings:
    try:
        table = SettingsTable.model_validate(parse_toml(text))
        lines = {name: build_line(name, line, path.parent) for name, line in table.lines.items()}
    except ValidationError as error:
        raise SettingsError(f"{path}: {describe(error, SettingsTable)}") from None
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    return Settings(table.service.resolved(path.parent), lines, path, text)


def parse_toml(text: str) -> dict[str, Any]:
    if len(text) > MAX_BYTES:
        raise SettingsError(f"larger than the limit of {MAX_BYTES // 2**20} MiB")
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise SettingsError(f"line {line}: a key is nested deeper than the limit of {MAX_KEY_DEPTH}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise SettingsError("lists or tables are nested too deeply") from None
    except ValueError as error:
        raise SettingsError(f"not valid TOML: {str(error)[:300]}{_typing_hint(text, str(error))}") from None


def _typing_hint(text: str, message: str) -> str:
    """The likely slip on the line at fault, which is not shown since it may hold a password."""
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1 if place else -1][:1000]
    for pattern, hint in (
        (r"[“”„‘’]", 'use straight quotes (")'),
        (r"[\u00a0\u202f\u200b]", "the line has a non-breaking or invisible space"),
        (r"[−–]", "use a plain minus sign (-)"),
        (r"=\s*-?\d+,\d", "use a decimal point, not a comma"),
        (r'"[^"]*\\', "put a path with backslashes in single quotes"),
        (r"=\s*[\d.]+\s*[A-Za-z]", "leave the unit out: it is in the key's name"),
        (r"=\s*[A-Za-z]", "put text in quotes"),
    ):
        if re.search(pattern, line):
            return f"; {hint}"
    return ""
