"""How much current leaks from a line, from each end's symmetrical components of one cycle.

A fault through a tree unbalances the currents and takes real power from one or two phases. A load, a reactor, a tap
changer or a drifting ratio does at most one of the two. Both are measured against each end's own voltage, so the ends
need no common clock, and against their long-run values, so steady errors of instruments and settings drop out.
"""

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array, Complexes
from rtlocator.model.phasors import TO_PHASES

V0, V1, V2, I0, I1, I2 = range(6)

# A leak must exceed a floor plus these shares of the load current, and of that current's change.
BOTH_ENDS_SHARE = 0.04  # CTs drift by a percent or two
ONE_END_SHARE = 0.12  # single-phase loads come and go, and only the other end could tell them from a fault
CHANGE_SHARE = 0.15  # an untransposed line's 3·I2 is up to this much of its load
UNLEARNED_SHARE = 0.08  # more while there is no long-run value: the ratio errors of two phases at two ends
UNLEARNED_ONE_END_SHARE = 0.3  # a parallel circuit induces residual current
BALANCED_WEIGHT = 0.1  # a loss alike in all phases is more likely a load that the settings leave out

LIVE_PU = 0.5  # a dead line has less, even beside a live one
UNBALANCED_RATIO = 0.2  # I2 over I1: at two ends at once, it is the line's and not one end's wiring
FAILED_VT_RATIO = 0.25  # V2 over V1: one lost phase gives 0.5, and a faint fault a few percent
DISPLACED_PU = 0.25  # neutral displacement relays are set from 0.2 to 0.3
ALIKE, DEAD = 0.9, 0.05  # of the largest phase current
SUSPECT = 0.5  # of the threshold: so much may be a fault, and is not learned as normal
LEARNING_S = 1800.0  # slower than a tree, faster than the weather
ONE_END_LEARNING_S = 300.0  # and faster than the day's single-phase loads
SUSPECT_LEARNING_S = 6 * 3600.0  # a lasting change does become the normal state in the end

END_STATE = np.dtype(
    [
        ("to_middle", "c16", (3, 2, 2)),  # by sequence: (V, I) at the terminal to (V, I) where the ends meet
        ("usual_a", "c16", 3),  # sequence currents, against the end's own V1
        ("learned", "?"),
    ],
    align=True,
)
LINE_STATE = np.dtype(
    [
        ("phase_v", "f8"),
        ("floor_a", "f8"),
        ("usual_loss_a", "f8", 3),  # real power lost in each phase, over the rated voltage
        ("usual_load_a", "f8"),
        ("learned", "?"),
        ("has_taps", "?"),  # loads leave the line between its terminals
        ("is_balanced", "?"),  # its load is, as at transmission voltages
    ],
    align=True,
)


@njit(cache=True, nogil=True)
def _in_phase(sequences: Complexes, phase: int) -> complex:
    return sequences[0] + TO_PHASES[phase, 1] * sequences[1] + TO_PHASES[phase, 2] * sequences[2]


@njit(cache=True, nogil=True)
def _spread(a: float, b: float, c: float) -> tuple[float, float, float]:
    least, most = min(a, b, c), max(a, b, c)
    return least, a + b + c - least - most, most


@njit(cache=True, nogil=True)
def _is_live(phasors: Complexes, phase_v: float) -> bool:
    return abs(phasors[V1]) > LIVE_PU * phase_v and abs(phasors[V2]) < FAILED_VT_RATIO * abs(phasors[V1])


@njit(cache=True, nogil=True)
def _looks_miswired(currents: Complexes, least: float, middle: float, most: float) -> bool:
    """A reversed or exchanged CT leaves three like currents turning backwards; a dead one, or an open pole, two."""
    if least > ALIKE * most:
        return abs(currents[2]) > abs(currents[1])
    return least < DEAD * most and middle > ALIKE * most and abs(currents[2]) < ALIKE * abs(currents[1])


@njit(cache=True, nogil=True)
def _add_loss(loss_a: Array, phasors: Complexes, to_middle: Complexes, count: int, phase_v: float) -> None:
    """Add the real power that one end brings to the middle of the line, in the sequences that every end has."""
    carried = np.zeros((2, 3), np.complex128)
    for rank in range(count):
        sequence = (rank + 1) % 3  # positive, negative, zero
        for row in range(2):
            step = to_middle[sequence, row]
            carried[row, sequence] = step[0] * phasors[V0 + sequence] + step[1] * phasors[I0 + sequence]
    for phase in range(3):
        loss_a[phase] += (_in_phase(carried[0], phase) * _in_phase(carried[1], phase).conjugate()).real / phase_v


@njit(cache=True, nogil=True)
def weigh_leak(phasors: Complexes, ends: Array, lines: Array, elapsed_s: float) -> tuple[float, float]:
    """The leak in amperes and over its threshold. The long-run values learn for `elapsed_s`, unless that is 0.

    `phasors[end]` is V0 to I2: zero where the end does not measure a component, and NaN where it has no samples.
    """
    line = lines[0]
    own_a = np.full((len(ends), 3), np.nan + 0j)
    loss_a = np.zeros(3)
    powered, unbalanced, sequences, is_learned = 0, 0, 3, False
    unbalance_a = whole_unbalance_a = load_a = change_a = displaced_pu = first_sight_a = 0.0
    for at in range(len(ends)):
        unbalanced += abs(phasors[at, I2]) > UNBALANCED_RATIO * abs(phasors[at, I1]) and _is_live(
            phasors[at], line.phase_v
        )
        if phasors[at, V0] == 0 or phasors[at, I0] == 0:
            sequences = min(sequences, 2)
        if phasors[at, V2] == 0 or phasors[at, I2] == 0:
            sequences = 1
    for at in range(len(ends)):
        end, seen = ends[at], phasors[at]
        reference = seen[V1] if seen[V1] != 0 else seen[I1]
        if not np.isfinite(seen.sum()) or reference == 0:
            continue
        is_live = _is_live(seen, line.phase_v)
        if seen[V1] != 0 and not is_live:
            continue
        displaced_pu = max(displaced_pu, (abs(seen[V0]) - abs(seen[V2])) / line.phase_v)
        currents = seen[I0:]
        least, middle, most = _spread(
            abs(_in_phase(currents, 0)), abs(_in_phase(currents, 1)), abs(_in_phase(currents, 2))
        )
        if unbalanced < 2 and middle > line.floor_a and _looks_miswired(currents, least, middle, most):
            continue
        for sequence in range(3):
            own_a[at, sequence] = currents[sequence] * abs(reference) / reference
        usual = end.usual_a
        load_a = max(load_a, middle)
        if end.learned:
            is_learned = True
            unbalance_a += 3 * max(abs(own_a[at, 0] - usual[0]), abs(own_a[at, 2] - usual[2]))
            change_a = max(change_a, abs(own_a[at, 1] - usual[1]))
        else:
            first_sight_a += 3 * min(abs(currents[0]), abs(currents[2]))
        whole_unbalance_a += 3 * max(abs(currents[0]), abs(currents[2]))
        if is_live and seen[I1] != 0:
            powered += 1
            _add_loss(loss_a, seen, end.to_middle, sequences, line.phase_v)

    has_all_ends = powered == len(ends) > 1
    if has_all_ends:
        usual_a = line.usual_loss_a
        least, _, most = _spread(loss_a[0] - usual_a[0], loss_a[1] - usual_a[1], loss_a[2] - usual_a[2])
        leak_a = min(most - least, most, unbalance_a if line.learned else whole_unbalance_a) if sequences > 1 else 0.0
        share = BOTH_ENDS_SHARE + (0.0 if line.learned else UNLEARNED_SHARE)
        if line.learned and not line.has_taps:
            if sequences > 1:
                leak_a = max(leak_a, BALANCED_WEIGHT * least)
            else:  # the positive sequence holds a third of one phase's leak, and the whole of a ratio's drift
                leak_a, share = 3 * least, 3 * share
        change_a = abs(load_a - line.usual_load_a) if line.learned else 0.0
    elif not is_learned:
        leak_a, share = first_sight_a if line.is_balanced else 0.0, UNLEARNED_ONE_END_SHARE
    else:
        leak_a, share = unbalance_a, ONE_END_SHARE
    excess = max(leak_a, 0.0) / (line.floor_a + share * load_a + CHANGE_SHARE * change_a)
    if displaced_pu > max(excess, SUSPECT) * DISPLACED_PU:
        excess = displaced_pu / DISPLACED_PU
        leak_a = max(leak_a, excess * line.floor_a)

    if elapsed_s > 0:
        learning_s = LEARNING_S if has_all_ends else ONE_END_LEARNING_S
        rate = min(elapsed_s / (learning_s if excess < SUSPECT else SUSPECT_LEARNING_S), 1.0)
        for at in range(len(ends)):
            end = ends[at]
            if np.isfinite(own_a[at, 1]) and (end.learned or excess < 1):
                for sequence in range(3):
                    end.usual_a[sequence] += (own_a[at, sequence] - end.usual_a[sequence]) * (
                        rate if end.learned else 1
                    )
                end.learned = True
        if has_all_ends and (line.learned or excess < 1):
            weight = rate if line.learned else 1.0
            for phase in range(3):
                line.usual_loss_a[phase] += (loss_a[phase] - line.usual_loss_a[phase]) * weight
            line.usual_load_a += (load_a - line.usual_load_a) * weight
            line.learned = True
    return max(leak_a, 0.0), excess
