"""`rtlocator import-scl`: a terminal's settings from a substation's IEC 61850 configuration."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command("import-scl")(import_scl)


def import_scl(
    file: Annotated[Path, typer.Argument(help="An SCD, ICD, CID or other SCL file.")],
    stream: Annotated[str | None, typer.Option(metavar="SVID", help="Only this stream.")] = None,
    line: Annotated[str, typer.Option(help="The line's name in the settings.")] = "main",
    terminal: Annotated[str | None, typer.Option(help="The terminal's name in the settings, for one stream.")] = None,
    interface: Annotated[str, typer.Option(help="This machine's network interface on the process bus.")] = "eth0",
    frequency_hz: Annotated[
        float | None, typer.Option(help="The system's frequency, for a rate that the file gives per cycle.")
    ] = None,
) -> None:
    """List the sampled-values streams in an SCL file, and print a terminal's settings for each."""
    from rtlocator.cli.scl_settings import settings_text
    from rtlocator.formats.scl.streams import read_scl
    from rtlocator.formats.sv.rate import SYSTEM_FREQUENCIES_HZ
    from rtlocator.model.address import parse_input
    from rtlocator.model.errors import SettingsError
    from rtlocator.model.text import listed, quoted, suggestion

    if frequency_hz not in (None, *SYSTEM_FREQUENCIES_HZ):
        raise SettingsError(f"--frequency-hz {frequency_hz:g}: must be 50 or 60")
    if not (line + (terminal or "")).isprintable():
        raise SettingsError("--line and --terminal take printable names")
    url = parse_input(f"sv://{interface}").endpoint
    found = read_scl(file)
    chosen = [each for each in found if stream in (None, each.sv_id, each.control_block)]
    if not chosen:
        hint = suggestion(stream or "", [each.sv_id for each in found])
        raise SettingsError(f"{file}: no stream has the svID {quoted(stream)}; {hint}")
    if terminal and len(chosen) > 1:
        choices = listed(each.control_block if stream else each.sv_id for each in chosen)
        raise SettingsError(f"{file}: --terminal names one stream; choose with --stream from {choices}")
    print(settings_text(chosen, found, line=line, terminal=terminal, url=url, frequency_hz=frequency_hz))
