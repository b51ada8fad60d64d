import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from rtlocator.analysis.short_circuit import fault_current_bounds_a, fault_levels
from rtlocator.model.line import Place, Section, Source
from rtlocator.settings.writer import line_toml
from rtlocator.simulation.checks import place_at
from rtlocator.simulation.scenario import Fault, Scenario
from rtlocator.simulation.simulator import simulate
from support import lines
from support.opendss import fault_phasors

MILE_KM = 1.609344


def wind_turbine_line():
    """Das (2015), Table 7.1. Its line impedances are per mile, and its generator's reactance is on 1.7 MVA."""
    per_km = (1.3778 + 0.8412j) / MILE_KM
    cable = Section("POI", "B", 6 * MILE_KM, per_km, per_km, 1.0, 1.0, 2e5)
    turbine = Source((0.209j * 6 / 1.7 + 0.011 + 0.0595j) * 20**2 / 6, power_mw=1.5)
    return lines.make_line([cable], ["POI"], 20.0, 60.0, sources={"POI": Source(4.3839 + 26.304j), "B": turbine})


@pytest.mark.parametrize(
    ("miles", "minimum_a", "maximum_a", "peak_a"), [(0, 191.9, 215.8, 499.8), (6, 217.3, 239.0, 662.4)]
)
def test_wind_turbine_currents_match_the_dissertation(miles, minimum_a, maximum_a, peak_a):
    line = wind_turbine_line()
    hot_c = 20 + (2.4268 / 1.3778 - 1) / 0.004  # 210 °C gives the table's hot resistance
    turbine = fault_levels(line, Place(line.sections[0], miles * MILE_KM), "ABC", hot_c).by_source["B"]
    assert (turbine.minimum_a, turbine.maximum_a) == pytest.approx((minimum_a, maximum_a), rel=5e-4)
    # Its text has R = 0.1342 pu where its table sums to 0.1350, which moves the peak by 0.12 %.
    assert turbine.peak_a == pytest.approx(peak_a, rel=1.5e-3)


def without_capacitance(line):
    return replace(line, sections=tuple(replace(s, c1_nf_per_km=1e-4, c0_nf_per_km=1e-4) for s in line.sections))


TAPPED = lines.three_terminal_line(
    sources={"S": Source(0.3 + 4j, 0.5 + 6j), "R": Source(1 + 7j, 1 + 5j), "T": Source(2 + 30j, 4 + 12j)}
)
DOUBLE = lines.double_circuit_line(terminals=lines.overhead_line().terminals)


@pytest.mark.parametrize("fault_type", ["AG", "CA", "BCG", "ABC"])
@pytest.mark.parametrize(("line", "km", "section"), [(TAPPED, 52.0, "J-T"), (TAPPED, 0.0, None), (DOUBLE, 70.0, None)])
def test_maximum_is_opendss_at_110_percent_voltage(line, km, section, fault_type):
    fault = Fault(fault_type=fault_type, distance_km=km, section=section)
    ends = fault_phasors(without_capacitance(line), fault, load_angle_deg=0, bus_capacitance_nf=0)
    levels = fault_levels(line, place_at(line, km, section), fault_type)
    assert levels.total.maximum_a == pytest.approx(1.1 * abs(sum(e.current for e in ends.values())).max(), rel=1e-4)
    if line is TAPPED:
        for node, end in ends.items():
            assert levels.by_source[node].maximum_a == pytest.approx(1.1 * abs(end.current).max(), rel=1e-3)


def test_peak_is_that_of_a_simulated_fault_at_voltage_zero():
    line = lines.overhead_line(sources=lines.SOURCES_400_KV)
    fault = Fault(fault_type="ABC", distance_km=30.0, inception_s=0.025)
    blocks = simulate(line, Scenario(faults=(fault,), load_angle_deg=0, duration_s=0.06))
    simulated_a = np.abs(blocks["S"].values()[:, 3] + blocks["R"].values()[:, 3]).max()
    assert fault_levels(line, place_at(line, 30.0), "ABC").total.peak_a == pytest.approx(1.1 * simulated_a, rel=0.01)


def test_minimum_has_hot_conductors_and_no_generator():
    line = wind_turbine_line()
    minimum_a, _ = fault_current_bounds_a(line, Place(line.sections[0], 6 * MILE_KM), "ABC")
    assert minimum_a == pytest.approx(20e3 / math.sqrt(3) / abs(4.3839 + 26.304j + 6 * (1.24 * 1.3778 + 0.8412j)))


def test_no_bounds_without_the_sources_that_they_need():
    line = lines.overhead_line(sources={"S": Source(15j, 20j)})
    assert fault_current_bounds_a(line, place_at(line, 10.0), "ABC") is None
    line = lines.overhead_line(sources={"S": Source(15j, 20j), "R": Source(15j)})
    assert fault_current_bounds_a(line, place_at(line, 10.0), "AG") is None
    assert fault_current_bounds_a(line, place_at(line, 10.0), "BC") is not None


def run_command(tmp_path, line, *arguments):
    (tmp_path / "line.toml").write_text(line_toml(line))
    command = [sys.executable, "-m", "rtlocator", "fault-levels", tmp_path / "line.toml", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_command_covers_every_branch(tmp_path):
    rows = [json.loads(row) for row in run_command(tmp_path, TAPPED, "--type", "ag", "--json").stdout.splitlines()]
    assert {("S-J", 0), ("J-R", 70), ("J-T", 60)} <= {(row["section"], row["distance_km"]) for row in rows}
    expected = fault_current_bounds_a(TAPPED, place_at(TAPPED, 60.0, "J-T"), "AG")
    assert (rows[-1]["minimum_a"], rows[-1]["maximum_a"]) == pytest.approx(expected)
    assert f"{expected[1]:.0f}" in run_command(tmp_path, TAPPED, "--type", "AG").stdout


def test_command_names_the_missing_source(tmp_path):
    result = run_command(tmp_path, lines.overhead_line())
    assert result.returncode == 2
    assert "lines.main.sources.S is missing" in result.stderr
