"""`rtlocator import-grid`: a grid's settings from a planning model or a spreadsheet."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class LengthUnit(StrEnum):
    KM = "km"
    MI = "mi"


def register(app: typer.Typer) -> None:
    app.command("import-grid")(import_grid)


def import_grid(
    files: Annotated[
        list[Path],
        typer.Argument(help="A PSS/E RAW file and its SEQ, CGMES files or their zip, pandapower's JSON, or a CSV."),
    ],
    out: Annotated[Path, typer.Option(help="The settings file to write, for your own to include.")],
    frequency_hz: Annotated[float | None, typer.Option(help="For a model that does not state it.")] = None,
    length_unit: Annotated[LengthUnit | None, typer.Option(help="For a model that does not state it.")] = None,
) -> None:
    """Write a grid's settings from a planning model or a spreadsheet of lines, and say what was assumed."""
    from rtlocator.importing.reading import FREQUENCIES_HZ, import_model
    from rtlocator.importing.writing import write_settings
    from rtlocator.model.errors import SettingsError
    from rtlocator.settings.tower_headings import KM_BY_UNIT

    low, high = FREQUENCIES_HZ
    if frequency_hz is not None and not low <= frequency_hz <= high:
        raise SettingsError(f"--frequency-hz {frequency_hz:g}: must be from {low:g} to {high:g}")
    imported = import_model(files, frequency_hz, KM_BY_UNIT[length_unit] if length_unit else None)
    written = write_settings(imported, out)
    print(f"Wrote {', '.join(map(str, written))} ({imported.counts}).", *imported.notes, sep="\n")
