"""`rtlocator run`: the service."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rtlocator.settings.load import Settings


def register(app: typer.Typer) -> None:
    app.command("run")(run)


def run(
    settings: Annotated[Path, typer.Argument(help="The settings file.")],
    shard: Annotated[
        str | None,
        typer.Option(
            metavar="I/N",
            help="Serve only part I of N of the lines, counting from 0. I may be a pod's name, as in rtlocator-2/4.",
        ),
    ] = None,
    http: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="In place of the setting `http`.")] = None,
    data_dir: Annotated[Path | None, typer.Option(help="In place of the setting `data_dir`.")] = None,
    log_json: Annotated[bool, typer.Option("--log-json", help="Log one JSON object a line.")] = False,
) -> None:
    """Locate faults in live streams, until Ctrl-C or SIGTERM. SIGHUP reloads the settings."""
    import asyncio

    from rtlocator.service.logs import logging_to_stderr
    from rtlocator.service.process import exit_now, on_hangup, run_until_signalled, tune_for_streaming

    tune_for_streaming()

    async def serve() -> None:
        asked = asyncio.Event()
        on_hangup(asked.set)
        chosen = _chosen_settings(settings, shard, http, data_dir)
        from rtlocator.service.service import Service

        await Service(chosen).run(reload=(asked, lambda: _chosen_settings(settings, shard, http, data_dir)))

    with logging_to_stderr(as_json=log_json):
        run_until_signalled(serve)
    exit_now()


def _chosen_settings(path: Path, shard: str | None, http: str | None, data_dir: Path | None) -> "Settings":
    from dataclasses import replace

    from rtlocator.model.address import split_host_and_port
    from rtlocator.model.errors import SettingsError
    from rtlocator.service.settings_check import check_service_settings
    from rtlocator.service.sharding import Shard
    from rtlocator.settings.load import load_settings

    part = Shard(0, 1) if shard is None else Shard.parse(shard)
    if http is not None:
        split_host_and_port(http)
    settings = load_settings(path)
    if not any(terminal.inputs for line in settings.lines.values() for terminal in line.terminals.values()):
        raise SettingsError(f'{path}: no terminal has an input, such as input = "zmq://127.0.0.1:5551/feeds/north/S"')
    check_service_settings(settings)
    overrides = {"http": http, "data_dir": data_dir and data_dir.absolute()}
    service = settings.service.model_copy(update={name: value for name, value in overrides.items() if value})
    lines = {name: line for name, line in settings.lines.items() if part.serves(name)}
    return replace(settings, service=service, lines=lines)
