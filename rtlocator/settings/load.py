"""The settings file."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field, ValidationError

from rtlocator.model.errors import SettingsError
from rtlocator.model.grid import Grid
from rtlocator.model.line import Line
from rtlocator.model.service_settings import ServiceSettings
from rtlocator.model.text import listed, quoted, read_text, safe_name, suggestion
from rtlocator.settings.grid import build_grid
from rtlocator.settings.grid_schema import GridTable
from rtlocator.settings.includes import read_layers
from rtlocator.settings.line import build_line, refuse_twins
from rtlocator.settings.merging import merged
from rtlocator.settings.mistakes import MORE, describe
from rtlocator.settings.origins import Traced, located
from rtlocator.settings.schema import LineTable, Name, Table
from rtlocator.settings.spelling import folded, respelled
from rtlocator.settings.toml_text import MAX_BYTES
from rtlocator.settings.toml_text import parse_toml as parse_toml
from rtlocator.settings.writer import line_toml, toml_key

MAX_LINES = 30_000
MAX_RECORDED_LINES = 2000


class SettingsTable(Table):
    service: Annotated[ServiceSettings, BeforeValidator(partial(respelled, ServiceSettings))] = Field(
        default_factory=ServiceSettings
    )
    lines: dict[Name, LineTable] = Field(min_length=1, max_length=MAX_LINES)
    grid: GridTable | None = None
    # Both are taken out before the rest is judged. Listed here, they are suggested for a misspelling.
    include: None = None
    defaults: None = None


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
    layers = read_layers(text, path, notes)
    typed = layers[0].table
    if len(layers) > 1 or "defaults" in map(folded, typed):
        typed = merged(SettingsTable, layers, notes)

    def placed(mistakes: list[str]) -> list[str]:
        if isinstance(typed, Traced):
            return [located(each, typed) if each != MORE else each for each in mistakes]
        return [f"{path}: {mistakes[0]}", *mistakes[1:]]

    try:
        table = SettingsTable.model_validate(typed)
        refuse_twins(table.lines, "lines")
        lines = {name: build_line(name, line, path.parent, notes) for name, line in table.lines.items()}
        grid = build_grid(table.grid, lines) if table.grid else None
        lines = _recorded(lines, grid)
    except ValidationError as error:
        raise SettingsError("\n  ".join([*placed(describe(error, SettingsTable).split("\n  ")), *notes])) from None
    except SettingsError as error:
        raise SettingsError(placed([str(error)])[0]) from None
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
