"""The place from echoes alone: for a single recorder, or for ends whose clocks cannot be compared."""

import math
from collections.abc import Mapping, Sequence

from rtlocator.location.waves.ends import End
from rtlocator.location.waves.reflections import Echo, rank_places
from rtlocator.location.waves.result import Guide, WaveResult
from rtlocator.model.line import Line
from rtlocator.model.report import Estimate, Finding

METHOD = "wave_one_ended"

_LEAD = 2.0  # how many times better supported than its rival the chosen place must be
_SHARE_OF_BEST = 0.35  # a weaker echo is clutter, however well it suits the guide
_NARROWEST_GUIDE = 0.01  # of the line
_UNSTATED_GUIDE = 0.05
_MOST_CANDIDATES = 3


def locate_by_echoes(
    line: Line, ends: Sequence[End], echoes: Mapping[str, Sequence[Echo]], guide: Guide | None
) -> WaveResult:
    """Echoes of buses and junctions look like a fault's, so it takes the phasors' estimate to choose among them."""
    behind = [end.name for end in ends if end.direction == "from_bus"]
    if behind:
        message = f"The first wave at {behind[0]} came from its bus, not from the line."
        return WaveResult(origin="elsewhere", method=METHOD, findings=(Finding("wave_external", behind[0], message),))
    ranked = rank_places(line, [(end, echoes[end.name]) for end in ends])
    candidates = tuple(entry.place for entry in ranked[:_MOST_CANDIDATES])
    if not ranked:
        reason = "No echo of the first wave stands out."
    elif guide is None or guide.place is None:
        reason = "There is no impedance estimate to choose among the echoes of the first wave."
    else:
        stated_km = _UNSTATED_GUIDE * line.length_km if guide.half_width_km is None else guide.half_width_km
        width_km = max(stated_km, _NARROWEST_GUIDE * line.length_km)
        near = []
        for entry in ranked:
            away = min(line.between_km(entry.place, place) for place in (guide.place, *guide.other_places))
            away /= math.hypot(width_km, entry.half_width_km)
            if away < 1.5 and entry.score > _SHARE_OF_BEST * ranked[0].score:
                near.append((entry.score * math.exp(-2 * away**2), entry))
        near.sort(key=lambda pair: -pair[0])
        if near and (len(near) == 1 or near[0][0] > _LEAD * near[1][0]):
            best = near[0][1]
            return WaveResult(
                origin="line",
                method=METHOD,
                place=best.place,
                half_width_km=best.half_width_km,
                estimates=(Estimate(METHOD, line.distance_km(best.place)),),
            )
        reason = f"{'Several echoes agree' if near else 'No echo agrees'} with the impedance estimate."
        candidates = tuple(entry.place for _, entry in near[:_MOST_CANDIDATES]) or candidates
    return WaveResult(origin="unknown", candidates=candidates, findings=(Finding("wave_ambiguous", None, reason),))
