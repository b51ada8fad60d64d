"""One fault window under one supposed setup of the line, with the fits that several explanations share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rtlocator.circuit.circuit import Circuit, circuit_of
from rtlocator.circuit.multiport import Multiport
from rtlocator.decision.one_end.course import Course
from rtlocator.decision.one_end.lone_end import LoneEnd
from rtlocator.decision.wiring.options import Wiring, rewired
from rtlocator.location.line_fit.alignment import align, on_the_line
from rtlocator.location.line_fit.fit import Fit, fit_defects
from rtlocator.location.line_fit.given import Given, given_of
from rtlocator.location.line_fit.search import free_fits, healthy_angles_rad
from rtlocator.location.line_fit.signs import SIGNIFICANT, looks_ahead
from rtlocator.location.result import Cause, Location
from rtlocator.measure.differential import excess_a
from rtlocator.measure.evidence import Evidence, FaultWindow
from rtlocator.model.arrays import Array, Floats, or_zero
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line, Place, SeriesElement, Source
from rtlocator.model.measurements import CURRENT, DURING, VOLTAGE, LastingErrors, Measurements
from rtlocator.model.phasors import NEGATIVE, ZERO, to_sequences
from rtlocator.model.report import Finding

DISPLACED_PU = 0.3  # a healthy network's neutral stays well below this
DISPLACED_UNBALANCE = 0.1  # of that; an earth fault that draws real current makes more negative sequence
ESTIMATE_DOUBT = 0.6  # of a mistake in the settings, as one linear step estimates it
SAME_FAULT_NS = 5 * NS_PER_S  # back-up protection clears a fault sooner
UNEARTHED_SHARE = 0.05  # of the change in voltage: a smaller residual voltage drives no earth current worth counting


@dataclass(frozen=True)
class History:
    """What is known of a line beside its settings."""

    sources: Mapping[str, Source] = field(default_factory=dict)  # configured or measured
    wirings: Mapping[str, Wiring] = field(default_factory=dict)  # the mistakes that its load last proved
    wired_ns: int = 0  # when it did
    secondary_ns: int | None = None  # when its load last read as secondary amperes
    doubts: tuple[Finding, ...] = ()  # of the settings themselves
    line_differs: bool = False  # its last fault pointed to a tap, an element or a Z1 that the settings lack
    lasting_errors: LastingErrors | None = None  # as learnt with every terminal measured


@dataclass(frozen=True)
class Setup:
    """How the line and its instruments may differ from the settings. The default is not at all."""

    cost: float = 0.0
    wirings: tuple[Wiring, ...] = ()  # by end
    is_rewired: bool = False  # the wirings are only supposed, and the load does not say which end is wrong
    unlisted_tap: Place | None = None
    unlisted_element: SeriesElement | None = None
    impedance_factor: float = 1.0  # on every section's series impedances
    standing: bool = False  # the fault was there before the event
    unlearnt: bool = False  # without the lasting errors that earlier events taught
    needs_a_fault: bool = False  # nothing else speaks for it, and it could explain away what is no harmless event
    findings: tuple[Finding, ...] = ()

    @property
    def changes_the_line(self) -> bool:
        return bool(self.unlisted_tap or self.unlisted_element or self.impedance_factor != 1)


@dataclass(frozen=True)
class Case:
    evidence: Evidence
    window: FaultWindow
    history: History
    setup: Setup = Setup()

    @property
    def line(self) -> Line:
        return self.evidence.line

    @property
    def terminals(self) -> tuple[str, ...]:
        return self.window.measurements.terminals

    @cached_property
    def circuit(self) -> Circuit:
        line = self.line
        if self.setup.unlisted_element:
            line = replace(line, series_elements=(*line.series_elements, self.setup.unlisted_element))
        if (factor := self.setup.impedance_factor) != 1:
            doubt_percent = 100 * ESTIMATE_DOUBT * abs(1 - 1 / factor)
            z1, z0 = (
                math.hypot(own, doubt_percent) for own in (line.tolerances.z1_percent, line.tolerances.z0_percent)
            )
            line = replace(line, tolerances=replace(line.tolerances, z1_percent=z1, z0_percent=z0))
        circuit = circuit_of(line, self.window.signals.frequency_hz, self.setup.unlisted_tap)
        if factor != 1:
            scaled = (replace(one, series_ohm_per_km=factor * one.series_ohm_per_km) for one in circuit.branches)
            circuit = replace(circuit, branches=tuple(scaled))
        return circuit

    @cached_property
    def given(self) -> Given:
        """What a fault on the line is fitted to."""
        return given_of(self.circuit, self.measurements, self.history.sources)

    @property
    def network(self) -> Multiport:
        return self.given.network

    @cached_property
    def lone(self) -> LoneEnd | None:
        """The only end that was recorded, if it has three currents."""
        end = self.corrected.end(self.terminals[0]) if len(self.terminals) == 1 else None
        return LoneEnd(self.given, end, Course(self.evidence, self.window)) if end else None

    @cached_property
    def corrected(self) -> Measurements:
        measurements = _with_third_current(rewired(self.window.measurements, self.setup.wirings))
        lasting_errors = self.history.lasting_errors if self.is_as_set and not self.setup.unlearnt else None
        return replace(measurements, standing=self.setup.standing, lasting_errors=lasting_errors)

    @property
    def is_as_set(self) -> bool:
        """Whether every terminal is measured in full, and nothing is supposed to differ from the settings."""
        setup, is_whole = self.setup, self.terminals == tuple(self.line.terminals) and len(self.terminals) > 1
        differs = setup.changes_the_line or any(wiring != Wiring() for wiring in setup.wirings)
        return is_whole and not (differs or self.window.measurements.positive_only)

    @cached_property
    def measurements(self) -> Measurements:
        """What every end can be compared by."""
        corrected = self.corrected
        if len(self.terminals) == 1:
            return corrected
        return on_the_line(self.line, corrected.in_positive_sequence() if corrected.positive_only else corrected)

    @cached_property
    def calibrated(self) -> Given:
        """A growing fault has no load before it, but the same instruments measured it when it was fainter."""
        if self.window.earlier is None or self.corrected.positive_only or len(self.terminals) == 1:
            return self.given
        earlier, now = rewired(self.window.earlier, self.setup.wirings), self.corrected
        values, errors = (
            np.stack([earlier.values[DURING], now.values[DURING]]),
            np.stack([earlier.errors[DURING], now.errors[DURING]]),
        )
        both = on_the_line(self.line, replace(now, values=values, errors=errors, standing=True))
        return given_of(self.circuit, both, self.history.sources)

    @cached_property
    def unmeasured(self) -> Array:
        """[end, voltage or current, phase], in the window."""
        return np.isnan(self.corrected.values[DURING])

    @cached_property
    def ahead(self) -> list[bool | None]:
        """By end: whether it sees the disturbance towards the line."""
        return [looks_ahead(self.measurements, end) for end in range(len(self.terminals))]

    @cached_property
    def neutral_is_displaced(self) -> bool:
        """An earth fault, here or elsewhere, where the neutral is isolated or tuned: it moves little else."""
        sequences_v = or_zero(np.abs(to_sequences(self.corrected.values[DURING, :, VOLTAGE])))
        zero_v, negative_v = sequences_v[:, ZERO].max(), sequences_v[:, NEGATIVE].max()
        return bool(zero_v > DISPLACED_PU * self.line.phase_voltage_v and negative_v < DISPLACED_UNBALANCE * zero_v)

    @cached_property
    def angles_rad(self) -> Floats | None:
        return healthy_angles_rad(self.network, self.measurements)

    @cached_property
    def healthy(self) -> Fit:
        return self.fit_healthy(self.measurements)

    @cached_property
    def free(self) -> list[Fit]:
        """A fault of any kind on each branch, the best first. Empty where no current could be significant."""
        if len(self.terminals) == 1:  # from one end, such a fault has no place
            return []
        may_hold_one = self.has_excess or self.network.taps or self.neutral_is_displaced
        if not may_hold_one and self.healthy.squares[0] < SIGNIFICANT**2:
            return []
        return free_fits(self.given, self.angles_rad)

    @property
    def first_fit(self) -> Fit:
        """Of a fault of any kind, or else of none."""
        return self.free[0] if self.free else self.healthy

    def fit_healthy(self, measurements: Measurements) -> Fit:
        angles_rad = (
            align(self.network, measurements, DURING).angles_rad if self.angles_rad is None else self.angles_rad
        )
        return fit_defects(given_of(self.circuit, measurements, self.history.sources, faulted=False), [], angles_rad)

    @cached_property
    def has_excess(self) -> bool:
        """Whether a differential relay would see a fault, whatever the errors of the window."""
        angles_rad = self.healthy.angles_rad if self.angles_rad is None else self.angles_rad
        return bool((excess_a(self.line, *self.corrected.turned(angles_rad).values) > 0).any())


@dataclass(frozen=True)
class Explanation:
    location: Location
    cost: float
    case: Case
    fit: Fit | None = None

    @property
    def cause(self) -> Cause:
        return self.location.cause


def _with_third_current(measurements: Measurements) -> Measurements:
    """At a lone recorder, two currents give the third where the voltages show that none flows to earth."""
    absent = np.isnan(measurements.values[DURING, 0, CURRENT])
    if len(measurements.terminals) > 1 or absent.sum() != 1 or measurements.delta_connected[0]:
        return measurements
    values = measurements.values.copy()
    currents, (before_v, voltages) = values[:, 0, CURRENT], values[:, 0, VOLTAGE]
    if abs(voltages.sum()) < UNEARTHED_SHARE * np.abs(voltages - before_v).max():
        currents[:, absent] = -currents[:, ~absent].sum(axis=1, keepdims=True)
    return replace(measurements, values=values)
