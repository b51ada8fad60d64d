"""How the line may differ from its settings. Each function lists the setups of one kind that are worth trying.

`plain` is the best fit to the line as it is set, if there is one.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.decision.study import ESTIMATE_DOUBT, Setup, Study, fits_closely
from rtlocator.decision.wiring.options import Wiring, rescaled, wiring_findings, wiring_of_one_end
from rtlocator.decision.wiring.search import (
    current_factor,
    load_flow_misfit,
    looks_sound,
    mistakes,
    sound_wirings,
    was_switched_off,
)
from rtlocator.location.multi_end.alignment import open_poles
from rtlocator.location.multi_end.fit import Fit
from rtlocator.location.multi_end.series_mistakes import series_mistakes
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Place, SeriesElement
from rtlocator.model.measurements import BEFORE, CURRENT, DURING
from rtlocator.model.report import Finding

MISTAKE_COST = 10.0  # about one installation in 150 has a given slip
UNPROVEN_COST = 6.0  # where the load fits the wiring as it is, too
SHORTEST_OUTAGE_NS = 900 * NS_PER_S  # nobody mends a CT circuit in less
SUSPECT_MISFIT = 1.0  # of the load flow: less is within the errors
HIGHEST_UNLISTED_A = 500.0  # a larger tap is a terminal, and nobody forgets it
TAP_SHARES = (0.15, 0.5, 0.85)  # of the way between the ends; the interval covers what lies between
TAP_UNBALANCE = 2.0  # between its phases, with the CTs' errors; a fault is far less even
MISTAKE_ERRORS = 2.5  # standard errors; the contest then asks for more
# Of the line's impedance. Less is within its tolerance and the instruments'; more is beyond one linear step.
LEAST_MISTAKE, MOST_MISTAKE, MOST_SHORTFALL = 0.05, 3.0, 0.7
# In the line's own reactance: the usual compensation. Its tolerance spans from none to all that is ever built.
CAPACITOR_SHARE, CAPACITOR_TOLERANCE_PERCENT = -0.3, 250.0


def as_set(study: Study, plain: Fit | None = None) -> Iterator[Setup]:
    """A dead line says nothing of its wiring, so it keeps what its load last proved, unless it may have been mended."""
    remembered = tuple(study.history.wirings.get(name, Wiring()) for name in study.terminals)
    if was_switched_off(study.line, study.corrected) or not study.corrected.has_prefault:
        yield _rewiring(study, remembered, 0.0)
        if mistakes(remembered) and abs(study.evidence.record.start_ns - study.history.wired_ns) > SHORTEST_OUTAGE_NS:
            yield Setup()
    elif len(study.terminals) == 1:
        yield _rewiring(study, (wiring_of_one_end(study.line, study.corrected),), 0.0)
    else:
        # What the line has taught is used only while it still fits.
        is_stale = study.corrected.lasting_errors is not None and not fits_closely(
            study.free[0] if study.free else study.healthy
        )
        yield Setup(unlearnt=is_stale)


def miswired(study: Study, plain: Fit | None) -> Iterator[Setup]:
    """Only corrections that mend the load flow. The load that an open line picks up could be twisted into a fault."""
    if not was_switched_off(study.line, study.corrected):
        unproven = UNPROVEN_COST * looks_sound(study.network, study.corrected)
        for wirings in sound_wirings(study.network, study.corrected):
            if any(wiring != Wiring() for wiring in wirings):
                yield _rewiring(study, wirings, MISTAKE_COST * (mistakes(wirings) - 1) + unproven)


def misread_currents(study: Study, plain: Fit | None) -> Iterator[Setup]:
    """One end's CTs are reversed or misrated, where the load is too light to show it or has three ends."""
    if study.network.taps or study.unmeasured.any() or not study.corrected.has_prefault:
        return
    was_open = open_poles(study.line, study.corrected)[BEFORE].all(axis=1)
    is_suspect = _load_is_suspect(study)
    may_show = {BEFORE: is_suspect and len(was_open) > 2, DURING: False in study.ahead or was_open.any()}
    states = [state for state, may in may_show.items() if may]
    for end, state in itertools.product(range(len(study.terminals)), states):
        if (factor := current_factor(study.network, study.corrected, end, state)) != 1:
            wirings = tuple(rescaled(Wiring(), CURRENT, factor if at == end else 1) for at in range(len(was_open)))
            unproven = UNPROVEN_COST * (not is_suspect and not was_open[end])
            yield _rewiring(study, wirings, MISTAKE_COST * (mistakes(wirings) - 1) + unproven)


def standing_fault(study: Study, plain: Fit | None) -> Iterator[Setup]:
    if _load_is_suspect(study) and not _loses_like_a_tap(study):
        message = "The line was already faulted before this event, so its load is not known."
        yield Setup(standing=True, needs_a_fault=True, findings=(Finding("no_prefault", None, message),))


def unlisted_tap(study: Study, plain: Fit | None) -> Iterator[Setup]:
    if _load_is_suspect(study) and _loses_like_a_tap(study):
        message = "The load flow loses current along the line, as to a tap that the settings leave out."
        for share in TAP_SHARES:
            yield Setup(unlisted_tap=_along(study, share), findings=(Finding("unlisted_tap", None, message),))


def wrong_impedance(study: Study, plain: Fit | None) -> Iterator[Setup]:
    """The mistakes that the plain fit's residuals point to. An element in mid-line acts as one at either end does."""
    if plain is None or study.unmeasured.any() or study.corrected.transient:
        return
    for end, share, significance in series_mistakes(plain):
        if significance < MISTAKE_ERRORS or not LEAST_MISTAKE < abs(share) < MOST_MISTAKE:
            continue
        if end is not None:
            place = study.line.place_of(study.terminals[end])
            yield _with_element(study, place, share, 100 * ESTIMATE_DOUBT)
        elif share > -MOST_SHORTFALL:
            message = f"The ends agree only if the line's impedance is about {1 + share:.2f} times its setting."
            findings = (Finding("z1_mismatch", None, f"{message} The place allows for it."),)
            yield Setup(impedance_factor=1 + share, needs_a_fault=not _load_is_suspect(study), findings=findings)


def unlisted_capacitor(study: Study, plain: Fit | None) -> Iterator[Setup]:
    """With a varistor that conducts, it is no one reactance. It matters only on which side of it the fault is."""
    for share in () if study.unmeasured.any() or study.corrected.transient else (0.0, 1.0):
        yield _with_element(study, _along(study, share), CAPACITOR_SHARE, CAPACITOR_TOLERANCE_PERCENT)


def _with_element(study: Study, place: Place, share: float, tolerance_percent: float) -> Setup:
    line, kind = study.line, "capacitor" if share < 0 else "reactor"
    message = (
        f"The voltage drop is not what the line's impedance gives, as with a series {kind} that the settings leave out."
    )
    element = SeriesElement(
        line.distance_km(place), share * line.series_ohm.imag, place.section.name, tolerance_percent
    )
    findings = (Finding("unlisted_element", None, message),)
    return Setup(unlisted_element=element, needs_a_fault=not _load_is_suspect(study), findings=findings)


def _loses_like_a_tap(study: Study) -> bool:
    """Whether the power that stays in the line before the event is balanced, and no more than a tap could take."""
    voltages, currents = study.corrected.values[BEFORE].swapaxes(0, 1)
    lost_a = np.abs(np.nansum(voltages * currents.conj(), axis=0).real) / study.line.phase_voltage_v
    is_at_voltage = all(finding.code != "voltage_mismatch" for finding in study.evidence.findings)
    return bool(is_at_voltage and lost_a.max() < min(HIGHEST_UNLISTED_A, TAP_UNBALANCE * lost_a.min()))


def _rewiring(study: Study, wirings: tuple[Wiring, ...], cost: float) -> Setup:
    return Setup(cost, wirings, findings=wiring_findings(study.line, study.terminals, wirings))


def _load_is_suspect(study: Study) -> bool:
    return study.corrected.has_prefault and load_flow_misfit(study.network, study.corrected) > SUSPECT_MISFIT


def _along(study: Study, share: float) -> Place:
    """The place at a share of the way between the first two ends."""
    node, way = study.terminals[0], study.line.path(*study.terminals[:2])
    left_km = share * sum(section.length_km for section in way)
    for section in way[:-1]:
        if left_km <= section.length_km:
            break
        node, left_km = section.other_end(node), left_km - section.length_km
    else:
        section = way[-1]
    place = Place(section, min(left_km, section.length_km))
    return place if node == section.start else replace(place, offset_km=section.length_km - place.offset_km)
