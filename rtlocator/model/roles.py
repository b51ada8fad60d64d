"""What a channel measures."""

from dataclasses import dataclass

from rtlocator.model.block import Channel

VOLTAGES = ("va", "vb", "vc")
LINE_VOLTAGES = ("vab", "vbc", "vca")
CURRENTS = ("ia", "ib", "ic")
SEQUENCE_VOLTAGES = ("v0", "v1", "v2")  # a PMU's phasors, in the network's own rotation
SEQUENCE_CURRENTS = ("i0", "i1", "i2")
SEQUENCE_COMPONENTS = ("zero", "positive", "negative")  # in `Channel.phase`, where the source says so itself
WAVES = ("wave_a", "wave_b", "wave_c")
ROLES = (*VOLTAGES, *LINE_VOLTAGES, *CURRENTS, "in", "parallel_in", *WAVES, *SEQUENCE_VOLTAGES, *SEQUENCE_CURRENTS)

# A channel named "role:ia" takes that role whatever the settings say, so that a stored event opens with them.
ROLE_PREFIX = "role:"


def role_channel(role: str) -> Channel:
    unit = "" if role in WAVES else "V" if role.startswith("v") else "A"
    return Channel(ROLE_PREFIX + role, unit)


def role_of(channel: Channel) -> str:
    """The role of a channel that `role_channel` made."""
    return channel.name.removeprefix(ROLE_PREFIX)


@dataclass(frozen=True)
class Binding:
    """Which of a stream's columns are summed into each role. Roles are in the order of `ROLES`."""

    roles: tuple[str, ...]
    columns: tuple[tuple[int, ...], ...]
    gains: tuple[tuple[float, ...], ...] = ()  # shaped like the columns: signs and ratios. Empty where all are 1.

    def gain(self, role: str, column: int) -> float:
        at = self.roles.index(role)
        return self.gains[at][self.columns[at].index(column)] if self.gains else 1.0
