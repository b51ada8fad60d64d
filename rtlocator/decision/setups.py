"""How the line may differ from its settings. Each function lists the setups of one kind that are worth trying.

`plain` is the best fit to the line as it is set, if there is one.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.decision import rates
from rtlocator.decision.case import ESTIMATE_DOUBT, SAME_FAULT_NS, Case, Setup
from rtlocator.decision.one_end.direction import faces_backwards
from rtlocator.decision.wiring.options import (
    Wiring,
    rescaled,
    reversed_cts,
    rewired,
    wiring_findings,
    wiring_of_one_end,
)
from rtlocator.decision.wiring.search import (
    current_factor,
    load_flow_misfit,
    looks_sound,
    mistakes,
    sound_wirings,
    was_switched_off,
)
from rtlocator.location.fault_type import EARTH_SHARE
from rtlocator.location.line_fit.alignment import open_poles
from rtlocator.location.line_fit.fit import Fit
from rtlocator.location.line_fit.series_mistakes import series_mistakes
from rtlocator.model.arrays import Floats, or_zero
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line, Place, SeriesElement
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, Measurements
from rtlocator.model.report import Finding

SHORTEST_OUTAGE_NS = 900 * NS_PER_S  # nobody mends a CT circuit in less
SUSPECT_MISFIT = 1.0  # of the load flow: less is within the errors
HIGHEST_UNLISTED_A = 500.0  # a larger tap is a terminal, and nobody forgets it
LIGHT_TAP_A = 20.0  # all loads below this are about as common
TAP_SHARES = (0.15, 0.5, 0.85)  # of the way between the ends; the interval covers what lies between
TAP_UNBALANCE = 2.0  # between its phases, with the CTs' errors; a fault is far less even
MISTAKE_ERRORS = 2.5  # standard errors; the contest then asks for more
# Of the line's impedance. Less is within its tolerance and the instruments'; more is beyond one linear step.
LEAST_MISTAKE, MOST_MISTAKE, MOST_SHORTFALL = 0.05, 3.0, 0.7
MISTAKE_SPREAD = 0.4  # of the same: the RMS of such mistakes
# In the line's own reactance: the usual compensation. Its tolerance spans from none to all that is ever built.
CAPACITOR_SHARE, CAPACITOR_TOLERANCE_PERCENT = -0.3, 250.0
CAPACITOR_COST = rates.UNLISTED_ELEMENT + rates.one_in(10)  # and its size, which the load shows to about a tenth


def as_set(case: Case) -> Iterator[Setup]:
    for setup in _as_wired(case):
        lone = (replace(case, setup=setup) if setup != case.setup else case).lone
        yield (
            _rewiring(case, (reversed_cts((setup.wirings or [Wiring()])[0]),))
            if lone and faces_backwards(lone)
            else setup
        )


def _as_wired(case: Case) -> Iterator[Setup]:
    """A dead line says nothing of its wiring, so it keeps what its load last proved, unless it may have been mended."""
    remembered = tuple(case.history.wirings.get(name, Wiring()) for name in case.terminals)
    since_ns = abs(case.evidence.record.start_ns - case.history.wired_ns) if case.history.wirings else math.inf
    if was_switched_off(case.line, case.corrected) or not case.corrected.has_prefault:
        yield _rewiring(case, remembered)
        if mistakes(remembered) and since_ns > SHORTEST_OUTAGE_NS:
            yield Setup()
    elif len(case.terminals) == 1:
        # What passes for load just after another event may be a fault that has not been cleared.
        is_recent = since_ns < SAME_FAULT_NS
        yield _rewiring(case, remembered if is_recent else (wiring_of_one_end(case.line, case.corrected),))
    else:
        yield Setup(unlearnt=_has_stale_calibration(case))


def _has_stale_calibration(case: Case) -> bool:
    """Whether the event strains the learnt errors and the stated ones explain it better, as after a CT is replaced."""
    if case.corrected.lasting_errors is None or (learnt := case.first_fit).close_misfit < SUSPECT_MISFIT:
        return False
    return replace(case, setup=Setup(unlearnt=True)).first_fit.cost < learnt.cost


def reversed_residual(case: Case, plain: Fit | None) -> Iterator[Setup]:
    """The earth current that stands in for a third phase, or the parallel circuit's, has the other sign."""
    measurements = case.window.measurements
    options = [
        [Wiring(), *([Wiring(earth_reversed=measurements.derived[name])] if name in measurements.derived else [])]
        for name in case.terminals
    ]
    if case.lone and case.given.parallel and measurements.parallel_in:  # several ends do without it
        options[0].append(Wiring(parallel_reversed=True))
    if or_zero(np.abs(measurements.changes[:, CURRENT].sum(axis=1))).max() > EARTH_SHARE * case.window.change_a:
        for wirings in list(itertools.product(*options))[1:]:
            yield _rewiring(case, wirings, rates.REVERSED_RESIDUAL)


def miswired(case: Case, plain: Fit | None) -> Iterator[Setup]:
    """Only corrections that mend the load flow. The load that an open line picks up could be twisted into a fault."""
    if not was_switched_off(case.line, case.corrected):
        unproven = rates.UNSEEN_BY_LOAD * looks_sound(case.network, case.corrected)
        for wirings in sound_wirings(case.network, case.corrected):
            if any(wiring != Wiring() for wiring in wirings):
                cost = rates.WIRING_MISTAKE * mistakes(wirings) + unproven + _tap_load_cost(case, wirings)
                yield replace(_rewiring(case, wirings, cost), is_rewired=True)


def misread_currents(case: Case, plain: Fit | None) -> Iterator[Setup]:
    """One end's CTs are reversed or misrated, where the load is too light to show it or has three ends."""
    if case.network.taps or case.unmeasured.any() or not case.corrected.has_prefault:
        return
    was_open = open_poles(case.line, case.corrected)[BEFORE].all(axis=1)
    is_suspect = _load_is_suspect(case)
    may_show = {BEFORE: is_suspect and len(was_open) > 2, DURING: False in case.ahead or was_open.any()}
    states = [state for state, may in may_show.items() if may]
    for end, state in itertools.product(range(len(case.terminals)), states):
        if (factor := current_factor(case.network, case.corrected, end, state)) != 1:
            wirings = tuple(rescaled(Wiring(), CURRENT, factor if at == end else 1) for at in range(len(was_open)))
            unproven = rates.UNSEEN_BY_LOAD * (not is_suspect and not was_open[end])
            yield _rewiring(
                case, wirings, rates.MISREAD_CURRENTS + rates.WIRING_MISTAKE * (mistakes(wirings) - 1) + unproven
            )


def standing_fault(case: Case, plain: Fit | None) -> Iterator[Setup]:
    if _load_is_suspect(case) and not _loses_like_a_tap(case):
        message = "The line was already faulted before this event, so its load is not known."
        yield Setup(
            rates.STANDING_FAULT, standing=True, needs_a_fault=True, findings=(Finding("no_prefault", None, message),)
        )


def unlisted_tap(case: Case, plain: Fit | None) -> Iterator[Setup]:
    if _load_is_suspect(case) and _loses_like_a_tap(case):
        message = "The load flow loses current along the line, as to a tap that the settings leave out."
        for share in TAP_SHARES:
            yield Setup(
                rates.UNLISTED_TAP, unlisted_tap=_along(case, share), findings=(Finding("unlisted_tap", None, message),)
            )


def wrong_impedance(case: Case, plain: Fit | None) -> Iterator[Setup]:
    """The mistakes that the plain fit's residuals point to. An element in mid-line acts as one at either end does."""
    if plain is None or case.unmeasured.any() or case.corrected.transient:
        return
    for end, share, significance in series_mistakes(plain):
        if significance < MISTAKE_ERRORS or not LEAST_MISTAKE < abs(share) < MOST_MISTAKE:
            continue
        size_cost = rates.chance_cost(MISTAKE_SPREAD, abs(share) / significance)
        if end is not None:
            place = case.line.place_of(case.terminals[end])
            yield _with_element(case, place, share, 100 * ESTIMATE_DOUBT, rates.UNLISTED_ELEMENT + size_cost)
        elif share > -MOST_SHORTFALL:
            message = f"The ends agree only if the line's impedance is about {1 + share:.2f} times its setting."
            findings = (Finding("z1_mismatch", None, f"{message} The place allows for it."),)
            yield Setup(
                rates.WRONG_IMPEDANCE + size_cost,
                impedance_factor=1 + share,
                needs_a_fault=not _load_is_suspect(case),
                findings=findings,
            )


def unlisted_capacitor(case: Case, plain: Fit | None) -> Iterator[Setup]:
    """With a varistor that conducts, it is no one reactance. It matters only on which side of it the fault is."""
    for share in () if case.unmeasured.any() or case.corrected.transient else (0.0, 1.0):
        yield _with_element(case, _along(case, share), CAPACITOR_SHARE, CAPACITOR_TOLERANCE_PERCENT, CAPACITOR_COST)


def _with_element(case: Case, place: Place, share: float, tolerance_percent: float, cost: float) -> Setup:
    line, kind = case.line, "capacitor" if share < 0 else "reactor"
    message = (
        f"The voltage drop is not what the line's impedance gives, as with a series {kind} that the settings leave out."
    )
    element = SeriesElement(
        line.distance_km(place), share * line.series_ohm.imag, place.section.name, tolerance_percent
    )
    findings = (Finding("unlisted_element", None, message),)
    return Setup(cost, unlisted_element=element, needs_a_fault=not _load_is_suspect(case), findings=findings)


def _lost_a(line: Line, measurements: Measurements) -> Floats:
    """By phase: the real power that stays in the line before the event, as a current."""
    voltages, currents = measurements.values[BEFORE].swapaxes(0, 1)
    return np.abs(np.nansum(voltages * currents.conj(), axis=0).real) / line.phase_voltage_v


def _tap_load_cost(case: Case, wirings: tuple[Wiring, ...]) -> float:
    """A tap's load can make up for any wiring. But only by chance is it just what makes the ends agree as set."""
    as_set_a, rewired_a = (
        _lost_a(case.line, each).max() + LIGHT_TAP_A for each in (case.corrected, rewired(case.corrected, wirings))
    )
    return 2 * rates.one_in(max(rewired_a / as_set_a, 1.0))  # in real and in reactive power


def _loses_like_a_tap(case: Case) -> bool:
    """Whether what the line loses is balanced, and no more than a tap could take."""
    lost_a = _lost_a(case.line, case.corrected)
    is_at_voltage = all(finding.code != "voltage_mismatch" for finding in case.evidence.findings)
    return bool(is_at_voltage and lost_a.max() < min(HIGHEST_UNLISTED_A, TAP_UNBALANCE * lost_a.min()))


def _rewiring(case: Case, wirings: tuple[Wiring, ...], cost: float = 0.0) -> Setup:
    is_plain = all(wiring == Wiring() for wiring in wirings)
    return Setup(cost, () if is_plain else wirings, findings=wiring_findings(case.line, case.terminals, wirings))


def _load_is_suspect(case: Case) -> bool:
    return case.corrected.has_prefault and load_flow_misfit(case.network, case.corrected) > SUSPECT_MISFIT


def _along(case: Case, share: float) -> Place:
    """The place at a share of the way between the first two ends."""
    node, way = case.terminals[0], case.line.path(*case.terminals[:2])
    left_km = share * sum(section.length_km for section in way)
    for section in way[:-1]:
        if left_km <= section.length_km:
            break
        node, left_km = section.other_end(node), left_km - section.length_km
    else:
        section = way[-1]
    place = Place(section, min(left_km, section.length_km))
    return place if node == section.start else replace(place, offset_km=section.length_km - place.offset_km)
