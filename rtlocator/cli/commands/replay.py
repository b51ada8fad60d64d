"""`rtlocator replay`: records played into the terminals' inputs."""

import sys
from pathlib import Path
from typing import Annotated

import typer

SPEEDS = (0.001, 1000.0)


def register(app: typer.Typer) -> None:
    app.command("replay")(replay)


def replay(
    settings: Annotated[Path, typer.Argument(help="The settings file that the service runs with.")],
    records: Annotated[list[str], typer.Argument(metavar="TERMINAL=FILE...", help="COMTRADE records or captures.")],
    line: Annotated[str | None, typer.Option(help="Which line, where the settings have several.")] = None,
    speed: Annotated[float, typer.Option(help="A multiple of real time.")] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Repeat until Ctrl-C or SIGTERM.")] = False,
) -> None:
    """Play records into the terminals' inputs, as their gateways would."""
    from rtlocator.model.errors import SettingsError
    from rtlocator.replay.player import play
    from rtlocator.replay.tracks import build_tracks, read_recording
    from rtlocator.service.process import run_until_signalled
    from rtlocator.settings.load import load_settings

    if not SPEEDS[0] <= speed <= SPEEDS[1]:
        raise SettingsError(f"--speed {speed:g}: must be from {SPEEDS[0]:g} to {SPEEDS[1]:g}")
    loaded = load_settings(settings)
    chosen = loaded.recorded_line(line)
    recordings = [read_recording(chosen, argument) for argument in records]
    tracks = build_tracks(chosen, recordings, loaded.path)

    def say(text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    run_until_signalled(lambda: play(tracks, speed=speed, loop=loop, say=say))
