"""Peers that take a connection or a question and never answer."""

import contextlib
import shutil
import socket
import subprocess
import sys
import time

import pytest

from support.delivered import MailServer
from support.gateway import ZmqGateway, block_messages, fault_record, write_settings
from support.processes import PATIENCE_S, ServiceProcess, free_port, run_command, wait_until

SILENT = 33  # more than asyncio's own pool has threads, on any machine


def test_silent_mail_servers_hold_up_neither_the_metrics_nor_a_reload_nor_other_mail(tmp_path):
    http = free_port()
    with contextlib.ExitStack() as stack:
        silent = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=SILENT))
        silent.settimeout(PATIENCE_S)
        mail, gateway = stack.enter_context(MailServer()), stack.enter_context(ZmqGateway(free_port()))
        never = f"mailto://127.0.0.1:{silent.getsockname()[1]}?from=me@example.org&to=you@example.org&cto=3600"
        tables = [
            f'notify.n{n} = {{ url = "{url}", wait_s = 0 }}' for n, url in enumerate([*[never] * SILENT, mail.url])
        ]
        path = write_settings(tmp_path, http, {"north": gateway.url}, service="\n".join(tables))
        service = stack.enter_context(ServiceProcess(path, http, f"--reload-socket={tmp_path / 'reload'}"))
        gateway.wait_for_subscriber(["north"])
        gateway.play(block_messages(fault_record(), time.time_ns(), block_s=0.01), ["north"])
        for _ in range(SILENT):
            stack.enter_context(silent.accept()[0])
        wait_until(lambda: mail.mails, "the other mail")
        assert service.metric("events_total") == 1
        assert run_command("reload", tmp_path / "reload").returncode == 0


LOOKUPS = """
import asyncio, socket
from rtlocator.service.process import exit_now, run_until_signalled

async def main():
    loop, asked = asyncio.get_running_loop(), set()
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 53))
        silent.setblocking(False)
        lookups = [asyncio.create_task(loop.getaddrinfo(f"pmu{n}.test", 4712)) for n in range(10)]
        while len(asked) < len(lookups):
            asked.add((await loop.sock_recv(silent, 512)).partition(b"pmu")[2][:1])
        await loop.getaddrinfo("localhost", 4712)
        print(sum(lookup.done() for lookup in lookups))
    exit_now()

run_until_signalled(main)
"""


def test_a_silent_name_server_holds_up_no_other_lookup(tmp_path):
    namespace = ["unshare", "--map-root-user", "--net", "--mount"]
    if not (shutil.which("unshare") and shutil.which("ip")) or subprocess.run([*namespace, "true"]).returncode:
        pytest.skip("needs a network namespace of its own")
    (tmp_path / "resolv.conf").write_text("nameserver 127.0.0.1\noptions timeout:30 attempts:5\n")
    script = 'ip link set lo up && mount --bind resolv.conf /etc/resolv.conf && exec "$0" -c "$1"'
    command = [*namespace, "sh", "-c", script, sys.executable, LOOKUPS]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE_S)
    assert result.stdout == "0\n", result.stderr
