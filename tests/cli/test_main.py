"""What every command shares."""

import inspect
import os
import subprocess
import tomllib
from pathlib import Path

from typer.testing import CliRunner

from rtlocator.cli.main import build_app
from support.processes import COMMAND

ROOT = Path(__file__).parents[2]


def test_the_version_is_the_packages():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert CliRunner().invoke(build_app(), ["--version"]).stdout == f"rtlocator {version}\n"


def test_the_list_of_commands_has_each_description_whole():
    app = build_app()
    shown = "".join(CliRunner().invoke(app, ["--help"]).stdout.split())
    for command in app.registered_commands:
        assert "".join(inspect.getdoc(command.callback).partition("\n\n")[0].split()) in shown


def test_a_reader_that_has_gone_causes_no_traceback():
    reading, writing = os.pipe()
    os.close(reading)
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    result = subprocess.run([*COMMAND, "--version"], stdout=writing, stderr=subprocess.PIPE, env=buffered)
    os.close(writing)
    assert (result.returncode, result.stderr) == (1, b"")
