"""Each maker's waveforms are what it says."""

from dataclasses import replace

import numpy as np
import pytest

from rtlocator.model.errors import SettingsError
from rtlocator.model.phasors import NEGATIVE, POSITIVE, faulted_phases, to_sequences
from rtlocator.settings.binding import bind
from rtlocator.simulation.scenario import Fault, Scenario
from rtlocator.simulation.simulator import simulate
from support import lines, mishaps, opendss
from support.hard_events import draw
from support.waveforms import between, phasors

seeds = pytest.mark.parametrize("seed", range(4))


def measured(event, terminal="S", **changes):
    """Phasors before the fault and in it: of the event's own block, or of its scenario run again with changes."""
    block = (simulate(event.line, replace(event.scenario, **changes)) if changes else event.blocks)[terminal]
    hertz, error_s = event.line.frequency_hz, event.scenario.clock_error_s[terminal]
    at_s = event.scenario.faults[0].inception_s + error_s
    spans_s = (error_s + 0.005, error_s + 0.065), (at_s + 0.7 / hertz, at_s + 2.4 / hertz)
    return np.array([phasors(block, *span_s, hertz) for span_s in spans_s]) * np.exp(2j * np.pi * hertz * error_s)


def as_wired_rightly(event, terminal):
    ends = {name: replace(event.line.terminals["S"], name=name) for name in "SR"}
    return simulate(replace(event.line, terminals=ends), event.scenario)[terminal].values()


@seeds
@pytest.mark.parametrize("family", [mishaps.delta_cts, mishaps.delta_cts_from_one_end])
def test_delta_cts(family, seed):
    event = draw(family, seed)
    assert "".join(event.blocks) == "".join(event.line.terminals) == ("SR" if family is mishaps.delta_cts else "S")
    (end,) = [name for name, block in event.blocks.items() if (block.data != as_wired_rightly(event, name)).any()]
    a, b, c = as_wired_rightly(event, end)[:, 3:].T
    wirings = [np.array(sense) / k for sense in ([a - b, b - c, c - a], [a - c, b - a, c - b]) for k in (1, 3**0.5)]
    assert any(np.allclose(event.blocks[end].data[:, 3:].T, wiring, atol=0.01) for wiring in wirings)


@seeds
def test_reversed_earth_current(seed):
    event = draw(mishaps.reversed_earth_current, seed)
    roles = bind(event.line.terminals["S"], event.blocks["S"].channels).roles
    assert "in" in roles and len({"ia", "ib", "ic"} & set(roles)) == 2
    assert event.blocks["S"].data[:, -1] == pytest.approx(-as_wired_rightly(event, "S")[:, 3:].sum(axis=1), abs=0.01)


@seeds
def test_reversed_parallel_current(seed):
    event = draw(mishaps.reversed_parallel_current, seed)
    assert measured(event)[1] == pytest.approx(measured(event, gains={})[1] * [1, 1, 1, 1, 1, 1, -1], abs=2)


@seeds
def test_a_flashover_between_circuits_sends_nothing_into_the_earth(seed):
    event = draw(mishaps.between_circuits, seed)
    during = measured(event)[1]
    assert abs(during[3:6].sum()) > 500
    assert abs(during[3:].sum()) < 0.01 * abs(during[3:6].sum())
    assert np.abs(event.blocks["S"].data[-50:, 3:]).max() < 5, "both circuits trip"


def test_a_flashover_between_circuits_against_opendss(monkeypatch):
    def apply(line, fault):
        opendss.run("new fault.across phases=1 bus1=faulted.1 bus2=faulted.6 r=3")
        opendss.run("solve")

    monkeypatch.setattr(opendss, "_apply", apply)
    line, fault = lines.double_circuit_line(), Fault(distance_km=37.0, to_parallel_phase="C", resistance_ohm=3.0)
    block = simulate(line, Scenario(faults=(fault,), clearing_cycles=None, duration_s=0.6))["S"]
    end = opendss.fault_phasors(line, fault)["S"]
    assert phasors(block, 0.5, 0.6) == pytest.approx([*end.voltage, *end.current, end.parallel_in], rel=1e-3)


@pytest.mark.parametrize(
    ("line", "changes", "message"),
    [
        (lines.overhead_line(), {}, "no parallel circuit"),
        (lines.double_circuit_line(), {"to_parallel_phase": "N"}, "no phase 'N'"),
        (lines.double_circuit_line(), {"fault_type": "AB"}, "AG, BG or CG"),
        (lines.double_circuit_line(), {"on_parallel": True}, "on the line itself"),
    ],
)
def test_impossible_flashovers_between_circuits_are_refused(line, changes, message):
    with pytest.raises(SettingsError, match=message):
        simulate(line, Scenario(faults=(replace(Fault(distance_km=37.0, to_parallel_phase="B"), **changes),)))


@seeds
def test_beyond_a_transformer(seed):
    event = draw(mishaps.beyond_a_transformer, seed)
    (near, _), far = measured(event), measured(event, "R")
    assert np.abs(far.reshape(2, 2, 3).sum(axis=2)).max() < 1e-5 * np.abs(far).max()
    # The line's own load angle is under 15°.
    assert 15 < abs(np.angle(to_sequences(far[0, :3])[POSITIVE] / to_sequences(near[:3])[POSITIVE], deg=True)) < 45
    sent_w, received_w = (near[:3] @ near[3:].conj()).real, -(far[0, :3] @ far[0, 3:].conj()).real
    assert received_w == pytest.approx(sent_w, rel=0.1)


@seeds
def test_faint_fault_in_inrush(seed):
    event = draw(mishaps.faint_fault_in_inrush, seed)
    alone = replace(event, blocks=simulate(event.line, replace(event.scenario, inrushes=())))
    lost_a = sum(measured(alone, end)[1, 3:] for end in "SR")[faulted_phases(event.fault_type)[0]]
    assert abs(lost_a) == pytest.approx(event.line.phase_voltage_v / 100, rel=0.2)
    at_s = event.scenario.faults[0].inception_s
    inrush_a = between(event.blocks["S"], at_s, at_s + 0.05) - between(alone.blocks["S"], at_s, at_s + 0.05)
    assert np.abs(inrush_a[:, 3:]).max() > 50


@seeds
def test_fault_in_a_swing(seed):
    event = draw(mishaps.fault_in_a_swing, seed)
    at_s, (calm, during) = event.scenario.faults[0].inception_s, measured(event)
    swinging = phasors(event.blocks["S"], at_s - 0.045, at_s - 0.005, event.line.frequency_hz)
    assert np.abs(swinging - calm)[3:].min() > 100
    assert abs(swinging[3:].sum()) < 5 and abs(during[3:].sum()) > 200


@seeds
def test_fault_with_a_pole_open(seed):
    event = draw(mishaps.fault_with_a_pole_open, seed)
    pole, (faulted,) = "ABC".index(event.scenario.openings[0].poles), faulted_phases(event.fault_type)
    for block in event.blocks.values():
        assert np.abs(block.data[:, 3 + pole]).max() < 5 and np.abs(block.data[-50:, 3:]).max() < 5
    assert abs(sum(measured(event, end)[1, 3 + faulted] for end in "SR")) > 1000


@seeds
def test_second_fault_on_the_far_bus(seed):
    event = draw(mishaps.second_fault_on_the_far_bus, seed)
    first, second = event.scenario.faults
    assert (list(event.blocks), event.distance_km, second.behind) == (["S"], first.distance_km, "R")
    one_clock = {"clock_error_s": {"S": event.scenario.clock_error_s["S"]}, "rate_hz": event.blocks["S"].rate_hz}
    assert np.abs(measured(event) - measured(event, faults=(first,), **one_clock))[1, 3:].max() > 20


@seeds
def test_earth_fault_beyond_the_tap(seed):
    event = draw(mishaps.earth_fault_beyond_the_tap, seed)
    before, during = sum(measured(event, end)[:, 3:] for end in "SR")
    change = to_sequences(during - before)
    assert event.fault_type is None
    assert 300 < np.abs(during - before).max() < 2500
    assert abs(during.sum()) < 5 and abs(change[NEGATIVE]) == pytest.approx(abs(change[POSITIVE]), rel=0.02)
