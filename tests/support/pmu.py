"""PMUs on loopback: a scripted one with the quirks of real devices, and the pyc37 package's server."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest

from rtlocator.formats.c37118.encoder import describe, encode_configuration, encode_data
from rtlocator.formats.c37118.frame import Command, Framer, FrameType, parse_frame
from rtlocator.model.block import Block, Channel
from support.processes import free_port

START_NS = 1_800_000_000 * 10**9
LEVELS = {"VA": 63_500, "VB": 63_400, "VC": 63_300, "IA": 410, "IB": 420, "IC": 430}


def report(names=tuple(LEVELS), number=0, station="WEST"):
    """One instant, at 50 reports a second, in which each channel has its own level."""
    data = np.array([[LEVELS[name] for name in names]], np.complex64)
    return Block(START_NS + number * 20_000_000, 50.0, tuple(map(Channel, names)), data, stream=station)


def configuration_frame(names=tuple(LEVELS), idcode=7, kind=FrameType.CFG2):
    return encode_configuration(describe([report(names)], idcode=idcode), idcode, kind=kind)[0]


def data_frame(names=tuple(LEVELS), number=0, idcode=7, stat=0):
    block = report(names, number)
    return encode_data(describe([block], idcode=idcode), idcode, [block], stat=stat)[0][1]


class ScriptedPmu:
    """IDCODE 7, as a context manager. Its attributes may be changed while it runs."""

    def __init__(self, *, udp=False, port=None, chunk_bytes=None, on_cfg3="ignore", data_to=None, other_port=False):
        self.port = port or free_port()
        self.url = f"c37118{'+udp' if udp else ''}://127.0.0.1:{self.port}?idcode=7"
        self.layout = (tuple(LEVELS), 0)  # names and STAT
        self.commands = []
        self.connections = 0
        self.is_frozen = False  # the present connection stays open and says nothing
        self._udp, self._chunk_bytes, self._on_cfg3 = udp, chunk_bytes, on_cfg3
        self._data_to, self._other_port = data_to, other_port  # where UDP data goes; whether replies leave elsewhere
        self.sent = 0
        self._stopping = threading.Event()

    def __enter__(self):
        self._socket = socket.socket(type=socket.SOCK_DGRAM if self._udp else socket.SOCK_STREAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._socket.bind(("127.0.0.1", self.port))
        self._socket.settimeout(0.02)
        self._second = socket.socket(type=socket.SOCK_DGRAM)
        if not self._udp:
            self._socket.listen()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        self._socket.close()
        self._second.close()

    def _serve(self):
        while not self._stopping.is_set():
            with contextlib.suppress(OSError):
                if self._udp:
                    self._converse(self._socket, None)
                    continue
                connection, peer = self._socket.accept()
                with connection:
                    self.connections += 1
                    self.is_frozen = False
                    connection.settimeout(0.02)
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._converse(connection, peer)

    def _converse(self, connection, peer):
        framer, is_sending = Framer(), False

        def send(frame):
            size = self._chunk_bytes or len(frame)
            for at in () if self.is_frozen else range(0, len(frame), size):
                (self._second if self._other_port else connection).sendto(frame[at : at + size], peer)

        while not self._stopping.is_set():
            try:
                data, sender = connection.recvfrom(4096)
            except TimeoutError:
                if is_sending:
                    names, stat = self.layout
                    frame = data_frame(names, self.sent, stat=stat)
                    if self._data_to:
                        self._second.sendto(frame, self._data_to)
                    else:
                        send(frame)
                    self.sent += 1
                continue
            if not data:
                return
            peer = sender or peer
            for frame in map(parse_frame, framer.feed(data)):
                if frame.idcode != 7:
                    continue
                self.commands.append(command := Command(int.from_bytes(frame.body)))
                if command in (Command.START, Command.STOP):
                    is_sending = command == Command.START
                elif command == Command.CFG2:
                    send(configuration_frame(self.layout[0]))
                elif self._on_cfg3 == "answer":
                    send(configuration_frame(self.layout[0], kind=FrameType.CFG3))
                elif self._on_cfg3 == "hang up":
                    return


@contextlib.contextmanager
def pyc37_server():
    """Yields the URL of a PMU that none of our code speaks for. It sends `LEVELS`, each at 0.5 rad."""
    pytest.importorskip("pyc37.pmu", reason="needs a PMU server: pip install pyc37 psutil")
    port = free_port()
    script = f"""
import time
from pyc37.frame import ConfigFrame2, DataFrame
from pyc37.pmu import Pmu
levels = {LEVELS!r}
units = [(0, name[0].lower()) for name in levels]
config = ConfigFrame2(7, 1000000, 1, "PYC37", 7, (True,) * 4, 6, 0, 0, list(levels), units, [], [], 50, 1, 10)
pmu = Pmu(7, 10, {port}, "127.0.0.1", set_timestamp=False)
pmu.set_configuration(config)
pmu.run()
stat = ("ok", True, "timestamp", False, False, False, 0, "<10", 0)
for number in range(10**6):
    frame = DataFrame(7, stat, [(float(level), 0.5) for level in levels.values()], 0.0, 0.0, [], [], config)
    frame.set_time(1800000000 + number // 10, number % 10 * 100000 + 1)
    pmu.send(frame.convert2bytes())
    time.sleep(0.1)
"""
    process = subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.DEVNULL, start_new_session=True)
    try:
        yield f"c37118://127.0.0.1:{port}?idcode=7"
    finally:
        os.killpg(process.pid, signal.SIGKILL)  # it forks for each client
        process.wait()
