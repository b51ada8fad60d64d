"""The complex space phasor: three phases as one signal, without their ground mode."""

import numpy as np

from rtlocator.model.arrays import Array, Complexes

# Scaled so that a balanced set of peak V gives a phasor of length V.
PHASE_WEIGHTS: Complexes = 2 / 3 * np.exp(2j * np.pi / 3 * np.arange(3))
# For ab, bc and ca: the same phasor as that of the phase voltages.
LINE_WEIGHTS: Complexes = PHASE_WEIGHTS / (1 - np.exp(-2j * np.pi / 3))


def space_phasor(phases: Array, weights: Complexes = PHASE_WEIGHTS) -> Complexes:
    """`phases[instant, phase]` as α + jβ."""
    # One real product whose two columns are then read as one complex number: far quicker than a complex product.
    pairs = np.asarray(phases, np.float64) @ weights.view(np.float64).reshape(-1, 2)
    return pairs.view(np.complex128)[:, 0]
