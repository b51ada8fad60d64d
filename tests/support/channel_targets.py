"""Channel names as a target for the property tests and the fuzzer: a row of name|unit|phase for each channel."""

from rtlocator.model.block import Channel
from rtlocator.model.errors import ChannelError
from rtlocator.model.line import Terminal
from rtlocator.model.roles import ROLES, SEQUENCE_COMPONENTS
from rtlocator.settings.binding import bind

_TERMINALS = (Terminal("S"), Terminal("S", channels={"ia": ("-#1", "IA"), "ib": ("#2",)}))


def _bindings(data):
    channels = tuple(Channel(*row.split("|")[:3]) for row in data.decode(errors="replace").split("\n")[:64])
    for terminal in _TERMINALS:
        for phasors in (False, True):
            try:
                yield channels, phasors, bind(terminal, channels, phasors=phasors)
            except ChannelError:
                continue


TARGETS = {
    "channels": (
        _bindings,
        [
            b"V-RN|kV\nV-YN|kV\nV-BN|kV\nRed phase|A\nWhite phase|A\n3I0",
            b"V1LPM|V\nPos seq current\nNeg seq current|A|negative\n3V0\nIZERO Mag",
            b"LINE ILA|A|A\nLINE ILB|A|B\nIR\nVT A|V\nVT B|V\nwave_a\nwave_b",
        ],
    )
}


def check(_name, data):
    """How many bindings `data` gives. A sequence is never a phase, nor is a waveform a sequence."""
    found = list(_bindings(data))
    for channels, phasors, binding in found:
        assert set(binding.roles) <= set(ROLES)
        for role, columns in zip(binding.roles, binding.columns, strict=True):
            named = [channels[column] for column in columns if not channels[column].name.startswith("role:")]
            if role[-1] in "012":
                assert phasors or not named
            else:
                assert not any(channel.phase in SEQUENCE_COMPONENTS for channel in named)
    return len(found)
