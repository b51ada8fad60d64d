"""Weighing what the travelling waves say against what the phasors say."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from rtlocator.location.result import Location
from rtlocator.location.waves.locate import locate_by_waves
from rtlocator.location.waves.result import Guide, Origin
from rtlocator.location.waves.two_ended import METHOD as TWO_ENDED_WAVES
from rtlocator.model.block import Block
from rtlocator.model.line import Line
from rtlocator.model.report import Finding, PassedOver, Verdict

# Settings and instruments can mislead phasors by this share of the line. Waves farther off timed the wrong front.
PHASOR_BLUNDER = 0.05
LOCKED_CLOCKS_S = 1e-4  # the phasors' angle shows a clock error above this
SAME_MOMENT_S = (-0.01, 0.002)  # a front's time less the power-frequency onset's, which is never early
_VERDICTS: dict[Origin, Verdict] = {"line": "internal", "elsewhere": "external", "unknown": "undetermined"}


def choose_burst(
    line: Line,
    bursts: Sequence[Mapping[str, Block]],
    lags_s: Sequence[float] | None,
    guide: Location | None,
) -> tuple[int, Location] | None:
    """The fronts that began the fault. `lags_s` are their times after its inception, where phasors show one."""
    order = [
        index
        for index in range(len(bursts))
        if bursts[index] and (lags_s is None or SAME_MOMENT_S[0] < lags_s[index] < SAME_MOMENT_S[1])
    ]
    judged = [(index, judge_waves(line, bursts[index], guide)) for index in order]

    def merit(pair: tuple[int, Location]) -> tuple[bool, bool, bool, bool]:
        waves = pair[1]
        agrees = guide is not None and _apart_km(line, waves, guide) <= PHASOR_BLUNDER * line.length_km
        return agrees, is_sustained(waves) is True, waves.verdict == "internal", waves.verdict == "external"

    return max(judged, key=merit, default=None)


def judge_waves(line: Line, bursts: Mapping[str, Block], phasors: Location | None, *, early: bool = False) -> Location:
    guide = None
    if phasors is not None and phasors.verdict == "internal":
        guide = Guide(phasors.place, phasors.half_width_km, phasors.other_places)
    waves = locate_by_waves(line, bursts, early=early, guide=guide)
    return Location(
        verdict=_VERDICTS[waves.origin],
        method=waves.method,
        place=waves.place,
        half_width_km=waves.half_width_km,
        other_places=waves.other_places or waves.candidates,
        fault_type=waves.fault_type,
        estimates=waves.estimates,
        passed_over=waves.passed_over,
        findings=waves.findings,
        analysis=waves.analysis,
    )


def is_sustained(waves: Location) -> bool | None:
    return waves.analysis.get("waves", {}).get("sustained")


def fuse(line: Line, phasors: Location | None, waves: Location | None, clock_error_s: float | None) -> Location:
    if waves is None:
        message = "There are too few samples after the onset to say what it was."
        return phasors or Location(verdict="undetermined", findings=(Finding("too_few_samples", None, message),))
    if phasors is None:
        return _waves_alone(waves)
    chosen = phasors
    if waves.verdict == "internal" and phasors.verdict == "internal":
        chosen = _cross_checked(line, phasors, waves, clock_error_s)
    elif waves.verdict != "undetermined" and phasors.verdict in ("no_fault", "undetermined"):
        settled = phasors.verdict == "no_fault" and not is_sustained(waves)
        chosen = (
            _waves_alone(waves, no_fault_followed=settled) if waves.verdict == "internal" or not settled else phasors
        )
    elif waves.verdict != "undetermined" and waves.verdict != phasors.verdict:
        message = (
            f"The waves say {waves.verdict} and the phasors {phasors.verdict}. The phasors show where current flows."
        )
        chosen = replace(phasors, findings=(Finding("methods_disagree", None, message),))
    return replace(
        chosen,
        estimates=(*waves.estimates, *phasors.estimates),
        passed_over=tuple(dict.fromkeys((*chosen.passed_over, *waves.passed_over, *phasors.passed_over))),
        findings=tuple(dict.fromkeys((*chosen.findings, *phasors.findings, *waves.findings))),
        analysis={**phasors.analysis, **waves.analysis},
    )


def _waves_alone(waves: Location, *, no_fault_followed: bool = False) -> Location:
    sustained = False if no_fault_followed else is_sustained(waves)
    if waves.verdict != "internal" or sustained:
        return waves
    if sustained is False:
        message = "A surge came from this place and no fault followed. Repeated surges at one place foretell a fault."
        return replace(
            waves, verdict="no_fault", fault_type=None, findings=(*waves.findings, Finding("surge", None, message))
        )
    message = "The waves came from this place, but no power-frequency current is at hand to confirm a fault."
    return replace(waves, findings=(*waves.findings, Finding("unconfirmed", None, message)))


def _cross_checked(line: Line, phasors: Location, waves: Location, clock_error_s: float | None) -> Location:
    by_waves = replace(waves, fault_type=phasors.fault_type, fault_resistance_ohm=phasors.fault_resistance_ohm)
    if phasors.place is None or waves.place is None:
        return by_waves if waves.place else phasors
    apart_km, waves_km, phasors_km = (
        _apart_km(line, waves, phasors),
        waves.half_width_km or 0,
        phasors.half_width_km or 0,
    )
    clocks_differ = (
        clock_error_s is not None and abs(clock_error_s) > LOCKED_CLOCKS_S and waves.method == TWO_ENDED_WAVES
    )
    if apart_km <= waves_km + phasors_km and not clocks_differ:
        return by_waves if waves_km <= phasors_km else phasors
    trust_waves = not clocks_differ and apart_km < 2 * phasors_km + PHASOR_BLUNDER * line.length_km
    cause = (
        "the clocks differ"
        if clocks_differ
        else "a line setting or a ratio may be off"
        if trust_waves
        else "the wrong front may have been timed"
    )
    message = f"The waves and the phasors are {apart_km:.2f} km apart: {cause}."
    chosen, other = (by_waves, phasors) if trust_waves else (phasors, waves)
    return replace(
        chosen,
        findings=(Finding("methods_disagree", None, message),),
        passed_over=(PassedOver(other.method or "", message),),
    )


def _apart_km(line: Line, one: Location, other: Location) -> float:
    if one.place is None or other.place is None:
        return float("inf")
    return line.between_km(one.place, other.place)
