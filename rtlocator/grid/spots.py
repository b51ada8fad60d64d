"""Where in a region a fault may be, and what its current then does to each reading.

A fault at the share x of a branch draws its current from the branch's two ends, in the shares sinh γ(1 − x) : sinh γx.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from rtlocator.grid.load_flow import LoadFlow
from rtlocator.grid.network import Network, Node, Piece, Series
from rtlocator.grid.readings import NETWORK_OF
from rtlocator.model.arrays import Array, Complexes, Floats


class Cause(NamedTuple):
    kind: Literal["line", "bus", "beyond"]  # the last: in what hangs on that bus and is not in the model
    name: str

    @property
    def in_words(self) -> str:
        words = {"line": "on the line", "bus": "on the bus", "beyond": "outside the model, behind"}
        return f"{words[self.kind]} {self.name}"


class Site(NamedTuple):
    """A piece of a line or a bus, by the network's numbers."""

    start: int
    end: int
    at: int | None  # its branch
    cause: Cause


def sites_among(network: Network, nodes: Iterable[int], branches: Iterable[int]) -> list[Site]:
    names = ((node, network.nodes[node].name) for node in nodes)
    sites = [Site(node, node, None, Cause("bus", name)) for node, name in names if name in network.node_of]
    for at in branches:
        if (branch := network.branches[at]).piece:
            sites.append(Site(branch.start, branch.nodes[-1], at, Cause("line", branch.element)))
    return sites


def seen_from(effects: Complexes, ends: Array, signs: Floats) -> Complexes:
    """[site, sequence, row, end]: of a unit of current drawn at each end of each site.

    `effects` are of injections, by network, row and node. `signs` [site, row] are of the bays of the site's own
    branch, which also carry their end's share of the fault's current.
    """
    own = np.stack([signs > 0, signs < 0], axis=-1)[:, None]
    return own - effects[:, :, ends][NETWORK_OF].transpose(2, 0, 1, 3)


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
        if self.branch:
            return Cause("line", self.branch.element)
        return Cause("beyond" if self.is_beyond else "bus", self.node.name)

    @property
    def breakers(self) -> set[str]:
        """The elements that its protection takes out."""
        region = self.flow.region
        at_bus = region.network.elements_at(region.nodes[self.ends[0]])
        return {self.branch.element} if self.branch else set(at_bus) & set(region.elements)

    @cached_property
    def responses(self) -> Complexes:
        """[sequence, unknown, end]: to a unit of current drawn at each end."""
        return -self.flow.region.response[:, :, self.ends][NETWORK_OF]

    @cached_property
    def seen(self) -> Complexes:
        """[sequence, row, end]"""
        flow = self.flow
        signs = np.zeros(len(flow.readings.elements))
        if self.at is not None:
            signs = flow.selectors[1, :, flow.region.branch_at[self.at]].real
        seen: Complexes = seen_from(flow.effects, np.array([self.ends]), signs[None])[0]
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
        grid_pu = -np.einsum("pse,sef,psf->ps", weights, between, weights)
        return weights[:, 1] @ self.flow.state[list(self.ends)], own_pu + grid_pu
