"""One sampled-values stream: its samples, their quality and their place in time."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtlocator.formats.problems import Problems
from rtlocator.formats.sv import channels as sv_channels
from rtlocator.formats.sv import rate as sv_rate
from rtlocator.formats.sv.clock import SILENCE_NS, SampleClock
from rtlocator.formats.sv.frame import Traits
from rtlocator.model import limits
from rtlocator.model.arrays import Array
from rtlocator.model.block import NS_PER_S, Block

# By smpSynch. Any other value is some local clock, which may or may not follow UTC.
_LOCKED: dict[int | None, bool] = {0: False, 2: True}
_MOST_HELD_BYTES = 8 * limits.MIB  # over a second of 9-2LE at its highest rate, within which the counter wraps
_FIRST_LOOK = 128  # samples: fewer cannot show the waveform's period
_OVERRUN = 32  # counts past the rate before the rate is doubted, and not the frames


class SvOptions(NamedTuple):
    nominal_hz: float | None = None
    sample_rate_hz: float | None = None
    channels: Sequence[str] = ()
    accept_simulated: bool = False
    whole_capture: bool = False  # everything comes in one call, with exact arrival times
    keep_bad_values: bool = False


class Asdus(NamedTuple):
    traits: Traits
    counts: Array
    words: Array  # big-endian int32 [ASDU, word]
    refresh_ns: Array | None
    arrival_ns: Array | int  # each ASDU's, or the last one's

    def arrivals(self) -> Array:
        return np.broadcast_to(self.arrival_ns, len(self.counts))

    def only(self, kept: Array) -> "Asdus":
        refresh_ns = None if self.refresh_ns is None else self.refresh_ns[kept]
        return Asdus(self.traits, self.counts[kept], self.words[kept], refresh_ns, self.arrivals()[kept])


class SvStream:
    def __init__(self, name: str, options: SvOptions, problems: Problems) -> None:
        self.name = name
        self.seen_ns = 0
        self._options = options
        self._problems = problems
        self._traits: Traits | None = None
        self.data_set: sv_channels.DataSet | None = None
        self._mapped_revision: int | None = None
        self._clock: SampleClock | None = None
        self._held: list[Asdus] = []
        self._held_count = 0
        self._next_look = 0
        self._last_count = -1
        self._overrun = 0
        self._locked: bool | None = True

    def decode(self, parts: list[Asdus]) -> list[Block]:
        if self._clock is None:
            parts = self._hold_until_rate_known(parts)
        blocks = [block for asdus in parts for block in self._blocks(asdus)]
        return _without_overlap_at_lock(blocks) if self._options.whole_capture else blocks

    def _hold_until_rate_known(self, parts: list[Asdus]) -> list[Asdus]:
        # Copies, so that a few held samples do not keep a whole batch alive.
        self._held += [asdus._replace(words=asdus.words.copy()) for asdus in parts]
        self._held_count += sum(len(asdus.counts) for asdus in parts)
        if self._held_count < self._next_look:
            return []
        self._next_look = max(_FIRST_LOOK, self._held_count * 5 // 4)
        self._clock = self._infer_clock()
        held = self._held
        if self._clock is None:
            self._problems.waiting[self] = (
                f"the sample counter of {self.name!r} to wrap, which shows its rate (or set sample_rate_hz)"
            )
            if self._held_count * (held[-1].traits.sample_bytes + 400) < _MOST_HELD_BYTES:
                return []
            self._problems.add("unknown_rate", f"the rate of {self.name!r} is unclear", self._held_count)
            held = []
        else:
            self._problems.waiting.pop(self, None)
        self._held, self._held_count, self._next_look = [], 0, 0
        return held

    def _infer_clock(self) -> SampleClock | None:
        options, traits = self._options, self._held[-1].traits
        alike = [asdus for asdus in self._held if asdus.traits.sample_bytes == traits.sample_bytes]
        counts = np.concatenate([asdus.counts for asdus in alike])
        times_ns = np.concatenate([_best_times_ns(asdus) for asdus in alike])
        times_s = (times_ns - times_ns[0]) / NS_PER_S
        values = np.concatenate([asdus.words[:, : 32 : 1 if traits.sample_bytes % 8 else 2] for asdus in alike])
        stated = self._stated_rates(traits)
        rate = sv_rate.rate_from_evidence(counts, times_s, values, stated, options.nominal_hz)
        overdue = options.whole_capture or np.ptp(times_s) > 1.5
        if rate is None and overdue and options.sample_rate_hz:
            rate = stated[0]
        if rate is None and options.whole_capture:
            rate = sv_rate.likeliest_rate(counts, times_s, values, stated)
            self._problems.add("rate_guessed", f"{self.name!r} does not show its rate; {rate} a second is a guess")
        if rate is None:
            return None
        if stated and rate not in stated:
            self._rate_mismatch(stated[0], rate)
        free_running = bool(np.mean(counts >= rate) > 0.01)
        if free_running:
            self._problems.add("free_running", f"the counter of {self.name!r} runs past its rate, so its time is rough")
        return SampleClock(rate, free_running=free_running, exact_arrivals=options.whole_capture)

    def _stated_rates(self, traits: Traits) -> list[int]:
        nominal_hz = self._options.nominal_hz
        if self._options.sample_rate_hz:
            return [max(1, round(self._options.sample_rate_hz))]
        if traits.rate_mode == 0:
            rates = [round(traits.rate * hz) for hz in ([nominal_hz] if nominal_hz else sv_rate.SYSTEM_FREQUENCIES_HZ)]
            # Some publishers leave out smpMod and mean samples a second.
            rates = [traits.rate] if traits.rate in sv_rate.STANDARD_RATES else rates
        else:
            rates = [traits.rate] if traits.rate_mode == 1 else []
        return [rate for rate in rates if 0 < rate <= limits.MAX_RATE_HZ]

    def _rate_mismatch(self, stated: int, found: int) -> None:
        self._problems.add("rate_mismatch", f"{self.name!r} should run at {stated} a second but runs at {found}")

    def _blocks(self, asdus: Asdus) -> list[Block]:
        if asdus.traits is not self._traits:
            self._adopt(asdus.traits)
        if self.data_set is None:
            self._problems.counts["unknown_channels"] += len(asdus.counts)
            return []
        if self._clock is None:
            return self.decode([asdus])
        edges = _run_edges(asdus)
        counts = asdus.counts
        firsts, lasts = [int(counts[at]) for at in edges[:-1]], [int(counts[at - 1]) for at in edges[1:]]
        if not self._clock.free_running and max(lasts) >= self._clock.rate:
            return self._past_the_rate(asdus, self._clock.rate)
        if firsts[0] == 0 or len(firsts) > 1:
            self._check_wraps(self._clock, [self._last_count, *lasts], firsts)
        self._last_count, self._overrun = lasts[-1], 0
        clock, data = self._clock, self._values(asdus.words, self.data_set)
        locked = False if clock.free_running else _LOCKED.get(asdus.traits.synch)
        if locked and not self._locked and (jump := clock.regain_sync(firsts[0])):
            self._problems.add("clock_jump", f"{self.name!r} regained sync, and its counter jumped by {jump} samples")
        self._locked = locked
        numbers = []
        for count, (start, stop) in zip(firsts, pairwise(edges), strict=True):
            if isinstance(asdus.arrival_ns, int):
                arrival_ns = asdus.arrival_ns - (len(counts) - stop) * NS_PER_S // clock.rate
            else:
                arrival_ns = int(asdus.arrival_ns[start]) + (stop - start - 1) * NS_PER_S // clock.rate
            refresh_ns = 0 if asdus.refresh_ns is None else int(asdus.refresh_ns[start])
            numbers.append(clock.place(count, stop - start, arrival_ns, refresh_ns))
        runs = [(numbers[0], data)] if len(numbers) == 1 else self._in_order(numbers, edges, data)
        channels, scale = self.data_set.channels, self.data_set.scale
        return [
            Block(clock.time_ns(number), float(clock.rate), channels, rows, scale, locked, self.name)
            for number, rows in runs
        ]

    def _adopt(self, traits: Traits) -> None:
        before, self._traits = self._traits, traits
        if before is not None and (before.conf_rev, before.sample_bytes) == (traits.conf_rev, traits.sample_bytes):
            return
        if before is not None:
            self._problems.add("configuration_changed", f"{self.name!r} changed to confRev {traits.conf_rev}")
        self.data_set = sv_channels.data_set(self._options.channels, traits.sample_bytes)
        need = f"sv_channels to name the {traits.sample_bytes} bytes of samples in {self.name!r}, which is not 9-2LE"
        if self.data_set is not None and self.data_set.from_user:
            if self._mapped_revision is None:
                self._mapped_revision = traits.conf_rev
            elif self._mapped_revision != traits.conf_rev:
                self.data_set = None
                need = f"sv_channels to be checked, and a restart: {self.name!r} changed to confRev {traits.conf_rev}"
        self._problems.waiting.pop((self, "channels"), None)
        if self.data_set is None:
            self._problems.add("unknown_channels", f"waiting for {need}", 0)
            self._problems.waiting[self, "channels"] = need
            if self._options.whole_capture:
                self.data_set = sv_channels.unnamed_data_set(traits.sample_bytes)

    def _past_the_rate(self, asdus: Asdus, rate: int) -> list[Block]:
        beyond = asdus.counts >= rate
        overrun = self._overrun + int(beyond.sum())
        if overrun >= _OVERRUN and beyond.mean() > 0.01:
            self._clock, self._overrun = None, 0
            return self.decode([asdus])
        self._problems.add("bad_counter", f"a smpCnt of {self.name!r} is past its rate of {rate}", int(beyond.sum()))
        blocks = [] if beyond.all() else self._blocks(asdus.only(~beyond))
        self._overrun = overrun if beyond[-1] else 0
        return blocks

    def _check_wraps(self, clock: SampleClock, lasts: list[int], firsts: list[int]) -> None:
        """The counter outranks smpRate, the settings and any earlier inference."""
        for last, first in zip(lasts, firsts, strict=False):
            if first == 0 and last + 1 in sv_rate.STANDARD_RATES and (last + 1 != clock.rate or clock.free_running):
                self._rate_mismatch(clock.rate, last + 1)
                self._clock = SampleClock(last + 1, free_running=False, exact_arrivals=self._options.whole_capture)
                return

    def _in_order(self, numbers: list[int], edges: list[int], data: Array) -> list[tuple[int, Array]]:
        """Sorting and dropping repeats within a batch keeps a redundant network from giving one block a sample."""
        each = np.arange(len(data)) + np.repeat(np.array(numbers) - edges[:-1], np.diff(edges))
        if (np.diff(each) <= 0).any():
            each, first, kept = np.unique(each, return_index=True, return_inverse=True)
            if not np.array_equal(data[first][kept], data, equal_nan=True):
                # No repeats, but new samples under old counts. Dropping them would hide the break in the waveform.
                self._problems.add("clock_jump", f"the counter of {self.name!r} jumped back")
                spans = zip(numbers, pairwise(edges), strict=True)
                return [(number, data[start:stop]) for number, (start, stop) in spans]
            if len(each) < len(data):
                self._problems.counts["repeated"] += len(data) - len(each)
            data = data[first]
        cuts = [0, *(np.flatnonzero(np.diff(each) != 1) + 1).tolist(), len(each)]
        return [(int(each[start]), data[start:stop]) for start, stop in pairwise(cuts)]

    def _values(self, words: Array, data_set: sv_channels.DataSet) -> Array:
        values = (words[:, ::2] if data_set.with_quality else words).astype(np.int32)
        if data_set.float_columns:
            floats = values.view(np.float32)[:, data_set.float_columns]
            values = values.astype(np.float32)
            values[:, data_set.float_columns] = np.where(np.isfinite(floats), floats, np.float32("nan"))
        suspect = sv_channels.VALIDITY | (0 if self._options.accept_simulated else sv_channels.TEST)
        if not data_set.with_quality or self._options.keep_bad_values:
            return values
        # The words are tested as they lie, without turning their bytes round.
        if not np.count_nonzero(words[:, 1::2].view("<u4") & int.from_bytes(suspect.to_bytes(4), "little")):
            return values
        quality = words[:, 1::2].astype(np.int32)
        validity = quality & sv_channels.VALIDITY
        usable = (validity == sv_channels.QUESTIONABLE) & (quality & sv_channels.WRONG_VALUE == 0)
        bad = ((validity != 0) & ~usable) | (quality & suspect & sv_channels.TEST != 0)
        if not bad.any():
            return values
        description = f"{self.name!r} marks samples as invalid, clipped or for testing"
        self._problems.add("bad_quality", description, int(bad.any(axis=1).sum()))
        return np.where(bad, np.float32("nan"), values.astype(np.float32))


def _without_overlap_at_lock(blocks: list[Block]) -> list[Block]:
    """A counter that jumps back on regaining sync was ahead: the samples before the jump move back with it."""
    first_unlocked = 0
    for at, block in enumerate(blocks):
        if block.locked:
            if first_unlocked < at and (ahead_ns := blocks[at - 1].end_ns - block.t_ns) > NS_PER_S / block.rate_hz / 2:
                for earlier in blocks[first_unlocked:at]:
                    earlier.t_ns -= ahead_ns
            first_unlocked = at + 1
    return blocks


def _best_times_ns(asdus: Asdus) -> Array:
    moving = asdus.refresh_ns is not None and asdus.refresh_ns[0] != asdus.refresh_ns[-1]
    return asdus.refresh_ns if asdus.refresh_ns is not None and moving else asdus.arrivals()


def _run_edges(asdus: Asdus) -> list[int]:
    """Where the counter, or a capture's arrival times, stop running on."""
    counts = asdus.counts
    if len(counts) == 1:
        return [0, 1]
    breaks = counts[1:] - counts[:-1] != 1
    if not isinstance(asdus.arrival_ns, int):
        breaks |= np.diff(asdus.arrival_ns) > SILENCE_NS
    return [0, *(breaks.nonzero()[0] + 1).tolist(), len(counts)]
