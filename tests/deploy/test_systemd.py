import json
import os
import re
import shutil
import socket
import subprocess
import sys

import pytest

from support.deployment import DEPLOY, fetch, moved
from support.live_line import line_text, rtlocator, running, stop
from support.processes import START_PATIENCE_S, free_port

UNIT = (DEPLOY / "systemd/rtlocator.service").read_text()
PROGRAM, *ARGUMENTS = re.search(r"^ExecStart=(.*)", UNIT, re.M)[1].split()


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
    command = rtlocator(*moved(ARGUMENTS, {"/etc/rtlocator": tmp_path, "/var/lib/rtlocator": tmp_path / "state"}))
    environment = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "600000"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(environment["NOTIFY_SOCKET"])
        manager.settimeout(START_PATIENCE_S)
        with running(command, tmp_path / "log", env=environment) as process:
            assert manager.recv(100) == b"READY=1"
            assert fetch(port, "/readyz")
            assert [manager.recv(100), manager.recv(100)] == [b"WATCHDOG=1"] * 2
            assert stop(process) == 0
    assert any((tmp_path / "state").iterdir())
    assert "ready" in [json.loads(row)["message"] for row in (tmp_path / "log").read_text().splitlines()]
