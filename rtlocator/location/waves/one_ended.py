"""The place from echoes alone: for a single recorder, or for ends whose clocks cannot be compared."""

import math
from collections.abc import Sequence

from rtlocator.location.waves.echo_places import Ranked
from rtlocator.location.waves.ends import End
from rtlocator.location.waves.result import Guide, WaveResult
from rtlocator.location.waves.signals import wave_impedance_ohm
from rtlocator.location.waves.two_ended import from_bus_finding
from rtlocator.model.line import Line
from rtlocator.model.report import Estimate, Finding

METHOD = "wave_one_ended"

_LEAD = 2.0  # how many times better supported than its rival the chosen place must be
_LEAD_OVER_ONE_SIDE = 1.3  # the same echoes, taken for the far buses', give a place's mirror image 0.6 of its score
_SHARE_OF_BEST = 0.35  # a weaker echo is clutter, however well it suits the guide
_NARROWEST_GUIDE = 0.01  # of the line: no impedance estimate is surer of its settings
_UNSTATED_GUIDE = 0.05  # of the line: usual for one end
_GUIDE_REACH = 1.5  # half-widths, which are three standard errors
_LIKE_IMPEDANCES = 1.25  # such sections reflect a tenth of a wave at most
_MOST_CANDIDATES = 3  # as many as a crew will visit


def locate_by_echoes(line: Line, ends: Sequence[End], ranked: Sequence[Ranked], guide: Guide | None) -> WaveResult:
    """Other lines' echoes look like a fault's, so it takes the phasors or a second end to confirm a place."""
    behind = [end.name for end in ends if end.direction == "from_bus"]
    if behind:
        return WaveResult(origin="elsewhere", method=METHOD, findings=(from_bus_finding(behind[0]),))
    near = _near_the_guide(line, ranked, guide)
    best = (
        near[0]
        if near and all(near[0].support > _LEAD * rival.support for rival in near[1:])
        else agreed_place(line, ranked)
    )
    if best is not None:
        estimates = (Estimate(METHOD, line.distance_km(best.place)),)
        return WaveResult(
            origin="line", method=METHOD, place=best.place, half_width_km=best.half_width_km, estimates=estimates
        )
    if not ranked:
        reason = "No echo of the first wave stands out."
    elif guide is None or guide.place is None:
        reason = (
            "Echoes suggest places, but the fault may be on another line. An impedance estimate, "
            "or the other end's echoes, would settle it."
        )
    else:
        reason = f"{'Several echoes agree' if near else 'No echo agrees'} with the impedance estimate."
    candidates = tuple(entry.place for entry in (near or ranked)[:_MOST_CANDIDATES])
    return WaveResult(origin="unknown", candidates=candidates, findings=(Finding("wave_ambiguous", None, reason),))


def agreed_place(line: Line, ranked: Sequence[Ranked]) -> Ranked | None:
    """The place, if any, on which the echoes at both sides of it agree."""
    if has_reflecting_junction(line) or not ranked or not (best := ranked[0]).is_seen_from_both_sides:
        return None
    bars = ((_LEAD if rival.is_seen_from_both_sides else _LEAD_OVER_ONE_SIDE) * rival.score for rival in ranked[1:])
    return best if all(best.score > bar for bar in bars) else None


def has_reflecting_junction(line: Line) -> bool:
    """Waves that bounce between a junction and the fault or a bus come in pairs too, and agree on wrong places."""
    ohms = [wave_impedance_ohm(section) for section in line.sections]
    return max(ohms) > _LIKE_IMPEDANCES * min(ohms) or any(len(line.sections_at(node)) > 2 for node in line.nodes)


def _near_the_guide(line: Line, ranked: Sequence[Ranked], guide: Guide | None) -> list[Ranked]:
    """Their support is weighed by how well they suit it."""
    if guide is None or guide.place is None:
        return []
    stated_km = _UNSTATED_GUIDE * line.length_km if guide.half_width_km is None else guide.half_width_km
    width_km = max(stated_km, _NARROWEST_GUIDE * line.length_km)
    near = []
    for entry in ranked:
        away = min(line.between_km(entry.place, place) for place in (guide.place, *guide.other_places))
        away /= math.hypot(width_km, entry.half_width_km)
        if away < _GUIDE_REACH and entry.support > _SHARE_OF_BEST * max(each.support for each in ranked):
            near.append(entry._replace(support=entry.support * math.exp(-2 * away**2)))
    return sorted(near, key=lambda entry: -entry.support)
