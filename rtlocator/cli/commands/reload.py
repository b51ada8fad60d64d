"""`rtlocator reload`: new settings for a running service."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command("reload")(reload)


def reload(socket: Annotated[Path, typer.Argument(help="The path given to `run --reload-socket`.")]) -> None:
    """Make a running service read its settings again, and fail if it refuses them."""
    from rtlocator.service.reloading import reload_and_wait

    keys = reload_and_wait(socket)
    print(f"Reloaded, but these take a restart: {', '.join(keys)}" if keys else "Reloaded.")
