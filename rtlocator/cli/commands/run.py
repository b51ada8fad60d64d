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
    modbus: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="In place of the setting `modbus.listen`.")
    ] = None,
    reload_socket: Annotated[Path | None, typer.Option(help="Listen here for `rtlocator reload`.")] = None,
    log_json: Annotated[bool, typer.Option("--log-json", help="Log one JSON object a line.")] = False,
) -> None:
    """Locate faults in live streams, until Ctrl-C or SIGTERM. SIGHUP reloads the settings."""
    from contextlib import nullcontext
    from functools import partial

    from rtlocator.service.logs import logging_to_stderr
    from rtlocator.service.process import exit_now, on_hangup, run_until_signalled, tune_for_streaming
    from rtlocator.service.reloading import Reloads

    tune_for_streaming()

    async def serve() -> None:
        reloads = Reloads()
        on_hangup(reloads.ask)
        from rtlocator.service.sharding import ONLY_SHARD, Shard

        part = ONLY_SHARD if shard is None else Shard.parse(shard)
        read = partial(_chosen_settings, settings, http, data_dir, modbus)
        chosen = read()
        from rtlocator.service.service import Service

        async with reloads.listening(reload_socket) if reload_socket else nullcontext():
            await Service(chosen, shard=part).run(reload=(reloads, read))

    with logging_to_stderr(as_json=log_json):
        run_until_signalled(serve)
    exit_now()


def _chosen_settings(path: Path, http: str | None, data_dir: Path | None, modbus: str | None) -> "Settings":
    from dataclasses import replace

    from rtlocator.model.address import split_host_and_port
    from rtlocator.model.errors import SettingsError
    from rtlocator.service.settings_check import check_service_settings
    from rtlocator.settings.load import load_settings

    for address in (http, modbus):
        if address is not None:
            split_host_and_port(address)
    settings = load_settings(path)
    if not any(terminal.inputs for line in settings.watched.values() for terminal in line.terminals.values()):
        raise SettingsError(f'{path}: no terminal has an input, such as input = "zmq://127.0.0.1:5551/feeds/north/S"')
    check_service_settings(settings)
    scada = modbus and settings.service.modbus and settings.service.modbus.model_copy(update={"listen": modbus})
    overrides = {"http": http, "data_dir": data_dir and data_dir.absolute(), "modbus": scada}
    service = settings.service.model_copy(update={name: value for name, value in overrides.items() if value})
    return replace(settings, service=service)
