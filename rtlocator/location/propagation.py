"""The distributed-parameter line at power frequency. Sequences lie on the last axis: zero, positive, negative."""

import math
from functools import lru_cache

import numpy as np

from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.line import Section


@lru_cache(maxsize=4096)
def line_constants(section: Section, frequency_hz: float) -> tuple[Complexes, Complexes]:
    """The propagation constant per km and the characteristic impedance, by sequence."""
    series = np.array([section.z0_ohm_per_km, section.z1_ohm_per_km, section.z1_ohm_per_km])
    nanofarads = np.array([section.c0_nf_per_km, section.c1_nf_per_km, section.c1_nf_per_km])
    shunt = 2j * math.pi * frequency_hz * 1e-9 * np.maximum(nanofarads, 1e-6)
    propagation = np.sqrt(series * shunt)
    return propagation, series / propagation


def carry(
    section: Section, frequency_hz: float, voltage: Complexes, current: Complexes, length_km: float | Floats
) -> tuple[Complexes, Complexes]:
    """Voltage and onward current `length_km` farther along a healthy section. Lengths broadcast on the leading axes."""
    propagation, impedance = line_constants(section, frequency_hz)
    angle = np.multiply.outer(length_km, propagation)
    cosh, sinh = np.cosh(angle), np.sinh(angle)
    return voltage * cosh - impedance * current * sinh, current * cosh - voltage / impedance * sinh


def input_admittance(section: Section, frequency_hz: float, far_s: Complexes, length_km: float | Floats) -> Complexes:
    """The admittance seen into `length_km` of a section that ends in `far_s`."""
    voltage, current = carry(section, frequency_hz, np.ones(3, complex), -far_s, length_km)
    return -current / voltage
