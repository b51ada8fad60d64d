import io
from contextlib import closing
from dataclasses import replace

import comtrade
import numpy as np
import pytest

from rtlocator.model.line import Source
from rtlocator.model.report import Outcome
from rtlocator.store.events import EventStore
from rtlocator.store.history import Selection, read_entries, read_event
from rtlocator.store.records import decode_records
from support.lines import overhead_line
from support.stored_events import DAY_NS, INCEPTION_NS, made_outcome, noise_block, save

BROKER, SOCKET = "mqtt://127.0.0.1:1883/faults", "zmq://127.0.0.1:5560/faults"


def test_report_settings_and_every_sample_come_back(store, data_dir):
    power, fast = noise_block(), noise_block(5000, 2e6, seed=1, t_ns=INCEPTION_NS - 1_000_000)
    power.data[7, 2] = np.nan
    phasors = replace(noise_block(30, 50.0), data=(power.data[10:40] * (1 + 2j)).astype(np.complex64))
    outcome = Outcome(made_outcome().report, {"S": (power, fast), "R": (phasors,)})
    assert save(store, outcome) == outcome.report

    event = read_event(data_dir, "e1")
    assert event.report == outcome.report.to_dict()
    assert event.line().length_km == 100
    back = decode_records(event.records)
    assert list(back) == ["S", "R"]
    for stored, given in zip((*back["S"], *back["R"]), (power, fast, phasors), strict=True):
        assert (stored.t_ns, stored.rate_hz, stored.channels) == (given.t_ns, given.rate_hz, given.channels)
        np.testing.assert_array_equal(stored.values(), given.values())


def test_another_reader_opens_the_stored_comtrade(store, data_dir):
    outcome = made_outcome(samples=200)
    save(store, outcome)
    _, cfg, dat = read_event(data_dir, "e1").records[0]
    record = comtrade.Comtrade(ignore_warnings=True)
    record.read(io.StringIO(cfg.decode()), dat)
    np.testing.assert_allclose(np.transpose(record.analog), outcome.records["S"][0].values(), rtol=1e-6)


def test_saving_twice_changes_nothing(store, data_dir):
    save(store, made_outcome("earlier"))
    first = save(store, made_outcome(samples=50), [BROKER])
    store.acknowledge(BROKER, "e1")
    assert first.findings
    assert save(store, made_outcome(samples=50), [BROKER]) == first
    assert len(list(read_entries(data_dir, Selection()))) == 2
    assert len(read_event(data_dir, "e1").records) == 2
    assert store.pending(BROKER) == []


def test_outbox_outlasts_a_restart_for_each_destination(store, data_dir):
    published = [save(store, made_outcome(name), [BROKER, SOCKET]).to_dict() for name in ("b", "a", "c")]
    store.acknowledge(BROKER, "a")
    store.acknowledge(BROKER, "never stored")
    store.close()
    with closing(EventStore(data_dir)) as restarted:
        assert restarted.pending(BROKER) == [published[0], published[2]]
        assert restarted.pending(SOCKET) == published
        assert restarted.pending(SOCKET + "?format=msgpack") == []
        assert restarted.outbox_size() == 5


def test_credentials_stay_off_the_disk_and_may_change(store, data_dir):
    secret_urls = ["https://hooks.example/hunter2", "https://hooks.example/hunter3", "tgram://1:hunter2/42"]
    save(store, made_outcome(), ["mqtt://ann:hunter2@127.0.0.1:1883/faults?password_env=HUNTER", *secret_urls])
    store.acknowledge(secret_urls[0], "e1")
    assert [len(store.pending(url)) for url in secret_urls] == [0, 1, 1]
    assert len(store.pending("mqtt://bob@127.0.0.1:1883/faults?password_file=new")) == 1
    assert not any(b"hunter" in path.read_bytes().lower() for path in data_dir.iterdir())


def test_a_clock_in_the_year_9000_is_stored(store, data_dir):
    save(store, made_outcome(inception_ns=222 * 10**18))
    assert read_event(data_dir, "e1").report["inception_ns"] == 222 * 10**18


def test_latest_source_impedances_are_remembered_by_sequence(store):
    earth_fault = {"S": {"z1_ohm": 1 + 10j, "z2_ohm": 1 + 11j, "z0_ohm": 2 + 20j}, "R": {"z2_ohm": 3 + 30j}}
    phase_fault = {"S": {"z1_ohm": 1 + 12j, "z0_ohm": None}, "R": {"z1_ohm": [1, np.nan]}, "T": {"z0_ohm": 1 + 5j}}
    save(store, made_outcome("a", analysis={"sources": earth_fault}))
    save(store, made_outcome("b", analysis={"sources": phase_fault}))
    assert store.taught("main").sources == {"S": Source(1 + 12j, 2 + 20j), "R": Source(3 + 30j)}
    assert store.taught("other").sources == {}


def test_stored_settings_hold_the_sources_that_were_remembered_at_the_time(store, data_dir):
    line = overhead_line(sources={"S": Source(1 + 9j, 1 + 9j)})
    for name, ohm in (("a", -0.01 + 10j), ("b", 1 + 20j)):
        save(store, made_outcome(name, analysis={"sources": {end: {"z1_ohm": ohm} for end in "SRX"}}), line=line)
    assert read_event(data_dir, "a").line().sources == line.sources
    assert read_event(data_dir, "b").line().sources == {**line.sources, "R": Source(10j)}


def test_faults_and_surges_at_one_place_are_linked(store, data_dir):
    assert save(store, made_outcome("surge1", 12.4, verdict="no_fault")).findings == ()
    assert save(store, made_outcome("surge2", 12.5, verdict="no_fault")).findings[0].code == "repeated_surge"
    save(store, made_outcome("fault1", 12.6))
    (finding,) = save(store, made_outcome("fault2", 12.55)).findings
    assert finding.code == "repeated_fault"
    assert "1 earlier fault and 2 earlier surges" in finding.message
    assert all(name in finding.message for name in ("surge1", "surge2", "fault1"))
    assert read_event(data_dir, "fault2").report["findings"] == [finding._asdict()]


@pytest.mark.parametrize(
    "other",
    [
        {"distance_km": 13.5},
        {"distance_km": None},
        {"line": "south"},
        {"section": "J-T"},
        {"verdict": "external"},
        {"previous_event_id": "e0"},
        {"interval_km": (2.0, 30.0)},
    ],
    ids=lambda other: str(*other.items()),
)
def test_other_events_neither_gain_nor_give_a_link(store, other):
    save(store, made_outcome("other1", **other))
    assert save(store, made_outcome("plain")).findings == ()
    assert all("plain" not in finding.message for finding in save(store, made_outcome("other2", **other)).findings)


def test_links_reach_back_one_year(store):
    save(store, made_outcome("a"))
    assert not save(store, made_outcome("b", inception_ns=INCEPTION_NS + 366 * DAY_NS)).findings
    assert save(store, made_outcome("c", inception_ns=INCEPTION_NS + 700 * DAY_NS)).findings
