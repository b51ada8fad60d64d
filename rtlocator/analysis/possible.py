"""Whether a measured constant is one that a line can have. If not, the event misled, and nothing is drawn from it."""

import math
from collections.abc import Sequence

from rtlocator.model.line import Line, Section
from rtlocator.settings.plausibility import BUILDS, X0_OVER_X1, Build

IMPOSSIBLE = "it comes out as no line has it, so a ratio, the place or the line's model is off"
LOWEST_OVERHEAD_Z0_RAD = math.radians(15)  # the thinnest wire in use; the earth's own resistance adds little


def is_possible_z1(line: Line, sections: Sequence[Section], ohm_per_km: complex) -> bool:
    builds = _builds(line, sections)
    low, high = _x1_range_ohm_per_km(line, builds)
    return low <= ohm_per_km.imag <= high and 0 <= ohm_per_km.real <= max(b.most_r1_ohm_per_km for b in builds)


def is_possible_z0(line: Line, sections: Sequence[Section], ohm_per_km: complex) -> bool:
    low, high = _x1_range_ohm_per_km(line, _builds(line, sections))
    if not (ohm_per_km.real >= 0 and 0 < ohm_per_km.imag <= X0_OVER_X1[1] * high):
        return False
    if any(section.kind == "cable" for section in sections):  # its sheaths' bonding can make it almost anything
        return True
    return ohm_per_km.imag >= max(X0_OVER_X1[0] * low, math.tan(LOWEST_OVERHEAD_Z0_RAD) * ohm_per_km.real)


def is_possible_c1(line: Line, sections: Sequence[Section], nf_per_km: float) -> bool:
    return any(build.c1_nf_per_km[0] <= nf_per_km <= build.c1_nf_per_km[1] for build in _builds(line, sections))


def _builds(line: Line, sections: Sequence[Section]) -> list[Build]:
    return [next(build for build in BUILDS[s.kind] if line.voltage_kv >= build.from_kv) for s in sections]


def _x1_range_ohm_per_km(line: Line, builds: Sequence[Build]) -> tuple[float, float]:
    reactances = [2e-3 * math.pi * line.frequency_hz * mh for build in builds for mh in build.l1_mh_per_km]
    return min(reactances), max(reactances)
