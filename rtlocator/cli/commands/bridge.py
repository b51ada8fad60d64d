"""`rtlocator bridge`: a direct input forwarded to ZeroMQ or MQTT."""

from typing import Annotated

import typer

MAX_BATCH_MS = 200  # well short of the silence after which a terminal counts as lost


def register(app: typer.Typer) -> None:
    app.command("bridge")(bridge)


def bridge(
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT...", help="A c37118://, c37118+udp:// or sv:// URL; two sv:// for PRP."),
    ],
    to: Annotated[str, typer.Option(metavar="URL", help="A zmq:// URL to bind, or an mqtt:// or mqtts:// one.")],
    stream: Annotated[
        list[str] | None, typer.Option(metavar="SVID", help="Forward only this sampled-values stream; may be repeated.")
    ] = None,
    batch_ms: Annotated[float, typer.Option(help="The longest that a frame waits to share a message.")] = 2.0,
) -> None:
    """Forward a PMU or a process bus to a locator in another substation, until Ctrl-C or SIGTERM."""
    from rtlocator.model.errors import SettingsError
    from rtlocator.service.logs import logging_to_stderr
    from rtlocator.service.process import exit_now, run_until_signalled, tune_for_streaming

    if not 0 <= batch_ms <= MAX_BATCH_MS:
        raise SettingsError(f"--batch-ms {batch_ms:g}: must be from 0 to {MAX_BATCH_MS}")
    tune_for_streaming()

    async def forward() -> None:
        from rtlocator.inputs.direct.bridge import bridge as run_bridge

        await run_bridge(inputs, to, batch_s=batch_ms / 1e3, sv_ids=stream or ())

    with logging_to_stderr():
        run_until_signalled(forward)
    exit_now()
