"""Simulated substations' records, through each line and then the grid. The example's map is in its module."""

import json
import random
from dataclasses import replace
from functools import cache

import pytest

from rtlocator.grid.network import Network
from rtlocator.grid.region import Solver
from rtlocator.incidents.incident import incidents_in
from rtlocator.incidents.sighting import Sighting
from rtlocator.incidents.verdicts import reports_of
from rtlocator.model.line import Source
from rtlocator.model.report import FAULT_TYPES
from rtlocator.records.grid_playback import locate_in_grid
from rtlocator.simulation.grid.example import EXAMPLE_SETTINGS
from rtlocator.simulation.grid.scenario import GridFault, GridScenario
from rtlocator.simulation.grid.simulator import simulate_grid
from rtlocator.simulation.pmu import pmu_phasors
from support.grid_settings import grid_of
from support.grid_sightings import section_text, sightings_of, streams_in

# The day is never as the settings say.
DAY = {
    "sources": {"Quarry": Source(1.0 + 11.8j, 1.2 + 10.9j), "Weir": Source(1.5 + 15.4j, 2.6 + 23j)},
    "source_angles_deg": {"Weir": -5},
    "loads_mva": {"Mill": 120, "Ridge": 55},
    "ratio_error_percent": 0.3,
    "noise_percent": 0.03,
    "rate_hz": 2000.0,
}
UNRECORDED = GridFault(line="Mill-Ridge", distance_km=19, resistance_ohm=4)
MOST_ERROR = 0.05  # of the line


@cache
def solver_of(text):
    return Solver(Network(grid_of(text)))


def records(*faults, text=EXAMPLE_SETTINGS, **scenario):
    grid = solver_of(text).network.grid
    return simulate_grid(grid, GridScenario(faults=faults, **(DAY | scenario)))


def reports_in(blocks, text=EXAMPLE_SETTINGS):
    solver = solver_of(text)
    return [each.report for each in locate_in_grid(solver, streams_in(solver.network.grid, blocks))]


def reports_after(*faults, text=EXAMPLE_SETTINGS, **scenario):
    return reports_in(records(*faults, text=text, **scenario), text)


def only(blocks, *buses):
    return {bus: blocks[bus] for bus in buses}


def internal(reports):
    return [each for each in reports if each.verdict == "internal"]


def codes_of(report):
    return {each.code for each in report.findings}


def assert_placed(report, fault, text=EXAMPLE_SETTINGS, most_error=MOST_ERROR):
    assert (report.line, report.fault_type) == (fault.line, fault.fault_type)
    assert report.interval_km[0] <= fault.distance_km <= report.interval_km[1]
    length_km = solver_of(text).network.grid.lines[fault.line].length_km
    assert report.distance_km == pytest.approx(fault.distance_km, abs=most_error * length_km)


def assert_one_answer(reports, fault, text=EXAMPLE_SETTINGS, most_error=MOST_ERROR):
    """Returns the faulted line's report."""
    (own,) = internal(reports)
    assert_placed(own, fault, text, most_error)
    assert [each for each in reports if each.leads_incident] == [own]
    assert {each.incident_id for each in reports} == {own.incident_id}
    for each in reports:
        if each.line != fault.line and each.verdict != "no_fault":
            assert (each.verdict, each.caused_by) == ("external", {"line": fault.line})
    return own


def assert_nothing_false(reports, *faults):
    lines, buses = {each.line for each in faults}, {each.bus for each in faults}
    for each in reports:
        assert each.verdict != "internal" or each.line in lines
        assert (each.caused_by or {}).get("line") in {None, *lines}
        assert (each.caused_by or {}).get("bus") in {None, *buses}


@pytest.mark.parametrize("number", range(len(FAULT_TYPES)), ids=FAULT_TYPES)
def test_each_type_of_fault_on_an_unrecorded_line(number):
    fault = replace(UNRECORDED, fault_type=FAULT_TYPES[number], distance_km=6 + 3.8 * number)
    assert assert_one_answer(reports_after(fault), fault).method == "grid_fit"


@pytest.mark.parametrize("bus", ["Mill", "Ridge", "Weir"])
def test_a_bus_fault_is_no_lines(bus):
    reports = reports_after(GridFault(bus=bus, resistance_ohm=1))
    assert {(each.verdict, *each.caused_by.items()) for each in reports if each.verdict != "no_fault"} == {
        ("external", ("bus", bus))
    }
    assert len({each.incident_id for each in reports}) == sum(each.leads_incident for each in reports) == 1


@pytest.mark.parametrize(("line", "km"), [("Mill-Ridge", 0.3), ("Ridge-Weir", 0.3), ("Quarry-Mill-2", 55.7)])
def test_a_fault_at_a_lines_end_is_no_buss(line, km):
    fault = GridFault(line=line, distance_km=km, resistance_ohm=1)
    assert_one_answer(reports_after(fault), fault)


def test_a_fault_at_a_lines_end_that_has_not_cleared_is_left_open():
    fault = GridFault(line="Mill-Ridge", distance_km=46.8, resistance_ohm=1, clearing_cycles=None)
    reports = reports_after(fault)
    assert_nothing_false(reports, fault)
    assert reports[0].verdict == "undetermined"
    assert "several_causes" in codes_of(reports[0])
    assert fault.line in {each.line for each in reports[0].candidates}


def test_clocks_that_are_seconds_apart():
    clocks = {"Quarry": 7.3, "Weir": -4.1, "Forge": 0.6, "Orchard": 18.0}
    assert_one_answer(reports_after(UNRECORDED, clock_error_s=clocks), UNRECORDED)


@pytest.mark.parametrize("off", ["Quarry-Mill-2", "Orchard-Harbour"])
def test_a_line_that_is_switched_off(off):
    own = assert_one_answer(reports_after(UNRECORDED, switched_off=(off,)), UNRECORDED)
    assert [off in each.message for each in own.findings if each.code == "switched_off"] == [True]


def test_a_lightly_loaded_line_is_not_taken_for_switched_off():
    hamlet = (
        "[grid.buses.Hamlet]\nvoltage_kv = 115\nload_mva = 0.8\n[lines.Spur]\nfrequency_hz = 50\nvoltage_kv = 115\n"
    )
    bay = 'terminals.Forge.recorded_currents = "primary"\n'
    bay += 'terminals.Forge.channels = { ia = "IA Spur", ib = "IB Spur", ic = "IC Spur" }\n'
    text = EXAMPLE_SETTINGS + hamlet + bay + section_text("Spur", "Forge", "Hamlet", 3)
    reports = reports_after(UNRECORDED, text=text)
    assert_placed(reports[0], UNRECORDED, text)
    assert not codes_of(reports[0]) & {"switched_off", "recorder_left_out"}


def test_a_voltage_meter_narrows_the_interval():
    fault = GridFault(line="Orchard-Harbour", distance_km=12, resistance_ohm=5)
    blocks = records(fault)
    metered = assert_one_answer(reports_in(only(blocks, "Quarry", "Weir", "Orchard")), fault)
    without = [each.interval_km for each in internal(reports_in(only(blocks, "Quarry", "Weir")))]
    ((low_km, high_km),) = without
    assert metered.interval_km[1] - metered.interval_km[0] < 0.8 * (high_km - low_km)


@pytest.mark.parametrize("gain", [-1.0, 0.6])
@pytest.mark.parametrize(("bus", "bay"), [("Weir", "Ridge-Weir"), ("Quarry", "Quarry-Mill-1")])
def test_a_bay_with_reversed_cts_or_a_wrong_ratio(bus, bay, gain):
    reports = reports_after(UNRECORDED, gains={bus: {f"I{phase} {bay}": gain for phase in "ABC"}})
    assert "recorder_left_out" in codes_of(assert_one_answer(reports, UNRECORDED))


@pytest.mark.parametrize(("channels", "gain"), [(("VA", "VB", "VC"), 1.3), (("VB",), -1.0), (("IA Ridge-Weir",), -1.0)])
def test_other_mistakes_in_one_substation(channels, gain):
    reports = reports_after(UNRECORDED, gains={"Weir": dict.fromkeys(channels, gain)})
    assert_nothing_false(reports, UNRECORDED)
    assert_placed(reports[0], UNRECORDED)


def behind_transformers(connection):
    """Nothing on the 115 kV side is in phase with the rest."""
    return EXAMPLE_SETTINGS.replace("YNyn0", connection)


@pytest.mark.parametrize(
    ("connection", "fault"),
    [
        ("Dyn11", GridFault(fault_type="BG", line="Orchard-Harbour", distance_km=12, resistance_ohm=2)),
        ("Dyn1", replace(UNRECORDED, fault_type="CA")),
        ("YNd5", GridFault(fault_type="AB", line="Orchard-Harbour", distance_km=20, resistance_ohm=2)),
        ("YNd11", replace(UNRECORDED, fault_type="CG")),
    ],
)
def test_a_fault_seen_through_transformers_that_shift_the_phases(connection, fault):
    text = behind_transformers(connection)
    assert_one_answer(reports_after(fault, text=text), fault, text)


def feeder(sections, recorded):
    """A line from Head, with a transformer at Yard and no breaker between the two."""
    head = "terminals.Head = {}" * ("Head" in recorded)
    far = "terminals.Far = {}" * ("Far" in recorded)
    low = "terminals.Low = {}" * ("Low" in recorded)
    source = "source = { z1_ohm = [1, 12], z0_ohm = [2, 15] }"
    buses = f"[grid.buses.Far]\nvoltage_kv = 115\n{source}\n" * (len(sections) > 1)
    return f"""{buses}
[grid.buses.Head]
voltage_kv = 115
{source}
[grid.buses.Yard]
voltage_kv = 115
[grid.buses.Low]
voltage_kv = 33
load_mva = 15
source = {{ z1_ohm = [0.2, 3], z0_ohm = [0.3, 4] }}
[[grid.transformers]]
from = "Yard"
to = "Low"
mva = 60
x_percent = 10
connection = "YNd1"
{low}
[lines.Feeder]
frequency_hz = 50
voltage_kv = 115
{head}
{far}
{"".join(section_text("Feeder", *each) for each in sections)}"""


PLAIN_DAY = {"sources": {"Head": Source(1.1 + 13j, 2 + 14j)}, "source_angles_deg": {"Head": 4}, "loads_mva": {}}


IN_ZONE = GridFault(fault_type="BC", line="Feeder", distance_km=35, resistance_ohm=1)
UNKNOWN_TAP = pytest.mark.xfail(strict=True, reason="the tap's position is not known, and moves the place by 9 %")


@pytest.mark.parametrize("recorded", [("Head", "Low"), pytest.param(("Low",), marks=UNKNOWN_TAP)])
def test_a_line_with_a_transformer_in_its_zone(recorded):
    text = feeder([("Head", "Yard", 60)], recorded)
    assert_one_answer(reports_after(IN_ZONE, text=text, **PLAIN_DAY), IN_ZONE, text)


def test_the_interval_holds_on_a_line_that_is_recorded_only_behind_its_transformer():
    (own,) = internal(reports_after(IN_ZONE, text=feeder([("Head", "Yard", 60)], ("Low",)), **PLAIN_DAY))
    assert own.fault_type == IN_ZONE.fault_type
    assert 0 < own.interval_km[0] < IN_ZONE.distance_km < own.interval_km[1] < 60


@pytest.mark.parametrize(("section", "km"), [("Tee-Yard", 42), ("Tee-Far", 42)])
def test_a_line_with_a_transformer_at_a_tap(section, km):
    text = feeder([("Head", "Tee", 30), ("Tee", "Far", 35), ("Tee", "Yard", 20)], ("Head", "Far", "Low"))
    fault = GridFault(line="Feeder", section=section, distance_km=km, resistance_ohm=5)
    assert assert_one_answer(reports_after(fault, text=text, **PLAIN_DAY), fault, text).section == section


@pytest.mark.parametrize("connection", ["YNyn0", "Dyn11"])
def test_acb_rotation(connection):
    text = behind_transformers(connection).replace("frequency_hz = 50", 'frequency_hz = 50\nrotation = "ACB"')
    fault = GridFault(fault_type="BG", line="Orchard-Harbour", distance_km=12, resistance_ohm=2)
    assert_one_answer(reports_after(fault, text=text), fault, text)


def test_pmus():
    fault = replace(UNRECORDED, inception_s=0.3, clearing_cycles=6)
    blocks = records(fault, duration_s=0.8, locked=True)
    assert_one_answer(reports_in({bus: pmu_phasors(each, 50, 50) for bus, each in blocks.items()}), fault)


@pytest.mark.parametrize(("line", "first"), [("Mill-Ridge", None), ("Mill-Ridge", "Mill"), ("Ridge-Weir", "Ridge")])
def test_reclosing_onto_the_fault(line, first):
    fault = replace(UNRECORDED, line=line, dead_time_s=0.6, reclosing_from=first)
    reports = reports_after(fault, duration_s=1.1)
    assert_nothing_false(reports, fault)
    assert_placed(reports[0], fault)
    assert len({each.incident_id for each in reports}) == sum(each.leads_incident for each in reports) == 1
    for shot in internal(reports)[1:]:
        assert shot.previous_event_id == reports[0].event_id
        assert shot.interval_km[0] <= fault.distance_km <= shot.interval_km[1]


@pytest.mark.parametrize("line", ["Mill-Ridge", "Quarry-Mill-1"])
def test_a_good_reclosure_is_no_second_fault(line):
    fault = replace(UNRECORDED, line=line, dead_time_s=0.6, transient=True)
    assert_one_answer(reports_after(fault, duration_s=1.1), fault)


def assert_two_incidents(reports, faults, text=EXAMPLE_SETTINGS):
    assert_nothing_false(reports, *faults)
    found = {each.line: each for each in internal(reports) if each.leads_incident}
    assert len({each.incident_id for each in reports}) == len(found) == 2
    for fault in faults:
        assert_placed(found[fault.line], fault, text)


@pytest.mark.parametrize("fault_type", ["AG", "BC"])
def test_two_faults_within_seconds(fault_type):
    later = GridFault(fault_type=fault_type, line="Orchard-Harbour", distance_km=12, inception_s=1.3, resistance_ohm=2)
    first = replace(UNRECORDED, dead_time_s=0.4, transient=True)
    assert_two_incidents(reports_after(first, later, duration_s=1.6), (first, later))


def twin_grids():
    """Two of the example, with a long line between them."""
    twin = EXAMPLE_SETTINGS
    for bus in ("Quarry", "Mill", "Ridge", "Weir", "Forge", "Orchard", "Harbour"):
        twin = twin.replace(bus, f"Far{bus}")
    tie = "[lines.Tie]\nfrequency_hz = 50\nvoltage_kv = 230\n" + section_text("Tie", "Weir", "FarWeir", 300)
    return EXAMPLE_SETTINGS + twin + tie


@pytest.mark.parametrize(("line", "fault_type"), [("FarQuarry-FarMill-1", "AG"), ("FarMill-FarRidge", "BC")])
def test_two_faults_at_once_far_apart(line, fault_type):
    other, text = GridFault(fault_type=fault_type, line=line, distance_km=25, resistance_ohm=2), twin_grids()
    assert_two_incidents(reports_after(UNRECORDED, other, text=text), (UNRECORDED, other), text)


@pytest.mark.parametrize("fault_type", ["AG", "BG"])
def test_two_faults_at_once_on_neighbouring_lines_blame_no_third(fault_type):
    one = GridFault(line="Quarry-Mill-1", distance_km=12, resistance_ohm=2)
    other = GridFault(fault_type=fault_type, line="Forge-Orchard", distance_km=8, resistance_ohm=2)
    reports = reports_after(one, other)
    assert_nothing_false(reports, one, other)
    assert all(each.verdict != "external" for each in reports if each.line in (one.line, other.line))
    assert len({each.incident_id for each in internal(reports)}) == len(internal(reports))


@pytest.mark.parametrize(("bus", "km", "fault_type"), [("Ridge", 25, "AG"), ("Mill", 10, "BC"), ("Weir", 15, "AG")])
def test_a_fault_outside_the_model(bus, km, fault_type):
    spur = "[grid.buses.End]\nvoltage_kv = 230\n[lines.Spur]\nfrequency_hz = 50\nvoltage_kv = 230\n"
    fault = GridFault(fault_type=fault_type, line="Spur", distance_km=km, resistance_ohm=2)
    reports = reports_in(records(fault, text=EXAMPLE_SETTINGS + spur + section_text("Spur", bus, "End", 40)))
    assert reports
    assert_nothing_false(reports)


@pytest.mark.parametrize(("bus", "ohm"), [("Ridge", 150), ("Harbour", 60)])
def test_a_step_of_load(bus, ohm):
    reports = reports_after(GridFault(fault_type="ABC", bus=bus, resistance_ohm=ohm, clearing_cycles=None))
    assert reports
    assert_nothing_false(reports)


@pytest.mark.parametrize("line", ["Mill-Ridge", "Quarry-Mill-1"])
def test_a_line_that_opens_without_a_fault(line):
    opening = GridFault(line=line, distance_km=5, resistance_ohm=1e9)
    reports = reports_after(opening, source_angles_deg={"Weir": -25})
    assert reports
    assert_nothing_false(reports)


@pytest.mark.parametrize("bus", ["Quarry", "Weir", "Forge", "Orchard"])
def test_a_lone_substation_names_the_line_or_leaves_it_open(bus):
    reports = reports_in(only(records(UNRECORDED), bus))
    assert_nothing_false(reports, UNRECORDED)
    assert UNRECORDED.line in {reports[0].line, *(each.line for each in reports[0].candidates)}
    assert reports[0].leads_incident


def test_a_healthy_line_that_claims_a_fault_without_inception_or_place_is_left_open():
    solver = solver_of(EXAMPLE_SETTINGS)
    grid, streams = solver.network.grid, streams_in(solver.network.grid, records(UNRECORDED))
    sightings = {line.name: each for line, ends in streams.items() for each in sightings_of(grid, line, ends)}
    healthy = sightings["Quarry-Weir"]
    claim = replace(healthy.report, verdict="internal", distance_km=46.0, interval_km=(0.0, 92.0))
    sightings["Quarry-Weir"] = replace(healthy, report=claim, bays=())
    (incident,) = incidents_in(solver, list(sightings.values()))
    verdicts = {each.line: each.verdict for each in reports_of(grid, incident)}
    assert (verdicts["Mill-Ridge"], verdicts["Quarry-Weir"]) == ("internal", "undetermined")


def test_the_order_of_the_sightings_and_their_stored_form_change_nothing():
    solver = solver_of(EXAMPLE_SETTINGS)
    grid, fault = solver.network.grid, replace(UNRECORDED, dead_time_s=0.6)
    streams = streams_in(grid, records(fault, duration_s=1.1, clock_error_s={"Forge": 0.4}))
    sightings = [each for line, ends in streams.items() for each in sightings_of(grid, line, ends)]

    def told(own):
        return [report.to_dict() for each in incidents_in(solver, own) for report in reports_of(grid, each)]

    def stored(seed):
        shuffled = random.Random(seed).sample(sightings, len(sightings))
        return [Sighting.from_json_types(json.loads(json.dumps(each.to_json_types()))) for each in shuffled]

    first = told(stored(0))
    assert [(each["line"], each["verdict"]) for each in first] == [(e["line"], e["verdict"]) for e in told(sightings)]
    assert told(stored(1)) == told(stored(2)) == first
