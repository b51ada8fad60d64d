"""A real Mosquitto on a free loopback port."""

import getpass
import shutil
import signal
import socket
import subprocess

import pytest

from support.processes import free_port, wait_until

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")


class Broker:
    """A context manager. With `persistent`, sessions and their queued messages outlive a restart."""

    def __init__(self, folder, *, passwords=None, certificate=None, client_ca=None, persistent=False, more=()):
        if MOSQUITTO is None:
            pytest.skip("needs Mosquitto: apt install mosquitto")
        self.port = free_port()
        self.url = f"{'mqtts' if certificate else 'mqtt'}://127.0.0.1:{self.port}"
        rows = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", "set_tcp_nodelay true"]
        rows.append(f"allow_anonymous {'false' if passwords else 'true'}")
        if passwords:
            path = folder / "broker.passwords"
            path.write_text("".join(f"{user}:{password}\n" for user, password in passwords.items()))
            subprocess.run(["mosquitto_passwd", "-U", path], check=True, capture_output=True)
            rows.append(f"password_file {path}")
        if certificate:
            rows += [f"certfile {certificate}", f"keyfile {certificate.with_suffix('.key')}"]
            rows += [f"cafile {client_ca or certificate}", f"require_certificate {'true' if client_ca else 'false'}"]
        if persistent:
            rows += ["persistence true", f"persistence_location {folder}/"]
        self._settings = folder / f"broker-{self.port}.conf"
        self._settings.write_text("\n".join([*rows, *more]) + "\n")
        self._process = None

    def start(self):
        self._process = subprocess.Popen([MOSQUITTO, "-c", self._settings], stderr=subprocess.DEVNULL)
        wait_until(self._answers, "the broker to listen")

    def reload(self):
        self._process.send_signal(signal.SIGHUP)

    def stop(self):
        self._process.terminate()
        self._process.wait()

    def _answers(self):
        assert self._process.poll() is None, "the broker stopped at once"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


def self_signed_certificate(folder, name, host="IP:127.0.0.1"):
    """The certificate's path; its key is beside it, ending in .key."""
    if shutil.which("openssl") is None:
        pytest.skip("needs OpenSSL: apt install openssl")
    path = folder / f"{name}.crt"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    names = ["-subj", f"/CN={name}", "-addext", f"subjectAltName={host}"]
    files = ["-keyout", path.with_suffix(".key"), "-out", path]
    subprocess.run([*request.split(), *names, *files], check=True, capture_output=True)
    return path
