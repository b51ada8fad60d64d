"""Holding payloads back changes when they are decoded. It changes no sample and no final record."""

import asyncio
import functools
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from rtlocator.inputs import holding, ingest
from rtlocator.inputs.feed import TICK_S, feeds_of
from rtlocator.reporting.decider import Decider
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.simulation.scenario import DEFAULT_START_NS, BrokenConductor, Fault, Scenario
from rtlocator.simulation.simulator import simulate
from rtlocator.transports.base import Subscriber
from rtlocator.watch.event_record import Flow
from support.gateway import LINE, NS, amid_load
from support.payloads import PAYLOADS, as_sampled_values, as_synchrophasors, timed_messages

LOAD_S, INCEPTION_S = 0.7, 0.0433
ENCODERS = PAYLOADS | {
    "sv, 8 ASDUs": functools.partial(as_sampled_values, asdus_per_frame=8),
    "pmu, polar integers": functools.partial(as_synchrophasors, data_format=1),
    "pmu, rectangular": functools.partial(as_synchrophasors, data_format=2),
}


def simulated(**scenario):
    return amid_load(simulate(LINE, Scenario(duration_s=0.3, noise_percent=0.01, **scenario)), LOAD_S)


def reversed_at(record, ends, columns):
    signs = np.where(np.isin(np.arange(6), columns), -1, 1).astype(np.float32)
    return {end: replace(block, data=block.data * signs) if end in ends else block for end, block in record.items()}


@functools.cache
def records():
    def fault(**place):
        return Fault(inception_s=INCEPTION_S, **{"resistance_ohm": 5.0} | place)

    heavy, beyond = simulated(faults=(fault(distance_km=30.0),)), simulated(faults=(fault(behind="R", end_s=0.12),))
    return dict.fromkeys((f"neighbour{number}" for number in range(6)), beyond) | {
        "heavy": heavy,
        "faint": simulated(faults=(fault(distance_km=80.0, resistance_ohm=600.0),)),
        "broken": simulated(breaks=(BrokenConductor(distance_km=40.0, time_s=INCEPTION_S),)),
        "one CT reversed": reversed_at(heavy, "R", [3]),
        "one end reversed": reversed_at(heavy, "R", [3, 4, 5]),
        "both ends reversed": reversed_at(heavy, "SR", [3, 4, 5]),
    }


class _Socket(Subscriber):
    async def run(self, deliver):
        self.deliver = deliver
        self.link.mark_up()
        await asyncio.Future()


def play(monkeypatch, lines, encode, *, holds=True, spoil=lambda messages: messages):
    """On a made-up clock. Each line's records with the time that they came, its sample count, and the feeds' calls."""
    socket, clock, found, fed = _Socket("gateway"), SimpleNamespace(now_s=0.0), defaultdict(list), []
    monkeypatch.setattr(ingest, "open_subscriber", lambda *_: socket)
    monkeypatch.setattr(holding, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    if not holds:
        monkeypatch.setattr(ingest.Ingest, "_lines_with_own_inputs", lambda _: ())

    class Monitor(LineMonitor):
        def feed(self, terminal, block):
            fed.append(len(block))
            return super().feed(terminal, block)

    def submit(line, new, _):
        found[line] += [(clock.now_s, record) for record in new]

    async def run():
        feeds, inputs, encoded = [], ingest.Ingest(Decider(print)), {}
        for number, (name, record) in enumerate(lines.items()):
            ends = {end: replace(t, inputs=(f"zmq://127.0.0.1:1/{number}/{end}",)) for end, t in LINE.terminals.items()}
            line = replace(LINE, name=name, terminals=ends)
            feeds += feeds_of(line, Monitor(line), submit)
            if id(record) not in encoded:
                encoded[id(record)] = spoil(timed_messages(record, encode, DEFAULT_START_NS, 0.01))
        await inputs.apply(feeds, Path())
        queue = [(*each, number) for number, record in enumerate(lines.values()) for each in encoded[id(record)]]
        ticked_s = 0.0
        for due_ns, end, payload, number in sorted(queue, key=lambda message: message[:2]):
            clock.now_s = (due_ns - DEFAULT_START_NS) / NS
            if clock.now_s >= ticked_s + TICK_S:
                ticked_s = clock.now_s
                inputs.tick()
            socket.deliver(f"{number}/{end}", [payload], due_ns)
        await inputs.stop()
        for feed in feeds:
            submit(feed.line.name, feed.monitor.flush(), 0)
        assert inputs.defects == 0
        return [(health.samples, health.gaps, health.malformed) for health in inputs.health()]

    return SimpleNamespace(counts=asyncio.run(run()), records=found, calls=len(fed))


def assert_same_finals(held, plain):
    assert held.counts == plain.counts
    assert held.records.keys() >= plain.records.keys() != set()
    for line in held.records:
        finals = ([record for _, record in run.records[line] if record.stage == "final"] for run in (held, plain))
        for one, other in zip(*finals, strict=True):
            assert (one.event_id, one.end_ns, one.onsets_ns) == (other.event_id, other.end_ns, other.onsets_ns)
            for end, (block,) in other.blocks.items():
                assert one.blocks[end][0].t_ns == block.t_ns
                np.testing.assert_array_equal(one.blocks[end][0].data, block.data)


def early_times_s(run, line):
    return [at_s for at_s, record in run.records[line] if record.stage == "early"]


@pytest.mark.parametrize("kind", ENCODERS)
def test_in_a_crowd_only_the_neighbours_lose_their_early_records(monkeypatch, kind):
    held, plain = (play(monkeypatch, records(), ENCODERS[kind], holds=holds) for holds in (True, False))
    assert_same_finals(held, plain)
    assert held.calls < plain.calls / 2
    for line in records():
        if not line.startswith("neighbour"):
            wait_s = 0.02 if "pmu" in kind else 0.0  # a PMU's first changed report tells no direction
            assert early_times_s(held, line) == pytest.approx(early_times_s(plain, line), abs=wait_s + 1e-9), line
            assert early_times_s(held, line)
    assert {record.flow for _, record in held.records["heavy"]} == {Flow.ENTERING}
    assert [(record.stage, record.flow) for _, record in held.records["neighbour5"]] == [("final", Flow.THROUGH)]


def test_a_line_alone_keeps_every_early_record_whatever_the_direction(monkeypatch):
    lines = {"alone": records()["neighbour0"]}
    held, plain = (play(monkeypatch, lines, PAYLOADS["block"], holds=holds) for holds in (True, False))
    assert early_times_s(held, "alone") == early_times_s(plain, "alone") != []


def test_a_fault_that_spreads_to_a_neighbour_is_served_at_once(monkeypatch):
    second = Fault(fault_type="BG", distance_km=60.0, resistance_ohm=5.0, inception_s=INCEPTION_S + 0.05)
    spread = simulated(faults=(Fault(behind="R", resistance_ohm=5.0, inception_s=INCEPTION_S), second))
    lines = {name: record for name, record in records().items() if "neighbour" in name} | {"spread": spread}
    held = play(monkeypatch, lines, PAYLOADS["block"])
    assert 0 < early_times_s(held, "spread")[0] - LOAD_S - second.inception_s < 0.02


@pytest.mark.parametrize("kind", ["block", "sv"])
def test_a_clock_that_loses_and_regains_its_lock_within_one_hold_loses_no_sample(monkeypatch, kind):
    def encode(block, message_s):
        locked, unlocked = (PAYLOADS[kind](replace(block, locked=flag), message_s) for flag in (True, False))
        return [*locked[:20], *unlocked[20:30], *locked[30:]]

    lines = {"heavy": records()["heavy"]}
    assert_same_finals(*(play(monkeypatch, lines, encode, holds=holds) for holds in (True, False)))


@pytest.mark.parametrize("kind", PAYLOADS)
def test_lost_repeated_and_garbled_payloads_count_the_same_when_held(monkeypatch, kind):
    def spoil(messages):
        at = len(messages) // 10
        cut_short, empty = (*messages[3 * at][:2], messages[3 * at][2][:-3]), (*messages[5 * at][:2], b"")
        spoiled = [*messages[: 2 * at], *messages[2 * at + 1 : 3 * at], cut_short, *messages[3 * at + 1 : 4 * at + 1]]
        return [*spoiled, *messages[4 * at : 5 * at], empty, *messages[5 * at :]]

    lines = {"heavy": records()["heavy"]}
    held, plain = (play(monkeypatch, lines, PAYLOADS[kind], holds=holds, spoil=spoil) for holds in (True, False))
    assert_same_finals(held, plain)
    assert sum(malformed for *_, malformed in held.counts) == 2
