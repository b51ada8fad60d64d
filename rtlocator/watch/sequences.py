"""From whichever roles a stream has to its symmetrical components."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from rtlocator.model.arrays import Complexes
from rtlocator.model.line import Line
from rtlocator.model.phasors import NEGATIVE, POSITIVE, TO_PHASES, ZERO
from rtlocator.model.roles import CURRENTS, LINE_VOLTAGES, SEQUENCE_CURRENTS, SEQUENCE_VOLTAGES, VOLTAGES

# What to solve for, best first. Two CTs or delta VTs leave out the zero sequence; one VT gives the positive alone.
_SOLVABLE = ([ZERO, POSITIVE, NEGATIVE], [POSITIVE, NEGATIVE], [POSITIVE, ZERO], [POSITIVE])


def sequence_matrix(line: Line, roles: Sequence[str]) -> Complexes:
    """[V0 V1 V2 I0 I1 I2, role]. A component that the roles do not give has a row of zeros."""
    return _matrix(tuple(line.phase_order), tuple(roles)).copy()


@lru_cache(maxsize=64)  # hundreds of streams begin at once, and most are alike
def _matrix(phase_order: tuple[int, ...], roles: tuple[str, ...]) -> Complexes:
    phases = TO_PHASES[list(phase_order)]
    voltages = dict(zip(VOLTAGES, phases, strict=True)) | dict(zip(SEQUENCE_VOLTAGES, np.eye(3), strict=True))
    voltages |= dict(zip(LINE_VOLTAGES, phases - np.roll(phases, -1, axis=0), strict=True))
    currents = dict(zip(CURRENTS, phases, strict=True)) | dict(zip(SEQUENCE_CURRENTS, np.eye(3), strict=True))
    matrix = np.zeros((6, len(roles)), complex)
    for first_row, known in ((0, voltages), (3, currents)):
        if known is currents and len(set(CURRENTS) & set(roles)) == 2:
            known["in"] = phases.sum(axis=0)
        columns = [column for column, role in enumerate(roles) if role in known]
        measured = np.array([known[roles[column]] for column in columns]).reshape(-1, 3)
        for wanted in _SOLVABLE if columns else ():
            if np.linalg.matrix_rank(measured[:, wanted], tol=1e-6) == len(wanted):
                matrix[np.array(wanted)[:, None] + first_row, columns] = np.linalg.pinv(measured[:, wanted])
                break
    return matrix
