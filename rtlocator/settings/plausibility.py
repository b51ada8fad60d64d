"""Settings that are valid, but that no real line has. Each finding names the slip that would explain them."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from rtlocator.model.line import Line, Section
from rtlocator.model.report import Finding
from rtlocator.settings.quantities import KM_PER_MILE
from rtlocator.settings.tower_plausibility import doubtful_towers, towers_mislead

__all__ = ["doubtful_settings", "doubtful_towers", "towers_mislead"]

LIGHT_KM_PER_S = 299_792.458
MOST_FINDINGS = 5  # one slip is often repeated in every section of a feeder


class Build(NamedTuple):
    """What lines of one kind are like, from `from_kv` up, with a margin on either side."""

    from_kv: float
    l1_mh_per_km: tuple[float, float]
    most_r1_ohm_per_km: float
    c1_nf_per_km: tuple[float, float]


# Inductance is 0.2·ln(spacing / radius) mH/km, so every design falls in a narrow range: from compact bundles to a
# thin wire on wide crossarms. Corona sets the thinnest conductor at each voltage, and so the highest resistance.
BUILDS = {
    "overhead": (
        Build(300, (0.5, 1.5), 0.12, (7, 25)),
        Build(170, (0.6, 1.65), 0.25, (6, 20)),
        Build(52, (0.6, 1.7), 1.0, (6, 20)),
        Build(1, (0.45, 2.0), math.inf, (5, 30)),  # down to spacer cable
        Build(0, (0.15, 2.0), math.inf, (5, 1000)),  # down to twisted, insulated conductors
    ),
    "cable": (
        Build(52, (0.15, 1.1), 0.6, (40, 800)),  # down to a gas-insulated line
        Build(0, (0.15, 1.1), math.inf, (80, 2000)),
    ),
}
# Overhead, the earth return lies hundreds of metres down. A cable's Z0 can be almost anything, by its sheaths' bonding.
X0_OVER_X1 = (1.4, 9.0)
C0_OVER_C1 = (0.25, 1.05)
MOST_Z0M_OVER_Z0 = 0.9  # two circuits cannot be coupled more tightly than one is to itself
# Of the speed of light. In air, 1/√(LC) is within 3 % of it; the rest allows for a handbook's capacitance.
LC_SPEED = (0.75, 1.3)
SLOWEST_OVERHEAD_WAVE = 0.85  # sag and a length measured on the map take off a few percent


class Doubt(NamedTuple):
    quantity: str  # "impedance", "capacitance" or "speed"
    statement: str


def doubtful_settings(line: Line) -> tuple[Finding, ...]:
    """At most one finding for each of a section's impedances, capacitances and wave speed."""
    findings = []
    for section in line.sections:
        doubts = list(_doubts(line, section))
        for quantity in dict.fromkeys(doubt.quantity for doubt in doubts):
            statements = "; ".join(doubt.statement for doubt in doubts if doubt.quantity == quantity)
            message = f"Section {section.name}: {statements}. {_likely_slip(line, section, quantity)}"
            findings.append(Finding("implausible_settings", None, message))
        if len(findings) >= MOST_FINDINGS:
            break
    return tuple(findings[:MOST_FINDINGS])


def _doubts(line: Line, section: Section) -> Iterator[Doubt]:
    build = next(build for build in BUILDS[section.kind] if line.voltage_kv >= build.from_kv)
    such = f"{'an overhead line' if section.kind == 'overhead' else 'a cable'} of {line.voltage_kv:g} kV"
    impedance = list(_impedance_doubts(line, section, build, such))
    capacitance = list(_capacitance_doubts(section, build, such))
    if not (impedance or capacitance):
        impedance += _mismatch(line, section)
    yield from (Doubt("impedance", statement) for statement in impedance)
    yield from (Doubt("capacitance", statement) for statement in capacitance)
    if section.kind == "overhead" and section.wave_speed_km_per_s < SLOWEST_OVERHEAD_WAVE * LIGHT_KM_PER_S:
        speed = f"{section.wave_speed_km_per_s:.0f}"
        yield Doubt("speed", f"wave_speed_km_per_s is {speed}, where waves on {such} travel at about 296000")


def _impedance_doubts(line: Line, section: Section, build: Build, such: str) -> Iterator[str]:
    z1, z0, z0m = section.z1_ohm_per_km, section.z0_ohm_per_km, section.z0m_ohm_per_km
    low, high = (2e-3 * math.pi * line.frequency_hz * mh for mh in build.l1_mh_per_km)
    given = f"z1 is {z1.real:.3g} + j{z1.imag:.3g} ohm/km, at {math.degrees(cmath.phase(z1)):.0f} degrees"
    if not low <= z1.imag <= high:
        yield f"{given}, where {such} has X from {low:.2f} to {high:.2f}"
    elif z1.real > build.most_r1_ohm_per_km:
        yield f"{given}, where {such} has R below {build.most_r1_ohm_per_km:g}"
    if section.kind == "overhead" and line.voltage_kv >= 1 and not X0_OVER_X1[0] <= z0.imag / z1.imag <= X0_OVER_X1[1]:
        yield (
            f"z0 is {z0.real:.3g} + j{z0.imag:.3g} ohm/km, so X0 is {z0.imag / z1.imag:.2g} times X1, "
            f"where overhead it is {X0_OVER_X1[0]:g} to {X0_OVER_X1[1]:g} times"
        )
    if abs(z0m) > MOST_Z0M_OVER_Z0 * abs(z0):
        yield f"z0m is {abs(z0m / z0):.2g} times z0, where a parallel circuit gives at most {MOST_Z0M_OVER_Z0:g}"


def _capacitance_doubts(section: Section, build: Build, such: str) -> Iterator[str]:
    (low, high), c1, c0 = build.c1_nf_per_km, section.c1_nf_per_km, section.c0_nf_per_km
    if not low <= c1 <= high:
        yield f"c1 is {c1:.3g} nF/km, where {such} has {low:g} to {high:g}"
    elif section.kind == "overhead" and not C0_OVER_C1[0] <= c0 / c1 <= C0_OVER_C1[1]:
        yield f"c0 is {c0:.3g} nF/km and c1 {c1:.3g}, where overhead c0 is about 0.6 of c1"


def _mismatch(line: Line, section: Section) -> Iterator[str]:
    """Inductance and capacitance come from one geometry, so each checks the other."""
    if section.kind != "overhead" or section.capacitance_is_typical or line.voltage_kv < 1:
        return
    henry_per_km = section.z1_ohm_per_km.imag / (2 * math.pi * line.frequency_hz)
    speed = 1 / math.sqrt(henry_per_km * section.c1_nf_per_km * 1e-9) / LIGHT_KM_PER_S
    if not LC_SPEED[0] <= speed <= LC_SPEED[1]:
        yield (
            f"z1 has X = {section.z1_ohm_per_km.imag:.3g} ohm/km and c1 is {section.c1_nf_per_km:.3g} nF/km, "
            f"with which waves would travel at {speed:.2f} times the speed of light"
        )


def _likely_slip(line: Line, section: Section, quantity: str) -> str:
    """The first slip that, once undone, leaves nothing to doubt in this quantity."""
    for advice, undone in _slips(line, section, quantity):
        is_inductive = min(undone.z1_ohm_per_km.imag, undone.z0_ohm_per_km.imag) > 0
        if is_inductive and all(doubt.quantity != quantity for doubt in _doubts(line, undone)):
            return advice
    return "Check the values, their units, the section's length and kind, and voltage_kv."


def _slips(line: Line, section: Section, quantity: str) -> Iterator[tuple[str, Section]]:
    if quantity == "impedance":
        yield from _impedance_slips(line, section)
    elif quantity == "capacitance":
        yield from _capacitance_slips(line, section)
    else:
        in_km = replace(section, wave_speed_km_per_s=section.wave_speed_km_per_s * KM_PER_MILE)
        yield 'Is it in miles a second, or does the section need kind = "cable"?', in_km
    other = replace(section, kind="cable" if section.kind == "overhead" else "overhead")
    yield f'Does the section need kind = "{other.kind}"?', other


def _impedance_slips(line: Line, section: Section) -> Iterator[tuple[str, Section]]:
    z1, z0, length_km = section.z1_ohm_per_km, section.z0_ohm_per_km, section.length_km

    def having(new_z1: complex, new_z0: complex) -> Section:
        return replace(section, z1_ohm_per_km=new_z1, z0_ohm_per_km=new_z0)

    def polar(ohm_per_km: complex) -> complex:
        angle_deg = ohm_per_km.imag * length_km
        return cmath.rect(ohm_per_km.real, math.radians(angle_deg)) if angle_deg <= 90 else 0j

    def turned(ohm: complex) -> complex:
        return complex(ohm.imag, ohm.real)

    yield "Are z1 and z0 exchanged?", having(z0, z1)
    for advice, undo in (
        ("Are a magnitude and an angle typed as [R, X]? Write { magnitude = ..., angle_deg = ... }.", polar),
        ("Are R and X exchanged? The order is [R, X].", turned),
    ):
        yield from ((advice, having(*pair)) for pair in ((undo(z1), undo(z0)), (undo(z1), z0), (z1, undo(z0))))
    for advice, factor in (
        ("Are ohms per mile given as per km? Use z1_ohm_per_mi and z0_ohm_per_mi.", 1 / KM_PER_MILE),
        ("Are the whole section's ohms given as per km? Use z1_ohm and z0_ohm.", 1 / length_km),
        ("Are ohms per km given as the whole section's? Use z1_ohm_per_km and z0_ohm_per_km.", length_km),
    ):
        yield advice, having(z1 * factor, z0 * factor)
    # Any ratio may lie behind secondary ohms, so try the one that gives a usual reactance.
    usual_ohm_per_km = 2e-3 * math.pi * line.frequency_hz * (1.15 if section.kind == "overhead" else 0.45)
    factor = usual_ohm_per_km / z1.imag
    yield (
        "Are these a relay's secondary ohms? Use z1_secondary_ohm and z0_secondary_ohm, with ct_ratio and vt_ratio. "
        "If not, check the section's length and kind.",
        having(z1 * factor, z0 * factor),
    )


def _capacitance_slips(line: Line, section: Section) -> Iterator[tuple[str, Section]]:
    c1, c0 = section.c1_nf_per_km, section.c0_nf_per_km
    yield "Are c1 and c0 exchanged?", replace(section, c1_nf_per_km=c0, c0_nf_per_km=c1)
    for advice, factor in (
        ("Are these microfarads? Use c1_uf_per_km and c0_uf_per_km.", 1e3),
        ("Are these microsiemens? Use b1_us_per_km and b0_us_per_km.", 1e3 / (2 * math.pi * line.frequency_hz)),
        ("Is it the whole section's capacitance? Use c1_nf and c0_nf.", 1 / section.length_km),
    ):
        yield advice, replace(section, c1_nf_per_km=c1 * factor, c0_nf_per_km=c0 * factor)
