"""Pairing records of one event whatever their clocks say."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtlocator.formats.table import slices
from rtlocator.model.arrays import Array
from rtlocator.model.block import NS_PER_S, WAVE_RATE_HZ, Block
from rtlocator.model.clocks import TIME_ZONE_NS
from rtlocator.model.line import Line
from rtlocator.settings.binding import bind
from rtlocator.watch.power_track import FAINTEST_FAULT_OHM
from rtlocator.watch.terminal_input import TerminalInput

PIECE_S = 0.02  # about what a gateway sends at once
SAME_CYCLES = 0.6  # two ends notice one change within about half a cycle
OPEN_SHARE = 0.08  # of a phase's current, which at most is left once its pole has opened
OPENING_WEIGHT = 0.4  # below any inception's, since the ends open at different times
STATED_CLOCK_SHARE = 0.7  # of the best agreement, from which the clocks are believed as they stand
FRONT_WEIGHT = 0.5  # below any inception's, so that a power-frequency record is the reference
FRONT_RISE_S = 2e-6
FIRSTS_WEIGHT = 1.5  # records of one event mostly begin with the same onset
FAULT_CYCLES = 8  # an onset this soon after another is more likely part of the same fault
WAVE_RECORD_NS = 20_000_000  # wave records this close are taken as on one clock: a wave crosses 6000 km in it


class _Mark(NamedTuple):
    """An onset, weighed by how much it looks like a fault's inception."""

    t_ns: int
    weight: float
    is_opening: bool = False


class _Survey(NamedTuple):
    marks: list[_Mark]
    start_ns: int
    end_ns: int
    tolerance_ns: int
    is_wave_only: bool = False
    locked: bool | None = None


def pieces(blocks: Sequence[Block]) -> list[Block]:
    """The blocks cut short and put in time order, as they would arrive."""
    cuts = []
    for block in blocks:
        size = max(1, int(PIECE_S * block.rate_hz))
        cuts += [block.cut(start, start + size) for start in range(0, len(block), size)]
    return sorted(cuts, key=lambda piece: piece.end_ns)


def pair_records(line: Line, blocks: Mapping[str, Sequence[Block]]) -> dict[str, int]:
    """Each terminal's clock minus the first one's, to within a cycle; zero where the clocks may well agree."""
    if len(blocks) < 2:
        return dict.fromkeys(blocks, 0)
    surveys = {name: _survey(line, name, own) for name, own in blocks.items()}
    # By name among equals, so that the order of the terminals does not matter.
    in_order = (surveys[name] for name in sorted(surveys))
    reference = max(in_order, key=lambda survey: max((mark.weight for mark in survey.marks), default=0.0))
    offsets_ns = {name: _offset_ns(reference, survey) for name, survey in surveys.items()}
    first_ns = next(offsets_ns[name] for name in line.terminals if name in offsets_ns)
    return {name: offset_ns - first_ns for name, offset_ns in offsets_ns.items()}


def _survey(line: Line, terminal: str, blocks: Sequence[Block]) -> _Survey:
    slow = [block for block in blocks if block.rate_hz < WAVE_RATE_HZ]
    start_ns, end_ns = min(block.t_ns for block in slow or blocks), max(block.end_ns for block in slow or blocks)
    if not slow:
        longest = max(blocks, key=len)
        return _Survey([_steepest(line, terminal, longest)], start_ns, end_ns, WAVE_RECORD_NS, True, longest.locked)
    cycle_ns = round(NS_PER_S / line.frequency_hz)
    is_pmu = slow[0].holds_phasors
    blur_ns = cycle_ns + round(NS_PER_S / slow[0].rate_hz) if is_pmu else 0
    end = TerminalInput(line, line.terminals[terminal])
    marks: list[_Mark] = []
    floor_a = line.phase_voltage_v / FAINTEST_FAULT_OHM
    for piece in pieces(slow):
        end.write_anew_if_broken(piece)
        while end.onsets and (end.head_ns or 0) > (after_ns := end.onsets[0].t_ns + 5 * cycle_ns // 4 + blur_ns):
            t_ns, *_, is_first_sample = end.onsets.popleft()
            after = np.array(end.currents_a(after_ns) or [np.nan])
            before = np.array(end.currents_a(t_ns - cycle_ns // 4 - blur_ns) or [0.0])
            rise_a, fall_a = np.nan_to_num(after - before).max(), np.nan_to_num(before - after).max()
            is_opening = bool(rise_a < fall_a and (after < OPEN_SHARE * before).any())
            is_inception = not (is_opening or is_first_sample)
            weight = math.log(2 + max(rise_a, fall_a) / floor_a) if is_inception else OPENING_WEIGHT
            follows = bool(marks) and t_ns - marks[-1].t_ns < FAULT_CYCLES * cycle_ns
            marks.append(_Mark(t_ns, weight / 2 if follows else weight, is_opening))
    return _Survey(marks, start_ns, end_ns, round(SAME_CYCLES * cycle_ns) + 2 * blur_ns)


def _steepest(line: Line, terminal: str, block: Block) -> _Mark:
    """The first steep front of a wave record."""
    columns = [summed[0] for summed in bind(line.terminals[terminal], block.channels, phasors=False).columns][:3]
    lag = max(1, round(FRONT_RISE_S * block.rate_hz))

    def steps(part: slice) -> Array:
        samples = block.data[part.start : part.stop + lag, columns].astype(np.float32)
        largest: Array = np.nan_to_num(np.abs(samples[lag:] - samples[:-lag])).max(axis=1, initial=0)
        return largest

    peaks = [(part, steps(part).max()) for part in slices(len(block) - lag)]
    steep = max((peak for _, peak in peaks), default=0.0) / 2
    first = next((part.start + int(np.argmax(steps(part) >= steep)) for part, peak in peaks if peak >= steep), 0)
    return _Mark(block.time_ns(first), FRONT_WEIGHT)


def _are_on_one_clock(one: _Survey, other: _Survey, zone_ns: int) -> bool:
    """Wave records whose times put them together are believed: the steepest front need not be the fault's."""
    if not (one.is_wave_only and other.is_wave_only) or False in (one.locked, other.locked):
        return False
    if one.locked and other.locked:
        return max(other.start_ns - zone_ns - one.end_ns, one.start_ns + zone_ns - other.end_ns) < WAVE_RECORD_NS
    return abs(other.start_ns - zone_ns - one.start_ns) < WAVE_RECORD_NS


def _offset_ns(reference: _Survey, other: _Survey) -> int:
    if other is reference:
        return 0
    tolerance_ns = max(reference.tolerance_ns, other.tolerance_ns)
    zone_ns = round((other.start_ns - reference.start_ns) / TIME_ZONE_NS) * TIME_ZONE_NS
    if _are_on_one_clock(reference, other, zone_ns):
        return zone_ns

    def agreement(offset_ns: int) -> float:
        return sum(
            mark.weight * its.weight * (FIRSTS_WEIGHT if (mark, its) == (reference.marks[0], other.marks[0]) else 1)
            for mark in reference.marks
            for its in other.marks
            if abs(its.t_ns - offset_ns - mark.t_ns) < tolerance_ns and its.is_opening == mark.is_opening
        )

    overlaps = other.start_ns - zone_ns < reference.end_ns and reference.start_ns < other.end_ns - zone_ns
    offsets_ns = [its.t_ns - mark.t_ns for mark in reference.marks for its in other.marks]
    if not any(map(agreement, offsets_ns)):
        return zone_ns if overlaps else other.start_ns - reference.start_ns
    best_ns = max(offsets_ns, key=agreement)
    # A weak end may notice nothing until a breaker opens, its own or the other's.
    openings_ns = [mark.t_ns + zone_ns for mark in reference.marks if mark.is_opening]
    woke_late = any(abs(other.marks[0].t_ns - t_ns) < 2 * tolerance_ns for t_ns in openings_ns)
    woke_late &= other.marks[0].is_opening or abs(other.marks[-1].t_ns - other.marks[0].t_ns) < 2 * tolerance_ns
    began_together = abs(other.marks[0].t_ns - zone_ns - reference.marks[0].t_ns) < tolerance_ns
    return (
        zone_ns
        if began_together or woke_late or agreement(zone_ns) >= STATED_CLOCK_SHARE * agreement(best_ns)
        else best_ns
    )
