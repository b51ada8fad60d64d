"""`rtlocator constants`"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Earth(StrEnum):
    CARSON = "carson"
    MODIFIED_CARSON = "modified-carson"
    DERI = "deri"


def register(app: typer.Typer) -> None:
    app.command("constants")(constants)


def constants(
    geometry: Annotated[Path, typer.Argument(help="A TOML file with the conductors and their places on the tower.")],
    earth: Annotated[Earth, typer.Option(help="The model of the earth return.")] = Earth.CARSON,
) -> None:
    """Work out an overhead section's settings from its tower geometry."""
    from rtlocator.analysis.line_constants import line_constants
    from rtlocator.analysis.line_constants_file import load_geometry, section_toml

    tower = load_geometry(geometry)
    found = line_constants(tower.wires, tower.table.frequency_hz, tower.table.earth_resistivity_ohm_m, earth.value)
    print(section_toml(tower.table, found))
