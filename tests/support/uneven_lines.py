"""Ordinary lines as they are built: untransposed, on towers that change along the route, with even settings."""

from dataclasses import dataclass, replace

import numpy as np

from rtlocator.model.line import Line, Section, Source
from rtlocator.simulation.scenario import Stretch
from support.hard_events import CHANNELS, _earth_fault_type, _end, _event, _fault, _scenario
from support.lines import make_line

MU0_H_PER_M, EPSILON0_NF_PER_KM = 4e-7 * np.pi, 8.8541878
RATIO_ERRORS = np.repeat([0.002, 0.004], 3)  # standard errors, as are the two below
Z1_ERROR, Z0_ERROR = 0.01, 0.05
OTHER_TYPES = ("AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")


@dataclass(frozen=True)
class Conductor:
    ohm_per_km: float
    radius_m: float
    gmr_m: float


CONDUCTORS = {
    115.0: (Conductor(0.19, 0.0092, 0.0074), Conductor(0.135, 0.0109, 0.0088), Conductor(0.08, 0.0141, 0.0114)),
    230.0: (Conductor(0.08, 0.0141, 0.0114), Conductor(0.068, 0.0152, 0.0123), Conductor(0.052, 0.0176, 0.0142)),
}
EARTH_WIRES = (Conductor(4.0, 0.0046, 0.0005), Conductor(1.5, 0.0049, 0.0006), Conductor(0.5, 0.007, 0.0045))
SPACINGS_M = {115.0: (3.0, 4.6), 230.0: (5.5, 8.0)}
# (across, up) of the three places, in phase spacings
SHAPES = {
    "flat": ((-1, 0), (0, 0), (1, 0)),
    "triangular": ((-0.6, 0), (0.6, 0.45), (-0.5, 0.9)),
    "vertical": ((0.55, 0), (0.65, 0.9), (0.55, 1.8)),
}


@dataclass(frozen=True)
class CrossSection:
    """Phases A, B and C, and then the earth wires."""

    places_m: np.ndarray  # [wire, (across, mean height)]
    conductors: tuple[Conductor, ...]
    soil_ohm_m: float

    def stretch(self, length_km, frequency_hz, conductor_km_per_km=1.0):
        """Currents return through the earth by the leading terms of Carson's series; charges have images in it."""
        x, height = self.places_m.T
        ohm, radius, gmr = np.array([(c.ohm_per_km, c.radius_m, c.gmr_m) for c in self.conductors]).T
        across, heights = np.subtract.outer(x, x), np.add.outer(height, height)
        apart = np.hypot(across, np.subtract.outer(height, height))
        depth_m = 658.9 * np.sqrt(self.soil_ohm_m / frequency_hz)
        linkage = np.log(depth_m / (apart + np.diag(gmr))) - 0.25j * np.pi
        series = np.diag(ohm) + 1e3j * frequency_hz * MU0_H_PER_M * linkage
        potentials = np.log(np.hypot(across, heights) / (apart + np.diag(radius)))
        # Earth wires have no voltage, so the phases' corner of each inverse is all that counts.
        series = np.linalg.inv(np.linalg.inv(series)[:3, :3])
        shunt = 2 * np.pi * EPSILON0_NF_PER_KM * np.linalg.inv(potentials)[:3, :3]
        return Stretch(length_km, series * conductor_km_per_km, shunt * conductor_km_per_km)


def cross_section(rng, voltage_kv, conductor):
    spacing_m = rng.uniform(*SPACINGS_M[voltage_kv])
    phases = rng.permutation(SHAPES[rng.choice(list(SHAPES))])
    top = phases[:, 1].max() + rng.uniform(0.7, 1.1)
    earth_wires = [(0, top)] if rng.random() < 0.5 else [(-0.6, top), (0.6, top)]
    places_m = spacing_m * np.vstack([phases, earth_wires]) + (0, spacing_m + rng.uniform(6, 10))
    conductors = (conductor,) * 3 + (EARTH_WIRES[rng.integers(len(EARTH_WIRES))],) * len(earth_wires)
    return CrossSection(places_m, conductors, _log_uniform(rng, 30, 1000))


def transposed_mean(stretches):
    """The section S-R that the settings of a careful engineer would hold."""
    lengths_km = [stretch.length_km for stretch in stretches]
    z0, z1 = _zero_and_positive(np.average([s.series_ohm_per_km for s in stretches], 0, lengths_km))
    c0, c1 = _zero_and_positive(np.average([s.shunt_nf_per_km for s in stretches], 0, lengths_km))
    return Section("S", "R", sum(lengths_km), z1, z0, c1, c0, 294_000.0)


def _zero_and_positive(matrix):
    zero = matrix.sum().item() / 3
    return zero, (matrix.trace().item() - zero) / 2


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@dataclass(frozen=True)
class UnevenLine:
    """One line and all that lasts from one of its events to the next."""

    line: Line  # the settings, which know no source
    stretches: tuple[Stretch, ...]
    sources: dict
    gains: dict  # {terminal: the ratios of CHANNELS}

    def fault_on_line(self, rng, **changes):
        """`changes` are those of the `Scenario`."""
        return self.event(rng, self._fault(rng), **changes)

    def fault_on_bus(self, rng, **changes):
        return self.event(rng, self._fault(rng, behind=_end(rng), distance_km=None, section=None), **changes)

    def event(self, rng, *faults, **changes):
        """The grid behind each end differs from day to day, and the ratios a little with burden and current."""
        sources = {node: _weakened(source, rng.uniform(0.85, 1.2)) for node, source in self.sources.items()}
        gains = {name: own + rng.normal(0, 0.2 * RATIO_ERRORS) for name, own in self.gains.items()}
        # The angle that drives a load of up to 600 A
        loop_ohm = abs(self.line.series_ohm + sum(source.z1_ohm for source in sources.values()))
        load_rad = rng.choice([-1, 1]) * rng.uniform(50, 600) * loop_ohm / self.line.phase_voltage_v
        own = {
            "stretches": {"S-R": self.stretches},
            "sources": sources,
            "gains": {name: dict(zip(CHANNELS, own, strict=True)) for name, own in gains.items()},
            "load_angle_deg": float(np.degrees(load_rad).clip(-25, 25)),
            "clock_error_s": {name: rng.uniform(-0.01, 0.01) for name in self.line.terminals},
        }
        return _event(self.line, _scenario(rng, self.line, *faults, **own | changes))

    def _fault(self, rng, **changes):
        if rng.random() < 0.7:
            return _fault(rng, self.line, 40, fault_type=_earth_fault_type(rng), **changes)
        return _fault(rng, self.line, 10, fault_type=str(rng.choice(OTHER_TYPES)), **changes)


def _weakened(source, factor):
    return Source(source.z1_ohm * factor, source.z0_ohm * factor)


def _source(rng, line):
    z1_ohm = line.phase_voltage_v / _log_uniform(rng, 2e3, 30e3) * np.exp(1j * np.radians(rng.uniform(78, 87)))
    return Source(complex(z1_ohm), complex(z1_ohm * rng.uniform(0.7, 2.2) * np.exp(-0.08j * rng.random())))


def _off_by(rng, error):
    """A factor whose size has this standard error, and whose angle has half as much."""
    return complex(1 + rng.normal(0, error), rng.normal(0, error / 2))


def uneven_line(rng):
    voltage_kv, frequency_hz = float(rng.choice(list(CONDUCTORS))), float(rng.choice([50, 60]))
    conductor = CONDUCTORS[voltage_kv][rng.integers(3)]
    shares = rng.uniform(1, 4, rng.integers(1, 5))
    stretches = tuple(
        cross_section(rng, voltage_kv, conductor).stretch(float(km), frequency_hz, rng.uniform(1, 1.04))
        for km in rng.uniform(15, 120) * shares / shares.sum()
    )
    mean = transposed_mean(stretches)
    z1, z0 = mean.z1_ohm_per_km * _off_by(rng, Z1_ERROR), mean.z0_ohm_per_km * _off_by(rng, Z0_ERROR)
    line = make_line([replace(mean, z1_ohm_per_km=z1, z0_ohm_per_km=z0)], "SR", voltage_kv, frequency_hz)
    sources = {name: _source(rng, line) for name in line.terminals}
    return UnevenLine(line, stretches, sources, {name: rng.normal(1, RATIO_ERRORS) for name in line.terminals})


def uneven(rng):
    """The family: each fault is on a line of its own."""
    return uneven_line(rng).fault_on_line(rng)
