"""Simulated faults as utility wave recorders show them: high-passed, ringing, clipped, and through a slow VT."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import bilinear, butter, lfilter

from rtlocator.location.waves.locate import locate_by_waves
from rtlocator.model.block import Block, Channel
from rtlocator.model.roles import WAVES, role_channel
from rtlocator.model.stream import Stream
from rtlocator.records.playback import locate_streams
from rtlocator.simulation.scenario import Fault
from support.lines import make_line, overhead_110_kv, overhead_line
from support.waves import bursts_of, wave_records

LINE = overhead_line()
START_NS = 1_790_000_000 * 10**9


@pytest.fixture(scope="module")
def events():
    """A bus of several lines takes a front's current as a large capacitance does."""
    faults = {"on": Fault(distance_km=70.0, resistance_ohm=30.0), "behind": Fault(behind="S", resistance_ohm=5.0)}
    return {
        where: bursts_of(LINE, wave_records(LINE, fault, bus_capacitance_nf=100.0, noise_percent=0.02))
        for where, fault in faults.items()
    }


def high_passed(values, rate_hz):
    return lfilter(*butter(2, 5e3, "high", fs=rate_hz), values - values[0], axis=0)


def ringing(values, rate_hz, hz, damping):
    omega = 2 * np.pi * hz
    return lfilter(*bilinear([omega**2], [1, 2 * damping * omega, omega**2], rate_hz), values, axis=0)


def as_waves(block, ring_hz=250e3, gain=1.0, common=0.0):
    """The currents. `common` of the faulted phase's pulse is coupled into all three, as secondary wiring does."""
    pulses = ringing(high_passed(block.values()[:, 3:], block.rate_hz), block.rate_hz, ring_hz, 0.15)
    pulses = pulses + common * pulses[:, :1]
    return replace(block, channels=tuple(map(role_channel, WAVES)), data=np.clip(gain * pulses / pulses.max(), -1, 1))


def in_ordinary_roles(block):
    values = high_passed(block.values(), block.rate_hz)
    values[:, :3] = 0.4 * ringing(values[:, :3], block.rate_hz, 100e3, 0.2)
    return replace(block, data=values)


@pytest.mark.parametrize("detector", ["step", "hht"])
def test_a_front_that_rings_and_clips_is_timed_at_its_onset(events, detector):
    bursts = {"S": as_waves(events["on"]["S"], 150e3, gain=4.0, common=-5.0), "R": as_waves(events["on"]["R"], 400e3)}
    found = locate_by_waves(replace(LINE, wave_detector=detector), bursts)
    assert abs(LINE.distance_km(found.place) - 70) < min(found.half_width_km, 0.3)
    assert "detectors_disagree" not in [finding.code for finding in found.findings]


def test_a_slower_front_has_a_wider_interval(events):
    sharp, slow = (
        locate_by_waves(LINE, {name: as_waves(block, hz) for name, block in events["on"].items()}, early=True)
        for hz in (400e3, 25e3)
    )
    assert slow.half_width_km > 1.5 * sharp.half_width_km
    assert abs(LINE.distance_km(slow.place) - 70) < slow.half_width_km


@pytest.mark.parametrize("recorded", [as_waves, in_ordinary_roles])
def test_echoes_place_a_fault_from_two_unset_clocks_and_list_it_from_one_end(events, recorded):
    bursts = {name: replace(recorded(block), locked=False) for name, block in events["on"].items()}
    found = locate_by_waves(LINE, bursts)
    assert abs(LINE.distance_km(found.place) - 70) < min(found.half_width_km, 0.4)
    for name, block in bursts.items():
        alone = locate_by_waves(LINE, {name: block})
        assert alone.origin == "unknown"
        assert LINE.distance_km(alone.candidates[0]) == pytest.approx(70, abs=0.8)


@pytest.mark.parametrize("recorded", [as_waves, in_ordinary_roles])
def test_polarity_shows_a_fault_to_be_elsewhere(events, recorded):
    found = locate_by_waves(LINE, {name: recorded(block) for name, block in events["behind"].items()})
    assert found.origin == "elsewhere"
    assert found.findings[0][:2] == ("wave_external", "S")


def test_one_end_tells_a_wave_from_its_bus_only_with_a_voltage(events):
    block = events["behind"]["S"]
    assert locate_by_waves(LINE, {"S": in_ordinary_roles(block)}).origin == "elsewhere"
    assert locate_by_waves(LINE, {"S": as_waves(block)}).origin == "unknown"


def pulse_record(front_s, echoes=(), *, before_s=2e-3, after_s=3e-3, rise_s=2e-6):
    """`echoes` are (delay, size)."""
    seconds = np.arange(-before_s, after_s, 1e-6)
    data = np.random.default_rng(round(front_s * 1e6)).normal(0, 0.002, (len(seconds), 3))
    for delay_s, size in ((0.0, 1.0), *echoes):
        since_s = np.maximum(seconds - delay_s, 0)
        data += size * np.outer(np.exp(-since_s / (10 * rise_s)) - np.exp(-since_s / rise_s), [1, -0.5, -0.5])
    t_ns = START_NS + round((front_s - before_s) * 1e9)
    return Block(t_ns, 1e6, tuple(Channel(f"TW{phase}") for phase in "ABC"), data.astype(np.float32))


@pytest.mark.parametrize("rises_s", [(2e-6, 2e-6), (3e-6, 1.5e-6)])
def test_fronts_that_creep_up_and_rise_in_two_stages_are_timed_alike_at_both_ends(rises_s):
    """A leader's current comes first, and the fault is so near an end that a vague time would put it beyond."""
    stages = [(-delay_s, 0.08) for delay_s in np.arange(4e-6, 30e-6, 4e-6)] + [(14e-6, 1.0)]
    bursts = {}
    for name, km, rise_s in zip("SR", (97.0, 3.0), rises_s, strict=True):
        block = pulse_record(km / LINE.sections[0].wave_speed_km_per_s, stages, rise_s=rise_s)
        bursts[name] = replace(block, channels=tuple(map(role_channel, WAVES)))
    found = locate_by_waves(LINE, bursts, early=True)
    assert abs(LINE.distance_km(found.place) - 97) < min(found.half_width_km, 0.4)


@pytest.mark.parametrize(("sizes", "origin"), [((1, 0.02), "line"), ((0.02, 0.02), "unknown")])
def test_one_front_must_be_clear_of_interference(sizes, origin):
    bursts = {}
    for name, km, size in zip("SR", (30.0, 70.0), sizes, strict=True):
        block = pulse_record(km / LINE.sections[0].wave_speed_km_per_s, [(0.0, size - 1)])
        bursts[name] = replace(block, channels=tuple(map(role_channel, WAVES)))
    assert locate_by_waves(LINE, bursts, early=True).origin == origin


def test_the_echoes_of_the_next_line_place_no_fault_on_this_one():
    """Both ends hear the same train. Here two of its delays happen to add up to twice the line."""
    delays_s = [2 * km / LINE.sections[0].wave_speed_km_per_s for km in (30, 70)]
    block = pulse_record(0.0, [(delays_s[0], 0.3), (delays_s[1], 0.2)])
    block = replace(block, channels=tuple(map(role_channel, WAVES)), locked=False)
    assert locate_by_waves(LINE, {"S": block, "R": block}).origin == "unknown"


def test_a_faint_burst_gives_way_only_to_a_larger_one_that_says_the_same(events):
    full, behind = ({name: as_waves(block) for name, block in events[where].items()} for where in ("on", "behind"))
    faint = {name: replace(block, data=0.05 * block.data) for name, block in full.items()}
    full, faint, behind = (locate_by_waves(LINE, bursts, early=True) for bursts in (full, faint, behind))
    assert faint.is_faint_beside([faint, full])
    assert not full.is_faint_beside([faint, full])
    assert not faint.is_faint_beside([faint, behind])


@pytest.mark.parametrize("after_s", [3e-3, 30e-3])
@pytest.mark.parametrize("distance_km", [60.0, 1300.0, 2390.0])
def test_fronts_are_paired_across_2400_km(distance_km, after_s):
    """The nearer end's record may be over before the farther one's begins."""
    line = make_line([overhead_110_kv("S", "R", 2400.0)], "SR", 600.0)
    speed = line.sections[0].wave_speed_km_per_s
    streams = {}
    for name, km in (("S", distance_km), ("R", 2400 - distance_km)):
        block = pulse_record(km / speed, after_s=after_s, rise_s=2e-6 + 6e-6 * km / 2400)
        streams[name] = [Stream(name, "block", 1e6, len(block), block.channels, (None,) * 3, (block,))]
    (outcome,) = locate_streams(line, streams)
    assert outcome.report.verdict == "internal"
    assert outcome.report.distance_km == pytest.approx(distance_km, abs=0.3)
