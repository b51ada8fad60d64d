"""Made-up reports, and the servers that receive them."""

import contextlib
import email
import email.policy
import http.server
import json
import re
import shutil
import subprocess
import threading
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller

from rtlocator.model.report import Outcome, Report
from support.processes import free_port

START_NS = 1_772_442_847 * 10**9  # 2026-03-02 09:14:07 UTC


def fault(number=1, at_s=0.0, replaces=None, **fields):
    placed = {"fault_type": "AG", "distance_km": 12.3, "interval_km": (12.0, 12.6), "section": "S-R"}
    stage = "update" if fields.get("revision", 1) > 1 else "final"
    known = {"line": "north", "stage": stage, "verdict": "internal", "revision": 1}
    known |= placed if "verdict" not in fields else {}
    report = Report(event_id=f"north-{number}", inception_ns=START_NS + round(at_s * 1e9), **known | fields)
    return Outcome(report, replaces=replaces and replaces.report.to_dict())


@contextlib.contextmanager
def web_hook(answer=lambda report: 204, headers=None):
    posts = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            report = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = answer(report)
            posts.append(SimpleNamespace(report=report, path=self.path, headers=self.headers, status=status))
            self.send_response_only(status)
            for name, value in {"Location": "/elsewhere", **(headers or {})}.items():
                self.send_header(name, value)
            self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}", posts
        finally:
            server.shutdown()


class MailServer:
    def __init__(self):
        self.port, self.mails = free_port(), []
        self.unknown, self.envelopes = set(), []
        self.url = f"mailto://127.0.0.1:{self.port}?from=locator@example.org&to=hunter2@example.org"

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address in self.unknown:
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.mails.append((mail["Subject"], mail.get_body(["plain"]).get_content().replace("\r\n", "\n")))
        self.envelopes += [(address, mail) for address in envelope.rcpt_tos]
        return "250 OK"

    def __enter__(self):
        self._controller = Controller(self, "127.0.0.1", self.port, server_hostname="localhost", ready_timeout=60)
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()


def mbpoll(port, *arguments):
    """The values read, or what mbpoll says went wrong."""
    if shutil.which("mbpoll") is None:
        pytest.skip("needs mbpoll: apt install mbpoll")
    command = ["mbpoll", "-0", "-1", "-B", "-o", "10", "-p", port, "127.0.0.1", *arguments]
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    return result.stderr or [int(value) for value in re.findall(r"(?m)^\[\d+\]:\s+(-?\d+)", result.stdout)]
