from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from rtlocator.location.waves import hilbert_huang
from rtlocator.location.waves.first_fronts import DETECTORS
from rtlocator.location.waves.locate import locate_by_waves
from rtlocator.location.waves.result import Guide
from rtlocator.model.line import Place, Terminal
from rtlocator.model.roles import LINE_VOLTAGES, WAVES, role_channel
from rtlocator.simulation.scenario import HIGH_IMPEDANCE_ARC, Fault, Opening, Surge
from support.lines import (
    cable_110_kv,
    double_circuit_line,
    make_line,
    mixed_line,
    overhead_110_kv,
    overhead_line,
    three_terminal_line,
)
from support.waves import INCEPTION_S, as_burst, bursts_of, only, wave_records

MIXED, OVERHEAD, TEED = mixed_line(), overhead_line(), three_terminal_line()
REVERSED = {"IA": -1, "IB": -1, "IC": -1}


def bursts(line, *faults, **changes):
    return bursts_of(line, wave_records(line, *faults, **changes))


def located(line, *faults, **changes):
    return locate_by_waves(line, bursts(line, *faults, **changes))


def assert_at(line, found, distance_km, within_m):
    assert found.origin == "line", found.findings
    error_km = abs(line.distance_km(found.place) - distance_km)
    assert error_km * 1e3 < within_m
    assert error_km < found.half_width_km


def codes(found):
    return {finding.code for finding in found.findings}


def with_speeds(line, factor, **changes):
    sections = (replace(s, wave_speed_km_per_s=factor * s.wave_speed_km_per_s, **changes) for s in line.sections)
    return replace(line, sections=tuple(sections))


def by_hht(line):
    return replace(line, wave_detector="hht")


def guide_at(distance_km):
    return Guide(Place(OVERHEAD.sections[0], distance_km), 3.0)


@pytest.fixture(scope="module")
def at_30_km():
    return bursts(OVERHEAD, Fault(distance_km=30.0, resistance_ohm=10.0))


@pytest.mark.parametrize(
    ("distance_km", "fault_type", "section"),
    [(0.2, "AG", "S-J"), (9.9, "BC", "S-J"), (10.2, "CAG", "J-R"), (21.3, "ABC", "J-R"), (29.8, "BG", "J-R")],
)
def test_mixed_line(distance_km, fault_type, section):
    records = wave_records(MIXED, Fault(distance_km=distance_km, fault_type=fault_type, resistance_ohm=10.0))
    found = locate_by_waves(MIXED, bursts_of(MIXED, records))
    assert_at(MIXED, found, distance_km, 15)
    assert found.place.section.name == section
    assert found.sustained is True
    assert_at(MIXED, locate_by_waves(MIXED, bursts_of(MIXED, records, early=True), early=True), distance_km, 15)
    assert "detectors_disagree" not in codes(found)
    by_modes = locate_by_waves(by_hht(MIXED), bursts_of(by_hht(MIXED), records, early=True), early=True)
    assert_at(MIXED, by_modes, distance_km, 60)
    assert by_modes.method == "space_phasor_hht"


@pytest.mark.parametrize(
    ("sections", "fault", "published_m"),
    [
        ([cable_110_kv("S", "R", 20.0)], Fault(distance_km=15.0, resistance_ohm=150.0), 36),
        (MIXED.sections, Fault(distance_km=5.0), 24),
        ([overhead_110_kv("S", "R", 15.0)], Fault(distance_km=5.0, arc=HIGH_IMPEDANCE_ARC), 100),
    ],
    ids=["4.3", "4.6", "5.2"],
)
def test_cases_of_bernadic_and_leonowicz(sections, fault, published_m):
    line = make_line(sections, "SR", 10.0)
    found = located(line, fault, noise_percent=0.0, adc_bits=None)
    assert_at(line, found, fault.distance_km, published_m / 2)
    assert dict(found.estimates)["space_phasor_hht"] == pytest.approx(fault.distance_km, abs=published_m / 1e3)


@pytest.mark.parametrize("distance_km", [4.0, 22.0])
def test_weak_slow_front(distance_km):
    found = located(MIXED, Fault(distance_km=distance_km, resistance_ohm=1000.0, rise_s=6e-6), noise_percent=0.03)
    assert_at(MIXED, found, distance_km, 30)
    assert found.sustained is True


def test_a_fault_at_a_junction_does_not_claim_to_know_its_section():
    assert "near_junction" in codes(located(MIXED, Fault(distance_km=9.995)))


@pytest.mark.parametrize(("section", "distance_km"), [("S-J", 12.0), ("J-R", 55.0), ("J-T", 55.0), ("J-T", 40.3)])
def test_three_terminals(section, distance_km):
    found = located(TEED, Fault(section=section, distance_km=distance_km))
    assert_at(TEED, found, distance_km, 15)
    assert found.place.section.name == section
    assert found.sustained is True


def test_a_fault_on_a_branch_without_a_record_is_not_put_at_the_tee():
    heard = bursts(TEED, Fault(section="J-T", distance_km=55.0))
    found = locate_by_waves(TEED, {name: heard[name] for name in "SR"})
    assert found.origin == "unknown"
    assert "wave_from_tap" in codes(found)


def test_a_third_end_exposes_a_wrong_clock():
    found = located(TEED, Fault(section="S-J", distance_km=12.0), clock_error_s={"T": 5e-6})
    assert found.origin == "unknown"
    assert "wave_times_disagree" in codes(found)


@pytest.mark.parametrize("distance_km", [4.0, 22.0])
def test_a_surge_has_a_place_but_no_lasting_current(distance_km):
    found = located(MIXED, surges=(Surge(distance_km=distance_km, time_s=INCEPTION_S),))
    assert_at(MIXED, found, distance_km, 15)
    assert found.sustained is False


@pytest.mark.parametrize("node", "SR")
def test_fault_behind_an_end(node):
    heard = bursts(MIXED, Fault(behind=node, resistance_ohm=5.0))
    for line in (MIXED, by_hht(MIXED)):
        for columns, origin, code in (
            (slice(6), "elsewhere", "wave_external"),
            (slice(3, 6), "elsewhere", "wave_external"),
            (slice(3), "unknown", "wave_at_line_end"),  # voltages alone have no direction and no polarity
        ):
            found = locate_by_waves(line, {name: only(block, columns) for name, block in heard.items()})
            assert found.origin == origin
            assert [finding[:2] for finding in found.findings] == [(code, node)]


def test_currents_alone_do_not_deny_a_fault_at_the_terminal():
    heard = bursts(OVERHEAD, Fault(distance_km=0.03, resistance_ohm=5.0))
    found = locate_by_waves(OVERHEAD, {name: only(block, slice(3, 6)) for name, block in heard.items()})
    assert found.origin != "elsewhere"
    assert OVERHEAD.distance_km(found.place or found.candidates[0]) < 0.2


def test_fault_on_the_parallel_circuit_is_external_though_its_times_fit():
    line = double_circuit_line(terminals={name: Terminal(name) for name in "SR"})
    found = located(line, Fault(distance_km=30.0, on_parallel=True))
    assert found.origin == "elsewhere"
    assert "measured_travel_time_s" not in found.analysis["waves"]


def test_an_energization_measures_the_travel_time():
    heard = bursts(OVERHEAD, openings=(Opening("S", None, INCEPTION_S), Opening("R", None)))
    assert codes(locate_by_waves(OVERHEAD, heard)) == {"wave_external"}
    found = locate_by_waves(with_speeds(OVERHEAD, 0.99), heard)
    assert found.analysis["waves"]["measured_travel_time_s"] == pytest.approx(100 / 298_000, abs=50e-9)
    (advice,) = (finding.message for finding in found.findings if finding.code == "wave_speed_mismatch")
    assert float(advice.rpartition("= ")[2].rstrip(".")) == pytest.approx(298_000, abs=50)


def test_interval_allows_for_a_typical_speed(at_30_km):
    line = with_speeds(OVERHEAD, 0.993, wave_speed_is_typical=True)
    assert_at(line, locate_by_waves(line, at_30_km), 30.0, 160)


@pytest.mark.parametrize("hours", [3, -5.75])
def test_time_zones(at_30_km, hours):
    moved = replace(at_30_km["R"], t_ns=at_30_km["R"].t_ns + round(hours * 3600) * 10**9)
    assert_at(OVERHEAD, locate_by_waves(OVERHEAD, {**at_30_km, "R": moved}), 30.0, 15)


def test_secondary_cable_delay():
    line = replace(OVERHEAD, terminals={"S": Terminal("S"), "R": Terminal("R", wave_delay_ns=800.0)})
    heard = bursts(OVERHEAD, Fault(distance_km=30.0), clock_error_s={"R": 800e-9})
    assert_at(line, locate_by_waves(line, heard), 30.0, 15)


@pytest.mark.parametrize("rate_hz", [250e3, 4.992e6, {"S": 1e6, "R": 1_562_497.35}], ids=str)
def test_other_rates(rate_hz):
    assert_at(OVERHEAD, located(OVERHEAD, Fault(distance_km=30.0), rate_hz=rate_hz), 30.0, 50)


@pytest.mark.parametrize("columns", [slice(3), slice(3, 6)], ids=["voltages", "currents"])
def test_band_passed_recorder_in_its_own_unit(at_30_km, columns):
    def recorded(block):
        values = block.values()[:, columns]
        passed = lfilter(*butter(1, [50e3, 600e3], "band", fs=block.rate_hz), values - values[0], axis=0)
        return replace(block, channels=tuple(map(role_channel, WAVES)), data=passed / np.abs(passed).max())

    found = locate_by_waves(OVERHEAD, {name: recorded(block) for name, block in at_30_km.items()})
    assert_at(OVERHEAD, found, 30.0, 50)
    assert found.sustained is None


def test_voltages_between_phases(at_30_km):
    def delta(block):
        data = block.data.copy()
        data[:, :3] -= np.roll(block.data[:, :3], -1, axis=1)
        return replace(block, channels=(*map(role_channel, LINE_VOLTAGES), *block.channels[3:]), data=data)

    assert_at(OVERHEAD, locate_by_waves(OVERHEAD, {name: delta(block) for name, block in at_30_km.items()}), 30.0, 15)


def test_reversed_current_transformers_change_no_verdict():
    assert_at(OVERHEAD, located(OVERHEAD, Fault(distance_km=30.0), gains={"R": REVERSED}), 30.0, 30)
    for node in "SR":
        assert located(OVERHEAD, Fault(behind=node), gains={"R": REVERSED}).origin == "elsewhere"


@pytest.mark.parametrize("name", "SR")
def test_one_end_needs_a_guide(at_30_km, name):
    alone = {name: at_30_km[name]}
    found = locate_by_waves(OVERHEAD, alone, guide=guide_at(31.5))
    assert_at(OVERHEAD, found, 30.0, 50)
    assert found.method == "wave_one_ended"
    unguided = locate_by_waves(OVERHEAD, alone)
    assert unguided.origin == "unknown"
    assert OVERHEAD.distance_km(unguided.candidates[0]) == pytest.approx(30.0, abs=0.05)
    assert locate_by_waves(OVERHEAD, alone, guide=guide_at(50.0)).origin == "unknown"


@pytest.mark.parametrize(("locked", "error_s"), [({"R": False}, 20e-6), (None, -300e-6)])
def test_echoes_stand_in_for_a_bad_clock(locked, error_s):
    heard = bursts(OVERHEAD, Fault(distance_km=80.0), locked=locked, clock_error_s={"R": error_s})
    assert_at(OVERHEAD, locate_by_waves(OVERHEAD, heard, guide=guide_at(78.5)), 80.0, 50)
    assert_at(OVERHEAD, locate_by_waves(OVERHEAD, heard), 80.0, 50)
    assert locate_by_waves(OVERHEAD, heard, early=True).origin == "unknown"


def test_interval_allows_for_a_clock_that_says_how_far_off_it_may_be(at_30_km):
    late = replace(at_30_km["R"], t_ns=at_30_km["R"].t_ns + 900, clock_error_ns=1000.0)
    found = locate_by_waves(OVERHEAD, {**at_30_km, "R": late}, early=True)
    assert_at(OVERHEAD, found, 30.0, 150)
    assert found.half_width_km < 0.2


def test_echoes_expose_a_clock_that_claims_to_be_locked(at_30_km):
    found = locate_by_waves(OVERHEAD, {**at_30_km, "R": replace(at_30_km["R"], t_ns=at_30_km["R"].t_ns + 20_000)})
    assert_at(OVERHEAD, found, 30.0, 3100)
    assert "wave_times_disagree" in codes(found)
    assert OVERHEAD.distance_km(found.other_places[0]) == pytest.approx(30.0, abs=0.05)


def test_a_junctions_echoes_confirm_no_place():
    heard = bursts(MIXED, Fault(fault_type="BG", distance_km=17.0, resistance_ohm=10.0), rate_hz=500e3)
    assert not locate_by_waves(MIXED, heard).findings
    unlocked = {name: replace(block, locked=False) for name, block in heard.items()}
    assert locate_by_waves(MIXED, unlocked).origin == "unknown"


def test_the_hilbert_huang_detector_needs_nothing_of_the_step_detector(at_30_km, monkeypatch):
    monkeypatch.setitem(DETECTORS, "step", DETECTORS["step"]._replace(find_front=lambda *_, **__: None))
    found = locate_by_waves(by_hht(OVERHEAD), at_30_km)
    assert_at(OVERHEAD, found, 30.0, 40)
    assert found.sustained is True
    assert [passed.method for passed in found.passed_over] == ["wave_two_ended"]


def test_detectors_that_disagree_say_so_and_the_interval_holds_both(at_30_km, monkeypatch):
    def late_at_the_first_end(ends):
        first, second = hilbert_huang.time_arrivals(ends)
        return [first._replace(sample=first.sample + 20), second]

    monkeypatch.setitem(DETECTORS, "hht", DETECTORS["hht"]._replace(time_arrivals=late_at_the_first_end))
    found = locate_by_waves(OVERHEAD, at_30_km)
    assert_at(OVERHEAD, found, 30.0, 15)
    assert "detectors_disagree" in codes(found)
    assert OVERHEAD.between_km(found.place, found.other_places[0]) == pytest.approx(1.49, abs=0.05)
    assert found.half_width_km == pytest.approx(1.56, abs=0.05)  # with the other detector's own doubt


def with_precursor(heard, lead_s, shares):
    """At each end, this share of the fault's waves comes earlier too."""
    quiet, lead = wave_records(OVERHEAD, noise_percent=0.0, adc_bits=None), round(lead_s * 2e6)
    spoilt = {}
    for (name, block), share in zip(heard.items(), shares, strict=True):
        first = round((block.t_ns - quiet[name].t_ns) / 500)
        change = block.values() - quiet[name].values()[first : first + len(block)]
        spoilt[name] = replace(block.cut(0, len(block) - lead), data=block.values()[:-lead] + share * change[lead:])
    return spoilt


@pytest.mark.parametrize("line", [OVERHEAD, by_hht(OVERHEAD)], ids=["step", "hht"])
@pytest.mark.parametrize("lead_s", [30e-6, 100e-6, 300e-6])
@pytest.mark.parametrize("shares", [(0.05, 0.05), (0.2, 0.12), (0.12, 0.2), (0.3, 0.3)])
def test_a_precursor_at_one_end_is_not_paired_with_the_main_front_at_the_other(at_30_km, line, lead_s, shares):
    found = locate_by_waves(line, with_precursor(at_30_km, lead_s, shares), early=True)
    assert_at(line, found, 30.0, 100)
    assert found.half_width_km < 0.5


def test_interference_at_one_end_leaves_the_place_and_widens_the_interval(at_30_km):
    found = locate_by_waves(OVERHEAD, with_precursor(at_30_km, 40e-6, (0.25, 0.0)), early=True)
    assert_at(OVERHEAD, found, 30.0, 15)
    assert found.half_width_km == pytest.approx(6.0, abs=0.1)
    assert "wave_times_disagree" in codes(found)


def test_detectors_that_disagree_on_whether_the_wave_began_on_the_line_leave_its_place_open(at_30_km, monkeypatch):
    def as_from_the_bus(ends):
        ends[0], ends[1] = replace(ends[0], direction="from_bus"), replace(ends[1], direction=None)
        return hilbert_huang.time_arrivals(ends)

    monkeypatch.setitem(DETECTORS, "hht", DETECTORS["hht"]._replace(time_arrivals=as_from_the_bus))
    found = locate_by_waves(OVERHEAD, at_30_km)
    assert (found.origin, found.half_width_km) == ("line", OVERHEAD.length_km)
    assert "detectors_disagree" in codes(found)


def test_a_spark_in_a_fault_that_already_draws_current_is_no_surge():
    tree = Fault(distance_km=22.0, resistance_ohm=2000.0, inception_s=0.2e-3, rise_s=100e-6)
    records = wave_records(MIXED, tree, surges=(Surge(distance_km=22.0, time_s=2e-3),), duration_s=5e-3)
    found = locate_by_waves(MIXED, {name: as_burst(block.cut(3000, 9000)) for name, block in records.items()})
    assert_at(MIXED, found, 22.0, 15)
    assert found.sustained is None


def test_corrupt_and_single_missing_samples_are_passed_over(at_30_km):
    data = at_30_km["S"].data.copy()
    data[600, 0], data[900, 4], data[1200] = 1e6, -1e5, np.nan
    assert_at(OVERHEAD, locate_by_waves(OVERHEAD, {**at_30_km, "S": replace(at_30_km["S"], data=data)}), 30.0, 15)


def test_an_echo_is_not_taken_for_a_front_that_fell_in_a_gap(at_30_km):
    block = at_30_km["S"]
    front = round((locate_by_waves(OVERHEAD, at_30_km).analysis["waves"]["arrivals_ns"]["S"] - block.t_ns) / 500)
    data = block.data.copy()
    data[front - 150 : front + 150] = np.nan
    found = locate_by_waves(OVERHEAD, {**at_30_km, "S": replace(block, data=data)})
    assert found.origin == "unknown"
    assert ("wave_missing", "S") in [finding[:2] for finding in found.findings]


@pytest.mark.parametrize("spoil", [lambda x: x[:700], lambda x: x[:3], np.zeros_like, lambda x: x * np.nan])
def test_bursts_without_a_front_say_so(at_30_km, spoil):
    found = locate_by_waves(
        OVERHEAD, {name: replace(block, data=spoil(block.data)) for name, block in at_30_km.items()}
    )
    assert found.origin == "unknown"
    assert codes(found) == {"wave_missing"}
