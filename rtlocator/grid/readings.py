"""The recorders' phasors as rows of a region's equations: one for each bus's voltage and each bay's current."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtlocator.grid.region import Region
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

    def selectors(self, region: Region) -> Complexes:
        """[zero or positive sequence, row, unknown]: what each row reads of the region's state."""
        selectors = np.zeros((2, len(self.elements), len(region.usual_state)), complex)
        for row, (bus, element) in enumerate(zip(self.bus_of, self.elements, strict=True)):
            node = region.node_at[region.network.node_of[self.buses[bus]]]
            if element is None:
                selectors[:, row, node] = 1
            elif element not in region.switched_off:
                port = region.network.ports[element, self.buses[bus]]
                selectors[:, row, node] = port.shunt_pu
                selectors[:, row, [region.branch_at[at] for at in port.branches]] = port.signs
        return selectors


def readings_of(region: Region, bays: Sequence[Bay]) -> Readings:
    """Of those bays that lie in the region. A bus's voltage is that of its bay with the smallest error."""
    network, inside = region.network, set(region.elements)
    bays = [bay for bay in bays if network.node_of.get(bay.bus) in region.node_at]
    buses = tuple(dict.fromkeys(bay.bus for bay in bays))
    rows = [
        (min((bay for bay in bays if bay.bus == bus), key=lambda bay: bay.errors[VOLTAGE]), VOLTAGE) for bus in buses
    ]
    rows += [
        (bay, CURRENT)
        for bay in bays
        if bay.element in inside and (bay.element, bay.bus) in network.ports
        if np.isfinite(bay.changes[CURRENT, POSITIVE])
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
        buses=buses,
        bus_of=np.array([buses.index(bay.bus) for bay, _ in rows]),
        elements=tuple(bay.element if quantity == CURRENT else None for bay, quantity in rows),
        phasors=np.stack(phasors, axis=1),
        errors=np.array(errors),
        ratio_errors=np.array(ratio_errors),
    )
