"""Crashes, full and read-only disks, and files of other versions."""

import os
import resource
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from rtlocator.model.errors import ServiceError
from rtlocator.model.line import Source
from rtlocator.store import database
from rtlocator.store.crew import record_found
from rtlocator.store.database import FILE_NAME
from rtlocator.store.events import EventStore
from rtlocator.store.history import Found, Selection, read_entries, read_event, read_headings
from rtlocator.store.records import decode_records
from rtlocator.store.schema import FORMAT_VERSION
from support.stored_events import made_outcome, save

BROKER = "mqtt://127.0.0.1:1883/faults"
NOBODY = 65534
SAVE_FOR_EVER = f"""
import itertools, sys
from rtlocator.store.events import EventStore
from support.stored_events import made_outcome, save
store = EventStore(sys.argv[1])
for number in itertools.count():
    print(save(store, made_outcome(f"{{sys.argv[2]}}{{number}}", samples=20_000), ["{BROKER}"]).event_id, flush=True)
"""


def stored_ids(data_dir):
    return [entry.report["event_id"] for entry in read_entries(data_dir, Selection())]


def save_until_killed(data_dir, prefix, count):
    command = [sys.executable, "-c", SAVE_FOR_EVER, str(data_dir), prefix]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=Path(__file__).parents[1]) as process:
        try:
            saved = [process.stdout.readline().strip() for _ in range(count)]
            assert set(saved) <= set(stored_ids(data_dir))
        finally:
            process.kill()
        return saved + process.stdout.read().split()


@pytest.fixture
def public_dir():
    """Unlike tmp_path, a folder that another user can reach."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@contextmanager
def read_only(folder):
    """Root ignores permissions, so it becomes another user meanwhile."""
    paths, user = [*folder.iterdir(), folder], os.geteuid()
    for path in paths:
        path.chmod(0o555)
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)
        for path in paths:
            path.chmod(0o755)


@contextmanager
def files_no_larger_than(size_bytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_kill_9_leaves_every_saved_event_whole(data_dir):
    saved = [
        name
        for prefix, count in zip("abc", (1, 4, 7), strict=True)
        for name in save_until_killed(data_dir, prefix, count)
    ]
    stored = stored_ids(data_dir)
    assert set(saved) <= set(stored)
    for name in stored:
        assert [len(blocks[0]) for blocks in decode_records(read_event(data_dir, name).records).values()] == [
            20_000
        ] * 2
    with closing(EventStore(data_dir)) as store:
        assert [report["event_id"] for report in store.pending(BROKER)] == stored


def test_a_full_disk_raises_keeps_the_report_if_it_fits_and_recovers(store, data_dir):
    with files_no_larger_than(2_000_000), pytest.raises(ServiceError, match=FILE_NAME):
        save(store, made_outcome("large", samples=100_000), [BROKER])
    assert read_event(data_dir, "large").records == ()
    save(store, made_outcome("large", samples=100_000))
    assert len(read_event(data_dir, "large").records) == 2
    assert len(store.pending(BROKER)) == 1


def test_a_read_only_disk_raises_on_saving_and_recovers(public_dir):
    with read_only(public_dir):
        store = EventStore(public_dir)
        assert stored_ids(public_dir) == []
        with pytest.raises(ServiceError, match="cannot use the event store"):
            save(store, made_outcome(samples=10))
    with closing(store):
        save(store, made_outcome())
    assert stored_ids(public_dir) == ["e1"]


@pytest.mark.parametrize("left_behind", [("",), ("", "-wal"), ("", "-wal", "-shm")], ids=str)
def test_a_read_only_store_can_be_read(store, data_dir, public_dir, left_behind):
    save(store, made_outcome())
    if "-wal" not in left_behind:
        store.close()
    for suffix in left_behind:
        shutil.copy(data_dir / (FILE_NAME + suffix), public_dir)
    with read_only(public_dir):
        assert stored_ids(public_dir) == ["e1"]


def test_reading_creates_nothing(data_dir):
    assert stored_ids(data_dir) == []
    assert not data_dir.exists()


def old_store(data_dir, version=1):
    data_dir.mkdir(exist_ok=True)
    with closing(sqlite3.connect(data_dir / FILE_NAME)) as connection:
        connection.executescript(Path(__file__).with_name(f"version_{version}.sql").read_text())
    return (data_dir / FILE_NAME).read_bytes()


def test_version_1_is_read_as_it_is_from_a_read_only_disk(public_dir):
    before = old_store(public_dir)
    with read_only(public_dir):
        (heading,) = read_headings(public_dir, Selection(only_faults=True, only_unacknowledged=True))
    assert (heading.fault_type, heading.found_km, heading.revision) == ("AG", 12.4, 1)
    assert (public_dir / FILE_NAME).read_bytes() == before


def test_a_migration_that_the_disk_cuts_short_loses_nothing(data_dir):
    old_store(data_dir)
    event = read_event(data_dir, "e1")
    with files_no_larger_than(40_000), closing(EventStore(data_dir)) as store, pytest.raises(ServiceError):
        store.outbox_size()
    assert read_event(data_dir, "e1") == event
    with closing(EventStore(data_dir)) as store:
        assert store.pending(BROKER) == [event.report]


def test_version_1_migrates_whole(data_dir):
    old_store(data_dir)
    event, headings = read_event(data_dir, "e1"), list(read_headings(data_dir, Selection()))
    assert (event.report["distance_km"], event.line().length_km) == (12.5, 100)
    assert event.found == Found(12.4, "S-R", 0.1, "Flashed insulator")
    assert len(decode_records(event.records)["R"][0]) == 4
    with closing(EventStore(data_dir)) as store:
        assert store.pending(BROKER) == [event.report]
        assert (read_event(data_dir, "e1"), list(read_headings(data_dir, Selection()))) == (event, headings)
        assert store.taught("main").sources == {"S": Source(1 + 10j)}
        assert save(store, made_outcome("e2", samples=4)).findings[0].code == "repeated_fault"
        assert save(store, made_outcome("e1", 12.45, stage="update"), [BROKER]).revision == 2
        assert [report["distance_km"] for report in store.pending(BROKER)] == [12.5, 12.45]


@pytest.mark.parametrize(
    ("change", "message"),
    [(f"user_version = {FORMAT_VERSION + 1}", "upgrade rtlocator"), ("application_id = 7", "not an rtlocator")],
)
def test_a_newer_or_foreign_file_is_refused_and_left_alone(store, data_dir, change, message):
    store.close()
    with closing(sqlite3.connect(data_dir / FILE_NAME)) as connection:
        connection.execute(f"PRAGMA {change}")
    before = (data_dir / FILE_NAME).read_bytes()
    for use in (EventStore, stored_ids):
        with pytest.raises(ServiceError, match=message):
            use(data_dir)
    assert (data_dir / FILE_NAME).read_bytes() == before


def test_a_damaged_file_is_named_and_left_alone(data_dir):
    data_dir.mkdir()
    (data_dir / FILE_NAME).write_bytes(b"rubbish" * 1000)
    with pytest.raises(ServiceError, match=f"{FILE_NAME}.*not a database"):
        stored_ids(data_dir)
    with pytest.raises(ServiceError, match="not a database"):
        save(EventStore(data_dir), made_outcome())
    assert (data_dir / FILE_NAME).read_bytes() == b"rubbish" * 1000


def test_version_2_is_read_as_it_is_and_migrates_whole(public_dir):
    before = old_store(public_dir, 2)
    with read_only(public_dir):
        event = read_event(public_dir, "e1")
    assert (public_dir / FILE_NAME).read_bytes() == before
    assert (event.found, event.acknowledged.operator) == (Found(12.4, "S-R", 0.05, "Flashed insulator"), "Ana")
    with closing(EventStore(public_dir, max_age_days=1e-3)) as store:
        store.prune()
        assert read_event(public_dir, "e1") == event
        assert store.pending(BROKER) == [*event.superseded, event.report]
        assert store.taught("main")[:2] == ({"S": Source(1 + 10j)}, {"version": 1})
        assert list(store.memos("main/S/folder:S")) == ["a.cfg"]


def test_no_two_connections_write_at_once_whatever_process_they_are_in(store, data_dir, monkeypatch):
    save(store, made_outcome())
    monkeypatch.setattr(database, "BUSY_TIMEOUT_S", 0.05)
    program = "import sys, pathlib; from rtlocator.store.database import sole_writer\n"
    program += "with sole_writer(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    writes = (store.prune, lambda: record_found(data_dir, "e1", 12.0, None, ""))
    command = [sys.executable, "-c", program, data_dir]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        for write in writes:
            with pytest.raises(ServiceError, match="keeps it locked"):
                write()
        assert stored_ids(data_dir) == ["e1"]
        other.kill()
    for write in writes:
        write()
