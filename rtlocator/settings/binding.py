"""Which of a stream's channels play each of a terminal's roles. Where it could be either, the user is asked."""

import re
import unicodedata
from collections.abc import Sequence

from rtlocator.model.block import Channel
from rtlocator.model.errors import ChannelError
from rtlocator.model.line import Terminal
from rtlocator.model.roles import CURRENTS, LINE_VOLTAGES, ROLE_PREFIX, ROLES, VOLTAGES, WAVES, Binding, role_of
from rtlocator.model.text import listed, nearest, quoted
from rtlocator.settings.channel_names import belong_together, suggested_roles

NEAR_MISS = 0.85  # the likeness from which a name is taken for a slip of the keyboard
_SETS = (VOLTAGES, LINE_VOLTAGES, CURRENTS, WAVES, ("in",), ("parallel_in",))


def bind(terminal: Terminal, channels: tuple[Channel, ...]) -> Binding:
    binder = _Binder(terminal, channels)
    absent = binder.take_configured()
    binder.take_suggested(absent)
    binder.check_absent(absent)
    if not binder.columns.keys() - {"in"}:
        raise binder.error("no voltages or currents are recognized; name them in the terminal's `channels`")
    roles = tuple(role for role in ROLES if role in binder.columns)
    return Binding(roles, tuple(binder.columns[role] for role in roles))


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("\x00", " ").casefold().split())


class _Binder:
    def __init__(self, terminal: Terminal, channels: Sequence[Channel]) -> None:
        self.terminal = terminal
        self.names = [channel.name for channel in channels]
        self.suggested = suggested_roles(channels)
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
            found = {(role, name): self._find(role, name) for role, names in wanted.items() for name in names}
            missing = [key for key, column in found.items() if column is None]
            if len(missing) == len(found):
                absent += wanted
            elif missing:
                raise self._missing(*missing[0])
            for (role, _), column in found.items():
                if column is not None:
                    self.columns[role] = (*self.columns.get(role, ()), column)
        return absent

    def take_suggested(self, absent: list[str]) -> None:
        settled = {*self.columns, *absent}
        for roles, rival in ((VOLTAGES, LINE_VOLTAGES), (LINE_VOLTAGES, VOLTAGES), (CURRENTS, ()), (WAVES, ())):
            # Either kind of voltage suffices, so the other kind is not sought.
            if settled.isdisjoint(rival) and self.columns.keys().isdisjoint(rival) and set(absent).isdisjoint(roles):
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
            spare = [self.names[c] for c in self._unused() if role not in WAVES or not self.suggested[c]]
            for name in self.terminal.channels[role]:
                resembled = nearest(name, spare, NEAR_MISS) or self._candidates(role)
                if not self.columns.keys() - {"in"} or (resembled and not is_wave_record):
                    raise self._missing(role, name)

    def error(self, cause: str) -> ChannelError:
        return ChannelError(f"terminal {self.terminal.name}: {cause}. The stream has {listed(self.names, 48)}")

    def _take_set(self, roles: tuple[str, ...]) -> None:
        candidates = {role: self._candidates(role) for role in roles if role not in self.columns}
        candidates = {role: columns for role, columns in candidates.items() if columns}
        if len(candidates) + sum(role in self.columns for role in roles) < 2:
            return  # one phase alone, such as a synchronism-check voltage, is not a set
        contested = any(len(columns) > 1 or len(self.suggested[columns[0]]) > 1 for columns in candidates.values())
        if contested or not belong_together([self.names[columns[0]] for columns in candidates.values()]):
            choices = "; ".join(f"{role} could be {self._described(columns)}" for role, columns in candidates.items())
            role, columns = next(iter(candidates.items()))
            raise ChannelError(
                f"terminal {self.terminal.name}: the channels are ambiguous: {choices}. Choose in the terminal's "
                f"settings, such as channels = {{ {role} = {quoted(self._spelling(columns[0]))}, ... }}"
            )
        self.columns |= {role: (columns[0],) for role, columns in candidates.items()}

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
