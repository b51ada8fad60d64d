import asyncio
import contextlib
from types import SimpleNamespace

import pytest

from rtlocator.delivery.dispatch import Dispatch
from rtlocator.settings.load import parse_settings
from rtlocator.store.storage import Storage
from support.live_line import line_text


@pytest.fixture
def deliver(tmp_path, monkeypatch):
    """Runs `check(site)` against the service's real way from a report to the store and its destinations."""
    monkeypatch.setattr("rtlocator.delivery.outbox.LOOK_S", 0.02)

    @contextlib.asynccontextmanager
    async def running(service_toml):
        settings = parse_settings(f"[service]\n{service_toml}\n{line_text(S='zmq://127.0.0.1:1/S')}", tmp_path)
        storage = Storage(settings.service, lambda line: "")
        await storage.open()
        dispatch = Dispatch(settings.lines, storage, lambda *_: None)
        async with dispatch.running():
            await dispatch.destinations.apply(settings)
            (destination,) = dispatch.destinations
            yield SimpleNamespace(keep=lambda outcome: dispatch.keep(outcome, 0), storage=storage, to=destination)
            dispatch.raise_failure()
        await storage.close()

    def run(service_toml, check):
        async def main():
            async with running(service_toml) as site:
                await check(site)

        asyncio.run(main())

    return run
