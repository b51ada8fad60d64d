"""Which channels of a substation's record are one bay's, and which are its bus's."""

from collections.abc import Iterable, Sequence
from enum import IntEnum

from rtlocator.model.block import Channel
from rtlocator.model.line import Terminal
from rtlocator.settings.bay_names import Label, spelled, words_of
from rtlocator.settings.channel_names import suggested_roles
from rtlocator.settings.substations import BayTerminal, Circuit, Substation


class Claim(IntEnum):
    """Whose a channel is by its name, the surest first."""

    BAY = 0
    BAY_BY_ITS_ENDS = 1
    BUS = 2
    UNNAMED = 3
    BUSBAR = 4
    UNKNOWN = 5
    NEIGHBOUR = 6  # or either's


class BayChannels:
    def __init__(self, terminal: Terminal, channels: Sequence[Channel], phasors: bool) -> None:
        self._terminal = terminal
        self._station = terminal.substation if isinstance(terminal, BayTerminal) else Substation(terminal.name)
        self._shares_input = isinstance(terminal, BayTerminal) and terminal.shares_input
        own = next((each for each in self._station.circuits if each.name == terminal.bay), Circuit(terminal.bay or ""))
        others = [each for each in self._station.circuits if each is not own]
        self._name, self._their_names = _names([own] if terminal.bay else []), _names(others)
        self._spellings = self._station.spellings(own) if terminal.bay else set()
        self._their_spellings = {spelling for each in others for spelling in self._station.spellings(each)}
        claimed = [self._claim(channel) for channel in channels]
        self._claims = [claim for claim, _ in claimed]
        # Roles are read without the name, in which 'V1' or 'Red Hill' would pass for a phase.
        self.bare_names = [name for _, name in claimed]
        self.roles: list[tuple[str, ...]] = [()] * len(channels)
        for claim in set(self._claims):
            columns = [column for column, each in enumerate(self._claims) if each == claim]
            bare = [channels[column]._replace(name=self.bare_names[column]) for column in columns]
            for column, roles in zip(columns, suggested_roles(bare, phasors=phasors), strict=True):
                self.roles[column] = roles

    def chosen(self, columns: Sequence[int], *, are_voltages: bool) -> list[int] | None:
        """Of one quantity's columns, those with the surest claim. None where only the user can tell."""
        accepted = [Claim.BAY, Claim.BAY_BY_ITS_ENDS]
        if are_voltages:
            accepted += [Claim.BUS, Claim.UNNAMED, Claim.BUSBAR]
        elif not self._shares_input:
            accepted += [Claim.BUS, Claim.UNNAMED]
        if self._terminal.voltages_only or (self._terminal.inputs and not self._has_bus_input):
            accepted += [Claim.BUSBAR, Claim.UNKNOWN]  # a device of its own may call it anything
        by_claim = {claim: [column for column in columns if self._claims[column] == claim] for claim in Claim}
        for claim in accepted:
            if self._is_a_set(by_claim[claim]):
                # Nothing says which of two busbars' VTs is the bay's, so both stay and the user is asked.
                return by_claim[claim] + (by_claim[Claim.BUSBAR] if are_voltages and claim == Claim.UNNAMED else [])
        # Another bay's VTs are dead when it is open, so a bay with only those beside it has no voltages.
        doubtful = by_claim[Claim.UNKNOWN] if are_voltages else columns
        return None if self._is_a_set(doubtful) else []

    @property
    def _has_bus_input(self) -> bool:
        return isinstance(self._terminal, BayTerminal) and self._terminal.has_bus_input

    def _is_a_set(self, columns: Sequence[int]) -> bool:
        """One phase alone, such as a synchronism check's, is none; the positive sequence alone is one."""
        roles = {role for column in columns for role in self.roles[column]} - {"in", "parallel_in"}
        return len(roles) > 1 or not roles.isdisjoint(("v1", "i1"))

    def _claim(self, channel: Channel) -> tuple[Claim, str]:
        """With the channel's name less the bay's or the bus's."""
        name = Label(channel.name, self._station.voltage_kv)
        claim, rest = self._named(name)
        if claim is not None:
            return claim, rest
        claim, _ = self._named(Label(channel.circuit, self._station.voltage_kv))
        if claim is not None and claim != Claim.BUS:  # many recorders put the station's name on every channel
            return claim, channel.name
        if name.is_unnamed:
            return Claim.UNNAMED, channel.name
        return Claim.BUSBAR if name.is_of_a_busbar else Claim.UNKNOWN, channel.name

    def _named(self, label: Label) -> tuple[Claim | None, str]:
        for claim, own, theirs in (
            (Claim.BAY, self._name, self._their_names),
            (Claim.BAY_BY_ITS_ENDS, self._spellings, self._their_spellings),
            (Claim.BUS, self._station.bus_spellings(), set[str]()),
        ):
            rest, their_rest = label.without(own), label.without(theirs)
            # Of Quay-Mill and Quay-Mill B, the name that leaves less is meant.
            if their_rest is not None and (rest is None or len(their_rest) <= len(rest)):
                return Claim.NEIGHBOUR, their_rest
            if rest is not None:
                return claim, rest
        return None, ""


def _names(circuits: Iterable[Circuit]) -> set[str]:
    return {spelled(words_of(each.name)) for each in circuits}
