"""How far the instruments' transients may have moved a place that was found in the first cycles.

The line's aerial equations hold at every instant, so each part of a window must point to the same place. They
do not while a capacitive VT still remembers the voltage from before, or once a CT saturates.
"""

import numpy as np

from rtlocator.analysis.wiring_options import Wiring
from rtlocator.decision.scene import Scene, Window
from rtlocator.decision.signals import PARALLEL
from rtlocator.location.multi_end.fit import Fit
from rtlocator.location.multi_end.network import Network
from rtlocator.location.multi_end.short_window import ERROR_PER_STRAY, stray_share
from rtlocator.model.arrays import Complexes
from rtlocator.model.phasors import POSITIVE, to_sequences

PART_SHARE = 0.7  # of the window; a shorter part would pass the line's ringing
STEADY_ERROR_PER_STRAY = 1.5  # in a longer window the transients have partly died away


def transient_doubt_km(scene: Scene, network: Network, window: Window, wirings: tuple[Wiring, ...], fit: Fit) -> float:
    """The scene must be aligned. Zero where too little is measured to tell."""
    part_s = PART_SHARE * (window.end_s - window.start_s)
    parts = Window(window.start_s, window.start_s + part_s), Window(window.end_s - part_s, window.end_s)
    lost = np.array([network.unbalance @ _changes(scene, part, wirings) for part in parts])
    aerial = to_sequences(lost.reshape(len(parts), -1, 3))[..., POSITIVE:]
    sharing = network.at(fit.section, np.array([fit.offset_km]))[0][0, :, POSITIVE]
    fault_a = float(np.linalg.norm(to_sequences(fit.fault_current)[POSITIVE:]))
    factor = ERROR_PER_STRAY if scene.is_short(window) else STEADY_ERROR_PER_STRAY
    return factor * float(np.nan_to_num(stray_share(aerial, sharing, fault_a))) * scene.line.length_km


def _changes(scene: Scene, part: Window, wirings: tuple[Wiring, ...]) -> Complexes:
    changes = (scene.read(name, part).phasors - np.nan_to_num(scene.before(name)) for name in scene.terminals)
    return np.ravel(
        [wiring.correct(own[:PARALLEL].reshape(2, 3)) for wiring, own in zip(wirings, changes, strict=True)]
    )
