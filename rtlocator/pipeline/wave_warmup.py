"""Compiles or loads every kernel of the wave path, so that none does during a fault."""

import numpy as np

from rtlocator.dsp.ramp_fit import prepare_ramps
from rtlocator.location.waves.locate import locate_by_waves
from rtlocator.model.block import Block
from rtlocator.model.line import Line, Section, Terminal
from rtlocator.model.roles import CURRENTS, VOLTAGES, Binding, role_channel
from rtlocator.pipeline.wave_track import WaveTrack

_RATE_HZ = 250e3


def warm_up_waves() -> None:
    """Take a step in the middle of a line through the track, in each sample type, and through the locator."""
    section = Section("S", "R", 30.0, 0.1 + 0.4j, 0.3 + 1.2j, 9.0, 6.0, 297_000.0)
    line = Line("warm-up", 50.0, 110.0, (section,), {name: Terminal(name) for name in "SR"})
    roles = (*VOLTAGES, *CURRENTS)
    channels = tuple(role_channel(role) for role in roles)
    data = np.zeros((1000, len(roles)))
    data[250:, 0], data[250:, 3] = -20_000, 50
    track = WaveTrack(line, Binding(roles, tuple((column,) for column in range(len(roles)))), _RATE_HZ)
    for dtype in (np.int16, np.int32, np.float32):
        block = Block(track.end_ns, _RATE_HZ, channels, data.astype(dtype))
        track.write(block)
    locate_by_waves(line, {"S": block, "R": block})
    prepare_ramps()
