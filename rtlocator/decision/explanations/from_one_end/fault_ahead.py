"""A fault ahead of the recorder: on the line where a place fits, and beyond it only where reactance is left over."""

from rtlocator.decision.explanations.from_one_end.direction import Side, side_of
from rtlocator.decision.explanations.from_one_end.view import View
from rtlocator.location.one_end.candidates import Candidate
from rtlocator.location.one_end.fit import METHOD, OneEndFit, fit_from_one_end
from rtlocator.location.result import Cause, Location
from rtlocator.model.report import Estimate, Finding

AT_BUS = 0.04  # of the line: a place this near the far bus, and in doubt, is as likely to be on it
AT_UNKNOWN_BUS = 0.06  # the same, where its source is not known
VAGUE = 0.3  # of the line: an interval this wide that reaches the far bus holds much of the next line too
MISMATCH, MOST_WIDENING = 2.0, 3.0  # twice the 95 % range is no chance; and past this, the type is in doubt, not Z0
RIVAL_MISFIT = 1.5  # of the best place's misfit, or of the 95 % range: a place that fits worse is not listed
RESISTANCE_DOUBT_OHM, RESISTANCE_DOUBT_SHARE = 2.0, 0.35  # a vaguer figure cannot tell an arc from a tower's footing


def fault_ahead(view: View) -> Location:
    assert view.fault_type is not None
    side = side_of(view)
    if view.end.voltage is None and view.terminal not in view.sources:
        message = "{} has no voltages. To locate from its currents, set the impedance of its source."
        return view.unknown("source_unknown", message)
    if side is Side.UNKNOWN:
        message = "From {} alone, the fault may lie ahead or behind. The far end's record or source would tell."
        return view.unknown("direction_unknown", message)
    fit = fit_from_one_end(view.circuit, view.terminal, view.end, view.sources, view.fault_type)
    if side is Side.INVERTED and not (fit.candidates and min(each.km(each.low) for each in fit.candidates) > 0):
        message = "The source seen from {} is capacitive, so the fault may lie ahead or behind. The far end would tell."
        return view.unknown("direction_unknown", message)
    if any(each.exact or each.misfit <= MISMATCH for each in fit.candidates):
        return _placed(view, fit)
    if fit.nearly_fits and not fit.candidates:
        return view.unknown(
            "may_be_beyond", "From {} alone, the fault may be at an end of the line or just outside it."
        )
    if fit.lies_beyond and not fit.candidates:
        message = "More reactance lies between {} and the fault than the whole line has: the fault is beyond it."
        return view.harmless(Cause.FAULT_ELSEWHERE, "fault_beyond", message)
    message = "No single fault on the line, nor one beyond it, gives what {} measured. The far end's record would tell."
    if not fit.knows_resistance:
        message = "The current at {} fits no bolted fault on the line: it is resistive, or elsewhere."
    return view.unknown("no_place_fits", message)


def _placed(view: View, fit: OneEndFit) -> Location:
    line, circuit, terminal, findings = view.line, view.circuit, view.terminal, list(fit.findings)
    best, *others = _ranked(fit.candidates)
    # What a varistor did decides on which side of it the fault lies, so the interval spans both.
    joined = fit.candidates if circuit.has_capacitors else _joined([best], fit.candidates)
    edges_km = [each.km(share) for each in (*joined, *fit.phases_apart) for share in (each.low, each.high)]
    half_width_km = max(abs(km - best.km(best.share)) for km in edges_km)
    place = best.leg.place(best.share)
    reached = _ends_reached(view, joined)
    at_bus = any(
        line.between_km(place, line.place_of(node))
        < line.length_km * (AT_BUS if node in view.sources else AT_UNKNOWN_BUS)
        for node in reached
    )
    is_vague = not best.exact or half_width_km > VAGUE * line.length_km or circuit.has_capacitors
    if any(fit.roles[node] == "network" for node in reached) and (at_bus or is_vague):
        where = "at the line's far end" if at_bus else "on the line"
        return view.unknown("may_be_beyond", f"From {terminal} alone, the fault may be {where} or beyond {reached[0]}.")
    buses = [node for node in _ends_reached(view, fit.candidates) if fit.roles[node] == "network"]
    if buses and view.may_be_passing:
        message = f"The fault may be on the line or beyond {buses[0]}, and the breaker at {terminal} has not opened."
        return view.unknown("may_be_beyond", message)
    if reached:
        message = f"The interval reaches {reached[0]}, so the fault may lie just beyond it."
        findings.append(Finding("may_be_beyond", terminal, message))
    if best.misfit > MISMATCH:
        message = "The healthy phases' currents do not fit the settings: check the sources and the zero sequence."
        findings.append(Finding("model_mismatch", terminal, message))
        half_width_km *= min(best.misfit / MISMATCH, MOST_WIDENING)
    if fit.phases_apart:
        message = (
            "The two phases meet the earth through unlike resistances, or at two places. The interval covers both."
        )
        findings.append(Finding("model_mismatch", terminal, message))
    if others:
        findings.append(Finding("several_places", terminal, f"{len(others) + 1} places look alike from {terminal}."))
    resistance_ohm: float | None = max(best.resistance_ohm, 0.0)
    most_doubt_ohm = RESISTANCE_DOUBT_OHM + RESISTANCE_DOUBT_SHARE * abs(best.resistance_ohm)
    if not fit.knows_resistance or best.resistance_doubt_ohm > most_doubt_ohm:
        resistance_ohm, message = None, f"The fault's resistance cannot be told from {terminal} alone."
        findings.append(Finding("resistance_unknown", terminal, message))
    return Location(
        cause=Cause.FAULT_ON_LINE,
        method=METHOD,
        place=place,
        half_width_km=half_width_km,
        other_places=tuple(other.leg.place(other.share) for other in others),
        fault_type=view.fault_type,
        fault_resistance_ohm=resistance_ohm,
        estimates=(Estimate(METHOD, line.distance_km(place)),),
        findings=tuple(findings),
    )


def _ends_reached(view: View, found: list[Candidate]) -> list[str]:
    return [
        each.leg.far for each in found if each.reaches_far_node and len(view.circuit.branches_at(each.leg.far)) == 1
    ]


def _ranked(found: list[Candidate]) -> list[Candidate]:
    """The places worth reporting, likeliest first. Misfits within half the 95 % range count as equal."""
    exact = [candidate for candidate in found if candidate.exact] or [min(found, key=lambda each: each.misfit)]
    limit = RIVAL_MISFIT * max(1, min(candidate.misfit for candidate in exact))
    kept = [candidate for candidate in exact if candidate.misfit <= limit]
    kept.sort(key=lambda each: (bool(each.leg.branch.element), round(2 * each.misfit), each.km(each.share)))
    covered = set(_joined(kept, found))
    for near_miss in sorted(found, key=lambda each: each.misfit):  # as at the very end of another branch
        if near_miss.misfit <= limit and near_miss not in covered:
            kept.append(near_miss)
            covered.update(_joined([near_miss], found))
    return kept


def _joined(starts: list[Candidate], found: list[Candidate]) -> list[Candidate]:
    """Those candidates, and the ones that continue them across joints."""

    def nodes(candidate: Candidate) -> set[str]:
        touched = ((candidate.leg.near, candidate.low <= 0), (candidate.leg.far, candidate.reaches_far_node))
        return {node for node, touches in touched if touches}

    joined = list(starts)
    reached: set[str] = set()
    while new := {node for member in joined for node in nodes(member)} - reached:
        reached |= new
        joined = list(dict.fromkeys([*joined, *(other for other in found if nodes(other) & new)]))
    return joined
