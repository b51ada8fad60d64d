"""Lines as they are built. Run with -s to see each case's largest difference from OpenDSS."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from rtlocator.model.errors import SettingsError
from rtlocator.simulation.scenario import Fault, Scenario, Stretch
from rtlocator.simulation.simulator import simulate
from support import lines, opendss
from support.hard_events import draw
from support.opendss import lower_triangle, run
from support.simulator_agreement import largest_difference
from support.uneven_lines import CONDUCTORS, cross_section, transposed_mean, uneven, uneven_line


def build_in_opendss(monkeypatch, lengths_km, definitions):
    """Has the reference chain these stretches. `definitions` give each one's line code or geometry."""
    joints_km = np.cumsum(lengths_km)

    def add_section(line, section, fault_km):
        kinds = [define(f"stretch{k}") for k, define in enumerate(definitions)]
        stops = {km: f"joint{k}" for k, km in enumerate(joints_km[:-1])} | opendss._stops(line, section, fault_km)
        wires = ".1.2.3.4.5.6" if section.z0m_ohm_per_km else ".1.2.3"
        for k, ((from_km, start), (to_km, end)) in enumerate(pairwise(sorted(stops.items()))):
            kind = kinds[np.searchsorted(joints_km, (from_km + to_km) / 2)]
            run(f"new line.piece{k} bus1={start}{wires} bus2={end}{wires} {kind} length={to_km - from_km} units=km")

    monkeypatch.setattr(opendss, "_add_section", add_section)


def by_matrices(stretch):
    def define(name):
        series, shunt = stretch.series_ohm_per_km, stretch.shunt_nf_per_km
        matrices = f"rmatrix={lower_triangle(series.real)} xmatrix={lower_triangle(series.imag)}"
        run(f"new linecode.{name} nphases={len(series)} units=km {matrices} cmatrix={lower_triangle(shunt)}")
        return f"linecode={name}"

    return define


def by_geometry(tower):
    def define(name):
        places = ""
        for k, (wire, (x, height)) in enumerate(zip(tower.conductors, tower.places_m, strict=True), 1):
            sizes = f"gmrac={wire.gmr_m} gmrunits=m radius={wire.radius_m} radunits=m"
            run(f"new wiredata.{name}_{k} rac={wire.ohm_per_km} runits=km {sizes}")
            places += f" cond={k} wire={name}_{k} x={x} h={height} units=m"
        run(f"new linegeometry.{name} nconds={len(tower.conductors)} nphases=3{places} reduce=yes")
        run("set earthmodel=carson")
        return f"geometry={name} rho={tower.soil_ohm_m}"

    return define


def towers_line(lengths_km=(22.0, 31.0, 18.0)):
    rng = np.random.default_rng(1)
    towers = [cross_section(rng, 230.0, CONDUCTORS[230.0][0]) for _ in lengths_km]
    stretches = tuple(tower.stretch(km, 60.0) for tower, km in zip(towers, lengths_km, strict=True))
    return lines.make_line([transposed_mean(stretches)], "SR", 230.0, 60.0), towers, stretches


@pytest.mark.parametrize("seed", range(10))
def test_random_lines_against_the_same_matrices(monkeypatch, seed):
    built = uneven_line(np.random.default_rng(seed))
    build_in_opendss(monkeypatch, [s.length_km for s in built.stretches], [by_matrices(s) for s in built.stretches])
    fault_type, distance_km = ("AG", "BC", "CAG", "ABC", "BG")[seed % 5], built.line.length_km * (seed + 0.3) / 10
    fault = Fault(fault_type=fault_type, distance_km=distance_km, resistance_ohm=5.0)
    assert largest_difference(built.line, fault, stretches={"S-R": built.stretches}) < 1e-3


@pytest.mark.parametrize("place", [{"distance_km": km} for km in (0.0, 22.0, 40.0, 71.0)] + [{"behind": "R"}], ids=str)
def test_against_the_same_towers(monkeypatch, place):
    line, towers, stretches = towers_line()
    build_in_opendss(monkeypatch, [s.length_km for s in stretches], [by_geometry(tower) for tower in towers])
    fault = Fault(fault_type="BG", resistance_ohm=3.0, **place)
    assert largest_difference(line, fault, stretches={"S-R": stretches}) < 1e-3
    assert largest_difference(line, fault) > 1e-2, "the transposed mean is another line"


def test_double_circuit(monkeypatch):
    line, (_, _, singles) = lines.double_circuit_line(71.0), towers_line()
    mutual = 0.05 + 1j * np.array([[0.2, 0.17, 0.15], [0.18, 0.2, 0.17], [0.14, 0.16, 0.21]])
    stretches = tuple(
        Stretch(
            s.length_km,
            np.block([[s.series_ohm_per_km, mutual], [mutual.T, s.series_ohm_per_km]]),
            np.kron(np.eye(2), s.shunt_nf_per_km),
        )
        for s in singles
    )
    build_in_opendss(monkeypatch, [s.length_km for s in stretches], [by_matrices(s) for s in stretches])
    assert largest_difference(line, Fault(distance_km=30.0, resistance_ohm=3.0), stretches={"S-R": stretches}) < 1e-3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"length_km": 21.0}, "71 km long, but its stretches make 70 km"),
        ({"length_km": -1.0}, "length in km of stretch 1"),
        ({"series_ohm_per_km": np.eye(2) * (1 + 1j)}, "3 by 3"),
        ({"series_ohm_per_km": np.full((3, 3), np.nan)}, "3 by 3"),
        ({"series_ohm_per_km": np.eye(3) * (1 - 1j)}, "reactance of stretch 1 .* positive definite"),
        ({"shunt_nf_per_km": np.triu(np.ones((3, 3)))}, "capacitance of stretch 1 .* symmetric"),
    ],
)
def test_bad_stretches_are_refused(changes, message):
    line, _, (first, *others) = towers_line()
    with pytest.raises(SettingsError, match=message):
        simulate(line, Scenario(stretches={"S-R": (replace(first, **changes), *others)}))


def test_unknown_sections_and_wave_rates_are_refused():
    line, _, stretches = towers_line()
    with pytest.raises(SettingsError, match="no section 'R-S'"):
        simulate(line, Scenario(stretches={"R-S": stretches}))
    with pytest.raises(SettingsError, match="no sharp fronts"):
        simulate(line, Scenario(stretches={"S-R": stretches}, rate_hz=1e6, duration_s=0.001))


def test_the_family_repeats_itself():
    first, again = draw(uneven, 3), draw(uneven, 3)
    assert first.distance_km == again.distance_km
    assert all(np.array_equal(first.blocks[name].data, again.blocks[name].data) for name in "SR")
