"""A line's live inputs, written to capture files as they arrive."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from rtlocator.formats.capture.file import CaptureWriter
from rtlocator.inputs.direct.taps import LineTaps, live_inputs, silence_of
from rtlocator.model.errors import RtlocatorError, ServiceError, SettingsError
from rtlocator.model.line import Line
from rtlocator.model.text import quoted, suggestion
from rtlocator.settings.load import Settings


class Recorder:
    def __init__(self, settings: Settings, line: Line, files: Mapping[str, Sequence[Path]]) -> None:
        """A terminal's files take its inputs in order, and the last takes the rest, as `replay` plays them."""
        _check_files(settings, line, files)
        self._line = line
        self._inputs = LineTaps(settings, replace(line, terminals={name: line.terminals[name] for name in files}))
        self._paths = [files[tap.terminal.name][: tap.position + 1][-1] for tap in self._inputs.taps]
        self._counts = [0] * len(self._paths)
        self._writers: dict[Path, CaptureWriter] = {}
        self._failure: RtlocatorError | None = None

    async def record(self, seconds: float) -> None:
        """Until the time is up, a file is full, or it is cancelled."""
        with contextlib.ExitStack() as stack:
            self._writers = {path: stack.enter_context(self._new_file(path)) for path in dict.fromkeys(self._paths)}
            await self._inputs.read(self._write, seconds, self._flush_and_check)
        if self._failure is not None:
            raise ServiceError(f"{self._failure}; the messages before that are kept")

    def summary(self) -> list[str]:
        """A line for each input. Raises ServiceError if none of them brought anything."""
        rows = [
            f"{tap.terminal.name}, {tap.address}: "
            + (f"{count} messages in {path}" if count else silence_of(tap))
            + (f"; {tap.link.dropped} were dropped before they could be read" if tap.link.dropped else "")
            for tap, count, path in zip(self._inputs.taps, self._counts, self._paths, strict=True)
        ]
        if not any(self._counts):
            raise ServiceError("\n  ".join(["no file was written, since nothing arrived", *rows]))
        return rows

    @contextlib.contextmanager
    def _new_file(self, path: Path) -> Iterator[CaptureWriter]:
        """One that gets no message is not left behind."""
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            raise ServiceError(f"{path}: already exists; record to a new file") from None
        except OSError as error:
            raise ServiceError(f"{path}: cannot be written: {error.strerror}") from None
        try:
            with CaptureWriter(path) as writer:
                yield writer
        finally:
            if not any(count for count, each in zip(self._counts, self._paths, strict=True) if each == path):
                path.unlink(missing_ok=True)

    def _write(self, index: int, payloads: Sequence[bytes], arrival_ns: int) -> None:
        source = f"{self._line.name}/{self._inputs.taps[index].terminal.name}"
        try:
            for payload in payloads if self._failure is None else ():
                self._writers[self._paths[index]].write(source, arrival_ns, bytes(payload))
                self._counts[index] += 1
        except RtlocatorError as error:  # raised here, it would end up in the transport's callback
            self._failure = error

    def _flush_and_check(self) -> bool:
        for writer in self._writers.values():
            writer.flush()
        return self._failure is not None


def _check_files(settings: Settings, line: Line, files: Mapping[str, Sequence[Path]]) -> None:
    for name, paths in files.items():
        if name not in line.terminals:
            raise SettingsError(f"line {line.name} has no terminal {quoted(name)}; {suggestion(name, line.terminals)}")
        if len(paths) > (inputs := len(live_inputs(line.terminals[name]))):
            place = f"{settings.path}: lines.{line.name}.terminals.{name}"
            raise SettingsError(f"{place}: has {inputs or 'no'} `input`, so it cannot fill {paths[inputs]}")
    every = [path for paths in files.values() for path in paths]
    for path in every:
        if every.count(path) > 1:
            raise SettingsError(f"{path}: is named twice; give each terminal a file of its own")
