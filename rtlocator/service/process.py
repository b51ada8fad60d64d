"""A long-running command's process: its tuning, its signals and its exit."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
import sys
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any

# While another thread computes, the ingest thread waits this long for each turn. Python's default is 5 ms.
SWITCH_INTERVAL_S = 0.0002
YOUNG_OBJECTS = 20_000  # between garbage collections; the per-message path makes no cycles
OPEN_FILES = 16_384
# A silent mail server, broker or name server holds a thread, and asyncio's own pool has only four more than the cores.
# These are started as needed, and there is one for every socket that can be open.
WAITING_THREADS = OPEN_FILES
# uvloop looks names up on half of libuv's threads, which are four by default and are all started at once.
LIBUV_THREADS = 128


def tune_for_streaming() -> None:
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    gc.set_threshold(YOUNG_OBJECTS)
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < OPEN_FILES:
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(OPEN_FILES, hard) if hard > 0 else OPEN_FILES, hard))


def run_until_signalled(main: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Runs `main`, and cancels it once at Ctrl-C or SIGTERM.

    Unlike `asyncio.run`, it does not wait for threads, which may be compiling or dialling a dead host.
    """
    loop = _new_event_loop()
    loop.set_default_executor(ThreadPoolExecutor(WAITING_THREADS, "waiting"))
    task = loop.create_task(main())

    def interrupt() -> None:
        if not task.cancelling():
            task.cancel()

    for number in (signal.SIGINT, signal.SIGTERM):
        with contextlib.suppress(NotImplementedError):
            loop.add_signal_handler(number, interrupt)
    with contextlib.suppress(asyncio.CancelledError):
        loop.run_until_complete(task)


def on_hangup(action: Callable[[], None]) -> None:
    """Call it on the event loop. Windows has no SIGHUP."""
    if sys.platform != "win32":
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, action)


def _new_event_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        return asyncio.new_event_loop()
    os.environ.setdefault("UV_THREADPOOL_SIZE", str(LIBUV_THREADS))
    import uvloop  # its wake-ups are cheaper, which is a tenth of all the work on a 2 MHz line

    return uvloop.new_event_loop()


def exit_now() -> None:
    """Ends the process without waiting for threads that cannot be interrupted. All must be closed by now."""
    logging.shutdown()
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    os._exit(0)
