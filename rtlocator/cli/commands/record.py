"""`rtlocator record`: a line's live inputs captured to files."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command("record")(record)


def record(
    settings: Annotated[Path, typer.Argument(help="The settings file.")],
    captures: Annotated[
        list[str], typer.Argument(metavar="TERMINAL=FILE...", help="The captures to write, which must not exist yet.")
    ],
    line: Annotated[str | None, typer.Option(help="Which line, where the settings have several.")] = None,
    seconds: Annotated[float | None, typer.Option(help="How long; without it, until Ctrl-C or SIGTERM.")] = None,
) -> None:
    """Capture a line's live inputs bit for bit, for `replay`, `locate` and `inspect`."""
    from rtlocator.inputs.direct.recorder import Recorder
    from rtlocator.model.errors import SettingsError
    from rtlocator.service.logs import logging_to_stderr
    from rtlocator.service.process import exit_now, run_until_signalled
    from rtlocator.settings.load import load_settings

    if seconds is not None and not seconds > 0:
        raise SettingsError(f"--seconds {seconds:g}: must be above 0")
    files: dict[str, list[Path]] = {}
    for argument in captures:
        terminal, _, path = argument.partition("=")
        if not (terminal and path):
            raise SettingsError(f"{argument!r}: give each capture as TERMINAL=FILE, such as S=s.capture")
        files.setdefault(terminal, []).append(Path(path).expanduser())
    loaded = load_settings(settings)
    recorder = Recorder(loaded, loaded.recorded_line(line), files)
    print("Recording " + (f"for {seconds:g} s." if seconds else "until Ctrl-C."), file=sys.stderr)
    with logging_to_stderr():
        run_until_signalled(lambda: recorder.record(seconds or math.inf))
    print("\n".join(recorder.summary()))
    exit_now()
