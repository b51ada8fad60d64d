import logging
import time
from contextlib import closing

import pytest

from rtlocator.model.report import Finding
from rtlocator.store.crew import record_found
from rtlocator.store.database import FILE_NAME
from rtlocator.store.events import EventStore
from rtlocator.store.history import Selection, read_entries, read_event, read_events
from support.stored_events import DAY_NS, made_outcome, save

BROKER, RETIRED = "mqtt://127.0.0.1:1883/faults", "mqtt://127.0.0.1:1884/faults"
BULKY = (Finding("long", None, "x" * 100_000),)


def stored_ids(data_dir):
    return [entry.report["event_id"] for entry in read_entries(data_dir, Selection())]


def prune(data_dir, **limits):
    with closing(EventStore(data_dir, **limits)) as store:
        store.pending(BROKER)
        store.prune()


@pytest.fixture
def empty_bytes(tmp_path_factory):
    """What the tables and indexes take with nothing in them. The limits below leave room beyond that."""
    folder = tmp_path_factory.mktemp("empty")
    with closing(EventStore(folder)) as empty:
        empty.prune()
    return (folder / FILE_NAME).stat().st_size


def let_pass(monkeypatch, days, clocks=("time_ns", "monotonic")):
    for name in clocks:
        read, step = getattr(time, name), days * (DAY_NS if name == "time_ns" else 86_400)
        monkeypatch.setattr(time, name, lambda read=read, step=step: read() + step)


def test_age_takes_waveforms_and_harmless_reports_and_says_so(store, data_dir, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "rtlocator")
    for name, destinations in {"old": [], "awaited": [BROKER], "confirmed": [], "orphan": [RETIRED]}.items():
        save(store, made_outcome(name, None, samples=50, verdict="external"), destinations)
    save(store, made_outcome("fault", samples=50))
    record_found(data_dir, "confirmed", 12.0, None, "")
    let_pass(monkeypatch, 31)
    save(store, made_outcome("replayed", samples=50, inception_ns=0))
    store.prune()  # which notes how long it has run

    prune(data_dir, max_age_days=30)
    assert stored_ids(data_dir) == ["awaited", "confirmed", "fault", "replayed"]
    assert [len(read_event(data_dir, name).records) for name in stored_ids(data_dir)] == [0, 0, 0, 2]
    assert [report["event_id"] for report in store.pending(BROKER)] == ["awaited"]
    assert caplog.messages[0] == f"report orphan is past the age limit and never reached {RETIRED}"
    said = [(each.message, each.what, each.events, each.faults, each.limit) for each in caplog.records[1:]]
    assert said == [("retention removed", *each, "retention_days") for each in [("waveforms", 5, 1), ("reports", 2, 0)]]


@pytest.mark.parametrize("stored_days", [0, -20_000], ids=["ahead when pruning", "behind when storing"])
def test_no_step_of_the_clock_removes_anything(store, data_dir, monkeypatch, stored_days):
    with monkeypatch.context() as then:
        let_pass(then, stored_days, ["time_ns"])
        for number in range(12):
            save(store, load_change(number))
    before = list(read_events(data_dir, Selection())), read_event(data_dir, "load11")
    let_pass(monkeypatch, 1100, ["time_ns"])
    store.max_age_days = 730
    store.prune()
    prune(data_dir, max_age_days=730)
    assert (list(read_events(data_dir, Selection())), read_event(data_dir, "load11")) == before


def test_an_archive_gives_up_its_waveforms_before_the_faults_that_were_news(store, data_dir, empty_bytes):
    save(store, made_outcome("news", samples=8000))
    for number in range(4):
        save(store, made_outcome(f"old{number}", samples=8000, historic=True, inception_ns=(9 - number) * DAY_NS))
    prune(data_dir, max_bytes=empty_bytes + 1_110_000)
    assert [name for name in stored_ids(data_dir) if read_event(data_dir, name).records] == ["old0", "news"]


def test_size_takes_the_oldest_waveforms_first_and_shrinks_the_file(store, data_dir, empty_bytes):
    for number in range(10):
        save(store, made_outcome(f"e{number}", samples=8000))  # 512 kB
    store.close()
    prune(data_dir, max_bytes=empty_bytes + 1_610_000)
    assert [bool(read_event(data_dir, f"e{number}").records) for number in range(10)] == [False] * 7 + [True] * 3
    assert (data_dir / FILE_NAME).stat().st_size <= empty_bytes + 1_610_000


@pytest.mark.parametrize(
    ("kept", "complaints"), [(["old", "new", "confirmed"], 0), (["old", "new"], 0), (["new"], 1)], ids=str
)
def test_size_takes_undelivered_reports_last_and_says_so(store, data_dir, empty_bytes, caplog, kept, complaints):
    for name, destinations in {"old": [BROKER], "new": [BROKER], "confirmed": [], "delivered": []}.items():
        save(store, made_outcome(name, None, findings=BULKY), destinations)
    record_found(data_dir, "confirmed", 12.0, None, "")
    prune(data_dir, max_bytes=empty_bytes + 100_000 * len(kept) + 50_000)
    assert stored_ids(data_dir) == kept
    assert [record.levelname for record in caplog.records if "old was never" in record.message] == [
        "ERROR"
    ] * complaints


def test_a_limit_below_an_empty_store_ends(store, data_dir):
    save(store, made_outcome())
    prune(data_dir, max_bytes=1)
    assert stored_ids(data_dir) == []


def load_change(number, code="load_change", **changes):
    changes = {"verdict": "no_fault", "inception_ns": number * 10**9, "samples": 20, **changes}
    return made_outcome(f"load{number}", None, findings=(Finding(code, None, "A load."),), **changes)


def test_harmless_events_go_whole_before_a_fault_loses_its_waveforms(store, data_dir, empty_bytes):
    save(store, made_outcome("fault", samples=8000))
    for number in range(6):
        save(store, made_outcome(f"h{number}", None, samples=8000, verdict="external", findings=BULKY), [BROKER])
    prune(data_dir, max_bytes=empty_bytes + 1_810_000)
    assert [bool(read_event(data_dir, name).records) for name in stored_ids(data_dir)] == [1, 0, 0, 0, 0, 0, 1]
    prune(data_dir, max_bytes=empty_bytes + 610_000)
    assert stored_ids(data_dir)[0] == "fault"
    assert "h0" not in stored_ids(data_dir)
    assert len(read_event(data_dir, "fault").records) == 2


def test_a_restless_line_gives_up_its_own_waveforms(store, data_dir, empty_bytes):
    save(store, made_outcome("fault", samples=8000))
    for number in range(8):
        save(store, made_outcome(f"u{number}", None, samples=8000, verdict="undetermined", line="restless"))
    prune(data_dir, max_bytes=empty_bytes + 1_610_000)
    assert [name for name in stored_ids(data_dir) if read_event(data_dir, name).records] == ["fault", "u6", "u7"]


def test_repeated_harmless_events_are_counted_and_still_delivered(store, data_dir, monkeypatch):
    for number in range(25):
        save(store, load_change(number), [BROKER] * (number == 24))
    for other in (load_change(25, "vt_failure"), load_change(26, line="south"), load_change(3601)):
        save(store, other)
    counts = {entry.report["event_id"]: entry.more_alike for entry in read_entries(data_dir, Selection())}
    assert counts == {**{f"load{number}": 0 for number in (*range(9), 25, 26, 3601)}, "load9": 15}
    assert read_event(data_dir, "load10").records == ()

    let_pass(monkeypatch, 1)
    store.prune()
    assert not list(read_entries(data_dir, Selection("load10")))
    assert [report["event_id"] for report in store.pending(BROKER)] == ["load24"]


def test_a_counted_event_that_a_late_end_shows_to_be_a_fault_is_stored_whole(store, data_dir):
    for number in range(12):
        save(store, load_change(number))
    save(store, load_change(10, stage="update"))
    save(store, made_outcome("load11", samples=20, stage="update"))
    assert stored_ids(data_dir)[-2:] == ["load9", "load11"]
    assert (read_event(data_dir, "load9").more_alike, len(read_event(data_dir, "load11").records)) == (1, 2)
