"""The cost of saving a storm of events, beside a plain file; and of listing a large store, beside its CSV.

Usage: python benchmarks/store.py [FOLDER on the disk to measure]
"""

import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from rtlocator.model.block import Block
from rtlocator.model.report import Outcome, Report
from rtlocator.model.roles import CURRENTS, VOLTAGES, role_channel
from rtlocator.store.database import FILE_NAME
from rtlocator.store.events import EventStore
from rtlocator.store.history import Selection
from rtlocator.store.shots import Bookmark, read_groups

DURATION_S = 0.3
LISTED_EVENTS = 100_000
ANALYSIS = {f"figure_{number}": [number / 7, number / 9] for number in range(150)}  # 6 kB, as a fault's report has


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


def measure_listing(folder: Path) -> None:
    """One event in a hundred is a fault."""
    report = Report(event_id="e", line="north", stage="final", verdict="internal", inception_ns=0, analysis=ANALYSIS)
    with closing(EventStore(folder)) as store:
        store.save(Outcome(report), "", [])
    with closing(sqlite3.connect(folder / FILE_NAME)) as connection, connection:
        connection.execute(
            "WITH RECURSIVE n (k) AS (SELECT 1 UNION ALL SELECT k + 1 FROM n WHERE k < ?) "
            "INSERT INTO events (event_id, line, verdict, inception_ns, stored_ns, settings_digest, report) "
            "SELECT 'north-' || k, line, iif(k % 100, 'external', verdict), k * 1000000000, stored_ns + k, "
            "settings_digest, json_set(report, '$.event_id', 'north-' || k) FROM n, (SELECT * FROM events LIMIT 1)",
            (LISTED_EVENTS - 1,),
        )
    for options in ([], ["--csv"]):
        command = [Path(sys.executable).with_name("rtlocator"), "events", "--data-dir", folder, *options]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
        assert status == 0
        cost = f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, {usage.ru_maxrss / 1024:.0f} MB"
        print(f"{' '.join(['events', *options])} on {LISTED_EVENTS} events: {cost}")
    pages = {
        "faults": {"only_faults": True},
        "all": {},
        "a rare verdict": {"verdict": "no_fault"},
        "a day": {"until_ns": 10**11},
    }
    for name, wanted in pages.items():
        start = time.process_time()
        read_groups(folder, Selection(limit=51, **wanted), Bookmark())  # type: ignore[arg-type]
        print(f"the page's list of {name}: {1e3 * (time.process_time() - start):.0f} ms of CPU")


if __name__ == "__main__":
    for count, rate in ((100, 4e3), (100, 25e3)):
        with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as scratch:
            measure(Path(scratch), count, rate)
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as scratch:
        measure_listing(Path(scratch))
