"""Which of a stream's channels play each of a terminal's roles. Where it could be either, the user is asked."""

import contextlib
import re
import unicodedata
from collections.abc import Sequence

from rtlocator.model.block import Channel
from rtlocator.model.errors import ChannelError
from rtlocator.model.line import Terminal
from rtlocator.model.roles import (
    CURRENTS,
    LINE_VOLTAGES,
    ROLE_PREFIX,
    ROLES,
    SEQUENCE_COMPONENTS,
    SEQUENCE_CURRENTS,
    SEQUENCE_VOLTAGES,
    VOLTAGES,
    WAVES,
    Binding,
    role_of,
)
from rtlocator.model.text import listed, nearest, quoted
from rtlocator.settings.bay_channels import BayChannels
from rtlocator.settings.channel_names import belong_together, suggested_roles

NEAR_MISS = 0.85  # the likeness from which a name is taken for a slip of the keyboard
_SEQUENCES = (*SEQUENCE_VOLTAGES, *SEQUENCE_CURRENTS)
# Any one set of a row measures its quantity; the first that the stream has is taken.
_ALTERNATIVES = ((VOLTAGES, LINE_VOLTAGES, SEQUENCE_VOLTAGES), (CURRENTS, SEQUENCE_CURRENTS), (WAVES,))
_SETS = (*(roles for row in _ALTERNATIVES for roles in row), ("in",), ("parallel_in",))
_QUANTITIES = {
    quantity: tuple(role for roles in row for role in roles)
    for quantity, row in zip(("voltages", "currents", "waves"), _ALTERNATIVES, strict=True)
}
_SIGNS = {"+": 1.0, "-": -1.0, "\N{MINUS SIGN}": -1.0, "\N{EN DASH}": -1.0}


def bind(terminal: Terminal, channels: tuple[Channel, ...], *, phasors: bool | None = None) -> Binding:
    """`phasors` says whether the stream holds phasors: among waveforms, V1 is no sequence component.

    Left unsaid, names are read as sequence components only where they give no phases.
    """
    if phasors is None:
        with contextlib.suppress(ChannelError):
            return bind(terminal, channels, phasors=False)
        return bind(terminal, channels, phasors=True)
    binder = _Binder(terminal, channels, phasors)
    absent = binder.take_configured()
    if terminal.bay or terminal.voltages_only:
        binder.keep_to_own_bay()
    binder.take_suggested(absent)
    binder.check_absent(absent)
    if not binder.columns.keys() - {"in"}:
        raise binder.error("no voltages or currents are recognized; name them in the terminal's `channels`")
    roles = tuple(role for role in ROLES if role in binder.columns)
    gains = tuple(tuple(binder.gain(role, column) for column in binder.columns[role]) for role in roles)
    plain = all(gain == 1 for summed in gains for gain in summed)
    return Binding(roles, tuple(binder.columns[role] for role in roles), () if plain else gains)


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("\x00", " ").casefold().split())


class _Binder:
    def __init__(self, terminal: Terminal, channels: Sequence[Channel], phasors: bool) -> None:
        self.terminal, self.channels, self.phasors = terminal, channels, phasors
        self.signs: dict[tuple[str, int], float] = {}
        self.names = [channel.name for channel in channels]
        self.bare_names = list(self.names)  # less a bay's name
        self.suggested = suggested_roles(channels, phasors=phasors)
        self.columns: dict[str, tuple[int, ...]] = {
            role_of(channel): (column,)
            for column, channel in enumerate(channels)
            if channel.name.startswith(ROLE_PREFIX) and role_of(channel) in ROLES
        }

    def take_configured(self) -> list[str]:
        """Returns the configured roles of the sets that this stream lacks altogether."""
        absent: list[str] = []
        for roles in _SETS:
            if any(role in self.columns for role in roles):
                continue
            wanted = {role: self.terminal.channels[role] for role in roles if role in self.terminal.channels}
            found = {(role, name): self._find_signed(role, name) for role, names in wanted.items() for name in names}
            missing = [key for key, signed in found.items() if signed is None]
            if len(missing) == len(found):
                absent += wanted
            elif missing:
                raise self._missing(*missing[0])
            for (role, name), signed in found.items():
                if signed is not None:
                    column, self.signs[role, signed[0]] = signed
                    self._refuse_misuse(role, name, column)
                    self.columns[role] = (*self.columns.get(role, ()), column)
        return absent

    def keep_to_own_bay(self) -> None:
        """In a substation's record, other bays' channels are no candidates for what the settings leave to be found."""
        terminal, stated = self.terminal, {*self.terminal.channels, *self.columns}
        unstated = {quantity: roles for quantity, roles in _QUANTITIES.items() if stated.isdisjoint(roles)}
        if not any(role in WAVES for roles in self.suggested for role in roles):
            unstated.pop("waves", None)
        if not unstated:
            return
        bay = BayChannels(terminal, self.channels, self.phasors)
        for quantity, roles in unstated.items():
            roles = (*roles, "in", "parallel_in") if quantity == "currents" else roles
            columns = [column for column in self._unused() if set(bay.roles[column]).intersection(roles)]
            is_wanted = quantity == "voltages" or not terminal.voltages_only
            chosen = bay.chosen(columns, are_voltages=quantity == "voltages") if is_wanted else []
            if chosen is None and quantity != "waves" and self.columns.keys().isdisjoint(WAVES):
                whose = f"{terminal.bay}'s" + " or its bus's" * (quantity == "voltages")
                raise self.error(f"no {quantity} are named as {whose} alone; name them in the terminal's `channels`")
            self.suggested = [tuple(role for role in each if role not in roles) for each in self.suggested]
            for column in chosen or ():
                self.suggested[column], self.bare_names[column] = bay.roles[column], bay.bare_names[column]

    def take_suggested(self, absent: list[str]) -> None:
        settled = {*self.columns, *absent}
        for row in _ALTERNATIVES:
            for roles in row:
                rivals = {role for other in row for role in other} - set(roles)
                # Sequences set for a terminal's PMU do not keep its recorder's phases from being found.
                ruled_out = {role for role in absent if self.phasors or role not in _SEQUENCES}
                if rivals.isdisjoint({*self.columns, *ruled_out}) and ruled_out.isdisjoint(roles):
                    self._take_set(roles)
        # With another circuit's phases in the stream, a lone residual current may be that circuit's.
        one_circuit = not any(self._candidates(role) for role in CURRENTS)
        for role in ("in", "parallel_in"):
            candidates = self._candidates(role)
            if role not in settled and len(candidates) == 1 and one_circuit:
                self.columns[role] = (candidates[0],)

    def check_absent(self, absent: list[str]) -> None:
        """A configured set may be in the terminal's other stream, unless this one has something much like it."""
        is_wave_record = any(role in self.columns and role in self.terminal.channels for role in WAVES)
        for role in absent:
            if role in _SEQUENCES and not self.phasors:
                continue
            spare = [self.names[c] for c in self._unused() if role not in WAVES or not self.suggested[c]]
            for name in self.terminal.channels[role]:
                resembled = nearest(name, spare, NEAR_MISS) or self._candidates(role)
                if not self.columns.keys() - {"in"} or (resembled and not is_wave_record):
                    raise self._missing(role, name)

    def gain(self, role: str, column: int) -> float:
        """The sign, and what turns the channel's values to primary ones where the settings overrule the record."""
        channel, terminal = self.channels[column], self.terminal
        if channel.name.startswith(ROLE_PREFIX):
            return 1.0
        sign = self.signs.get((role, column), 1.0)
        if role.startswith("v") or (role in WAVES and channel.unit == "V"):
            keys, recorded, ratio = ("recorded_voltages", "vt_ratio"), terminal.recorded_voltages, terminal.vt_ratio
        else:
            keys, recorded, ratio = ("recorded_currents", "ct_ratio"), terminal.recorded_currents, terminal.ct_ratio
        if recorded == "primary":
            return sign / channel.ratio
        if recorded == "secondary" and ratio:
            return sign * ratio / channel.ratio
        if recorded == "secondary" and channel.ratio == 1:
            raise ChannelError(
                f'terminal {terminal.name}: {keys[0]} is "secondary", but {quoted(channel.name)} comes with no ratio. '
                f"Give the terminal's {keys[1]}"
            )
        return sign

    def error(self, cause: str) -> ChannelError:
        return ChannelError(f"terminal {self.terminal.name}: {cause}. The stream has {listed(self.names, 48)}")

    def _take_set(self, roles: tuple[str, ...]) -> None:
        candidates = {role: self._candidates(role) for role in roles if role not in self.columns}
        candidates = {role: columns for role, columns in candidates.items() if columns}
        present = {*candidates, *self.columns}.intersection(roles)
        # One phase alone, such as a synchronism-check voltage, is not a set; the positive sequence alone is.
        if not candidates or (roles[1] not in present if roles[0] in _SEQUENCES else len(present) < 2):
            return
        contested = any(len(columns) > 1 or len(self.suggested[columns[0]]) > 1 for columns in candidates.values())
        if contested or not belong_together([self.bare_names[columns[0]] for columns in candidates.values()]):
            choices = "; ".join(f"{role} could be {self._described(columns)}" for role, columns in candidates.items())
            role, columns = next(iter(candidates.items()))
            raise ChannelError(
                f"terminal {self.terminal.name}: the channels are ambiguous: {choices}. Choose in the terminal's "
                f"settings, such as channels = {{ {role} = {quoted(self._spelling(columns[0]))}, ... }}"
            )
        self.columns |= {role: (columns[0],) for role, columns in candidates.items()}

    def _refuse_misuse(self, role: str, name: str, column: int) -> None:
        """Sequence components taken for phases give a confident answer with the wrong phases in it."""
        channel, key = self.channels[column], f"channels.{role}"
        if role in _SEQUENCES and not self.phasors:
            raise self.error(f"{key}: sequence roles take a PMU's phasors, and {quoted(channel.name)} is a waveform")
        if role in (*_SEQUENCES, "in", "parallel_in"):
            return
        sequence = next((each for each in self.suggested[column] if each in _SEQUENCES), None)
        if channel.phase in SEQUENCE_COMPONENTS:
            cause = f"its source says that {quoted(channel.name)} is the {channel.phase} sequence, not a phase"
            raise self.error(f"{key}: {cause}. The roles for sequences are {', '.join(_SEQUENCES)}")
        # "I1 A", "I1 B" and "I1 C" read alike, and are the phases of a first circuit.
        if sequence and "#" not in name and self.suggested.count((sequence,)) == 1:
            cause = f"{quoted(channel.name)} is named like a sequence component, whose role is {sequence}"
            raise self.error(f'{key}: {cause}. If it is a phase, give it by its number, "#{column + 1}"')

    def _find_signed(self, role: str, name: str) -> tuple[int, float] | None:
        """A column and its sign. A channel whose own name begins with a sign is meant as it stands."""
        if (column := self._find(role, name)) is not None:
            return column, 1.0
        sign, rest = _SIGNS.get(name.strip()[:1]), name.strip()[1:].strip()
        return (column, sign) if sign and (column := self._find(role, rest)) is not None else None

    def _find(self, role: str, name: str) -> int | None:
        matches = [column for column, each in enumerate(self.names) if each == name]
        matches = matches or [column for column, each in enumerate(self.names) if _folded(each) == _folded(name)]
        if len(matches) > 1:
            numbers = listed(f"#{column + 1}" for column in matches)
            raise self.error(f"channels.{role}: several channels are named {quoted(name)}; choose from {numbers}")
        if not matches and re.fullmatch(r"#[1-9][0-9]{0,4}", name) and int(name[1:]) <= len(self.names):
            return int(name[1:]) - 1
        return matches[0] if matches else None

    def _unused(self) -> list[int]:
        used = {column for columns in self.columns.values() for column in columns}
        return [column for column in range(len(self.names)) if column not in used]

    def _candidates(self, role: str) -> list[int]:
        return [column for column in self._unused() if role in self.suggested[column]]

    def _spelling(self, column: int) -> str:
        return self.names[column] if self.names.count(self.names[column]) == 1 else f"#{column + 1}"

    def _described(self, columns: list[int]) -> str:
        conflict = " (name and phase disagree)" if any(len(self.suggested[column]) > 1 for column in columns) else ""
        return listed(map(self._spelling, columns), 16) + conflict

    def _missing(self, role: str, name: str) -> ChannelError:
        match = nearest(name, [self.names[column] for column in self._unused()])
        hint = f" (did you mean {quoted(match)}?)" if match else ""
        return self.error(f"channels.{role}: no channel is named {quoted(name)}{hint}")
