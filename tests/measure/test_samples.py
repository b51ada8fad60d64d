"""Clipped crests, and one terminal's samples at several rates."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from rtlocator.dsp.clipping import restore_crests
from rtlocator.measure.terminal_signals import TerminalSignals
from rtlocator.model.block import Block
from rtlocator.model.roles import CURRENTS, VOLTAGES, role_channel
from rtlocator.simulation.scenario import Fault
from support.lines import overhead_line
from support.located import codes, holds, in_arrival_order, only_fault, simulated, streamed, with_columns

LINE = overhead_line()
PHASORS = np.repeat([230e3, 900 * np.exp(-0.4j)], 3) * np.exp(-2j * np.pi / 3 * np.arange(6))
NO_FLOOR = np.zeros(1)


@cache
def fault_samples():
    fault = Fault(fault_type="AG", distance_km=30.0, resistance_ohm=5.0, inception_s=0.204)
    return simulated(LINE, fault, rate_hz=4000.0, clearing_cycles=4.0)


def wave(period, fifth=0.0):
    angles = 2 * np.pi * np.arange(6 * period)[:, None] / period + 0.3
    return np.cos(angles) - fifth * np.cos(5 * angles)


@pytest.mark.parametrize("period", [16, 80, 333])
@pytest.mark.parametrize("limit", [0.6, 0.9])
def test_clipped_crests_are_drawn_again(period, limit):
    samples = wave(period).clip(-limit, limit)
    assert restore_crests(samples, period, NO_FLOOR) == (np.abs(wave(period)) > limit).sum()
    assert samples[period:-period] == pytest.approx(wave(period)[period:-period])  # with both their flanks


@pytest.mark.parametrize(
    "samples",
    [
        np.round(60 * wave(200, fifth=0.04)),
        np.repeat(wave(25), 8, axis=0),
        np.zeros((1200, 1)),
        np.full((1200, 1), 5.0),
        np.full((1200, 1), np.nan),
    ],
    ids=["flat-topped and coarsely rounded", "each written eight times", "dead", "stuck", "missing"],
)
def test_other_level_samples_are_not_clipped(samples):
    assert restore_crests(samples.copy(), 200, NO_FLOOR) == 0


@pytest.mark.parametrize(("columns", "share"), [([0, 1, 2], 0.7), ([3, 4, 5], 0.5)], ids=["voltages", "currents"])
def test_a_fault_is_placed_through_clipped_samples(columns, share):
    blocks = fault_samples()
    data = blocks["S"].values()
    limit = share * np.abs(data[:, columns]).max()
    data[:, columns] = data[:, columns].clip(-limit, limit)
    report = only_fault(LINE, blocks | {"S": replace(blocks["S"], data=data.astype(np.float32), scale=None)})
    assert (report.fault_type, report.distance_km) == ("AG", pytest.approx(30, abs=0.3))
    assert holds(report, 30)
    assert [finding.terminal for finding in report.findings if finding.code == "clipped_samples"] == ["S"]


def steady(start_s, end_s, rate_hz, columns=range(6)):
    times_s = np.arange(start_s, end_s - 1e-9, 1 / rate_hz)
    data = np.sqrt(2) * np.outer(np.exp(100j * np.pi * times_s), PHASORS).real
    channels = tuple(map(role_channel, VOLTAGES + CURRENTS))
    return with_columns(Block(round(start_s * 1e9), rate_hz, channels, data.astype(np.float32)), columns)


@pytest.mark.parametrize(
    "blocks",
    [
        [steady(0, 0.2, 1200, [0, 1, 2]), steady(0.00007, 0.2, 4000, [3, 4, 5])],
        [steady(0, 0.2, 4000, [0, 1, 2]), steady(0.00007, 0.2, 4000, [3, 4, 5])],
        [steady(0, 0.1, 4000), steady(0.10075, 0.2, 1000)],
        [steady(0, 0.1, 600), steady(0.1, 0.2, 4000)],
    ],
    ids=["two rates", "two grids", "slowing down", "speeding up"],
)
def test_every_block_of_a_terminal_is_read_on_one_time_axis(blocks):
    signals = TerminalSignals(LINE, "S", blocks, 0)
    for start_s in (0.01, 0.08, 0.15):
        assert signals.read(start_s, start_s + 0.04, 50.0).phasors[:6] == pytest.approx(PHASORS, rel=1e-4)


def slowed(block, start):
    return replace(block, t_ns=block.time_ns(start), rate_hz=block.rate_hz / 4, data=block.data[start::4])


@pytest.mark.parametrize("change", ["two rates", "slowing down"])
def test_streams_of_several_rates_give_one_placed_fault(change):
    near, far = fault_samples().values()
    parts = [with_columns(near, [3, 4, 5]), with_columns(slowed(near, 0), [0, 1, 2])]
    if change == "slowing down":
        parts = [near.cut(0, 900), slowed(near, 903)]
    queue = [
        entry for name, block in zip("SSR", [*parts, far], strict=True) for entry in in_arrival_order({name: block})
    ]
    reports = streamed(LINE, sorted(queue, key=lambda entry: entry[1].end_ns))
    (final,) = (report for report in reports if report.stage == "final")
    assert (final.fault_type, final.distance_km) == ("AG", pytest.approx(30, abs=0.1))
    assert not codes(final) & {"missing_channel", "terminal_silent"}
