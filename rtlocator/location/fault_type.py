"""A fault's type, from the currents that leave the line at it."""

import numpy as np

from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.phasors import NEGATIVE, POSITIVE, TURN, ZERO, faulted_phases, to_sequences, type_name
from rtlocator.model.report import FAULT_TYPES

PHASE_SHARE = 0.08  # of the largest fault current: less is the healthy phases' error
SURE_PHASE_SHARE = 0.5  # more is no error, however large the errors are
BALANCED_SHARE = 0.3  # three faulted phases carry much the same
EARTH_SHARE = 0.04  # the CTs' unequal errors make this much residual current
ALIKE_PAIRS = 0.85  # the currents between the three pairs of phases are this alike only if all three take part
# Negative over positive sequence. An untransposed line makes up to 0.1 of a balanced fault. Clear of the earth, two
# phases make it 1, so much less is three with unlike arcs.
BALANCED_BELOW, UNEARTHED_BALANCED_BELOW = 0.15, 0.4
SINGLE_PHASE_REACH = 0.45  # I2/I1 is 1 for one phase; two phases to earth come no nearer than twice this
TELLING_EARTH_SHARE = 0.3  # of I2: a smaller I0 may be another circuit's doing, and its angle says nothing
PAIR_WITHOUT = ("BC", "CA", "AB")


def type_of(current: Complexes, noise_a: Floats | float = 0.0, earth_noise_a: float = 0.0) -> str:
    """Where every end's share of the current is measured. A phase or the earth counts only above its noise."""
    sizes_a = np.abs(current)
    shares = sizes_a / sizes_a.max()
    faulted = (sizes_a > noise_a) & (shares > PHASE_SHARE) | (shares > SURE_PHASE_SHARE)
    if faulted.all():
        faulted = shares > BALANCED_SHARE
    return type_name(faulted.tolist(), abs(current.sum()) > max(EARTH_SHARE * sizes_a.max(), earth_noise_a))


def type_of_share(current: Complexes, noise_a: float = 0.0) -> str:
    """From a part of the current. The ends share the zero sequence in its own way, so only its angle counts."""
    zero, positive, negative = to_sequences(current)[[ZERO, POSITIVE, NEGATIVE]]
    is_earthed = 3 * abs(zero) > max(3 * EARTH_SHARE * abs(positive), noise_a)
    if abs(negative) < (BALANCED_BELOW if is_earthed else UNEARTHED_BALANCED_BELOW) * abs(positive):
        return "ABC"
    # With the odd phase as the reference, I2 equals I1 in one phase and opposes it in two; I0 follows I2 in both.
    turns = TURN ** np.arange(3)
    ratios = negative / positive * turns**2
    if abs(ratios - 1).min() < SINGLE_PHASE_REACH:
        return "ABC"[ratios.real.argmax()] + "G"
    if not is_earthed or abs(zero) < TELLING_EARTH_SHARE * abs(negative):
        return PAIR_WITHOUT[ratios.real.argmin()] + "G" * bool(is_earthed)
    phase = (negative * zero.conjugate() * turns).real.argmax()
    return "ABC"[phase] + "G" if ratios[phase].real > 0 else PAIR_WITHOUT[phase] + "G"


def types_allowed(current: Complexes, noise_a: Floats, unseen: Array) -> list[str]:
    """Every type that agrees with the phases whose current is known, whatever the `unseen` ones and the earth do."""
    sizes_a = np.abs(current) * ~unseen
    faulted = (sizes_a > noise_a) & (sizes_a > PHASE_SHARE * sizes_a.max())
    return [kind for kind in FAULT_TYPES if ((np.isin(range(3), faulted_phases(kind)) == faulted) | unseen).all()]


def types_like(current: Complexes) -> list[str]:
    """The types that the aerial modes allow, whatever became of the zero sequence."""
    between = np.abs(current - np.roll(current, -1))
    if between.min() > ALIKE_PAIRS * between.max():
        return [kind for kind in FAULT_TYPES if len(faulted_phases(kind)) > 1]
    pair = ("AB", "BC", "CA")[int(np.argmax(between))]
    return [("CG", "AG", "BG")[int(np.argmin(between))], pair, pair + "G"]
