"""What happens on a simulated line, and how it is recorded. Times are true seconds after `Scenario.start_ns`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.line import Source

DEFAULT_START_NS = 1_767_225_600_000_000_000  # 2026-01-01T00:00:00Z
FALLING_S = 0.1  # a broken conductor's time to the ground: far shorter than in life, to keep records short


@dataclass(frozen=True)
class Arc:
    """Hochrainer's arc: dg/dt = (G - g) / time constant, with G = |i| / ((gradient + resistance |i|) length)."""

    length_m: float
    gradient_v_per_m: float
    resistance_ohm_per_m: float
    time_constant_s: float


HIGH_IMPEDANCE_ARC = Arc(0.15, 1500.0, 1000.0, 25e-6)  # Bernadić and Leonowicz, section 5.1
POWER_ARC = Arc(3.5, 1300.0, 0.002, 100e-6)  # a flashover across a 400 kV insulator string


@dataclass(frozen=True, kw_only=True)
class Fault:
    """A branch between the phases of AB, BC or CA; for every other type, a branch from each phase to earth."""

    fault_type: str = "AG"
    distance_km: float | None = None  # from the line's first node
    section: str | None = None  # needed only where the line branches
    behind: str | None = None  # in place of a distance: on this node's bus, outside the line
    on_parallel: bool = False  # on the other circuit of a double-circuit line
    to_parallel_phase: str | None = None  # AG, BG or CG strikes this phase of the other circuit in place of the earth
    resistance_ohm: float = 0.0  # of each branch
    inception_s: float = 0.1
    end_s: float | None = None  # it goes out by itself at the next current zero
    transient: bool = False  # it goes out once the breakers have de-energized it
    arc: Arc | None = None  # in series with the resistance
    rise_s: float = 0.0  # time constant with which the conductance grows: a slow front
    growth_s: float = 0.0  # the resistance falls for this long, by a like factor each moment, as through a tree
    initial_ohm: float = 20_000.0  # from which it falls


@dataclass(frozen=True, kw_only=True)
class BrokenConductor:
    """It parts at its next current zero. Protection sees nothing until it touches the ground."""

    distance_km: float
    section: str | None = None
    phase: str = "A"
    time_s: float = 0.1
    fallen: Literal["near", "far"] | None = None  # which piece falls, seen from the first node; None: both hang
    falling_s: float = FALLING_S
    resistance_ohm: float = 50.0  # where it lies


@dataclass(frozen=True, kw_only=True)
class Surge:
    """Lightning that strikes a conductor and does not flash over."""

    distance_km: float
    section: str | None = None
    phase: str = "A"
    time_s: float = 0.1
    peak_a: float = 2000.0
    front_s: float = 1.2e-6
    half_value_s: float = 50e-6


@dataclass(frozen=True)
class Opening:
    """Poles of a node's breaker part at `open_s`, and each interrupts at its next current zero."""

    node: str
    open_s: float | None  # None: open from the start, so that `reclose_s` energizes the line
    reclose_s: float | None = None
    poles: str = "ABC"


@dataclass(frozen=True)
class LoadStep:
    """More load on a node's bus."""

    node: str
    power_mw: float
    time_s: float = 0.1
    ramp_s: float = 0.0  # it comes on smoothly over this time


@dataclass(frozen=True)
class TapChange:
    """A node's source voltage steps."""

    node: str
    percent: float = 1.25
    time_s: float = 0.1


@dataclass(frozen=True)
class Converter:
    """A wind or solar plant behind an earthed transformer, in place of a node's source.

    It feeds a limited positive-sequence current, reactive first in a sag, and hardly any negative sequence.
    """

    rating_mva: float
    power_pu: float = 0.8
    current_limit_pu: float = 1.1
    reactive_gain: float = 2.0  # current per unit of sag, as grid codes ask


@dataclass(frozen=True)
class CapacitorProtection:
    """Of every series capacitor on the line, each phase by itself."""

    varistor_a: float = 2500.0  # the RMS line current from which the varistor conducts
    gap_mj: float | None = None  # the varistor's energy at which the gap fires and bypasses the capacitor


@dataclass(frozen=True)
class ClockStep:
    """From `time_s` on, a terminal's clock reads `step_s` more. Stamps that it skips are NaN."""

    step_s: float
    time_s: float = 0.1


@dataclass(frozen=True)
class Swing:
    """A node's source falls back by up to `angle_deg`, and returns, `frequency_hz` times a second."""

    node: str
    angle_deg: float = 90.0
    frequency_hz: float = 1.0
    start_s: float = 0.1


@dataclass(frozen=True)
class Inrush:
    """An unloaded, earthed transformer is switched onto a node's bus."""

    node: str
    rating_mva: float
    time_s: float = 0.1
    residual_flux: tuple[float, float, float] = (0.6, -0.3, -0.3)  # per unit of the rated peak


@dataclass(frozen=True)
class CurrentTransformer:
    """A CT with a resistive burden."""

    knee_a: float  # the symmetrical primary RMS current that just saturates it
    remanence: float = 0.0  # per unit of the knee's flux


@dataclass(frozen=True, eq=False)
class Stretch:
    """A run of like towers. Rows and columns are the phases A, B and C, and then those of a parallel circuit."""

    length_km: float
    series_ohm_per_km: Complexes  # at the line's nominal frequency
    shunt_nf_per_km: Floats  # Maxwell's matrix, which is negative off its diagonal


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The first source's phase A is a cosine that peaks at time zero. Mappings are keyed by node."""

    faults: tuple[Fault, ...] = ()
    breaks: tuple[BrokenConductor, ...] = ()
    surges: tuple[Surge, ...] = ()
    tap_changes: tuple[TapChange, ...] = ()
    load_steps: tuple[LoadStep, ...] = ()
    inrushes: tuple[Inrush, ...] = ()
    swing: Swing | None = None

    # Protection
    clearing_cycles: float | None = 4.0  # from inception until contacts part; None: the fault stays
    dead_time_s: float | None = None  # reclose once, and trip again if the fault is still there
    reclosing_from: str | None = None  # this end recloses first, and the others follow if it holds
    closing_from: str | None = None  # the line is dead until this end closes onto the fault, at its inception
    single_pole: bool = False  # a fault on one phase trips only that pole, the first time
    open_ends: tuple[str, ...] = ()  # their breakers stay open
    openings: tuple[Opening, ...] | None = None  # the line's breakers, in place of the settings above

    # The network
    stretches: Mapping[str, tuple[Stretch, ...]] = field(default_factory=dict)  # by section, from its start, as built
    sources: Mapping[str, Source | None] = field(default_factory=dict)  # over the line's; None: no source there
    load_angle_deg: float = 10.0  # by which the other sources lag the first
    loads_mw: Mapping[str, float] = field(default_factory=dict)  # by default, 100 A at each end without a source
    converters: Mapping[str, Converter] = field(default_factory=dict)
    earthing: Literal["solid", "isolated", "tuned"] = "solid"  # tuned: a Petersen coil at the first source
    capacitor_protection: CapacitorProtection | None = CapacitorProtection()
    bus_capacitance_nf: float = 5.0  # of each phase; with an unearthed neutral, it stands for the rest of the network
    frequency_hz: float | None = None  # by default, the line's
    harmonics: Mapping[int, float] = field(default_factory=dict)  # order: share of the sources' fundamental

    # The recorders
    start_ns: int = DEFAULT_START_NS
    duration_s: float = 0.3
    rate_hz: float | Mapping[str, float] = 4000.0
    clock_error_s: Mapping[str, float] = field(default_factory=dict)  # how much more than true time a clock reads
    clock_steps: Mapping[str, ClockStep] = field(default_factory=dict)
    locked: bool | Mapping[str, bool | None] | None = None
    bus_side_vts: bool = False
    gains: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # {"S": {"IA": 1.01, "VB": 0}}
    drifts_per_s: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # of those gains, as a share
    clipping_pu: Mapping[str, float] = field(default_factory=dict)  # the voltage inputs' range, of the rated peak
    cts: Mapping[str, CurrentTransformer] = field(default_factory=dict)
    cvt_time_constant_s: Mapping[str, float] = field(default_factory=dict)  # of the subsidence transient
    noise_percent: float = 0.0  # RMS, of the rated phase voltage and of 1000 A
    adc_bits: int | None = None  # integer samples with a scale, in place of float32
    seed: int = 0

    def rate_hz_at(self, terminal: str) -> float:
        return float(self.rate_hz[terminal] if isinstance(self.rate_hz, Mapping) else self.rate_hz)

    def locked_at(self, terminal: str) -> bool | None:
        return self.locked.get(terminal) if isinstance(self.locked, Mapping) else self.locked
