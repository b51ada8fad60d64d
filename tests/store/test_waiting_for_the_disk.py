"""What the service owes while its disk refuses, and after it is mended."""

import asyncio
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest

from rtlocator.model.errors import ServiceError
from rtlocator.model.service_settings import ServiceSettings
from rtlocator.store import storage
from rtlocator.store.events import EventStore
from rtlocator.store.history import Selection, read_events
from support.stored_events import made_outcome

UP, DOWN = "mqtt://127.0.0.1:1883/faults", "mqtt://127.0.0.1:1884/faults"


@pytest.fixture
def after_restart(data_dir, monkeypatch):
    """Runs `check(disk, full)`, stops, and opens the store anew."""

    @contextmanager
    def full():
        def refuse(_):
            raise ServiceError("database or disk is full")

        with monkeypatch.context() as patch:
            patch.setattr(EventStore, "_open", refuse)
            yield

    async def main(check):
        disk = storage.Storage(ServiceSettings(data_dir=data_dir), lambda line: "")
        await disk.open()
        await check(disk, full)
        await disk.close()

    def run(check):
        asyncio.run(main(check))
        return closing(EventStore(data_dir))

    return run


def test_a_fault_that_met_a_full_disk_is_still_owed_to_those_who_have_not_had_it(after_restart):
    async def check(disk, full):
        with full():
            assert not (await disk.save(made_outcome(), [UP, DOWN])).is_stored
            await disk.acknowledge(UP, [("e1", 1)])

    with after_restart(check) as store:
        assert [len(store.pending(each)) for each in (UP, DOWN)] == [0, 1]


def test_a_delivery_that_a_full_disk_could_not_note_is_not_repeated(after_restart):
    async def check(disk, full):
        await disk.save(made_outcome(), [UP])
        with full():
            await disk.acknowledge(UP, [("e1", 1)])

    with after_restart(check) as store:
        assert store.pending(UP) == []


def test_an_event_that_is_stored_late_does_not_undo_later_lessons(after_restart):
    async def check(disk, full):
        with full():
            await disk.save(replace(made_outcome(), lessons={"events": 1}), [])
        await disk.save(replace(made_outcome("e2"), lessons={"events": 2}), [])

    with after_restart(check) as store:
        assert store.taught("main").lessons == {"events": 2}


@pytest.mark.parametrize(
    ("limit", "value", "kept"),
    [
        ("MAX_WAITING_EVENTS", 3, {"h0": 2, "h2": 2, "e1": 2}),
        ("MAX_WAITING_BYTES", 3 * 4800, {"h0": 2, "h1": 0, "h2": 2, "h3": 0, "e1": 2}),
    ],
)
def test_a_fault_takes_the_place_of_a_harmless_event_that_waits(
    after_restart, data_dir, monkeypatch, limit, value, kept
):
    monkeypatch.setattr(storage, limit, value)

    async def check(disk, full):
        with full():
            for number in range(4):
                await disk.save(made_outcome(f"h{number}", None, samples=100, verdict="external"), [])
            await disk.save(made_outcome(samples=100), [])
        assert disk.dropped == 2

    with after_restart(check):
        assert {each.report["event_id"]: len(each.records) for each in read_events(data_dir, Selection())} == kept
