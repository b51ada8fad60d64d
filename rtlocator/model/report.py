"""What rtlocator says about an event."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from enum import IntEnum
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from rtlocator.model.block import NS_PER_S, Block

if TYPE_CHECKING:
    from rtlocator.model.bay import Bay

SCHEMA = 1
Stage = Literal["first", "update", "final"]
Verdict = Literal["internal", "external", "no_fault", "undetermined"]
FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
FRESH_NS = 3 * 86_400 * NS_PER_S  # a fault of a weekend ago may still want a patrol


class Origin(IntEnum):
    """How an event's samples came, which decides who hears of it. The most urgent is first."""

    LIVE = 0
    FRESH_FILE = 1
    OLD_FILE = 2  # by itself, as someone tries a record out: programs hear of it, and people do not
    ARCHIVE = 3  # only stored

    @property
    def is_historic(self) -> bool:
        return self >= Origin.OLD_FILE


class Finding(NamedTuple):
    code: str
    terminal: str | None
    message: str


class Estimate(NamedTuple):
    method: str
    distance_km: float


class PassedOver(NamedTuple):
    method: str
    reason: str


class Candidate(NamedTuple):
    """One of several places that the data cannot tell apart."""

    section: str
    distance_km: float
    line: str | None = None  # where places on several lines of a grid fit alike


class OtherFault(NamedTuple):
    """A second fault that burnt on the line at the same time."""

    fault_type: str | None
    section: str
    distance_km: float
    interval_km: tuple[float, float]


class Patrol(NamedTuple):
    """Where to send the crew, from the line's tower table."""

    nearest_tower: str
    from_tower: str
    to_tower: str
    latitude_deg: float | None
    longitude_deg: float | None


@dataclass(frozen=True, kw_only=True)
class Report:
    """One stage of one event. What is not known is None, and a finding says why."""

    event_id: str
    line: str
    stage: Stage
    verdict: Verdict
    inception_ns: int
    fault_type: str | None = None
    distance_km: float | None = None
    section: str | None = None
    section_kind: str | None = None
    interval_km: tuple[float, float] | None = None
    sync_angle_deg: float | None = None
    fault_resistance_ohm: float | None = None
    method: str | None = None
    estimates: tuple[Estimate, ...] = ()
    passed_over: tuple[PassedOver, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    patrol: Patrol | None = None
    previous_event_id: str | None = None  # the fault that this one was reclosed onto
    findings: tuple[Finding, ...] = ()
    analysis: Mapping[str, Any] | None = field(default=None, repr=False)
    open_phases: str | None = None  # whose conductors have parted, such as "B"
    other_faults: tuple[OtherFault, ...] = ()
    revision: int | None = None  # 1 in a final report, and one more in each later update that takes its place
    historic: bool = False  # from an old record, and so no reason to wake anyone
    incident_id: str | None = None  # in a grid: the same in every line's report of one fault and its shots
    caused_by: Mapping[str, str] | None = None  # of an external one: {"line": name} or {"bus": name}
    leads_incident: bool | None = None  # it is the one report of its incident that people hear of

    @property
    def inception_time(self) -> str:
        return iso_time(self.inception_ns)

    def to_dict(self) -> dict[str, Any]:
        """The published message, in JSON's own types."""
        body = {entry.name: in_json_types(getattr(self, entry.name)) for entry in fields(self)}
        return {"schema": SCHEMA, **body, "inception_time": self.inception_time}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)


@dataclass(frozen=True)
class Outcome:
    """A report and, with a final one, each terminal's samples of the event, their channels named by role."""

    report: Report
    records: Mapping[str, tuple[Block, ...]] = field(default_factory=dict)
    lessons: Mapping[str, Any] | None = None  # all that the line has taught, if this event added to it
    origin: Origin = Origin.LIVE
    is_latest: bool = True  # no later fault on the line is known, as one may be when a file comes late
    replaces: Mapping[str, Any] | None = None  # of a revision: the report before it, as published
    bays: "tuple[Bay, ...]" = ()  # of a line in a grid


def report_from(body: Mapping[str, Any]) -> Report:
    """The reverse of `to_dict`, also for an earlier release's. Raises LookupError, TypeError or ValueError."""
    known = {entry.name: body[entry.name] for entry in fields(Report) if entry.name in body}
    lists = {"estimates": Estimate, "passed_over": PassedOver, "candidates": Candidate, "findings": Finding}
    for name, kind in lists.items():
        known[name] = tuple(kind(**each) for each in body[name])
    others = (each | {"interval_km": tuple(each["interval_km"])} for each in body.get("other_faults") or ())
    known["other_faults"] = tuple(OtherFault(**each) for each in others)
    known["interval_km"] = body["interval_km"] and tuple(body["interval_km"])
    known["patrol"] = body["patrol"] and Patrol(**body["patrol"])
    return Report(**known)


def id_stamp(t_ns: int) -> str:
    return f"{iso_time(t_ns).replace('-', '').replace(':', '')[:22]}Z"


def iso_time(t_ns: int) -> str:
    seconds, nanoseconds = divmod(t_ns, NS_PER_S)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}Z"


def in_json_types(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, Mapping):
        return {key: in_json_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [in_json_types(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.10g}") if math.isfinite(value) else None
    return value
