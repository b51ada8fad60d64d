"""A line's starting element, set from its streams' layouts and from what its triggers have learned."""

import math
from collections.abc import Sequence

import numpy as np

from rtlocator.dsp import starter
from rtlocator.dsp.onset import FREQUENCY_RANGE
from rtlocator.model.line import Line
from rtlocator.model.sample_places import SamplePlaces
from rtlocator.watch.power_track import FAINTEST_FAULT_OHM, PowerTrack

LIMIT_SHARE = 0.8  # of the trigger's thresholds: it starts first, and still seldom on noise
LIMIT_GROWTH = 2.0  # at each setting, so that a restless moment does not leave it deaf
POWER_FLOOR_SHARE = 0.2  # of the faintest fault's power: above the error of a charging current's real part


class Starter:
    def __init__(self, line: Line, end_count: int) -> None:
        self.ends = np.zeros(end_count, starter.END_STATE)
        self.ends["floor_w"] = POWER_FLOOR_SHARE * line.phase_voltage_v**2 / FAINTEST_FAULT_OHM
        self._layouts: list[tuple[SamplePlaces, object] | None] = [None] * end_count

    def set(self, streams: Sequence[tuple[SamplePlaces, PowerTrack]], is_quiet: bool) -> bool:
        """Call it whenever all that it has glanced at has been fed to the watch. False if it cannot read a stream."""
        for index, (places, track) in enumerate(streams):
            if track.phase_columns is None:
                return False
            if self._layouts[index] != (places, track.phase_columns):
                if not self._lay_out(index, places, track):
                    return False
            elif is_quiet:
                starter.follow_trigger(self.ends, index, track.trigger, LIMIT_SHARE, LIMIT_GROWTH)
        starter.forget_held(self.ends)
        return True

    def reset(self) -> None:
        """Payloads are going past it unseen."""
        self._layouts = [None] * len(self.ends)

    def _lay_out(self, index: int, places: SamplePlaces, track: PowerTrack) -> bool:
        assert track.phase_columns is not None
        period, number = track.trigger["period"][0], np.dtype(places.number_type)
        longest_period = track.trigger["nominal_period"][0] * (1 + FREQUENCY_RANGE) + 2  # and the samples either side
        if longest_period > starter.RECENT_SAMPLES or len(places.instants_at) > starter.MOST_INSTANTS:
            return False
        if max(column for column, _ in track.phase_columns) >= len(places.channels_at):
            return False
        last_size = number.itemsize * (2 if track.holds_phasors else 1)
        if max(places.instants_at) + max(places.channels_at) + last_size > places.frame_size:
            return False  # the places are another stream's, and the glance checks no bounds
        values = {
            "head_size": places.head_size,
            "tail_size": places.tail_size,
            "frame_size": places.frame_size,
            "instant_count": len(places.instants_at),
            "instants_at": (places.instants_at + (0,) * starter.MOST_INSTANTS)[: starter.MOST_INSTANTS],
            "columns_at": [places.channels_at[column] for column, _ in track.phase_columns],
            "gains": [places.per_count[column] * gain for column, gain in track.phase_columns],
            "number_size": number.itemsize,
            "is_float": number.kind == "f",
            "is_big_endian": places.number_type[0] == ">",
            "is_phasor": track.holds_phasors,
            "is_polar": places.is_polar,
            "is_c37118": places.is_c37118,
            "period": period,
            "recent_mask": (1 << math.ceil(math.log2(longest_period))) - 1,
            "limits": LIMIT_SHARE * track.trigger["floor"][0],
            "seen": 0,
            "disturbed_for": 0,
            "turn": 1,
            "learns_load": True,
        }
        for name, value in values.items():
            self.ends[name][index] = value
        self._layouts[index] = places, track.phase_columns
        return True
