"""The bays at each bus, and the names by which a recorder there may know each."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from rtlocator.model.grid import Bus, Transformer
from rtlocator.model.line import Line, Terminal
from rtlocator.settings.bay_names import Words, spelled, words_of


class Circuit(NamedTuple):
    """A line or a transformer, as seen from one bus."""

    name: str
    far_ends: tuple[str, ...] = ()
    side: str = ""  # of a transformer: HV, MV or LV


class Substation(NamedTuple):
    bus: str
    voltage_kv: float | None = None
    circuits: tuple[Circuit, ...] = ()  # recorded or not, since its records may have them all

    def bus_spellings(self) -> set[str]:
        return set(map(spelled, self._forms(self.bus)))

    def spellings(self, circuit: Circuit) -> set[str]:
        """Besides its own name. Several circuits may have the same one."""
        return set(map(spelled, self._other_names(circuit)))

    def _other_names(self, circuit: Circuit) -> Iterator[Words]:
        name, side = words_of(circuit.name), words_of(circuit.side)
        yield from ((*name, *side), (*side, *name))
        routes = list(self._routes(circuit))
        # A name such as Quay-Mill-2 or Quay-Mill B ends in its circuit's number or letter.
        bare = set(map(spelled, routes))
        number = name[-1:] if spelled(name[:-1]) in bare and spelled(name) not in bare else ("1",)
        for route in routes:
            yield from (route, (*route, *number))

    def _routes(self, circuit: Circuit) -> Iterator[Words]:
        for far in (form for end in circuit.far_ends for form in self._forms(end)):
            yield far
            for here in self._forms(self.bus):
                yield from ((*here, *far), (*far, *here))

    def _forms(self, bus: str) -> set[Words]:
        """A model's 'Mill 220' is a recorder's 'Mill'."""
        words, level = words_of(bus), words_of(f"{self.voltage_kv or 0:g}")
        endings = [ending for ending in (level, (*level, "kv")) if words[-len(ending) :] == ending]
        return {words, *(words[: -len(ending)] for ending in endings)} - {()}


@dataclass(frozen=True)
class BayTerminal(Terminal):
    """A terminal at a bus, with what tells its channels from its neighbours'."""

    substation: Substation = field(kw_only=True)
    has_bus_input: bool = False
    shares_input: bool = False  # with another bay, so that a channel without a name could be either's


def substations(
    buses: Mapping[str, Bus], lines: Iterable[Line], transformers: Iterable[Transformer]
) -> dict[str, Substation]:
    circuits: defaultdict[str, list[Circuit]] = defaultdict(list)
    for line in lines:
        nodes, starts = line.nodes, {section.start for section in line.sections}
        ends = [node for node in nodes if node in buses or node not in starts or node == nodes[0]]
        for end in ends:
            circuits[end].append(Circuit(line.name, tuple(other for other in ends if other != end)))
    for each in transformers:
        ends = sorted((winding.bus for winding in each.windings), key=lambda bus: -buses[bus].voltage_kv)
        for end, side in zip(ends, ("HV", "LV") if len(ends) == 2 else ("HV", "MV", "LV"), strict=True):
            circuits[end].append(Circuit(each.name, side=side))
    return {name: Substation(name, bus.voltage_kv, tuple(circuits[name])) for name, bus in buses.items()}
