"""Settings for a plain line with live inputs, and commands that run until they are stopped."""

import contextlib
import subprocess

from support.processes import COMMAND, PATIENCE_S

_LINE = """
[lines.{name}]
frequency_hz = 50
voltage_kv = 110
sections = [{{ from = "S", to = "R", length_km = 40, z1_ohm_per_km = [0.12, 0.39], z0_ohm_per_km = [0.3, 1.2] }}]
"""


def line_text(name="north", **terminals):
    """Each terminal is an input's URL, then any further lines of its table."""
    tables = []
    for terminal, text in terminals.items():
        url, _, rest = text.partition("\n")
        tables.append(f'[lines.{name}.terminals.{terminal}]\ninput = "{url}"\n{rest}\n')
    return _LINE.format(name=name) + "".join(tables)


def line_file(folder, file_name="line.toml", **terminals):
    (folder / file_name).write_text(line_text(**terminals))
    return folder / file_name


@contextlib.contextmanager
def running(command, log_path, **options):
    with log_path.open("wb") as log:
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def rtlocator(*arguments):
    return [*COMMAND, *arguments]


def stop(process):
    """Its exit status after SIGTERM."""
    process.terminate()
    return process.wait(PATIENCE_S)
