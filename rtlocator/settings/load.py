"""The settings file."""

import re
import tomllib
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError

from rtlocator.model.errors import SettingsError
from rtlocator.model.grid import Grid
from rtlocator.model.line import Line
from rtlocator.model.service_settings import ServiceSettings
from rtlocator.model.text import listed, quoted, read_text, safe_name, suggestion
from rtlocator.settings.grid import build_grid
from rtlocator.settings.grid_schema import GridTable
from rtlocator.settings.line import build_line, refuse_twins
from rtlocator.settings.mistakes import describe
from rtlocator.settings.schema import LineTable, Name, Table
from rtlocator.settings.spelling import respelled
from rtlocator.settings.writer import line_toml, toml_key

MAX_BYTES = 4 * 2**20
MAX_LINES = 30_000
MAX_RECORDED_LINES = 2000
MAX_KEY_DEPTH = 32
# The TOML parser takes time and memory by the square of a dotted key's depth.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"\.(?:{_KEY_PART}\.){{{MAX_KEY_DEPTH}}}")


class SettingsTable(Table):
    service: Annotated[ServiceSettings, BeforeValidator(partial(respelled, ServiceSettings))] = Field(
        default_factory=ServiceSettings
    )
    lines: dict[Name, LineTable] = Field(min_length=1, max_length=MAX_LINES)
    grid: GridTable | None = None


@dataclass(frozen=True)
class Settings:
    service: ServiceSettings  # with its paths resolved
    lines: dict[str, Line]  # those with a terminal
    path: Path  # relative paths in the settings start from its folder
    text: str
    notes: tuple[str, ...] = ()  # what was guessed or left unused in reading them, for the user
    grid: Grid | None = None

    @property
    def all_lines(self) -> dict[str, Line]:
        return {**self.grid.lines, **self.lines} if self.grid else self.lines

    @property
    def watched(self) -> dict[str, Line]:
        """The lines that have a terminal, and the stubs of the grid's meters."""
        return self.lines | {name: meter.line for name, meter in (self.grid.meters if self.grid else {}).items()}

    def line(self, name: str | None = None) -> Line:
        """The named line, or the only one."""
        lines = self.all_lines
        if name is None:
            if len(lines) > 1:
                raise SettingsError(f"{self.path}: has several lines; choose with --line from {listed(lines)}")
            return next(iter(lines.values()))
        name = next((typed for typed in lines if safe_name(typed) == name), name)
        if name not in lines:
            raise SettingsError(f"{self.path}: has no line {quoted(name)}; {suggestion(name, lines)}")
        return lines[name]

    def recorded_line(self, name: str | None = None) -> Line:
        """As `line`, for work that needs a terminal."""
        line = self.line(name)
        if not line.terminals:
            table = f"[lines.{toml_key(line.name)}.terminals.{toml_key(line.first_node)}]"
            cause = f"has no terminal, so nothing records it; add one such as {table}, or choose another line"
            raise SettingsError(f"{self.path}: lines.{line.name}: {cause}")
        return line

    def line_toml(self, name: str | None = None) -> str:
        """A self-contained settings file for one line, with no inputs or secrets."""
        return line_toml(self.line(name))


def load_settings(path: Path | str) -> Settings:
    notes: list[str] = []
    return _settings(read_text(Path(path), MAX_BYTES, notes), Path(path), notes)


def parse_settings(text: str, folder: Path) -> Settings:
    """Settings that are in no file. `folder` is where their relative paths start."""
    return _settings(text.removeprefix("\ufeff"), folder / "settings.toml", [])


def _settings(text: str, path: Path, notes: list[str]) -> Settings:
    try:
        table = SettingsTable.model_validate(parse_toml(text))
        refuse_twins(table.lines, "lines")
        lines = {name: build_line(name, line, path.parent, notes) for name, line in table.lines.items()}
        grid = build_grid(table.grid, lines) if table.grid else None
        lines = _recorded(lines, grid)
    except ValidationError as error:
        raise SettingsError("\n  ".join([f"{path}: {describe(error, SettingsTable)}", *notes])) from None
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    return Settings(table.service.resolved(path.parent), lines, path, text, tuple(dict.fromkeys(notes)), grid)


def _recorded(lines: dict[str, Line], grid: Grid | None) -> dict[str, Line]:
    in_grid = grid.lines if grid else {}
    for name, line in lines.items():
        if not line.terminals and name not in in_grid:
            hint = "; only a line at one of the grid's buses needs none" if grid else ""
            raise SettingsError(f"lines.{name}.terminals: is missing{hint}")
    recorded = {name: in_grid.get(name, line) for name, line in lines.items() if line.terminals}
    if len(recorded) > MAX_RECORDED_LINES:
        raise SettingsError(f"lines: more than the limit of {MAX_RECORDED_LINES} have a terminal")
    return recorded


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
        (r"^\s*\[+[^]\"']*[^]\"'.\s] +[^]\"'.\s]", 'put a name with spaces in quotes, as in [lines."North Ridge"]'),
        (r"=\s*[\d.,]+\s*[∠∡<@]", 'put a polar value in quotes, as in "33.15∠81.7"'),
        (r"=\s*[\d.,]+\s*[+-]\s*(j\s*\d|[\d.,]+\s*j)", 'write an impedance as [0.06, 0.41] or "0.06+j0.41"'),
        (r"=\s*[\d.]+\s*[:/]\s*\d", 'put a ratio in quotes, as in "1200:5"'),
        (r"=\s*\[\s*-?\d+,\d", "use decimal points, as in [0.06, 0.41]"),
        (r"=\s*-?\d+,\d", "use a decimal point, not a comma, as in 40.5"),
        (r"[=\[,]\s*-?\.\d", "put a zero before the decimal point, as in 0.41"),
        (r"=\s*\(", "use square brackets, as in [0.06, 0.41]"),
        (r'"[^"]*\\', "put a path with backslashes in single quotes"),
        (r"=\s*[\d.]+\s*[A-Za-z]", "leave the unit out: it is in the key's name"),
        (r"=\s*[A-Za-z]", "put text in quotes"),
    ):
        if re.search(pattern, line):
            return f"; {hint}"
    return ""
