"""Each line's last fault and health as 16-bit registers. A 32-bit value has its high word first."""

import time
from collections.abc import Mapping, Sequence

from rtlocator.delivery.outbox import PATROL_VERDICTS, Body, key_of
from rtlocator.delivery.people import RECLOSING_NS
from rtlocator.model.block import NS_PER_S
from rtlocator.model.health import Health
from rtlocator.model.line import Line

MAP_VERSION = 1
BLOCK_REGISTERS = 32
UNKNOWN = -(2**31)
NOT_SERVED, ALL_UP, SOME_UP, NONE_UP = range(4)


class ScadaMap:
    def __init__(self, lines: Mapping[str, Line]) -> None:
        self._lines = lines
        self._last: dict[str, Body] = {}
        self._changes: dict[str, int] = {}

    def knows(self, line: str) -> bool:
        return line in self._last

    def note(self, report: Body, *, is_latest: bool = True) -> None:
        """A final report or a revision."""
        line, last = report["line"], self._last.get(report["line"])
        if last is None or last["event_id"] != report["event_id"]:
            if report["verdict"] not in PATROL_VERDICTS or report.get("historic") or not is_latest:
                return
            after_ns = report["inception_ns"] - last["inception_ns"] if last else RECLOSING_NS
            is_overtaken = key_of(report)[1] > 1 and after_ns < 0
            # A shot that could not be located does not wipe out the place that the one before it gave.
            is_vaguer_shot = (
                last and last["verdict"] == "internal" != report["verdict"] and abs(after_ns) < RECLOSING_NS
            )
            if is_overtaken or is_vaguer_shot:
                return
        self._last[line] = report
        self._changes[line] = self._changes.get(line, 0) + 1

    def registers(self, names: Sequence[str], health: Health) -> list[int]:
        ups: dict[str, list[bool]] = {
            name: [] for name in names if name in self._lines and not self._lines[name].terminals
        }
        for terminal in health.terminals:
            if (line := self._lines.get(terminal.line)) is not None:
                ups.setdefault(line.name, []).append(terminal.up)
        alarms = _bits(
            health.storage_problem,
            health.delivery_alarms(),
            health.settings_problem,
            health.internal_errors,
        )
        blocks = [[MAP_VERSION, int(time.time()), alarms, len(names), min(health.outbox_size, 0xFFFF)]]
        blocks += [self._line_block(name, ups[name]) if name in ups else [NOT_SERVED] for name in names]
        return [word & 0xFFFF for block in blocks for word in (*block, *[0] * (BLOCK_REGISTERS - len(block)))]

    def _line_block(self, name: str, ups: list[bool]) -> list[int]:
        state = ALL_UP if all(ups) else SOME_UP if any(ups) else NONE_UP
        head = [state, _bits(*(not up for up in ups)), self._changes.get(name, 0)]
        report = self._last.get(name)
        if report is None or report["verdict"] not in PATROL_VERDICTS:
            return [*head, 0, 0, 0, 0, 0, *_long(None) * 5]
        is_placed = report["verdict"] == "internal"
        kms = (report["distance_km"], *(report["interval_km"] or (None, None))) if is_placed else (None,) * 3
        patrol = (is_placed and report["patrol"]) or {}
        sections = [section.name for section in self._lines[name].sections]
        seconds, nanoseconds = divmod(report["inception_ns"], NS_PER_S)
        return [
            *head,
            1 + PATROL_VERDICTS.index(report["verdict"]),
            _bits(*(letter in (report["fault_type"] or "") for letter in "ABCG")),
            _bits(*(letter in (report.get("open_phases") or "") for letter in "ABC")),
            _bits(report["previous_event_id"], report.get("other_faults"), report["candidates"][1:]),
            1 + sections.index(report["section"]) if is_placed and report["section"] in sections else 0,
            *(word for km in kms for word in _long(km, 1e3)),
            *(word for key in ("latitude_deg", "longitude_deg") for word in _long(patrol.get(key), 1e6)),
            *_long(seconds if 0 <= seconds < 2**32 else 0),
            nanoseconds // 1_000_000,
            key_of(report)[1],
        ]


def _bits(*flags: object) -> int:
    return sum(bool(flag) << index for index, flag in enumerate(flags))


def _long(value: float | None, per_unit: float = 1.0) -> tuple[int, int]:
    number = UNKNOWN if value is None else round(value * per_unit)
    return number >> 16, number
