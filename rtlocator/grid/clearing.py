"""What the currents after a fault say of where it was: its line's breakers have opened, or all of its bus's."""

from collections.abc import Collection

import numpy as np

from rtlocator.decision.rates import one_in
from rtlocator.grid.gaussian import circular, real, whitener
from rtlocator.grid.load_flow import LoadFlow
from rtlocator.model.arrays import Complexes
from rtlocator.model.bay import AFTER
from rtlocator.model.measurements import BEFORE
from rtlocator.model.phasors import POSITIVE

OPENED, NOTHING_OPENED, SOMETHING_ELSE = one_in(1.4), one_in(7), one_in(7)  # one pole, one end or a back-up
# Of each row's predicted change, and of the largest: the generators swing, and the loads recover.
OWN_ERROR, SHARED_ERROR = 0.15, 0.03
LOAD_ERROR, LEAST_ERROR_PU = 0.02, 0.01  # of the current before; and what the switching's ringing leaves
MOST_EVIDENCE = one_in(2000)  # however well another outage fits: protection does misoperate


class Clearing:
    def __init__(self, flow: LoadFlow) -> None:
        readings = flow.readings
        before, after = readings.phasors[[BEFORE, AFTER], :, POSITIVE] * np.exp(1j * flow.angles_rad[readings.bus_of])
        self._flow, self._rows = flow, np.flatnonzero(readings.is_current & np.isfinite(after))
        self._changes = (after - before)[self._rows]
        self._noise = (LOAD_ERROR * np.abs(before[self._rows])) ** 2 + LEAST_ERROR_PU**2
        if not len(self._rows):
            return
        none = np.zeros((len(self._rows), 1), complex)
        anything = np.abs(self._changes) ** 2 + np.mean(np.abs(self._changes) ** 2)
        self._otherwise = min(
            NOTHING_OPENED + self._cost(none, self._noise), SOMETHING_ELSE + self._cost(none, self._noise + anything)
        )

    def cost(self, elements: Collection[str]) -> float:
        """Of a fault that these elements' breakers would clear. Nil if they need not have opened."""
        if not len(self._rows):
            return 0.0
        flow = self._flow
        states, selectors = np.column_stack([flow.state, flow.state_spread]), flow.selectors[1, self._rows]
        is_closed = np.array([flow.readings.elements[row] not in elements for row in self._rows])
        changes = is_closed[:, None] * (selectors @ flow.region.state_without(elements, states)) - selectors @ states
        sizes = np.sqrt((np.abs(changes) ** 2).sum(axis=1))
        # A line that is open at its other end alone still draws its charging current.
        charging = 2 * np.abs(selectors[:, : len(flow.region.nodes)]).sum(axis=1)
        noise = (
            self._noise + np.where(is_closed, np.hypot(OWN_ERROR * sizes, SHARED_ERROR * sizes.max()), charging) ** 2
        )
        return float(np.clip(OPENED + self._cost(changes, noise) - self._otherwise, -MOST_EVIDENCE, 0.0))

    def _cost(self, changes: Complexes, noise: Complexes) -> float:
        """The first column is the change to expect, and the others are its errors."""
        spread = real(changes[:, 1:])
        whiten, log_spread = whitener(spread @ spread.T + circular(np.diag(noise + 0j)))
        return float(np.square(whiten @ real(self._changes - changes[:, 0])).sum()) + log_spread
