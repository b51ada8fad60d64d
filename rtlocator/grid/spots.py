"""Where in a region a fault may be, and what its current then does to each reading.

A fault at the share x of a branch draws its current from the branch's two ends, in the shares sinh γ(1 − x) : sinh γx.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from rtlocator.grid.load_flow import LoadFlow
from rtlocator.grid.network import Node, Piece, Series
from rtlocator.grid.readings import NETWORK_OF
from rtlocator.model.arrays import Complexes, Floats


class Cause(NamedTuple):
    kind: Literal["line", "bus", "beyond"]  # the last: in what hangs on that bus and is not in the model
    name: str

    @property
    def in_words(self) -> str:
        return {"line": "on the line {}", "bus": "on the bus {}", "beyond": "outside the model, behind {}"}[
            self.kind
        ].format(self.name)


@dataclass(frozen=True, eq=False)
class Spot:
    """A piece of a line, or else a bus, which is taken as a piece whose two ends are one node."""

    flow: LoadFlow
    ends: tuple[int, int]  # among the region's unknowns
    at: int | None = None  # its branch, among the network's
    is_beyond: bool = False  # behind the bus, through an impedance of any kind

    @property
    def branch(self) -> Series | None:
        return None if self.at is None else self.flow.region.network.branches[self.at]

    @property
    def node(self) -> Node:
        region = self.flow.region
        return region.network.nodes[region.nodes[self.ends[0]]]

    @property
    def piece(self) -> Piece | None:
        return self.branch.piece if self.branch else None

    @property
    def cause(self) -> Cause:
        return (
            Cause("line", self.branch.element)
            if self.branch
            else Cause("beyond" if self.is_beyond else "bus", self.node.name)
        )

    @property
    def breakers(self) -> set[str]:
        """The elements that its protection takes out."""
        region = self.flow.region
        at_bus = (region.network.branches[at].element for at in region.network.branches_at[region.nodes[self.ends[0]]])
        return {self.branch.element} if self.branch else set(at_bus) & set(region.elements)

    @cached_property
    def responses(self) -> Complexes:
        """[sequence, unknown, end]: to a unit of current drawn at each end."""
        return -self.flow.region.response[:, :, self.ends][NETWORK_OF]

    @cached_property
    def seen(self) -> Complexes:
        """[sequence, row, end]. A bay of the faulted branch also carries its end's share of the fault's current."""
        flow = self.flow
        seen = flow.selectors[NETWORK_OF] @ self.responses
        if self.at is not None:
            signs = flow.selectors[1, :, flow.region.branch_at[self.at]].real
            seen += np.column_stack([signs > 0, signs < 0])
        return seen

    def weights(self, shares: Floats) -> Complexes:
        """[place, sequence, end]"""
        sides = np.column_stack([1 - shares, shares])[:, None]
        if self.piece is None:
            return np.repeat(sides, 3, axis=1) + 0j
        angles = self.piece.angle[NETWORK_OF, None]
        return np.sinh(angles * sides) / np.sinh(angles)

    def thevenin(self, weights: Complexes) -> tuple[Complexes, Complexes]:
        """At each place: the voltage before the fault, and each sequence's impedance."""
        own_pu = self.branch.ohm_pu[NETWORK_OF] * weights.prod(axis=-1) if self.branch else 0
        between = self.responses[:, self.ends]
        return weights[:, 1] @ self.flow.state[list(self.ends)], own_pu - np.einsum(
            "pse,sef,psf->ps", weights, between, weights
        )


def spots_in(flow: LoadFlow) -> list[Spot]:
    region, network = flow.region, flow.region.network
    spots = [
        Spot(flow, (at, at)) for at, node in enumerate(region.nodes) if network.nodes[node].name in network.node_of
    ]
    for at in region.branches:
        branch = network.branches[at]
        if branch.piece and branch.end is not None and branch.element not in region.switched_off:
            spots.append(Spot(flow, (region.node_at[branch.start], region.node_at[branch.end]), at))
    return spots
