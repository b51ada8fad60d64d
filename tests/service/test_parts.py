"""The service's parts that need no process."""

import asyncio
import json
import logging
import threading
import time
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from rtlocator.delivery import outbox
from rtlocator.delivery.topic import TopicDestination
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.inputs.feed import LagMeter
from rtlocator.inputs.stream_choice import StreamChoice
from rtlocator.inputs.topic_input import BURST_MESSAGES, MAX_MESSAGES_PER_S, Input
from rtlocator.model import defects
from rtlocator.model.address import parse_input, parse_publish
from rtlocator.model.block import NS_PER_S, Block, Channel
from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Terminal
from rtlocator.model.report import Origin, Outcome, Report
from rtlocator.model.service_settings import ServiceSettings
from rtlocator.reporting import decider
from rtlocator.service.logs import BURST, PERIOD_S, Formatter, RateLimit
from rtlocator.service.sharding import Shard
from rtlocator.store import storage
from rtlocator.store.events import EventStore
from rtlocator.transports.base import cancel
from rtlocator.watch.event_record import Flow
from support.gateway import write_settings
from support.processes import eventually, run_command, wait_until
from support.stored_events import noise_block

NAMES = [f"line{number}" for number in range(400)]


def shard_of(line, count):
    (index,) = (index for index in range(count) if Shard(index, count).serves(line))
    return index


def test_shards_share_the_lines_evenly_and_a_new_one_only_takes_lines_over():
    assert all(70 < share < 130 for share in Counter(shard_of(line, 4) for line in NAMES).values())
    assert all(shard_of(line, 5) in (shard_of(line, 4), 4) for line in NAMES)


def test_the_assignment_of_lines_never_changes():
    assert [shard_of(line, 4) for line in NAMES[:12]] == [
        2,
        2,
        0,
        3,
        2,
        3,
        3,
        2,
        2,
        1,
        1,
        1,
    ]  # worked out with sha256sum


def test_a_pod_name_gives_its_ordinal():
    assert Shard.parse("grid-2-rtlocator-11/12") == Shard.parse("11/12") == Shard(11, 12)


@pytest.mark.parametrize("text", ["1", "4/4", "0/0", "-1/4", "pod/4", "1/2/3", "0/9999"])
def test_a_wrong_shard_is_refused(text):
    with pytest.raises(SettingsError, match="expected I/N"):
        Shard.parse(text)


def made_record(**fields):
    return SimpleNamespace(origin=Origin.LIVE, bursts=(), blocks={"S": (noise_block(100),)}, **fields)


def decided_in_order(submissions):
    order = []
    worker = decider.Decider(lambda *_: None)
    for label in submissions:
        stage = "early" if label[1] == "e" else "final"
        worker.submit(
            lambda record: order.append(record.label) or (1 / record.divisor and record.outcome),
            label[0],
            [
                made_record(
                    stage=stage,
                    event_id=label[0],
                    holds_only_fronts="w" in label,
                    label=label,
                    divisor="!" not in label,
                    outcome=None if "?" in label else "a report",
                    flow=Flow.ENTERING if "+" in label else Flow.THROUGH if "-" in label else Flow.IN_DOUBT,
                )
            ],
            0,
        )
    worker.start()
    wait_until(lambda: worker.is_idle, "the decisions")
    worker.stop()
    return order, worker


def test_fronts_are_timed_at_once_unless_a_decision_is_waiting():
    decided = []
    worker = decider.Decider(lambda *_: None)
    fronts, phasors = (
        made_record(stage="early", event_id="a", holds_only_fronts=flag, flow=Flow.IN_DOUBT) for flag in (True, False)
    )
    for record in (fronts, phasors, fronts):
        worker.submit(decided.append, "a", [record], 0)
    assert decided == [fronts]
    worker.start()
    wait_until(lambda: worker.is_idle, "the decisions")
    worker.stop()
    assert decided == [fronts, phasors, fronts]


def test_in_a_backlog_a_final_record_supersedes_the_updates_of_an_event_already_reported():
    order, _ = decided_in_order(["aew", "ae", "be", "af", "bf"])
    assert sorted(order) == ["aew", "af", "be", "bf"]


def test_early_records_overtake_other_lines_finals_but_never_their_own(monkeypatch):
    monkeypatch.setattr(decider, "FINAL_YIELDS_S", 1000.0)
    order, _ = decided_in_order(["af", "be1", "be2", "bf", "cf", "ce"])
    assert order == ["be1", "cf", "be2", "ce", "af", "bf"]


def test_first_reports_go_before_updates_and_a_neighbours_final_goes_last():
    order, _ = decided_in_order(["af-", "bf+", "ce", "de+?", "de+", "de+2", "ee+"])
    assert order == ["de+?", "ee+", "de+", "ce", "de+2", "bf+", "af-"]


def test_a_neighbours_final_waits_while_a_first_report_is_on_its_way_and_is_not_lost():
    decided, worker = [], decider.Decider(lambda *_: None)
    worker.hold_neighbours_until(until_s := time.monotonic() + 0.1)
    worker.start()
    for line, flow in (("a", Flow.THROUGH), ("b", Flow.IN_DOUBT)):
        record = made_record(stage="final", event_id=line, holds_only_fronts=False, flow=flow)
        worker.submit(lambda record: decided.append((record.event_id, time.monotonic())), line, [record], 0)
    wait_until(lambda: worker.is_idle, "the decisions")
    worker.stop()
    assert sorted(dict(decided)) == ["a", "b"]
    assert dict(decided)["a"] >= until_s


def test_while_the_input_is_behind_only_first_reports_are_decided(monkeypatch):
    monkeypatch.setattr(decider, "INPUT_FIRST_S", 1000.0)
    decided, worker, behind = [], decider.Decider(lambda *_: None), [True]
    worker.is_input_behind = lambda: behind[0]
    worker.start()
    for stage in ("final", "early"):
        record = made_record(stage=stage, event_id=stage, holds_only_fronts=False, flow=Flow.IN_DOUBT)
        worker.submit(lambda record: decided.append(record.stage), stage, [record], 0)
    wait_until(lambda: decided, "the first report")
    assert decided == ["early"]
    behind[0] = False
    wait_until(lambda: worker.is_idle, "the final report")
    worker.stop()
    assert decided == ["early", "final"]


def test_an_old_backlog_of_neighbours_does_not_delay_the_next_fault(monkeypatch):
    submitted_s = iter([0.0, 100.0, 200.0])
    monkeypatch.setattr(decider, "time", SimpleNamespace(monotonic=lambda: next(submitted_s, 200.0)))
    assert decided_in_order(["af-", "bf", "ce+"])[0] == ["ce+", "bf", "af-"]


def test_a_backlog_drops_early_records_first_and_counts_them():
    order, worker = decided_in_order(["af", *(f"ae{number}" for number in range(40)), "af2"])
    assert (order[0], order[-1], len(order), worker.dropped) == ("af", "af2", decider.MAX_EARLY_PER_LINE + 2, 8)


def test_a_queue_of_through_faults_costs_a_new_fault_nothing():
    labels = [*(f"af{number}" for number in range(100)), "ae+", "af+"]
    assert decided_in_order(labels)[0] == labels


def test_a_full_queue_gives_up_the_oldest_of_those_least_like_a_fault(monkeypatch):
    monkeypatch.setattr(decider, "MAX_WAITING_BYTES", 3 * noise_block(100).data.nbytes)
    order, worker = decided_in_order(["af+1", "af2", "af-3", "af-4", "af5", "af6"])
    assert (order, worker.dropped) == (["af+1", "af5", "af6"], 3)


def test_a_defect_in_one_decision_stops_no_other():
    before = defects.survived
    assert (decided_in_order(["af!", "bf"])[0], defects.survived) == (["af!", "bf"], before + 1)


def test_lag_is_delay_beyond_the_usual_whatever_the_clock_reads():
    meter, zone_ns = LagMeter(), 3 * 3600 * NS_PER_S
    for second, offset_ns in enumerate([zone_ns] * 3 + [0] * 3 + [zone_ns] * 3):
        meter.note(second * NS_PER_S + offset_ns, second * NS_PER_S)
    assert meter.lag_s == 0
    meter.note(9 * NS_PER_S + zone_ns, 11 * NS_PER_S)
    assert meter.lag_s == 2


def stream(name, channels="VA VB VC IA IB IC"):
    names = tuple(map(Channel, channels.split()))
    return Block(0, 4000.0, names, np.zeros((1, len(names)), np.float32), stream=name)


def test_a_stream_that_never_matches_is_explained():
    choice = StreamChoice(Terminal("S", stream="MU_S"))
    assert not choice.accepts(stream("MU_1"), 0)
    assert "MU_S" in choice.problem
    assert "MU_1" in choice.problem
    assert choice.accepts(stream("MU_S"), 0)
    assert choice.problem is None


def test_of_rival_streams_none_is_guessed_until_one_stops():
    choice = StreamChoice(Terminal("S"))
    assert choice.accepts(stream("old"), 0)
    assert not choice.accepts(stream("weather", "wind rain"), 0)
    assert choice.accepts(stream("old"), 0)
    assert not choice.accepts(stream("new"), 0)
    assert not choice.accepts(stream("old"), 0)
    assert "several streams" in choice.problem
    choice.accepts(stream("new"), 3 * NS_PER_S)
    choice.forget_stale()
    assert choice.accepts(stream("new"), 3 * NS_PER_S)


def test_a_topic_over_its_rate_is_shed_undecoded_and_recovers():
    entry = Input(parse_input("zmq://127.0.0.1:1/t"), PayloadDecoder())
    for _ in range(BURST_MESSAGES // 10 + 5):
        entry.receive([b"\xc1"] * 10, 0)
    assert (entry.malformed, entry.shed) == (BURST_MESSAGES, 50)
    entry.review()
    assert str(MAX_MESSAGES_PER_S) in entry.problem
    entry.tick(0.05)
    entry.receive([b"\xc1"], 0)
    assert (entry.malformed, entry.shed) == (BURST_MESSAGES + 1, 50)


def warning(created=0.0, **fields):
    return logging.makeLogRecord({"msg": "trouble", "levelno": logging.WARNING, "created": created, **fields})


@pytest.mark.parametrize("as_json", [False, True])
def test_text_from_a_stream_cannot_forge_a_log_line_or_steer_a_terminal(as_json):
    hostile = 'x"\nlevel=error \x1b[2J\x9b\u2028'
    line = Formatter(as_json).format(warning(problem=hostile))
    assert line.isprintable()
    assert (json.loads(line)["problem"] if as_json else json.loads(line.partition("problem=")[2])) == hostile


def test_repeated_warnings_are_held_back_for_each_place_and_counted():
    limit = RateLimit()
    assert sum(limit.filter(warning(line="a")) for _ in range(100)) == BURST
    assert limit.filter(warning(line="b"))
    assert limit.filter(later := warning(PERIOD_S + 1, line="a"))
    assert later.suppressed == 100 - BURST


def outcome(number, records=None):
    report = Report(event_id=f"e{number}", line="main", stage="final", verdict="no_fault", inception_ns=number)
    return Outcome(report, records or {})


async def opened_storage(folder, **settings):
    disk = storage.Storage(ServiceSettings(data_dir=folder, **settings), lambda line: "")
    await disk.open()
    return disk


def test_a_hung_disk_delays_a_final_report_for_a_bounded_time(tmp_path, monkeypatch):
    released = threading.Event()

    async def check():
        disk = await opened_storage(tmp_path)
        monkeypatch.setattr(storage, "HUNG_S", 0.1)
        monkeypatch.setattr(EventStore, "save", lambda *_: released.wait())
        try:
            report, is_stored, _ = await disk.save(outcome(1), [])
            assert (is_stored, report.findings[0].code) == (False, "not_stored")
            assert "does not answer" in disk.problem
        finally:
            released.set()

    asyncio.run(check())


def test_the_retention_settings_reach_the_store(tmp_path):
    async def check():
        disk = await opened_storage(tmp_path, retention_days=1e-9)
        await disk.save(outcome(1), [])
        assert run_command("events", settings, "--json").stdout
        housekeeping = asyncio.create_task(disk.keep_house())
        await eventually(lambda: not run_command("events", settings, "--json").stdout, "the event to expire")
        await cancel(housekeeping)

    settings = write_settings(tmp_path, 1, {"main": "zmq://127.0.0.1:1"}, service='data_dir = "."')
    asyncio.run(check())


def test_an_outbox_longer_than_memory_holds_goes_out_whole_and_once(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_HELD", 3)
    delivered = []

    async def deliver(_, payload):
        delivered.append(json.loads(payload)["event_id"])

    async def check():
        disk, broker = await opened_storage(tmp_path), SimpleNamespace(acknowledges=True, deliver=deliver, link=None)
        destination = TopicDestination(parse_publish("mqtt://127.0.0.1/faults"), broker, disk)
        for number in range(10):
            report, is_stored, _ = await disk.save(outcome(number), [destination.name])
            destination.owe(report.to_dict(), is_stored=is_stored)
        assert (len(destination.held), disk.outbox_size) == (3, 10)
        sending = asyncio.create_task(destination.empty_outbox())
        await eventually(lambda: disk.outbox_size == 0, "the outbox to empty")
        await cancel(sending)

    asyncio.run(check())
    assert delivered == [f"e{number}" for number in range(10)]
