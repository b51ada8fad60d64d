"""Whose place is reported when waves and phasors both have one, and how wide its interval is."""

import pytest

from rtlocator.decision.waves import sharper
from rtlocator.location.result import Cause, Location
from rtlocator.model.line import Place
from support.lines import overhead_line

LINE = overhead_line()


def located(method, distance_km, half_width_km):
    place = Place(LINE.sections[0], distance_km)
    return Location(cause=Cause.FAULT_ON_LINE, method=method, place=place, half_width_km=half_width_km)


@pytest.mark.parametrize(
    ("waves_km", "clock_error_s", "method", "half_width_km"),
    [(40.5, 0.0, "waves", 0.1), (44.0, 0.0, "waves", 5.0), (70.0, 0.0, "fit", 30.1), (70.0, 2e-4, "fit", 1.0)],
    ids=["agree", "a setting is off", "the wrong front", "a measured clock error explains it"],
)
def test_the_interval_holds_both_unless_one_is_known_to_be_wrong(waves_km, clock_error_s, method, half_width_km):
    chosen = sharper(LINE, located("fit", 40.0, 1.0), located("waves", waves_km, 0.1), clock_error_s)
    assert (chosen.method, chosen.half_width_km) == (method, pytest.approx(half_width_km))
    assert [finding.code for finding in chosen.findings] == ["methods_disagree"] * (waves_km > 41)
