"""The `rtlocator` command."""

import gc
import importlib
import os
import pkgutil
import sys

import typer

from rtlocator.cli import commands
from rtlocator.model.errors import RtlocatorError

BAD_INPUT_STATUS = 2
YOUNG_OBJECTS = 200_000  # between garbage collections


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(help="Locate faults on power lines, live or from records. It informs and never trips.")(lambda: None)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def _start_quickly() -> None:
    """Most of a short command's time goes to importing numba."""
    gc.set_threshold(YOUNG_OBJECTS)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its pool spins, and gains nothing on matrices this small
    # Where these are installed, numba imports them for features that no kernel here uses.
    for name in ("scipy", "cffi"):
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def main() -> None:
    _start_quickly()
    try:
        build_app()(prog_name="rtlocator")
    except RtlocatorError as error:
        print(f"rtlocator: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT_STATUS)
    finally:
        gc.freeze()  # spares the interpreter a search of everything on its way out
