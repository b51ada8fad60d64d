"""Simulated wave records, taken through the trigger and the ring as the pipeline takes them."""

from dataclasses import replace

from rtlocator.location.waves.locate import burst_span_s
from rtlocator.model.roles import Binding, role_channel
from rtlocator.simulation.scenario import Scenario
from rtlocator.simulation.simulator import simulate
from rtlocator.watch.wave_track import WaveTrack

ROLES = ("va", "vb", "vc", "ia", "ib", "ic")
INCEPTION_S = 1e-3


def binding_of(roles=ROLES):
    return Binding(tuple(roles), tuple((column,) for column in range(len(roles))))


def wave_records(line, *faults, **changes):
    """4 ms at 2 MHz with a little noise. Faults begin at `INCEPTION_S` unless they start within the record."""
    faults = tuple(replace(f, inception_s=INCEPTION_S) if f.inception_s == 0.1 else f for f in faults)
    settings = {"rate_hz": 2e6, "duration_s": 4e-3, "noise_percent": 0.05, "adc_bits": 16, **changes}
    return simulate(line, Scenario(faults=faults, **settings))


def bursts_of(line, records, *, early=False):
    """What is cut from every terminal round the earliest trigger; nothing if none fires."""
    tracks = {name: WaveTrack(line, binding_of(), block.rate_hz) for name, block in records.items()}
    triggers = [time_ns for name, block in records.items() for time_ns in tracks[name].write(block)]
    if not triggers:
        return {}
    before_s, early_s, full_s = burst_span_s(line)
    span_ns = min(triggers) - round(before_s * 1e9), min(triggers) + round((early_s if early else full_s) * 1e9)
    return {name: track.cut(*span_ns) for name, track in tracks.items()}


def as_burst(block):
    return replace(block, channels=tuple(map(role_channel, ROLES)))


def only(block, columns):
    return replace(block, channels=block.channels[columns], data=block.data[:, columns])
