from contextlib import closing
from dataclasses import replace

import pytest

from rtlocator.model.errors import SettingsError
from rtlocator.model.report import Estimate, Finding, Outcome
from rtlocator.reporting.learnt import ConfirmedPlace
from rtlocator.store.crew import record_acknowledged, record_found
from rtlocator.store.events import EventStore
from rtlocator.store.history import Selection, read_entries, read_event
from rtlocator.store.records import decode_records
from support.stored_events import made_outcome, noise_block, save

BROKER = "mqtt://127.0.0.1:1883/faults"
SILENT = (Finding("terminal_silent", "R", "No samples came."),)


def one_ended():
    return Outcome(made_outcome("e1", None, verdict="undetermined", findings=SILENT).report, {"S": (noise_block(10),)})


def late(distance_km=97.0, terminals="SR", **changes):
    report = made_outcome("e1", distance_km, stage="update", **changes).report
    return Outcome(report, {name: (noise_block(20),) for name in terminals})


def lengths(event):
    return {name: [len(block) for block in blocks] for name, blocks in decode_records(event.records).items()}


@pytest.mark.parametrize(("terminals", "expected"), [("SR", {"S": [20], "R": [20]}), ("R", {"S": [10], "R": [20]})])
def test_a_revision_takes_the_place_of_the_final_which_stays_on_record(store, data_dir, terminals, expected):
    final = save(store, one_ended())
    revised = save(store, late(terminals=terminals))
    assert (revised.revision, revised.findings) == (2, ())
    (entry,) = read_entries(data_dir, Selection(verdict="internal"))
    assert entry.report == revised.to_dict()
    assert not list(read_entries(data_dir, Selection(verdict="undetermined")))
    event = read_event(data_dir, "e1")
    assert (event.superseded, lengths(event)) == ((final.to_dict(),), expected)


def test_each_revision_is_owed_and_acknowledged_by_itself(store):
    final, revised = (save(store, outcome, [BROKER]).to_dict() for outcome in (one_ended(), late()))
    assert store.pending(BROKER) == [final, revised]
    store.acknowledge(BROKER, "e1", 1)
    assert store.pending(BROKER) == [revised]
    store.acknowledge(BROKER, "e1", 2)
    assert store.outbox_size() == 0


def test_a_revision_is_no_repeat_of_its_own_fault_and_saving_it_twice_changes_nothing(store, data_dir):
    save(store, made_outcome("e1", 97.1))
    revised = save(store, late(), [BROKER])
    assert not revised.findings
    assert save(store, late(), [BROKER]) == revised
    assert store.outbox_size() == 1
    assert save(store, late(96.0, revision=2)).revision == 3
    assert [report["distance_km"] for report in read_event(data_dir, "e1").superseded] == [97.1, 97.0]


def test_a_final_that_reaches_the_disk_after_its_revision_does_not_replace_it(store, data_dir):
    save(store, late())
    save(store, one_ended())
    event = read_event(data_dir, "e1")
    assert (event.report["distance_km"], event.superseded[0]["verdict"]) == (97.0, "undetermined")
    assert lengths(event) == {"S": [20], "R": [20]}


def test_a_revision_is_measured_against_the_crews_place_and_must_be_acknowledged_anew(store, data_dir):
    save(store, one_ended())
    record_found(data_dir, "e1", 96.5, None, "Nest", "Ben")
    record_acknowledged(data_dir, "e1", 1, "Ana")
    assert read_event(data_dir, "e1").acknowledged.operator == "Ana"
    save(store, late())
    event = read_event(data_dir, "e1")
    assert (event.found, event.acknowledged) == ((96.5, "S-R", 0.5, "Nest", "Ben"), None)
    with pytest.raises(SettingsError, match="revision 2"):
        record_acknowledged(data_dir, "e1", 1, "Ana")


def test_confirmed_places_and_memos_outlive_a_restart(store, data_dir):
    estimates = (Estimate("wave_two_ended", 40.0), Estimate("multi_end_fit", 40.8), Estimate("takagi", 44.0))
    for name, previous in (("a", None), ("shot", "a"), ("unvisited", None)):
        save(store, made_outcome(name, 40.0, estimates=estimates, previous_event_id=previous))
    save(store, made_outcome("waves only", estimates=estimates[:1]))
    for name in ("a", "shot", "waves only"):
        record_found(data_dir, name, 40.1, None, "")
    for key, value in (("kept", [1, "x"]), ("dropped", 1), ("dropped", None)):
        store.keep_memo("files", key, value)
    store.close()
    with closing(EventStore(data_dir)) as restarted:
        assert restarted.confirmed() == {"main": [ConfirmedPlace("a", 40.8, 40.1)]}
        assert restarted.taught("other") == ({}, {}, 0, {}, False)
        assert (restarted.memos("files"), restarted.memos("mail")) == ({"kept": [1, "x"]}, {})


def test_a_lines_latest_lessons_outlive_a_restart_and_their_events(store, data_dir):
    for name, lessons in {"a": {"old": 1}, "b": {"z0_ohm_per_km": 0.25 + 1.2j}, "c": {}}.items():
        save(store, replace(made_outcome(name), records={}, lessons=lessons))
    store.close()
    with closing(EventStore(data_dir, max_bytes=1)) as restarted:
        restarted.prune()
        assert restarted.taught("main").lessons == {"z0_ohm_per_km": [0.25, 1.2]}
