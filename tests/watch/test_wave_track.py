from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtlocator.model.block import Block, Channel
from rtlocator.model.roles import ROLES as ALL_ROLES
from rtlocator.model.roles import WAVES, Binding, role_channel, role_of
from rtlocator.simulation.scenario import Fault
from rtlocator.watch.wave_track import WaveTrack
from support.lines import mixed_line
from support.waves import ROLES, binding_of, wave_records

LINE = mixed_line()
START_NS = 1_790_000_000_123_456_789
PEAKS = np.array([90e3] * 3 + [400.0] * 3)
both_detectors = pytest.mark.parametrize("detector", ["step", "hht"])
CHANNELS = tuple(Channel(role.upper()) for role in ROLES)


def steady(seconds):
    return PEAKS * np.cos(2 * np.pi * (50 * np.asarray(seconds)[:, None] - np.arange(6) / 3))


def stream(duration_s, steps=(), rate_hz=2e6, noise=1e-3):
    """`steps` are (seconds, share of the peak) on phase A's voltage."""
    seconds = np.arange(round(duration_s * rate_hz)) / rate_hz
    values = steady(seconds) + np.random.default_rng(0).normal(0, noise, (len(seconds), 6)) * PEAKS
    for at_s, share in steps:
        values[seconds >= at_s, 0] -= share * PEAKS[0]
    scale = PEAKS / 16_000
    return Block(START_NS, rate_hz, CHANNELS, np.rint(values / scale).astype(np.int16), tuple(scale))


def run(blocks, binding=None, detector="step"):
    track = WaveTrack(replace(LINE, wave_detector=detector), binding or binding_of(), blocks[0].rate_hz)
    results = [(track.write(block), track.read_slow()) for block in blocks]
    fronts_us = [(t_ns - START_NS) / 1e3 for fronts, _ in results for t_ns in fronts]
    return track, fronts_us, [slow for _, slow in results if slow is not None]


def pieces(block, length):
    return [block.cut(start, start + length) for start in range(0, len(block), length)]


def held(track, block):
    return track.cut(block.t_ns, block.end_ns)


TWO_FRONTS = stream(6e-3, [(1e-3, 0.02), (3e-3, 0.5)], rate_hz=1_562_497.35)


@settings(max_examples=40, deadline=None)
@given(st.lists(st.integers(0, len(TWO_FRONTS)), max_size=30))
def test_output_does_not_depend_on_how_the_stream_is_cut(cuts):
    _, whole_fronts, (whole,) = run([TWO_FRONTS])
    edges = sorted({0, len(TWO_FRONTS), *cuts})
    _, fronts, slow = run([TWO_FRONTS.cut(*edge) for edge in pairwise(edges)])
    assert fronts == whole_fronts == pytest.approx([1000, 3000], abs=12)
    assert slow[0].t_ns == whole.t_ns
    np.testing.assert_array_equal(np.concatenate([block.data for block in slow]), whole.data)


@pytest.mark.parametrize("rate_hz", [1e5, 2.5e5, 1_562_497.35, 2e6, 4.992e6, 1e7])
def test_slow_copy_is_the_power_frequency_without_delay(rate_hz):
    _, fronts, slow = run(pieces(stream(0.02, rate_hz=rate_hz, noise=0), 777))
    assert not fronts
    for block in slow:
        assert 8000 <= block.rate_hz <= 16_000
        assert block.channels == tuple(map(role_channel, ROLES))
        seconds = (block.t_ns - START_NS) / 1e9 + np.arange(len(block)) / block.rate_hz
        assert np.abs((block.data - steady(seconds)) / PEAKS).max() < 1.5e-4
    assert all(abs(later.t_ns - earlier.end_ns) <= 1 for earlier, later in pairwise(slow))


@both_detectors
def test_a_second_of_noise_fires_nothing_and_the_ring_keeps_its_end(detector):
    block = stream(1.0, rate_hz=1e6)
    track, fronts, _ = run([block], detector=detector)
    kept = held(track, block)
    assert not fronts
    assert track.end_ns == kept.end_ns == block.end_ns
    assert 0.2 < len(kept) / 1e6 < 0.3
    np.testing.assert_allclose(kept.data, block.values()[-len(kept) :], rtol=1e-6)


@pytest.mark.parametrize("rate_hz", [2.5e5, 2e6])
@both_detectors
def test_corrupt_samples_fire_nothing(rate_hz, detector):
    block = stream(0.02, rate_hz=rate_hz)
    block.data[round(1e-3 * rate_hz) :: 397, 1] = 32_767
    assert run([block], detector=detector)[1] == []


@both_detectors
def test_trigger_is_armed_within_200_microseconds(detector):
    assert run([stream(1e-3, [(200e-6, 0.05)])], detector=detector)[1] == pytest.approx([200], abs=10)


@both_detectors
def test_a_weak_front_fires_and_so_does_its_like_later(detector):
    assert run([stream(0.06, [(2e-3, 0.012), (0.05, -0.012)])], detector=detector)[1] == pytest.approx(
        [2000, 50_000], abs=10
    )


@both_detectors
def test_echoes_of_a_fault_fire_nothing_more(detector):
    record = wave_records(LINE, Fault(distance_km=17.0), duration_s=0.02)["R"]
    assert len(run([record], detector=detector)[1]) == 1


@both_detectors
def test_a_band_passed_pulse_fires_and_gives_no_slow_copy(detector):
    data = np.random.default_rng(0).normal(0, 0.002, (10_000, 3)).astype(np.float32)
    data[5003:5013, 2] += 0.1 * np.sin(2 * np.pi * np.arange(10) / 10)
    data[3000, 0] = 5
    _, fronts, slow = run([Block(START_NS, 5e6, CHANNELS[:3], data)], binding_of(WAVES), detector=detector)
    assert fronts == pytest.approx([1000], abs=15)
    assert not slow


@both_detectors
def test_a_gap_is_missing_data_and_no_front(detector):
    block = stream(0.01)
    blocks = pieces(block, 2000)
    track, fronts, slow = run(blocks[:3] + blocks[5:], detector=detector)
    assert not fronts
    assert np.flatnonzero(np.isnan(held(track, block).data[:, 0])).tolist() == list(range(6000, 10_000))
    assert 25 <= np.isnan(np.concatenate([part.data[:, 0] for part in slow])).sum() <= 28


@both_detectors
def test_a_late_block_fills_its_gap_and_repeats_change_nothing(detector):
    block = stream(5e-3, [(2.5e-3, 0.3)])
    blocks = pieces(block, 2000)
    track, fronts, slow = run([blocks[n] for n in (0, 1, 1, 3, 2, 2, 0, 4)], detector=detector)
    assert fronts == pytest.approx([2500], abs=10)
    np.testing.assert_allclose(held(track, block).data, block.values(), rtol=1e-6)
    (whole,) = run([block])[2]
    mended = np.full_like(whole.data, np.nan)
    for part in slow:
        mended[round((part.t_ns - whole.t_ns) * whole.rate_hz / 1e9) :][: len(part)] = part.data
    np.testing.assert_array_equal(mended, whole.data)


@pytest.mark.parametrize("jump_ns", [3600 * 10**9 + 123, -7 * 10**9 - 123])
def test_a_jump_in_time_starts_afresh(jump_ns):
    moved = replace(stream(2e-3, [(1e-3, 0.3)]), t_ns=START_NS + jump_ns)
    track, fronts, _ = run([stream(3e-3), moved])
    assert fronts == pytest.approx([jump_ns / 1e3 + 1000], abs=10)
    assert held(track, moved).t_ns == moved.t_ns
    assert track.cut(START_NS, START_NS + 10**6) is None


def test_a_burst_keeps_the_time_stamps_of_a_clock_that_stepped_by_part_of_a_sample():
    early, late = pieces(stream(4e-3, [(3e-3, 0.3)]), 4000)
    track, _, _ = run([early, replace(late, t_ns=late.t_ns + 180)])
    assert track.cut(START_NS + 10**6, late.end_ns).t_ns == START_NS + 10**6 + 180


def test_scale_and_sample_type_may_change():
    block = stream(3e-3)
    one, two, three = pieces(block, 2000)
    two = replace(two, data=two.data.astype(np.int32) * 1000, scale=tuple(s / 1000 for s in two.scale))
    three = replace(three, data=three.values().astype(np.float32), scale=None)
    track, fronts, _ = run([one, two, three])
    assert not fronts
    np.testing.assert_allclose(held(track, block).data, block.values(), rtol=1e-6)


def test_columns_are_picked_and_summed():
    block = stream(1e-3)
    track, _, _ = run([block], Binding(("va", "ia"), ((2,), (3, 5))))
    burst, values = held(track, block), block.values()
    assert [role_of(channel) for channel in burst.channels] == ["va", "ia"]
    np.testing.assert_allclose(burst.data, np.column_stack((values[:, 2], values[:, 3] + values[:, 5])), atol=0.02)


def test_every_role_at_once():
    levels = np.arange(len(ALL_ROLES), dtype=np.float32)
    block = Block(START_NS, 1e6, tuple(map(role_channel, ALL_ROLES)), np.tile(levels, (1000, 1)))
    (slow,) = run([block], binding_of(ALL_ROLES))[2]
    np.testing.assert_allclose(slow.data, np.tile(levels[: -len(WAVES)], (len(slow), 1)), rtol=1e-5)


def test_a_burst_is_unlocked_if_any_of_it_was():
    one, two = pieces(stream(2e-3), 2000)
    track, _, _ = run([replace(one, locked=False), replace(two, locked=True)])
    assert track.cut(one.t_ns, two.end_ns).locked is False
    assert held(track, two).locked is True


def test_a_burst_keeps_what_the_clock_said_of_its_error_at_the_front():
    one, two = pieces(stream(4e-3, [(1e-3, 0.3)]), 4000)
    track, _, _ = run([replace(one, clock_error_ns=1000.0), two])
    assert track.cut(one.t_ns, two.end_ns).clock_error_ns == 1000.0
    assert held(track, two).clock_error_ns is None


@pytest.mark.parametrize("length", [7, 333, len(TWO_FRONTS)])
def test_the_hilbert_huang_trigger_fires_alike_and_in_time_however_the_stream_is_cut(length):
    track, fronts_ns = WaveTrack(replace(LINE, wave_detector="hht"), binding_of(), TWO_FRONTS.rate_hz), []
    for block in pieces(TWO_FRONTS, length):
        fronts_ns += (new := track.write(block))
        assert all(block.t_ns < t_ns + track.trigger_delay_ns for t_ns in new)
    fronts_us = [(t_ns - START_NS) / 1e3 for t_ns in fronts_ns]
    assert fronts_us == run([TWO_FRONTS], detector="hht")[1] == pytest.approx([1000, 3000], abs=12)


@both_detectors
def test_one_noisy_channel_fires_nothing(detector):
    """Noise along one axis has the heaviest tail. At this rate each sample is a cell."""
    data = np.zeros((625_000, 3), np.float32)
    data[:, 0] = np.random.default_rng(1).normal(0, 900, len(data))
    assert run([Block(START_NS, 125e3, CHANNELS[:3], data)], binding_of(ROLES[:3]), detector)[1] == []
