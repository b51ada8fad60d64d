"""The cost of saving a storm of events, beside writing and syncing the same bytes to a plain file.

Usage: python benchmarks/store.py [FOLDER on the disk to measure]
"""

import os
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from rtlocator.model.block import Block
from rtlocator.model.report import Outcome, Report
from rtlocator.model.roles import CURRENTS, VOLTAGES, role_channel
from rtlocator.service.store.events import EventStore

DURATION_S = 0.3


def measure(folder: Path, events: int, rate_hz: float) -> None:
    data = np.random.default_rng(0).normal(size=(round(rate_hz * DURATION_S), 6)).astype(np.float32)
    block = Block(0, rate_hz, tuple(map(role_channel, (*VOLTAGES, *CURRENTS))), data)
    with closing(EventStore(folder)) as store:
        start = time.perf_counter()
        for number in range(events):
            name = f"line{number}"
            report = Report(event_id=name, line=name, stage="final", verdict="internal", inception_ns=0, distance_km=1)
            store.save(Outcome(report, {"S": (block,), "R": (block,)}), f"# {name}\n" * 50, ["mqtt://broker/faults"])
        store_s = time.perf_counter() - start
    with (folder / "plain").open("wb", buffering=0) as plain:
        start = time.perf_counter()
        for _ in range(events):
            plain.write(data.tobytes() * 2)
            os.fsync(plain.fileno())
        plain_s = time.perf_counter() - start
    print(f"{events} events at {rate_hz / 1e3:g} kHz: {store_s:.2f} s, {store_s / plain_s:.1f} times a plain file")


if __name__ == "__main__":
    for count, rate in ((100, 4e3), (100, 25e3)):
        with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as scratch:
            measure(Path(scratch), count, rate)
