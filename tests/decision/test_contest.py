"""What explanations cost and which one wins, on phasors that OpenDSS solved."""

from dataclasses import replace

import numpy as np
import pytest

from rtlocator.decision import contest, rates
from rtlocator.decision.case import Setup
from rtlocator.location.result import Cause
from rtlocator.simulation.scenario import Fault
from support import lines
from support.opendss import fault_phasors
from support.phasor_contest import ranking_of

LINE = lines.overhead_line(150.0, sources=lines.SOURCES_400_KV)
FAULT = Fault(distance_km=40.0, resistance_ohm=5.0)


def ends_of(fault=FAULT, line=LINE, load_angle_deg=15):
    return fault_phasors(line, fault, bus_capacitance_nf=0, load_angle_deg=load_angle_deg)


def with_currents(ends, terminal, matrix):
    end = ends[terminal]
    return ends | {terminal: replace(end, current=matrix @ end.current, prefault_current=matrix @ end.prefault_current)}


def with_impedance(factor):
    section = LINE.sections[0]
    scaled = {key: getattr(section, key) * factor for key in ("z1_ohm_per_km", "z0_ohm_per_km")}
    return replace(LINE, sections=(replace(section, **scaled),))


def blamed(explanation):
    return {finding.code for finding in explanation.case.setup.findings}


def test_no_rate_is_a_bonus():
    assert min(min(kind.rate) for kind in contest.KINDS) >= 0
    assert min(kind.least_cost for kind in contest.SETUPS) > 0


def test_costs_add_as_probabilities_multiply():
    assert rates.one_in(20) + rates.one_in(50) == pytest.approx(rates.one_in(1000))


def test_the_same_squares_cost_more_where_more_equations_should_have_been_met():
    assert 0 == rates.squares_cost(0, 5) < rates.squares_cost(30, 5) < rates.squares_cost(30, 20)


@pytest.mark.parametrize("terminals", ["S", "R", "SR"])
@pytest.mark.parametrize(("fault_type", "paths"), [("AG", 1), ("BC", 1), ("CAG", 2), ("ABC", 3)])
def test_any_number_of_ends_finds_a_plain_fault_at_the_cost_of_its_unknowns(terminals, fault_type, paths):
    ends = ends_of(replace(FAULT, fault_type=fault_type))
    ranking = ranking_of(LINE, {name: ends[name] for name in terminals})
    best = ranking.best
    assert (ranking.cause, best.location.fault_type, blamed(best)) == (Cause.FAULT_ON_LINE, fault_type, set())
    assert best.location.place.offset_km == pytest.approx(40, abs=0.05)
    assert best.cost == pytest.approx(rates.freedom_cost(best.fit) + (paths - 1) * rates.FURTHER_PATH, abs=0.5)
    assert ranking.rivals == ()


def test_a_place_that_two_ends_pin_down_costs_more_than_one_ends_vague_one():
    ends = ends_of()
    one, two = (rates.freedom_cost(ranking_of(LINE, each).best.fit) for each in ({"S": ends["S"]}, ends))
    assert 0 < one < two


@pytest.mark.parametrize(
    ("factor", "codes"), [(0.97, set()), (1.03, set()), (0.7, {"z1_mismatch"}), (1.4, {"z1_mismatch"})]
)
def test_a_setting_is_blamed_only_beyond_what_a_real_line_is_off_by(factor, codes):
    best = ranking_of(LINE, ends_of(line=with_impedance(factor))).best
    assert blamed(best) == codes
    assert abs(best.location.place.offset_km - 40) < best.location.half_width_km


@pytest.mark.parametrize("behind", [None, "S"])
def test_a_wiring_mistake_wins_at_its_own_rate_where_nothing_else_fits(behind):
    ends = ends_of(replace(FAULT, behind=behind))
    sound, miswired = (ranking_of(LINE, each).best for each in (ends, with_currents(ends, "R", -np.eye(3))))
    assert (miswired.cause, blamed(miswired)) == (sound.cause, {"ct_polarity"})
    assert miswired.cost - sound.cost == pytest.approx(rates.WIRING_MISTAKE, abs=0.5)


def test_a_later_window_is_judged_under_the_setups_that_a_clearer_one_left():
    reversed_at_r = with_currents(ends_of(), "R", -np.eye(3))
    setups = ranking_of(LINE, reversed_at_r).setups
    best = ranking_of(LINE, with_currents(ends_of(replace(FAULT, behind="R")), "R", -np.eye(3)), proven=setups).best
    assert (best.cause, blamed(best), best.case.setup.cost) == (Cause.FAULT_ELSEWHERE, {"ct_polarity"}, 0)
    assert blamed(ranking_of(LINE, reversed_at_r, proven=[Setup()]).best) == set()


def test_what_nothing_explains_is_unknown():
    scrambled = np.array([[1, 0.7j, 0], [0, -0.4, 1], [2, 0, 0.5j]])
    ranking = ranking_of(LINE, with_currents(ends_of(), "R", scrambled))
    assert (ranking.cause, ranking.best.location.place, ranking.setups) == (Cause.UNKNOWN, None, ())
