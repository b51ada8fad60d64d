"""Many data frames of one PMU at a time, where they differ in nothing but their time and their measurements."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtlocator.formats.c37118.config import FLOAT_PHASORS, POLAR, Configuration
from rtlocator.formats.c37118.data import blank_bad, read_phasors
from rtlocator.formats.c37118.frame import HEAD_BYTES, SMALLEST_FRAME, Frame, parse_frame
from rtlocator.formats.problems import Problems
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.sample_places import SamplePlaces

_STAT_BYTES = 2
_QUALITY_AT = 10


class RunLayout:
    """Of a configuration that has one PMU, and a whole number of reports in a second."""

    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration
        (self._pmu,) = configuration.pmus
        body, count = self._pmu.row_type(), len(self._pmu.phasors)
        self.frame_size = SMALLEST_FRAME + body.itemsize
        head = [("start", "V6"), ("second", ">u4"), ("fraction", ">u4")]
        self._frame = np.dtype([*head, ("body", body), ("checksum", ">u2")])
        self._digitals_at = body.itemsize - len(self._pmu.digital_names) // 8
        digitals = range(HEAD_BYTES + self._digitals_at, HEAD_BYTES + body.itemsize)
        self._fixed = np.array([*range(6), _QUALITY_AT, *range(HEAD_BYTES, HEAD_BYTES + _STAT_BYTES), *digitals])
        number_size = 4 if self._pmu.data_format & FLOAT_PHASORS else 2
        self.places = SamplePlaces(
            frame_size=self.frame_size,
            instants_at=(HEAD_BYTES + _STAT_BYTES,),
            channels_at=tuple(range(0, 2 * number_size * count, 2 * number_size)),
            per_count=tuple(phasor.per_count for phasor in self._pmu.phasors),
            number_type=">f4" if number_size == 4 else ">i2",
            is_polar=bool(self._pmu.data_format & POLAR),
            is_c37118=True,
        )

    def block(self, frames: Sequence[bytes], like: tuple[Frame, Block], problems: Problems) -> Block | None:
        """None unless the frames, which are whole and checked, run on without a gap and are `like` an earlier one."""
        earlier, block = like
        if self._state(parse_frame(frames[0])) != self._state(earlier):
            return None
        data, count = b"".join(frames), len(frames)
        fixed = np.ndarray((count, self.frame_size), np.uint8, data).take(self._fixed, axis=1).tobytes()
        if fixed != fixed[: len(self._fixed)] * count:
            return None
        rows = np.frombuffer(data, self._frame)
        t_ns = self._first_time_ns(rows["second"].tolist(), rows["fraction"].tolist())
        if t_ns is None:
            return None
        body = rows["body"]
        values = read_phasors(self._pmu, body["phasors"])
        blank_bad(values, self._pmu, body, block.stream, problems)
        digital = None if block.digital is None else block.digital[-1:].repeat(count, axis=0)
        return replace(block, t_ns=t_ns, data=values, digital=digital)

    def _state(self, frame: Frame) -> object:
        return frame.kind, frame.idcode, frame.time_quality, frame.body[:_STAT_BYTES], frame.body[self._digitals_at :]

    def _first_time_ns(self, seconds: list[int], fractions: list[int]) -> int | None:
        """None unless each stamp is within one count of the next place on the reporting grid."""
        time_base, rate = self.configuration.time_base, self.configuration.data_rate
        first = seconds[0] * rate + round((fractions[0] & 0xFFFFFF) * rate / time_base)
        for number, (second, fraction) in enumerate(zip(seconds, fractions, strict=True), first):
            if second != number // rate or abs((fraction & 0xFFFFFF) * rate - number % rate * time_base) >= rate:
                return None
        return seconds[0] * NS_PER_S + round(first % rate / rate * NS_PER_S)
