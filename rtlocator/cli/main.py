"""The `rtlocator` command."""

import importlib
import pkgutil
import sys

import typer

from rtlocator.cli import commands
from rtlocator.model.errors import RtlocatorError

BAD_INPUT_STATUS = 2


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(help="Locate faults on power lines, live or from records. It informs and never trips.")(lambda: None)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    try:
        build_app()(prog_name="rtlocator")
    except RtlocatorError as error:
        print(f"rtlocator: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT_STATUS)
