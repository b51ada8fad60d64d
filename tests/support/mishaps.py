"""Families of events that the settings do not prepare a locator for. Each takes a generator and returns an `Event`."""

from dataclasses import replace

import numpy as np

from rtlocator.model.block import Channel
from rtlocator.model.line import SeriesElement, Source
from rtlocator.simulation.scenario import Inrush, Opening, Swing
from support.hard_events import _earth_fault_type, _end, _event, _fault, _line, _scenario, _source
from support.lines import double_circuit_line, make_line, overhead_110_kv


def from_one_end(event):
    """The same event on a line that is measured at S alone."""
    line = replace(event.line, terminals={"S": event.line.terminals["S"]})
    return replace(event, line=line, blocks={"S": event.blocks["S"]})


def _plain_fault(rng):
    line = _line(rng)
    return _event(line, _scenario(rng, line, _fault(rng, line, 15)))


def _delta(rng):
    """A-B, B-C, C-A, which leads by 30°; or A-C, B-A, C-B, which lags."""
    return np.eye(3) - np.roll(np.eye(3), rng.choice([1, -1]), axis=1)


def _mixed(block, voltages, currents):
    """The block with each set of three channels multiplied by its matrix."""
    data = np.hstack([block.data[:, :3] @ voltages.T, block.data[:, 3:] @ currents.T])
    return replace(block, data=data.astype(np.float32))


def _with_delta_cts(rng, event, terminal):
    currents = _delta(rng) / rng.choice([1, np.sqrt(3)])
    return replace(event, blocks=event.blocks | {terminal: _mixed(event.blocks[terminal], np.eye(3), currents)})


def delta_cts(rng):
    """One of the two ends has its CTs in delta, with or without the factor 1/√3."""
    return _with_delta_cts(rng, _plain_fault(rng), _end(rng))


def delta_cts_from_one_end(rng):
    return from_one_end(_with_delta_cts(rng, _plain_fault(rng), "S"))


def reversed_earth_current(rng):
    """S records two phase currents, and as IN the negative of the sum of all three. The fault is to earth."""
    line = _line(rng)
    event = _event(line, _scenario(rng, line, _fault(rng, line, 15, fault_type=_earth_fault_type(rng))))
    block, kept = event.blocks["S"], np.delete(np.arange(6), rng.integers(3, 6))
    channels = (*(block.channels[at] for at in kept), Channel("IN", "A", "N"))
    data = np.column_stack([block.data[:, kept], -block.data[:, 3:].sum(axis=1)])
    return replace(event, blocks=event.blocks | {"S": replace(block, channels=channels, data=data)})


def reversed_parallel_current(rng):
    """An earth fault on a double circuit that is measured at S alone, with IN_PARALLEL reversed."""
    line = double_circuit_line(rng.uniform(40, 150))
    fault = _fault(rng, line, 15, fault_type=_earth_fault_type(rng))
    return _event(line, _scenario(rng, line, fault, gains={"S": {"IN_PARALLEL": -1}}))


def between_circuits(rng):
    """A flashover to another phase of the parallel circuit, seen from S. The type, as AG, names our own phase."""
    line = double_circuit_line(rng.uniform(40, 150))
    own, other = (str(phase) for phase in rng.choice(list("ABC"), 2, replace=False))
    return _event(line, _scenario(rng, line, _fault(rng, line, 5, fault_type=own + "G", to_parallel_phase=other)))


def _transformer_ohm(rng, line, rating_mva):
    return rng.uniform(0.1, 0.14) * line.voltage_kv**2 / rating_mva


def beyond_a_transformer(rng):
    """The line ends in an earthed star, and R measures on the delta side: half of the time at another voltage."""
    line = _line(rng)
    leakage = SeriesElement(line.length_km, _transformer_ohm(rng, line, line.voltage_kv * rng.uniform(0.7, 1.5)))
    # The delta shorts the zero sequence behind the leakage reactance.
    sources = {"S": _source(rng), "R": Source(_source(rng).z1_ohm, 1e-3 + 1e-3j)}
    scenario = _scenario(rng, line, _fault(rng, line, 15), sources=sources)
    event = _event(line, scenario, replace(line, series_elements=(leakage,)))
    shift, ratio = _delta(rng) / np.sqrt(3), rng.choice([1, rng.uniform(0.15, 0.6)])
    return replace(event, blocks=event.blocks | {"R": _mixed(event.blocks["R"], shift * ratio, shift / ratio)})


def _line_with_a_tap(rng):
    """Measured and fed at S and R, with a transformer at T."""
    lengths_km = rng.uniform(8, 45), rng.uniform(8, 45), rng.uniform(2, 15)
    sections = [overhead_110_kv(*nodes, km) for nodes, km in zip(("SJ", "JR", "JT"), lengths_km, strict=True)]
    return make_line(sections, "SR", 110.0), {name: _source(rng) for name in "SR"}


def faint_fault_in_inrush(rng):
    """100 ohm to earth between S and R, up to three cycles after the tap's unloaded transformer is energized."""
    line, sources = _line_with_a_tap(rng)
    trunk = replace(line, sections=line.sections[:2])
    fault = _fault(rng, trunk, fault_type=_earth_fault_type(rng), resistance_ohm=100.0)
    inrush = Inrush("T", rng.uniform(20, 63), fault.inception_s - rng.uniform(0, 0.06))
    return _event(line, _scenario(rng, line, fault, sources=sources, loads_mw={"T": 0.0}, inrushes=(inrush,)))


def fault_in_a_swing(rng):
    """An earth fault while R's source is at least a third of the way out."""
    line, swing = _line(rng), Swing("R", rng.uniform(40, 100), rng.uniform(0.7, 2), 0.1)
    at_s = swing.start_s + rng.uniform(0.2, 0.8) / swing.frequency_hz
    fault = _fault(rng, line, 15, fault_type=_earth_fault_type(rng), inception_s=at_s)
    return _event(line, _scenario(rng, line, fault, swing=swing, duration_s=at_s + 0.2))


def fault_with_a_pole_open(rng):
    """One pole has stood open at both ends since before the record. Another phase faults, and all poles trip."""
    line = _line(rng)
    faulted, standing_open = (str(phase) for phase in rng.choice(list("ABC"), 2, replace=False))
    fault = _fault(rng, line, 15, fault_type=faulted + "G")
    trip_s = fault.inception_s + rng.uniform(2.5, 4.5) / line.frequency_hz
    openings = (*(Opening(name, None, poles=standing_open) for name in "SR"), *(Opening(name, trip_s) for name in "SR"))
    return _event(line, _scenario(rng, line, fault, openings=openings))


def second_fault_on_the_far_bus(rng):
    """Earth faults within 10 ms on the line and on R's bus, on the same phase or another, seen from S."""
    line = _line(rng)
    fault = _fault(rng, line, 15, fault_type=_earth_fault_type(rng))
    where = {"behind": "R", "distance_km": None, "section": None}
    at_s = fault.inception_s + rng.uniform(0, 0.01)
    second = _fault(rng, line, 15, fault_type=_earth_fault_type(rng), inception_s=at_s, **where)
    return from_one_end(_event(line, _scenario(rng, line, fault, second)))


def earth_fault_beyond_the_tap(rng):
    """No fault on the line: one on the star side of the tap's delta-star transformer."""
    (line, sources), rating_mva = _line_with_a_tap(rng), rng.uniform(20, 63)
    # Its three sequence networks put three leakage reactances in the loop, which the two phases share.
    leakage = SeriesElement(line.node_km("T"), 1.5 * _transformer_ohm(rng, line, rating_mva), "J-T")
    where = {"behind": "T", "distance_km": None, "section": None}
    fault = _fault(rng, line, 10, fault_type=str(rng.choice(["AB", "BC", "CA"])), **where)
    changes = {"sources": sources, "loads_mw": {"T": rating_mva * rng.uniform(0.1, 0.5)}}
    return _event(line, _scenario(rng, line, fault, **changes), replace(line, series_elements=(leakage,)))


MISHAPS = (
    delta_cts,
    delta_cts_from_one_end,
    reversed_earth_current,
    reversed_parallel_current,
    between_circuits,
    beyond_a_transformer,
    faint_fault_in_inrush,
    fault_in_a_swing,
    fault_with_a_pole_open,
    second_fault_on_the_far_bus,
    earth_fault_beyond_the_tap,
)
