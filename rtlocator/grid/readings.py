"""The recorders' phasors as rows of a region's equations: one for each bus's voltage and each bay's current."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtlocator.grid.network import Network
from rtlocator.model.arrays import Array, Complexes, Floats, or_zero
from rtlocator.model.bay import Bay
from rtlocator.model.line import PERCENT_TO_ERROR, Tolerances
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE
from rtlocator.model.phasors import POSITIVE

NETWORK_OF = [0, 1, 1]  # the zero, positive and negative sequence use these of a region's two responses


def unshifting(shift_rad: float) -> Complexes:
    """What turns a node's own sequences into those of a grid without phase shifts."""
    return np.exp(1j * shift_rad * np.array([3, 1, -1]))


@dataclass(frozen=True, eq=False)
class Readings:
    """In per unit. Each bus's angles count from its own voltage before the event."""

    network: Network
    buses: tuple[str, ...]
    bus_of: Array  # by row, as are the rest
    elements: tuple[str | None, ...]  # None: it is a voltage
    phasors: Complexes  # [state, row, sequence]
    errors: Floats  # of each change
    ratio_errors: Floats

    @cached_property
    def changes(self) -> Complexes:
        """[sequence, row]"""
        return (self.phasors[DURING] - self.phasors[BEFORE]).T

    @cached_property
    def is_current(self) -> Array:
        return np.array([element is not None for element in self.elements])

    @cached_property
    def at_bus(self) -> Floats:
        """[row, bus]"""
        return np.eye(len(self.buses))[self.bus_of]

    @cached_property
    def sizes(self) -> Floats:
        """Of each row's largest change in a phase, nearly."""
        return or_zero(np.abs(self.changes)).sum(axis=0)

    @cached_property
    def _terms(self) -> tuple[Array, Complexes]:
        """The grid's unknowns that any row reads, and their factors by network, row and that unknown."""
        network, factors = self.network, dict[tuple[int, int], Complexes | int]()
        for row, (bus, element) in enumerate(zip(self.bus_of, self.elements, strict=True)):
            if element is None:
                factors[row, network.node_of[self.buses[bus]]] = 1
                continue
            port = network.ports[element, self.buses[bus]]
            factors[row, port.node] = port.shunt_pu
            for at, sign in zip(port.branches, port.signs, strict=True):
                factors[row, len(network.nodes) + at] = sign
        unknowns = sorted({unknown for _, unknown in factors})
        terms = np.zeros((2, len(self.elements), len(unknowns)), complex)
        for (row, unknown), factor in factors.items():
            terms[:, row, unknowns.index(unknown)] = factor
        return np.array(unknowns), terms

    def selectors(self, unknowns: Array, switched_off: Collection[str] = ()) -> Complexes:
        """[zero or positive sequence, row, unknown]: what each row reads of these of the grid's unknowns."""
        read, terms = self._terms
        selectors = np.zeros((2, len(self.elements), len(unknowns)), complex)
        own, theirs = np.nonzero(read[:, None] == unknowns)
        selectors[..., theirs] = terms[..., own]
        selectors[:, [element in switched_off for element in self.elements]] = 0
        return selectors


def readings_of(network: Network, bays: Sequence[Bay]) -> Readings:
    """A bus's voltage is that of its bay with the smallest error."""
    buses = tuple(dict.fromkeys(bay.bus for bay in bays))
    rows = [
        (min((bay for bay in bays if bay.bus == bus), key=lambda bay: bay.errors[VOLTAGE]), VOLTAGE) for bus in buses
    ]
    rows += [
        (bay, CURRENT)
        for bay in bays
        if (bay.element, bay.bus) in network.ports and np.isfinite(bay.changes[CURRENT, POSITIVE])
    ]
    phasors, errors, ratio_errors = [], [], []
    for bay, quantity in rows:
        node = network.nodes[network.node_of[bay.bus]]
        base, turns = (node.base_v, node.base_a)[quantity], unshifting(node.shift_rad)
        phasors.append(bay.phasors[:, quantity] * turns / turns[POSITIVE] / base)
        errors.append(bay.errors[quantity] / base)
        line = network.grid.lines.get(bay.element or "")
        stated = line.tolerances if line else Tolerances()
        ratio_errors.append((stated.voltage_percent, stated.current_percent)[quantity] * PERCENT_TO_ERROR)
    return Readings(
        network=network,
        buses=buses,
        bus_of=np.array([buses.index(bay.bus) for bay, _ in rows]),
        elements=tuple(bay.element if quantity == CURRENT else None for bay, quantity in rows),
        phasors=np.stack(phasors, axis=1),
        errors=np.array(errors),
        ratio_errors=np.array(ratio_errors),
    )
