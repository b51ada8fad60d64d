"""A verdict from phasors, with the evidence behind it."""

from dataclasses import dataclass

from rtlocator.analysis.wiring_options import Wiring
from rtlocator.decision.scene import Window
from rtlocator.decision.stretch import Stretch
from rtlocator.location.multi_end.fit import Fit
from rtlocator.location.multi_end.measurements import Measurements
from rtlocator.location.result import Location
from rtlocator.model.report import Finding


@dataclass(frozen=True)
class PhasorDecision:
    location: Location
    stretch: Stretch
    window: Window
    measurements: Measurements  # rewired, and turned onto the first end
    wirings: tuple[Wiring, ...]
    aligned: bool = False  # the scene's delays are the clocks' true differences
    fit: Fit | None = None
    findings: tuple[Finding, ...] = ()
    window_type: str | None = None  # an evolving fault's type within the window
