import json
import os
import re
import shutil
import socket
import subprocess
import sys

import pytest

from support.deployment import DEPLOY, fetch, moved, wait_until_served
from support.live_line import line_text, rtlocator, running, stop
from support.processes import START_PATIENCE_S, free_port, run_command

UNIT = (DEPLOY / "systemd/rtlocator.service").read_text()
PROGRAM, *ARGUMENTS = re.search(r"^ExecStart=(.*)", UNIT, re.M)[1].split()
RELOAD_PROGRAM, *RELOAD_ARGUMENTS = re.search(r"^ExecReload=(.*)", UNIT, re.M)[1].split()
RUNTIME_DIRECTORY = "/run/" + re.search(r"^RuntimeDirectory=(.*)", UNIT, re.M)[1]


def start_command(folder):
    places = {"/etc/rtlocator": folder, "/var/lib/rtlocator": folder / "state", RUNTIME_DIRECTORY: folder}
    return rtlocator(*moved(ARGUMENTS, places))


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze: apt install systemd")
@pytest.mark.parametrize("with_process_bus", [False, True])
def test_systemd_accepts_the_unit_and_rates_it_well_confined(tmp_path, with_process_bus):
    unit = tmp_path / "rtlocator.service"
    unit.write_text(UNIT.replace(PROGRAM, sys.executable))
    if with_process_bus:
        (tmp_path / "rtlocator.service.d").mkdir()
        shutil.copy(DEPLOY / "systemd/process-bus.conf", tmp_path / "rtlocator.service.d")
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0
    assert "rtlocator" not in verified.stderr
    rate = ["systemd-analyze", "security", "--offline=true", "--threshold=25", unit]
    rated = subprocess.run(rate, capture_output=True, text=True)
    assert rated.returncode == 0, rated.stdout + rated.stderr
    assert ("Service may allocate packet sockets" in rated.stdout) == with_process_bus


def test_the_units_command_reports_readiness_and_feeds_the_watchdog(tmp_path):
    port = free_port()
    settings = f'[service]\nhttp = "127.0.0.1:{port}"\n' + line_text(S=f"zmq://127.0.0.1:{free_port()}/S")
    (tmp_path / "settings.toml").write_text(settings)
    environment = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "600000"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(environment["NOTIFY_SOCKET"])
        manager.settimeout(START_PATIENCE_S)
        with running(start_command(tmp_path), tmp_path / "log", env=environment) as process:
            assert manager.recv(100) == b"READY=1"
            assert fetch(port, "/readyz")
            assert [manager.recv(100), manager.recv(100)] == [b"WATCHDOG=1"] * 2
            assert stop(process) == 0
    assert any((tmp_path / "state").iterdir())
    assert "ready" in [json.loads(row)["message"] for row in (tmp_path / "log").read_text().splitlines()]


def test_the_units_reload_waits_for_the_new_settings_and_fails_if_they_are_refused(tmp_path):
    port, path, feed = free_port(), tmp_path / "settings.toml", f"zmq://127.0.0.1:{free_port()}/S"
    settings = f'[service]\nhttp = "127.0.0.1:{port}"\n' + line_text(S=feed)

    def reload(text):
        path.write_text(text)
        result = run_command(*moved(RELOAD_ARGUMENTS, {RUNTIME_DIRECTORY: tmp_path}))
        return result.returncode, result.stdout + result.stderr

    assert RELOAD_PROGRAM == PROGRAM
    with socket.socket(socket.AF_UNIX) as left_by_a_crash:
        left_by_a_crash.bind(str(tmp_path / "reload"))
    status, words = reload(settings)
    assert (status, "no service answers" in words) == (2, True)
    with running(start_command(tmp_path), tmp_path / "log") as process, socket.create_server(("127.0.0.1", 0)) as rival:
        wait_until_served(process, port, "/readyz", tmp_path / "log")
        assert (tmp_path / "reload").stat().st_mode & 0o777 == 0o600
        port_in_use = line_text("south", S=f"zmq://127.0.0.1:{rival.getsockname()[1]}/S?bind=true")
        for wrong, cause in (("not = = toml", "settings.toml"), (settings + port_in_use, "in use")):
            status, words = reload(wrong)
            assert (status, "old ones still apply" in words, cause in words) == (2, True, True), words
        with socket.socket(socket.AF_UNIX) as impatient:
            impatient.connect(str(tmp_path / "reload"))
        assert reload(settings + line_text("south", S=f"{feed}2")) == (0, "Reloaded.\n")
        assert list(json.loads(fetch(port, "/api/status"))["lines"]) == ["north", "south"]
        assert reload(line_text(S=feed)) == (0, "Reloaded, but these take a restart: http\n")
        assert stop(process) == 0
