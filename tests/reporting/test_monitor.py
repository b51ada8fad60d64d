"""A line's monitor, fed as the service feeds it."""

import cProfile
import functools
import pstats
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtlocator.reporting.monitor import LineMonitor
from rtlocator.simulation.pmu import pmu_phasors
from rtlocator.simulation.scenario import DEFAULT_START_NS, Fault, Surge
from support.lines import SOURCES_400_KV, mixed_line, overhead_line
from support.located import codes, faults_in, finals, holds, in_arrival_order, simulated, streamed

LINE = overhead_line(sources=SOURCES_400_KV)
FAULT = Fault(fault_type="BG", distance_km=37.0, resistance_ohm=10.0, inception_s=0.2031)
NS = 10**9


@functools.cache
def case(kind):
    if kind == "waves":
        line, fault = mixed_line(), replace(FAULT, distance_km=17.0, inception_s=0.0631)
        blocks = simulated(line, fault, rate_hz=500_000, duration_s=0.2, locked=True, adc_bits=16)
    elif kind == "reports":
        sampled = simulated(LINE, FAULT, duration_s=0.7, clearing_cycles=6)
        line, blocks = LINE, {name: pmu_phasors(block, 50.0, 50.0, "P") for name, block in sampled.items()}
    else:
        changes = {"rate_hz": {"S": 4000, "R": 6400}, "clock_error_s": {"R": 0.003}, "dead_time_s": 0.3}
        line, blocks = LINE, simulated(LINE, FAULT, duration_s=0.9, **changes)
    return line, blocks, [report.to_dict() for report in streamed(line, in_arrival_order(blocks))]


@pytest.mark.parametrize("kind", ["samples", "reports", "waves"])
@settings(max_examples=10)
@given(st.integers(0, 2**32), st.sampled_from([0.001, 0.01, 0.2]), st.floats(-0.1, 0.1))
def test_reports_do_not_depend_on_how_the_streams_are_cut(kind, seed, longest_s, far_end_lag_s):
    line, blocks, expected = case(kind)
    assert {"first", "final"} <= {report["stage"] for report in expected if report["verdict"] == "internal"}
    rng, queue = np.random.default_rng(seed), []
    for name, block in blocks.items():
        start = 0
        while start < len(block):
            stop = start + int(rng.integers(1, 2 + longest_s * block.rate_hz))
            queue.append((name, block.cut(start, stop)))
            start = stop
    queue.sort(key=lambda entry: entry[1].end_ns + (entry[0] == "R") * round(far_end_lag_s * NS))
    assert [report.to_dict() for report in streamed(line, queue)] == expected


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize("rotation", ["ABC", "ACB"])
def test_the_first_report_takes_little_over_half_a_cycle_of_samples(rotation, fault_type):
    line = replace(LINE, rotation=rotation)
    blocks = simulated(line, replace(FAULT, fault_type=fault_type), clock_error_s={"R": -1 / 1200})
    until = round((FAULT.inception_s + 0.012) * 4000)
    monitor = LineMonitor(line)
    snapshots = [snapshot for name, block in blocks.items() for snapshot in monitor.feed(name, block.cut(0, until))]
    first = monitor.decide(snapshots[0]).report
    assert (first.stage, first.fault_type, first.method) == ("first", fault_type, "short_window")
    assert first.distance_km == pytest.approx(37.0, abs=0.3)
    assert first.sync_angle_deg == pytest.approx(15.0, abs=0.1)


def test_waves_report_first_and_the_phasors_add_the_type():
    first, *_, final = case("waves")[2]
    assert (first["stage"], first["method"], first["fault_type"]) == ("first", "wave_two_ended", None)
    assert (final["method"], final["fault_type"], final["section"]) == ("wave_two_ended", "BG", "J-R")
    assert [first["distance_km"], final["distance_km"]] == pytest.approx([17.0, 17.0], abs=0.03)


def test_a_clock_that_falsely_claims_its_lock_loses_to_the_phasors():
    blocks = simulated(LINE, FAULT, rate_hz=250_000, locked=True, clock_error_s={"R": 150e-6})
    (report,) = faults_in(finals(LINE, blocks))
    assert (report.method, report.distance_km) == ("multi_end_fit", pytest.approx(37.0, abs=0.1))
    assert "methods_disagree" in codes(report)


def test_a_surge_that_no_fault_follows_keeps_its_place():
    blocks = simulated(LINE, surges=(Surge(distance_km=61.0),), rate_hz=1e6, duration_s=0.2, locked=True)
    (report,) = finals(LINE, blocks)
    assert (report.verdict, report.distance_km) == ("no_fault", pytest.approx(61.0, abs=0.1))
    assert "surge" in codes(report)


def test_a_late_end_is_waited_for_a_second_and_then_brings_an_update():
    blocks = simulated(LINE, FAULT, duration_s=1.6)
    monitor = LineMonitor(LINE)
    queue = [("R", blocks["R"].cut(0, 400)), ("S", blocks["S"])]
    alone = [monitor.decide(snapshot) for name, block in queue for snapshot in monitor.feed(name, block)][-1].report
    assert (alone.stage, alone.method, "terminal_silent" in codes(alone)) == ("final", "one_end_fit", True)
    assert holds(alone, 37.0)
    (update,) = streamed(LINE, [("R", blocks["R"].cut(400, 6400))], monitor)
    assert (update.stage, update.event_id, update.method) == ("update", alone.event_id, "multi_end_fit")
    assert update.distance_km == pytest.approx(37.0, abs=0.03)


def test_there_is_no_blind_time_after_an_event():
    outside = Fault(behind="R", resistance_ohm=3.0, inception_s=0.12, end_s=0.17)
    for gap_s in (0.01, 0.04, 0.07, 0.1):
        fault = replace(FAULT, inception_s=0.18 + gap_s)
        reports = faults_in(streamed(LINE, in_arrival_order(simulated(LINE, outside, fault, duration_s=0.5))))
        assert [report.stage for report in reports].count("final") == 1, gap_s
        assert (reports[-1].fault_type, reports[-1].distance_km) == ("BG", pytest.approx(37.0, abs=0.1)), gap_s
        assert reports[-1].inception_ns - DEFAULT_START_NS == pytest.approx(fault.inception_s * NS, abs=2e7), gap_s


def test_lost_repeated_and_swapped_blocks_are_counted_and_change_little():
    blocks, monitor = simulated(LINE, FAULT), LineMonitor(LINE)
    order = [*range(100), 101, 100, 101, *range(102, 215), *range(216, 400)]
    queue = [(name, block.cut(4 * at, 4 * at + 4)) for at in order for name, block in blocks.items()]
    assert faults_in(streamed(LINE, queue, monitor))[-1].distance_km == pytest.approx(37.0, abs=0.05)
    assert monitor.counters("S")[:3] == (1596, 2, 4)


def test_a_record_ten_times_as_long_takes_at_most_ten_times_the_calls():
    def calls(duration_s):
        blocks = simulated(LINE, FAULT, duration_s=duration_s)
        with cProfile.Profile() as profile:
            assert len(faults_in(finals(LINE, blocks))) == 1
        return pstats.Stats(profile).total_calls

    calls(0.4)  # loads the kernels
    assert calls(10.0) < 10 * calls(1.0)


def test_nothing_compiles_after_the_warm_up():
    program = """
import gc, numba
from rtlocator.reporting.warmup import warm_up
from support import hard_events, located
from reporting.test_monitor import case

def compiled():
    kernels = [one for one in gc.get_objects() if type(one) is numba.core.registry.CPUDispatcher]
    return {(k.py_func.__module__, k.__name__, s) for k in kernels for s in k.signatures if "simul" not in k.__module__}

warm_up()
warm = compiled()
for family in hard_events.FAMILIES:
    for event in (hard_events.draw(family, seed) for seed in range(3)):
        located.staged(event.line, event.blocks)
line, blocks, _ = case("waves")
located.staged(line, {"S": blocks["S"]})
located.staged(line, {name: located.with_columns(block, [3, 4, 5]) for name, block in blocks.items()})
print(len(warm) > 20, sorted(map(str, compiled() - warm)))
"""
    result = subprocess.run([sys.executable, "-c", program], cwd=Path(__file__).parents[1], capture_output=True)
    assert result.stdout.decode().strip() == "True []", result.stderr.decode()
