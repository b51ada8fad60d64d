"""Structured logs: a fixed message, and fields given as `extra`. Text from streams only ever goes into fields."""

import contextlib
import json
import logging
import queue
import re
import sys
import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime

BURST = 5  # warnings of one kind about one place, in each period
PERIOD_S = 30.0
MAX_FIELD_CHARS = 2000
QUEUE_LINES = 10_000
_PLACES_KEPT = 20_000
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class Formatter(logging.Formatter):
    """One line a record, as JSON or as key=value."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        stamp = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        fields: dict[str, object] = {"time": stamp, "level": record.levelname.lower(), "message": record.getMessage()}
        for key, value in vars(record).items():
            if key not in _STANDARD and value is not None:
                fields[key] = value if isinstance(value, int | float) else str(value)[:MAX_FIELD_CHARS]
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps(fields)
        return " ".join(f"{key}={_quoted(str(value))}" for key, value in fields.items())


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"[\w.:/+-]+", text) else json.dumps(text, ensure_ascii=not text.isprintable())


class RateLimit(logging.Filter):
    """Holds back repeated warnings and errors; the next one that passes says how many."""

    def __init__(self) -> None:
        super().__init__()
        self._periods: dict[tuple[object, ...], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        key = (str(record.msg), *(getattr(record, name, None) for name in ("line", "terminal", "link", "input")))
        began_s, count = self._periods.get(key, (record.created, 0))
        if abs(record.created - began_s) > PERIOD_S:
            record.suppressed = count - BURST if count > BURST else None
            began_s, count = record.created, 0
        if len(self._periods) > _PLACES_KEPT:
            self._periods.clear()
        self._periods[key] = began_s, count + 1
        return count < BURST


class _BackgroundHandler(logging.Handler):
    """Writes from a thread of its own, so that a blocked terminal or journal never holds up the inputs."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str] = queue.Queue(QUEUE_LINES)
        self._dropped = 0
        threading.Thread(target=self._write, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        record.lines_dropped = self._dropped or None
        try:
            self._lines.put_nowait(self.format(record))
            self._dropped = 0
        except queue.Full:
            self._dropped += 1

    def flush(self) -> None:
        deadline_s = time.monotonic() + 0.2
        while self._lines.unfinished_tasks and time.monotonic() < deadline_s:
            time.sleep(0.002)

    def _write(self) -> None:
        while True:
            line = self._lines.get()
            with contextlib.suppress(OSError, ValueError):
                sys.stderr.write(line + "\n")
                sys.stderr.flush()
            self._lines.task_done()


@contextlib.contextmanager
def logging_to_stderr(*, as_json: bool = False, level: int = logging.INFO) -> Iterator[None]:
    handler = _BackgroundHandler()
    handler.setFormatter(Formatter(as_json))
    handler.addFilter(RateLimit())
    logging.getLogger().addHandler(handler)
    logging.getLogger("rtlocator").setLevel(level)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        handler.flush()
        logging.getLogger().removeHandler(handler)
