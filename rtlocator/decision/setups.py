"""How the line may differ from its settings. Each function lists the setups of one kind that are worth trying."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.decision.study import Setup, Study, fits_closely
from rtlocator.decision.wiring.options import Wiring, wiring_findings, wiring_of_one_end
from rtlocator.decision.wiring.search import load_flow_misfit, looks_sound, mistakes, sound_wirings, was_switched_off
from rtlocator.model.line import Place, SeriesElement
from rtlocator.model.measurements import BEFORE
from rtlocator.model.report import Finding

MISTAKE_COST = 10.0  # about one installation in 150 has a given slip
UNPROVEN_COST = 6.0  # where the load fits the wiring as it is, too
SUSPECT_MISFIT = 1.0  # of the load flow: less is within the errors
HIGHEST_UNLISTED_A = 500.0  # a larger tap is a terminal, and nobody forgets it
TAP_SHARES = (0.15, 0.5, 0.85)  # of the way between the ends; the interval covers what lies between
# In the line's own reactance: the usual compensation. Its tolerance spans no element at all, and a reactor too.
ELEMENT_SHARE, ELEMENT_TOLERANCE_PERCENT = -0.3, 250.0


def as_set(study: Study) -> Iterator[Setup]:
    """A dead line says nothing of its wiring, so it keeps what its load last proved."""
    remembered = tuple(study.history.wirings.get(name, Wiring()) for name in study.terminals)
    if was_switched_off(study.line, study.corrected) or not study.corrected.has_prefault:
        yield _rewiring(study, remembered, 0.0)
    elif len(study.terminals) == 1:
        yield _rewiring(study, (wiring_of_one_end(study.line, study.corrected),), 0.0)
    else:
        # What the line has taught is used only while it still fits.
        is_stale = study.corrected.lasting_errors is not None and not fits_closely(
            study.free[0] if study.free else study.healthy
        )
        yield Setup(unlearnt=is_stale)


def miswired(study: Study) -> Iterator[Setup]:
    """Only corrections that mend the load flow. The load that an open line picks up could be twisted into a fault."""
    if not was_switched_off(study.line, study.corrected):
        unproven = UNPROVEN_COST * looks_sound(study.network, study.corrected)
        for wirings in sound_wirings(study.network, study.corrected):
            if any(wiring != Wiring() for wiring in wirings):
                yield _rewiring(study, wirings, MISTAKE_COST * (mistakes(wirings) - 1) + unproven)


def standing_fault(study: Study) -> Iterator[Setup]:
    if _load_is_suspect(study):
        message = "The line was already faulted before this event, so its load is not known."
        yield Setup(standing=True, needs_a_fault=True, findings=(Finding("no_prefault", None, message),))


def unlisted_tap(study: Study) -> Iterator[Setup]:
    """No tap takes as much as a fault does, in which the record may have begun."""
    voltages, currents = study.corrected.values[BEFORE].swapaxes(0, 1)
    lost_a = abs(np.nansum(voltages * currents.conj()).real) / (3 * study.line.phase_voltage_v)
    is_at_voltage = all(finding.code != "voltage_mismatch" for finding in study.evidence.findings)
    if _load_is_suspect(study) and is_at_voltage and lost_a < HIGHEST_UNLISTED_A:
        message = "The load flow loses current along the line, as to a tap that the settings leave out."
        for share in TAP_SHARES:
            yield Setup(unlisted_tap=_along(study, share), findings=(Finding("unlisted_tap", None, message),))


def unlisted_element(study: Study) -> Iterator[Setup]:
    """Where it stands matters only as to which side of it the fault is on, so it is tried at either end."""
    message = (
        "The voltage drop along the line is not what its impedance gives, as with a series capacitor or reactor that "
        "the settings leave out, or a wrong Z1."
    )
    reactance_ohm = ELEMENT_SHARE * study.line.series_ohm.imag
    is_unseen = not _load_is_suspect(study)
    for place in (
        () if study.unmeasured.any() or study.corrected.transient else (_along(study, 0.0), _along(study, 1.0))
    ):
        distance_km = study.line.distance_km(place)
        element = SeriesElement(distance_km, reactance_ohm, place.section.name, ELEMENT_TOLERANCE_PERCENT)
        yield Setup(
            unlisted_element=element, needs_a_fault=is_unseen, findings=(Finding("unlisted_element", None, message),)
        )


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
