"""A line's live inputs, written to a capture file as they arrive."""

from collections.abc import Sequence
from pathlib import Path

from rtlocator.formats.capture_file import CaptureWriter
from rtlocator.model.errors import RtlocatorError, ServiceError
from rtlocator.model.line import Line
from rtlocator.model.settings import Settings
from rtlocator.service.direct.taps import LineTaps, silence_of


class Recorder:
    def __init__(self, settings: Settings, line: Line, path: Path) -> None:
        self._line, self._path = line, path
        self._inputs = LineTaps(settings, line)
        self._counts = [0] * len(self._inputs.taps)
        self._failure: RtlocatorError | None = None

    async def record(self, seconds: float) -> None:
        """Until the time is up, the file is full, or it is cancelled. A file with no message is not left behind."""
        try:
            self._path.touch(exist_ok=False)
        except FileExistsError:
            raise ServiceError(f"{self._path}: already exists; record to a new file") from None
        except OSError as error:
            raise ServiceError(f"{self._path}: cannot be written: {error.strerror}") from None
        try:
            with CaptureWriter(self._path) as self._writer:
                await self._inputs.read(self._write, seconds, self._flush_and_check)
        finally:
            if not any(self._counts):
                self._path.unlink(missing_ok=True)
        if self._failure is not None:
            raise ServiceError(f"{self._failure}; the messages before that are kept")

    def summary(self) -> list[str]:
        """A line for each input. Raises ServiceError if none of them brought anything."""
        rows = [
            f"{tap.terminal.name}, {tap.address}: "
            + (f"{count} messages" if count else silence_of(tap))
            + (f"; {tap.link.dropped} were dropped before they could be read" if tap.link.dropped else "")
            for tap, count in zip(self._inputs.taps, self._counts, strict=True)
        ]
        if not any(self._counts):
            raise ServiceError("\n  ".join([f"{self._path}: not written, since nothing arrived", *rows]))
        return rows

    def _write(self, index: int, payloads: Sequence[bytes], arrival_ns: int) -> None:
        source = f"{self._line.name}/{self._inputs.taps[index].terminal.name}"
        try:
            for payload in payloads if self._failure is None else ():
                self._writer.write(source, arrival_ns, bytes(payload))
                self._counts[index] += 1
        except RtlocatorError as error:  # raised here, it would end up in the transport's callback
            self._failure = error

    def _flush_and_check(self) -> bool:
        self._writer.flush()
        return self._failure is not None
