"""Which events a line's watch opens, and what their records hold."""

from dataclasses import replace

import numpy as np
import pytest

from rtlocator.model.block import Block, Channel
from rtlocator.model.line import Terminal
from rtlocator.records.playback import play
from rtlocator.simulation.pmu import in_sequences, pmu_phasors
from rtlocator.simulation.scenario import DEFAULT_START_NS, Fault
from rtlocator.watch.line_watch import LineWatch
from support import hard_events
from support.lines import SOURCES_400_KV, overhead_line
from support.located import simulated, with_columns
from support.opendss import fault_phasors

NS = 10**9
LINE = overhead_line(sources=SOURCES_400_KV)
FAULT = Fault(fault_type="BG", distance_km=37.0, resistance_ohm=10.0, inception_s=0.2031)
TREE = replace(FAULT, resistance_ohm=300.0, growth_s=1.5)
CHANNELS = tuple(map(Channel, hard_events.CHANNELS))


def seconds(t_ns):
    return (t_ns - DEFAULT_START_NS) / NS


def stream(blocks, late_s=lambda name, t_s: 0, size_s=0.01):
    """[(terminal, block)] in the order of arrival. `late_s` gives None to lose a block."""
    queue = []
    for name, block in blocks.items():
        size = max(1, round(size_s * block.rate_hz))
        for at in range(0, len(block), size):
            if (delay_s := late_s(name, at / block.rate_hz)) is not None:
                queue.append(((at + size) / block.rate_hz + delay_s, name, block.cut(at, at + size)))
    return [entry[1:] for entry in sorted(queue, key=lambda entry: entry[0])]


def watched(queue, line=LINE):
    watch = LineWatch(line)
    return [record for name, block in queue for record in watch.feed(name, block)] + watch.flush()


def finals(records):
    return [record for record in records if record.stage == "final"]


def as_reports(blocks, only_positive):
    return {name: in_sequences(LINE, pmu_phasors(block, 50.0, 50.0), only_positive) for name, block in blocks.items()}


SENT = {
    "samples": lambda blocks: blocks,
    "sequences": lambda blocks: as_reports(blocks, False),
    "positive sequence": lambda blocks: as_reports(blocks, True),
    "two CTs": lambda blocks: {name: with_columns(block, [0, 1, 2, 3, 4]) for name, block in blocks.items()},
    "currents": lambda blocks: {name: with_columns(block, [3, 4, 5]) for name, block in blocks.items()},
    "one end": lambda blocks: {"S": blocks["S"]},
}


@pytest.fixture(scope="module")
def tripped():
    return simulated(LINE, FAULT, clearing_cycles=10, duration_s=2.8)


@pytest.fixture(scope="module")
def tree():
    flashover = replace(FAULT, inception_s=1.7)
    return simulated(LINE, TREE, flashover, duration_s=2.0, clock_error_s={"R": 0.0047}, frequency_hz=49.7)


@pytest.mark.parametrize("sent", SENT)
def test_an_event_lasts_from_inception_until_the_trip(tripped, sent):
    (final,) = finals(watched(stream(SENT[sent](tripped))))
    assert seconds(final.start_ns) == pytest.approx(0.2031, abs=0.021)
    assert 0.42 < seconds(final.end_ns) < 0.52
    assert not final.grew


@pytest.mark.parametrize("sent", SENT)
def test_a_tree_is_one_event_from_before_its_flashover(tree, sent):
    records = watched(stream(SENT[sent](tree)))
    final = records[-1]
    assert {(record.event_id, record.grew) for record in records} == {(final.event_id, True)}
    assert finals(records) == [final]
    assert 0.7 < seconds(records[0].end_ns) < 1.7
    assert not records[0].onsets_ns
    assert seconds(final.onsets_ns["S"][0]) == pytest.approx(1.7, abs=0.03)
    assert seconds(final.end_ns) > 1.8
    assert all(block.end_ns - block.t_ns < 0.8 * NS for record in records for block in record.blocks["S"])


def test_records_do_not_depend_on_the_order_of_the_terminals_or_the_size_of_blocks(tree):
    def summary(line, size_s):
        records = watched(stream({name: tree[name] for name in line.terminals}, size_s=size_s), line)
        return [(r.event_id, r.stage, r.end_ns, r.onsets_ns, [len(r.blocks[n][0]) for n in "SR"]) for r in records]

    assert summary(LINE, 0.003) == summary(replace(LINE, terminals={name: Terminal(name) for name in "RS"}), 0.11)


def leaking(share, duration_s):
    """Ten reports a second, with `share(t_s)` of the change that a fault of 300 ohm makes in OpenDSS."""
    shares, blocks = share(np.arange(10 * duration_s) / 10)[:, None], {}
    for name, end in fault_phasors(LINE, TREE).items():
        before, during = np.r_[end.prefault_voltage, end.prefault_current], np.r_[end.voltage, end.current]
        blocks[name] = Block(DEFAULT_START_NS, 10.0, CHANNELS, (before + shares * (during - before)).astype("c8"))
    return watched(stream(blocks, size_s=0.5))


def test_a_fault_that_creeps_for_minutes_and_then_stands_is_one_event():
    *early, final = leaking(lambda t_s: np.clip((t_s - 5) / 200, 0, 1), 500)
    assert {record.event_id for record in early} == {final.event_id}
    assert 3 <= len(early) <= 8
    assert seconds(early[0].end_ns) < 50
    assert 205 < seconds(final.end_ns) < 320


def test_a_fault_that_fades_is_recorded_at_its_strongest_and_may_come_again():
    first, second = finals(leaking(lambda t_s: np.sin(np.pi * t_s / 10).clip(0) ** 2, 40))
    for final, peak_s in ((first, 5), (second, 25)):
        assert seconds(final.end_ns) == pytest.approx(peak_s, abs=2.1)


def test_a_step_that_goes_on_growing_is_one_event():
    fault = replace(TREE, initial_ohm=1500.0, resistance_ohm=150.0, growth_s=1.2)
    (final,) = finals(watched(stream(simulated(LINE, fault, duration_s=1.6))))
    assert seconds(final.start_ns) == pytest.approx(0.2031, abs=0.01)
    assert final.grew
    assert seconds(final.end_ns) > 1.5


@pytest.mark.parametrize("changes", [{"resistance_ohm": 1200.0}, {"earthing": "isolated"}, {"earthing": "tuned"}])
def test_a_record_that_begins_inside_a_faint_fault_gives_an_event(changes):
    fault = replace(FAULT, inception_s=0.0, resistance_ohm=changes.get("resistance_ohm", 10.0))
    blocks = simulated(LINE, fault, clearing_cycles=None, earthing=changes.get("earthing", "solid"), load_angle_deg=5)
    (final,) = finals(watched(stream({name: block.cut(800, 1600) for name, block in blocks.items()})))
    assert final.grew


@pytest.mark.parametrize("gains", [{"IA": -1}, {"IB": 0}, {"VC": 0}, {"IA": -1, "IB": -1, "IC": -1}, {"IA": 1.03}])
def test_wrong_wiring_is_no_standing_fault(gains):
    (final,) = finals(watched(stream(simulated(LINE, FAULT, gains={"R": gains}))))
    assert (final.grew, seconds(final.start_ns)) == (False, pytest.approx(0.2031, abs=0.002))


@pytest.mark.parametrize("seed", range(5))
def test_slow_harmless_changes_open_no_event(seed):
    event = hard_events.draw(hard_events.slow_changes, seed)
    assert not list(play(LineWatch(event.line), {name: [block] for name, block in event.blocks.items()}))


def ringing_down(closed_s=(0, 0), voltage_pu=0.0, current_a=0.0, duration_s=1.2):
    """A dead line whose trapped charge flips as its VTs saturate. It has power frequency between the two times."""
    times_s = np.arange(round(duration_s * 4000))[:, None] / 4000
    peak_v = np.sqrt(2) * LINE.phase_voltage_v
    charge_v = peak_v * np.sign(np.sin(times_s * [19, 19, 13] + 0.1)) * [0.9, 0.5, -0.7] * np.exp(-times_s / 0.6)
    waves = np.cos(100 * np.pi * times_s - 2 * np.pi / 3 * np.arange(3))
    is_closed = (times_s >= closed_s[0]) & (times_s < closed_s[1])
    volts = np.where(is_closed, voltage_pu * peak_v * waves, charge_v)
    data = np.hstack([volts, is_closed * current_a * waves]) + np.random.default_rng(0).normal(0, 3, (len(waves), 6))
    return finals(watched(stream({"S": Block(DEFAULT_START_NS, 4000.0, CHANNELS, data.astype("f4"))})))


def test_a_dead_lines_ring_down_opens_no_event():
    assert not ringing_down()


@pytest.mark.parametrize(
    "closing",
    [
        {"closed_s": (0.603, 2), "voltage_pu": 1.0, "current_a": 600.0},
        {"closed_s": (0.603, 2), "voltage_pu": 1.0},
        {"closed_s": (0.603, 0.653), "voltage_pu": 0.3},
        {"closed_s": (0.603, 0.653), "current_a": 9000.0},
        {"closed_s": (0.603, 2), "current_a": 9000.0, "duration_s": 0.615},
    ],
    ids=["reclosed", "from the far end", "from there onto a fault", "onto a fault here", "as the samples end"],
)
def test_closing_onto_a_line_that_rings_down_opens_an_event(closing):
    (final,) = ringing_down(**closing)
    assert seconds(final.start_ns) == pytest.approx(0.603, abs=0.002)


@pytest.mark.parametrize("zeros", [20, 200])
def test_a_recorders_start_up_is_no_onset_and_is_left_out(tripped, zeros):
    block = tripped["S"].cut(0, 2400)
    ramp = np.clip((np.arange(2400) - zeros) / 40, 0, 1)[:, None]
    (final,) = finals(watched(stream({"S": replace(block, data=(block.data * ramp).astype("f4"))})))
    assert seconds(final.start_ns) == pytest.approx(0.2031, abs=0.002)
    assert seconds(final.blocks["S"][0].t_ns) >= (zeros + 40) / 4000


@pytest.mark.parametrize("gap_s", [(0.19, 0.23), (0.39, 0.4), (0.38, 0.42), (0.41, 0.45), (0.3, 0.62)])
def test_a_gap_neither_splits_nor_loses_an_event(tripped, gap_s):
    records = watched(stream(tripped, lambda name, t_s: None if gap_s[0] <= t_s < gap_s[1] or t_s > 1 else 0))
    (final,) = finals(records)
    assert seconds(final.start_ns) < 0.235
    assert 0.42 < seconds(final.end_ns) < 0.7


def test_a_change_of_rate_does_not_split_an_event(tripped):
    queue = [(name, block.cut(0, 1200)) for name, block in tripped.items()]
    queue += [(n, replace(b.cut(1200, 2400), rate_hz=1000.0, data=b.data[1200:2400:4])) for n, b in tripped.items()]
    (final,) = finals(watched(queue))
    assert [block.rate_hz for block in final.blocks["R"]] == [4000, 1000]


@pytest.mark.parametrize("step_s", [50e-6, 200e-6, 0.0053, 0.015, 0.18, -200e-6, -0.001, -0.0153, -0.18])
@pytest.mark.parametrize("stepping", "SR")
def test_a_clock_step_is_no_event_and_the_ends_stay_paired(late_fault, stepping, step_s):
    watch, records = LineWatch(LINE), []
    for number, (name, block) in enumerate(stream(late_fault)):
        ahead_ns = round(step_s * NS) * (name == stepping and seconds(block.t_ns) >= 0.3)
        records += watch.feed(name, replace(block, t_ns=block.t_ns + ahead_ns))
        if number % 50 < 2:
            watch.hint_clock(name, ahead_ns)
    (final,) = finals(records + watch.flush())
    assert final.onsets_ns["S"][0] == pytest.approx(final.onsets_ns["R"][0], abs=1e6)
    assert np.isfinite(np.concatenate([final.blocks[name][0].data for name in "SR"])).all()


@pytest.fixture(scope="module")
def late_fault():
    return simulated(LINE, replace(FAULT, inception_s=1.0031), duration_s=1.2)


def test_nothing_is_compared_across_a_regained_lock(tripped):
    block = tripped["S"]
    queue = [("S", replace(block.cut(0, 400), locked=False))]
    queue += [("S", replace(block.cut(400, 790), data=block.data[403:793], locked=True))]
    assert not watched(queue)


@pytest.mark.parametrize("from_s", [0.1, 0.22])
def test_a_far_end_that_stalls_before_or_in_the_fault_brings_a_late_record_from_a_shuffled_backlog(tripped, from_s):
    watch, at = LineWatch(LINE), round(from_s * 4000)
    records = [*watch.feed("R", tripped["R"].cut(0, at)), *watch.feed("S", tripped["S"].cut(0, at + 2000))]
    records += watch.mark_silent("R") + watch.feed("S", tripped["S"].cut(at + 2000, 4000))
    for start in np.random.default_rng(0).permutation(np.arange(at, at + 1800, 40)):
        records += watch.feed("R", tripped["R"].cut(start, start + 40))
    final, late = (record for record in records if record.stage != "early")
    assert (final.stage, late.stage, late.event_id) == ("final", "late", final.event_id)
    assert late.blocks["R"][0].end_ns >= late.end_ns
    assert np.isfinite(late.blocks["R"][0].data).all()
    assert seconds(late.onsets_ns["R"][0]) == pytest.approx(0.2031, abs=0.002)


@pytest.mark.parametrize(("late_s", "stages"), [(0.6, ["final"]), (2.0, ["final", "late"])])
def test_a_far_end_that_runs_late_is_in_the_last_record(tripped, late_s, stages):
    records = [r for r in watched(stream(tripped, lambda name, _: late_s * (name == "R"))) if r.stage != "early"]
    assert [record.stage for record in records] == stages
    assert records[-1].onsets_ns.keys() == records[-1].blocks.keys() == {"S", "R"}
