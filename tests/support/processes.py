"""The service as a real process, and ways to wait for it."""

import asyncio
import contextlib
import itertools
import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

COMMAND = [sys.executable, "-m", "rtlocator"]
PATIENCE_S = 60
START_PATIENCE_S = 280  # a cold start compiles every kernel

# Each worker has a range of its own, below the ports that the system gives to outgoing connections.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_ports = itertools.count(11_000 + _WORKER % 4 * 5000 + os.getpid() % 2000)


def free_port():
    while True:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port := next(_ports)))
            return port


def wait_until(condition, what, timeout_s=PATIENCE_S):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.03)
    return value


async def eventually(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.01)


def run_command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=280, **options)


class ServiceProcess:
    """`rtlocator run`, as a context manager that waits for /readyz."""

    def __init__(self, settings_path, http_port, *arguments, env=None):
        self.settings_path, self.http_port = Path(settings_path), http_port
        self._command = [*COMMAND, "run", str(settings_path), *arguments]
        self._env = os.environ | (env or {})
        self._log_path = self.settings_path.with_name(f"service-{http_port}.log")

    def start(self):
        with self._log_path.open("ab") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, env=self._env)
        try:
            wait_until(self._is_ready, "/readyz", START_PATIENCE_S)
        except BaseException:
            self.kill()
            raise

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self._log_path.read_text()

    def get(self, path, headers=None):
        request = urllib.request.Request(f"http://127.0.0.1:{self.http_port}{path}", headers=headers or {})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as response:
            return response.read().decode()

    def metric(self, name, **labels):
        """The sum of the series `rtlocator_<name>` that have these labels."""
        families = text_string_to_metric_families(self.get("/metrics"))
        samples = [sample for family in families for sample in family.samples if sample.name == f"rtlocator_{name}"]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def stored_reports(self):
        result = run_command("events", self.settings_path, "--json")
        assert result.returncode == 0, result.stderr
        return [json.loads(row) for row in result.stdout.splitlines()]

    def usage(self):
        """CPU seconds so far and resident megabytes, on Linux."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
        return cpu_s, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6

    def _is_ready(self):
        assert self.process.poll() is None, f"the service stopped:\n{self.log}"
        try:
            self.get("/readyz")
        except OSError:
            return False
        return True

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
