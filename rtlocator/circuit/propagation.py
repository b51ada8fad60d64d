"""The equations of a uniform line. Sequences lie on the last axis: zero, positive, negative."""

from typing import NamedTuple

import numpy as np

from rtlocator.model.arrays import Complexes, Floats


class TwoPort(NamedTuple):
    """A length of line: V' = A·V − B·I and I' = A·I − C·V."""

    a: Complexes
    b_ohm: Complexes
    c_s: Complexes

    def carry(self, voltage: Complexes, current: Complexes) -> tuple[Complexes, Complexes]:
        """The voltage and the onward current at the other end."""
        return self.a * voltage - self.b_ohm * current, self.a * current - self.c_s * voltage


def wave_constants(series_ohm_per_km: Complexes, shunt_s_per_km: Complexes) -> tuple[Complexes, Complexes]:
    """The propagation constant per km and the characteristic impedance."""
    propagation = 1j * np.sqrt(-series_ohm_per_km * shunt_s_per_km)  # keeps a lossless line off the root's cut
    return propagation, series_ohm_per_km / propagation


def two_port(series_ohm_per_km: Complexes, shunt_s_per_km: Complexes, length_km: float | Floats) -> TwoPort:
    """The three broadcast against each other."""
    propagation, surge_ohm = wave_constants(series_ohm_per_km, shunt_s_per_km)
    angle = propagation * length_km
    sinh = np.sinh(angle)
    return TwoPort(np.cosh(angle), surge_ohm * sinh, sinh / surge_ohm)
