"""The `rtlocator` command."""

import contextlib
import gc
import importlib
import inspect
import io
import os
import pkgutil
import sys
from typing import Annotated

import typer

from rtlocator import kernel_cache
from rtlocator.cli import commands
from rtlocator.model.errors import RtlocatorError
from rtlocator.model.release import VERSION
from rtlocator.model.slow_imports import hide_from_numba

CLOSED_PIPE_STATUS = 1  # as typer and rich have it
BAD_INPUT_STATUS = 2
SAY_SO_THEMSELVES = ("run", "demo")  # that they compile, and a JSON log must hold nothing else
YOUNG_OBJECTS = 200_000  # between garbage collections


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_rtlocator)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    for command in app.registered_commands:  # or the list of commands would cut each description short
        description = command.help or inspect.getdoc(command.callback) or ""
        command.short_help = " ".join(description.partition("\n\n")[0].split())
    return app


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"rtlocator {VERSION}")
        raise typer.Exit


def _rtlocator(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Locate faults on power lines, live or from records. It informs and never trips."""


def _start_quickly() -> None:
    """Most of a short command's time goes to importing numba."""
    gc.set_threshold(YOUNG_OBJECTS)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its pool spins, and gains nothing on matrices this small
    hide_from_numba()


def _say_compiling() -> None:
    with contextlib.suppress(OSError):
        print("Compiling the kernels, which can take a minute. Later runs start at once.", file=sys.stderr, flush=True)


def _flush_output() -> None:
    """A reader such as `head` may be gone. Left to the interpreter's exit, that would print an error."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(CLOSED_PIPE_STATUS)


def main() -> None:
    _start_quickly()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a tower's name may be beyond the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    if not set(sys.argv[1:2]).intersection(SAY_SO_THEMSELVES):
        kernel_cache.before_compiling.append(_say_compiling)
    try:
        build_app()(prog_name="rtlocator")
    except RtlocatorError as error:
        print(f"rtlocator: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT_STATUS)
    finally:
        gc.freeze()  # spares the interpreter a search of everything on its way out
        _flush_output()
