"""Undoing a current transformer's saturation.

The core's flux is the integral of the recorded current, and the current that goes missing is a steep
function of that flux. So the record is fitted as a sinusoid and a decaying offset, less a term that grows
exponentially as the flux nears its extreme. Where that term explains the distortion, it is added back.
"""

import numpy as np

from rtlocator.model.arrays import Floats

OFFSET_CYCLES = np.array([0.6, 1.8, 6.0, np.inf])  # time constants that between them match any offset's
KNEE_WIDTHS = np.geomspace(0.015, 0.4, 12)  # in amplitudes of the alternating flux: from a hard core to a soft one
LEAST_DISTORTION = 0.003  # of the current: less is within a sound CT's own error
LEAST_LOST = 2 * LEAST_DISTORTION  # of the current, at the flux's extreme: a smaller or negative loss is no saturation
LEAST_EXPLAINED = 0.75  # of the distortion's energy: arcs and ringing distort too, but not in step with the flux
RIDGE = 1e-6  # a narrow knee touches so few samples that its terms cannot be told apart


def magnetizing_current(current: Floats, period: float, fitted: slice) -> Floats | None:
    """What to add to `current`, judged by the fault's samples `fitted`. None if the CT shows no saturation."""
    cycles = np.arange(fitted.stop - fitted.start) / period
    sinusoid = [np.cos(2 * np.pi * cycles), np.sin(2 * np.pi * cycles)]
    steady = np.linalg.qr(np.column_stack([*sinusoid, np.exp(-cycles[:, None] / OFFSET_CYCLES)]))[0]
    amplitude = np.hypot(*(2 * np.mean(part * current[fitted]) for part in sinusoid))
    distortion = current[fitted] - steady @ (steady.T @ current[fitted])
    if not distortion.std() > LEAST_DISTORTION * amplitude > 0:
        return None

    flux = (np.cumsum(current) - current / 2) * 2 * np.pi / period / amplitude
    best, least = None, (1 - LEAST_EXPLAINED) * distortion @ distortion
    for side in (1, -1):
        depth = np.minimum(side * flux - (side * flux[fitted]).max(), 0) / KNEE_WIDTHS[:, None]
        # The second term lets the knee's width lie between those tried; the third, the burden be inductive.
        terms = (
            side
            * np.exp(depth)[..., None]
            * np.stack([np.ones_like(depth), depth, depth * 0 + current / amplitude], -1)
        )
        seen = terms[:, fitted] - steady @ (steady.T @ terms[:, fitted])
        gram = seen.swapaxes(1, 2) @ seen + RIDGE * np.eye(3)
        weights = -np.linalg.solve(gram, (distortion @ seen)[..., None])
        left = ((distortion + (seen @ weights)[..., 0]) ** 2).sum(axis=1)
        left[weights[:, 0, 0] < LEAST_LOST * amplitude] = np.inf
        if left.min() < least:
            width = int(np.argmin(left))
            best, least = (terms[width] @ weights[width])[:, 0], left[width]
    return best
