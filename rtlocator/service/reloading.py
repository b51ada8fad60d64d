"""Requests to read the settings again. A signal gets no answer, so whoever needs one asks at a Unix socket."""

import asyncio
import contextlib
import json
import socket
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from rtlocator.model.errors import ServiceError, SettingsError

OWNER_ONLY = 0o600  # those who could send the signal


class Answer(NamedTuple):
    problem: str | None  # why the settings were refused
    keys_left_for_restart: Sequence[str] = ()


class Reloads:
    """Used from the event loop. Requests that come during a reload share the next one."""

    def __init__(self) -> None:
        self._asked = asyncio.Event()
        self._waiting: list[asyncio.StreamWriter] = []

    def ask(self) -> None:
        self._asked.set()

    @contextlib.asynccontextmanager
    async def listening(self, path: Path) -> AsyncIterator[None]:
        """Each connection is a request, and gets its answer as JSON."""
        _require_unix()
        with socket.socket(socket.AF_UNIX) as listener:
            try:
                if path.is_socket():  # left by an earlier run
                    path.unlink()
                listener.bind(str(path))
                path.chmod(OWNER_ONLY)
            except OSError as error:
                raise ServiceError(f"--reload-socket: cannot listen at {path}: {error.strerror or error}") from None
            with contextlib.closing(await asyncio.start_unix_server(self._take, sock=listener)):
                yield

    async def serve(self, reload: Callable[[], Awaitable[Answer]]) -> None:
        """Until cancelled."""
        while True:
            await self._asked.wait()
            self._asked.clear()
            askers, self._waiting = self._waiting, []
            answer = json.dumps(await reload()).encode()
            for asker in askers:
                if not asker.is_closing():
                    asker.write(answer)
                    asker.close()

    def _take(self, _: asyncio.StreamReader, asker: asyncio.StreamWriter) -> None:
        self._waiting.append(asker)
        self.ask()


def reload_and_wait(path: Path) -> Sequence[str]:
    """The changed keys that take a restart. Raises an RtlocatorError unless the new settings apply."""
    _require_unix()
    try:
        with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as stream:
            connection.connect(str(path))
            answer = Answer(*json.load(stream))
    except OSError as error:
        raise ServiceError(f"{path}: no service answers: {error.strerror or error}") from None
    except (ValueError, TypeError):
        raise ServiceError(f"{path}: the service hung up without an answer") from None
    if answer.problem is not None:
        raise SettingsError(f"the new settings were refused, and the old ones still apply: {answer.problem}")
    return answer.keys_left_for_restart


def _require_unix() -> None:
    if sys.platform == "win32":
        raise ServiceError("the settings cannot be reloaded on Windows; restart the service")
