"""How a line's impedance matrix strays from its mean along the route, as towers and phase positions change.

Up to a share p of a branch, the impedance differs from p times the whole by a Brownian bridge, of variance p·(1 − p).
Its longest waves, √2·sin(kπp)/(kπ), are the same in every fault and show in those of other phases, so they are learnt.
"""

import numpy as np

from rtlocator.model.arrays import Floats
from rtlocator.model.line import Line, Section

# Of Z1; each is the error of the mean over half of the route. About what Carson's equations give for usual towers.
POSITION_ERROR = 0.023  # which phases are the outer pair: the mutual reactances trade among themselves
EARTH_WIRE_ERROR = 0.009 + 0.008j  # which phase is nearest to the earth wires: its own reactance falls, its loss rises
SPACING_ERROR = 0.008  # wider towers: all mutual reactances fall alike, which no fault can tell from another place
LOSS_ERROR = 0.002  # what is left in each entry's resistance
LENGTH_ERROR = 0.003  # of all of the impedance: sag and slopes add more conductor to some kilometres
EARTH_ERROR = {"overhead": 0.03, "cable": 0.3}  # of Z0. A cable's depends on how far off its sheaths are earthed.
WAVES = 3  # a route changes its towers a few times, and ten faults do not determine more
SHORT_WAVES_SHARE = 0.5  # of their size in a bridge, which would change at every span

_APART = np.array([[1, -1, 0], [1, 1, -2]]) / np.sqrt([[2], [6]])  # the two ways in which three values can differ
_NONE = np.zeros((2, 3))
# [kind, entry], with the entries in the order aa, bb, cc, ab, bc, ca
KINDS = np.block(
    [
        [_NONE, POSITION_ERROR * _APART],
        [EARTH_WIRE_ERROR * _APART, _NONE],
        [np.zeros((1, 3)), np.full((1, 3), -SPACING_ERROR)],
    ]
)
LEARNT_COUNT = len(KINDS) * WAVES


def is_learnt(line: Line, section: Section) -> bool:
    """Only the longest overhead section has faults enough."""
    overhead = (each for each in line.sections if each.kind == "overhead")
    return section == max(overhead, key=lambda each: each.length_km, default=None)


def long_waves(share: float) -> Floats:
    turns = np.pi * np.arange(1, WAVES + 1)
    return np.sqrt(2) * np.sin(turns * share) / turns


def short_waves(share: float) -> float:
    """The standard error of all the rest."""
    return SHORT_WAVES_SHARE * float(np.sqrt(max(share * (1 - share) - (long_waves(share) ** 2).sum(), 0.0)))
