"""The store's file: opening it to write or to read, whatever the disk allows."""

import os
import shutil
import sqlite3
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rtlocator.model.errors import ServiceError
from rtlocator.store.schema import APPLICATION_ID, FORMAT_VERSION, migrate, read_as_current, version_of

FILE_NAME = "events.sqlite3"
BUSY_TIMEOUT_S = 5.0  # for another writer, such as `events --found-km`, whose turn takes milliseconds
RETRY_S = 0.002


class StoreFormatError(ServiceError):
    """The file is another program's, or a newer rtlocator's."""


@contextmanager
def explained(data_dir: Path) -> Iterator[None]:
    """Turns what the disk and SQLite raise into an error that names the file."""
    try:
        yield
    except UnicodeEncodeError as error:
        raise ServiceError(f"{error.object!a} is not UTF-8 text; check the terminal's encoding") from error
    except (sqlite3.Error, OSError) as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise ServiceError(f"{data_dir / FILE_NAME}: cannot use the event store: {cause}") from error


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        yield


@contextmanager
def sole_writer(data_dir: Path) -> Iterator[None]:
    """Every use of a writing connection lies within this, whatever thread or process it is in.

    Before 3.51.3, SQLite can corrupt the file when one connection commits while another checkpoints, which its own
    locks allow. The lock is on the folder, so it needs no room on the disk and ends with its process.
    """
    data_dir.mkdir(parents=True, exist_ok=True)
    if sys.platform == "win32":
        yield
        return
    import fcntl

    folder, deadline_s = os.open(data_dir, os.O_RDONLY), time.monotonic() + BUSY_TIMEOUT_S
    try:
        while True:
            try:
                fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline_s:
                    raise sqlite3.OperationalError("another program keeps it locked") from None
                time.sleep(RETRY_S)
        yield
    finally:
        os.close(folder)


@contextmanager
def writing(data_dir: Path) -> Iterator[sqlite3.Connection]:
    """One transaction, beside a running service or without one."""
    with (
        explained(data_dir),
        sole_writer(data_dir),
        closing(open_for_writing(data_dir)) as connection,
        transaction(connection),
    ):
        yield connection


def open_for_writing(data_dir: Path) -> sqlite3.Connection:
    """As the `sole_writer`: opens the store, and creates or migrates it as needed."""
    path = data_dir / FILE_NAME
    connection = sqlite3.connect(path, timeout=BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False)
    try:
        connection.row_factory = sqlite3.Row
        if not _has_tables(connection, path):
            connection.executescript("PRAGMA page_size = 16384; PRAGMA auto_vacuum = INCREMENTAL;")
        # With a write-ahead log, readers never hold up a save; FULL makes each commit outlast a power cut.
        connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;"
            "PRAGMA journal_size_limit = 16777216; PRAGMA secure_delete = FAST;"
        )
        if version_of(connection) < FORMAT_VERSION:
            with transaction(connection):
                migrate(connection)
    except BaseException:
        connection.close()
        raise
    return connection


@contextmanager
def reading(data_dir: Path) -> Iterator[sqlite3.Connection]:
    """The store as it stands, beside a running service or on a read-only disk. No store reads as an empty one."""
    path = data_dir / FILE_NAME
    with explained(data_dir):
        if data_dir.is_file():
            raise ServiceError(f"{data_dir}: the data directory is a file")
        if path.exists():
            with _read_only(path) as connection:
                if _has_tables(connection, path):
                    read_as_current(connection)
                    yield connection
                    return
        with closing(_connect_uri("file::memory:")) as connection:
            migrate(connection)
            yield connection


@contextmanager
def _read_only(path: Path) -> Iterator[sqlite3.Connection]:
    uri, log = path.resolve().as_uri(), path.with_name(path.name + "-wal")
    with closing(_connect_uri(f"{uri}?mode=ro")) as connection:
        if _can_read(connection):
            yield connection
            return
    # SQLite could not make the log's index beside the file, so no service is writing here.
    if not log.exists() or log.stat().st_size == 0:
        with closing(_connect_uri(f"{uri}?immutable=1")) as connection:
            yield connection
        return
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(log, Path(folder, log.name))
        with closing(_connect_uri(shutil.copyfile(path, Path(folder, path.name)).as_uri())) as connection:
            yield connection


def _connect_uri(uri: str) -> sqlite3.Connection:
    connection = sqlite3.connect(uri, uri=True, timeout=BUSY_TIMEOUT_S, isolation_level=None)
    connection.row_factory = sqlite3.Row
    return connection


def _can_read(connection: sqlite3.Connection) -> bool:
    try:
        connection.execute("PRAGMA user_version")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR):
            return False
        raise
    return True


def _has_tables(connection: sqlite3.Connection, path: Path) -> bool:
    tables, application, version = connection.execute(
        "SELECT (SELECT count(*) FROM sqlite_master), * FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not tables:
        return False
    if application != APPLICATION_ID:
        raise StoreFormatError(f"{path}: this is not an rtlocator event store; move it, or set another data_dir")
    if version > FORMAT_VERSION:
        raise StoreFormatError(
            f"{path}: the store has format version {version}, and this rtlocator knows up to {FORMAT_VERSION}; "
            "upgrade rtlocator, or set another data_dir"
        )
    return True
