"""The network's responses, against carrying phasors along the branches one by one."""

from dataclasses import replace

import numpy as np
import pytest

from rtlocator.circuit.circuit import circuit_of
from rtlocator.circuit.multiport import multiport_of
from rtlocator.model.line import Place, SeriesElement, ShuntReactor
from rtlocator.model.phasors import to_phases, to_sequences
from support.lines import overhead_line

LINE = replace(
    overhead_line(300.0),
    series_elements=(SeriesElement(0.0, 12.0), SeriesElement(140.0, -38.0)),
    shunt_reactors=(ShuntReactor("R", 50.0, 400.0),),
)
VOLTAGE, CURRENT = np.array([2e4, 2.3e5, -1e4j]), np.array([300j, 800 - 200j, 150])


def test_elements_cut_a_section_and_keep_its_places():
    circuit = circuit_of(LINE)
    assert [(branch.element is not None, branch.place(10.0).offset_km) for branch in circuit.branches] == [
        (True, 0.0),
        (False, 10.0),
        (True, 140.0),
        (False, 150.0),
    ]
    assert circuit.branch_of(Place(LINE.sections[0], 200.0)) == (circuit.branches[3], 60.0)


def test_a_reactor_draws_its_rating():
    amperes = abs(circuit_of(LINE).shunts_s["R"][1]) * LINE.phase_voltage_v
    assert 3 * LINE.phase_voltage_v * amperes == pytest.approx(50e6)


@pytest.mark.parametrize("in_series", [False, True])
def test_a_source_on_the_line_shows_at_the_ports_and_at_its_own_point(in_series):
    circuit, strength = circuit_of(LINE), np.array([500, -900j, 400 + 100j])
    network, branch = multiport_of(circuit, ("S", "R"), {}), circuit.branches[3]
    at_point = branch.two_port(60.0).carry(*circuit.carry("S", branch.start, VOLTAGE, CURRENT))
    voltage, current = branch.two_port(100.0).carry(
        at_point[0] + strength * in_series, at_point[1] - strength * (not in_series)
    )
    values = np.array([[VOLTAGE, CURRENT], [voltage, circuit.shunts_s["R"] * voltage - current]])
    (sharing,), ((own_ohm,),) = network.at(np.array([3]), np.array([60.0]), np.array([in_series]))
    assert to_sequences((network.unbalance @ to_phases(values).ravel()).reshape(2, 3)) == pytest.approx(
        sharing * strength
    )
    assert (sharing * values[:, 0]).sum(axis=0) - own_ohm * strength == pytest.approx(at_point[in_series])
