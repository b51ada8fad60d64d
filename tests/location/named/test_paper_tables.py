"""The published tables, from the papers' own circuits. Their phasors came from waveforms; ours are steady state."""

import cmath

import pytest

from rtlocator.location.named import feeder, one_ended
from rtlocator.location.named.estimates import named_estimates
from rtlocator.location.named.loops import FaultLoop, loop_current, loop_value
from rtlocator.model.line import Source
from support import paper_circuits as papers
from support.one_end_situations import locate_from_one_end
from support.paper_circuits import MILE_KM

DISTANCES_KM = range(10, 100, 10)
TABLE_2 = {
    10: (9.9838, 19.9936, 29.9944, 39.9779, 50.0093, 60.0492, 70.0805, 80.1511, 90.2156),
    30: (9.9713, 19.9673, 29.9559, 39.9279, 49.9465, 59.9716, 69.9865, 80.0399, 90.1050),
    50: (9.9686, 19.9603, 29.9426, 39.9075, 49.9177, 59.9334, 69.9398, 79.9871, 90.0672),
    100: (9.9668, 19.9580, 29.9367, 39.8957, 49.8959, 59.8985, 69.8926, 79.9314, 90.0513),
}
TABLE_3 = {
    10: (11.5968, 21.8019, 32.0480, 42.3446, 52.7944, 63.4147, 74.2891, 85.6940, 98.1058),
    30: (14.6776, 25.2348, 35.9248, 46.7887, 57.9991, 69.6707, 82.0615, 95.8735, 112.5061),
}

# The dissertation prints Z1 = j0.20733 and Z0 = j0.2384. The first is its transformer alone (4 % on 30 MVA),
# which is what the zero sequence sees, and only with the two exchanged do its tabled voltages come out.
CHAPTER_4 = papers.chapter_4_feeder(Source(0.2384j, 0.20733j))


def estimates(line, end, fault_type):
    return dict(named_estimates(line, {"S": end}, fault_type, line.sources, synchronized=False)[0])


def double_circuit_column(method, resistance_ohm):
    # The paper states no load flow; its Table 3 fits a line without one.
    ends = (papers.double_circuit_fault(km, resistance_ohm, load_angle_deg=0) for km in DISTANCES_KM)
    return [estimates(papers.DOUBLE_CIRCUIT, end, "AG")[method] for end in ends]


@pytest.mark.parametrize("resistance_ohm", TABLE_2)
def test_double_circuit_table_2(resistance_ohm):
    """The method is exact on this circuit, so the difference, up to 0.22 km, is the paper's own error."""
    column = double_circuit_column("double_circuit", resistance_ohm)
    assert column == pytest.approx(TABLE_2[resistance_ohm], abs=0.22)
    assert column == pytest.approx(list(DISTANCES_KM), abs=0.002)


@pytest.mark.parametrize(("resistance_ohm", "tolerance"), [(10, 0.003), (30, 0.014)])
def test_double_circuit_table_3(resistance_ohm, tolerance):
    """The conventional method hangs on the unstated load flow: at 30 ohms, one degree moves it by up to 2 %."""
    column = double_circuit_column("double_circuit_conventional", resistance_ohm)
    assert column == pytest.approx(TABLE_3[resistance_ohm], rel=tolerance)


@pytest.mark.parametrize(
    ("fault_type", "miles", "phase", "tabled_kv"),
    # The table's 7.04 kV for the last is not a bolted fault's voltage, which is 5.78 kV, so it is not compared.
    [("ABC", 2.0, 0, 5.47), ("BC", 3.0, 1, 6.53), ("ABG", 4.0, 0, 6.44), ("AG", 1.5, 0, None)],
)
def test_current_phasors_table_4_1(fault_type, miles, phase, tabled_kv):
    """As in the dissertation, the bus voltage and the power factor come from a load flow."""
    end, source = papers.feeder_fault(CHAPTER_4, fault_type, miles, load_mva=5), CHAPTER_4.sources["S"]
    bus_v, load_angle = abs(end.prefault_voltage[0]), cmath.phase(end.prefault_voltage[0] / end.prefault_current[0])
    voltage = feeder.voltages_from_currents(
        end.current, end.prefault_current, bus_v, load_angle, source.z1_ohm, source.z0_ohm
    )
    assert voltage == pytest.approx(list(end.voltage), abs=1)
    if tabled_kv:
        assert abs(voltage[phase]) / 1e3 == pytest.approx(tabled_kv, abs=0.04)
    z1_ohm, z0_ohm = 0.918 + 1.881j, 2.3202 + 5.8122j
    loop = FaultLoop(
        loop_value(voltage, fault_type),
        loop_current(end.current, fault_type, z1_ohm, z0_ohm),
        loop_value(end.current - end.prefault_current, fault_type),
    )
    assert 6 * one_ended.takagi(loop, z1_ohm) == pytest.approx(miles, abs=0.005)
    # With no load flow to hand, the listed estimate assumes nominal voltage and a power factor of 0.9.
    assert estimates(CHAPTER_4, end, fault_type)["current_phasors"] / MILE_KM == pytest.approx(miles, abs=0.06)


@pytest.mark.parametrize(
    ("fault_type", "miles", "tabled_miles", "tolerance"),
    # The last row comes out as 1.47. Like Table 4.1's, it does not follow from the circuit as described.
    [("ABC", 2.0, 1.95, 0.005), ("BC", 3.0, 2.94, 0.005), ("AG", 1.5, 1.37, 0.1)],
)
def test_current_magnitude_table_4_2(fault_type, miles, tabled_miles, tolerance):
    found = estimates(CHAPTER_4, papers.feeder_fault(CHAPTER_4, fault_type, miles, load_mva=5), fault_type)
    assert found["current_magnitude"] / MILE_KM == pytest.approx(tabled_miles, abs=tolerance)
    assert found["current_magnitude"] / MILE_KM < miles
    assert found["current_profile"] / MILE_KM == pytest.approx(miles, abs=0.01)


def test_current_magnitude_does_not_cover_two_phases_to_earth_but_the_profile_does():
    found = estimates(CHAPTER_4, papers.feeder_fault(CHAPTER_4, "ABG", 4.0, load_mva=5), "ABG")
    assert "current_magnitude" not in found
    assert found["current_profile"] / MILE_KM == pytest.approx(4.0, abs=0.01)


@pytest.mark.parametrize(
    ("miles", "tabled"),
    [(2, (2.00, 2.00, 2.00)), (3, (3.56, 3.57, 3.56)), (4, (5.08, 5.10, 5.08)), (5, (6.55, 6.60, 6.55))],
)
def test_generator_infeed_table_5_3(miles, tabled):
    """The load's earthing and the generators' dispatch are not stated; an earthed load comes within 0.045 miles."""
    line = papers.chapter_5_feeder()
    end = papers.feeder_fault(line, "AG", miles, load_mva=12, earthed_load=True)
    found = {name: km / MILE_KM for name, km in estimates(line, end, "AG").items()}
    assert [found["simple_reactance"], found["takagi"], found["novosel"]] == pytest.approx(tabled, abs=0.045)
    assert found["generator_compensated"] == pytest.approx(miles, abs=0.15)
    # What is left comes from the generators' reactive output, which the estimator is not told.
    place = locate_from_one_end(line, "S", end, line.sources).place
    assert line.distance_km(place) / MILE_KM == pytest.approx(miles, abs=0.03)
