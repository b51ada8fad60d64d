"""What has to be published of an incident, given what has been."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from rtlocator.incidents.views import CLOCKS_APART_NS
from rtlocator.model.report import Finding, Report

NOTICED_SHARE = 0.15  # of an interval: a place that moves less, or an interval that changes less, is the same answer


class Revised(NamedTuple):
    report: Report  # under the id that it is published by
    own_id: str | None  # of the sighting that it comes from, if any
    earlier: Report | None


def to_publish(
    reports: Sequence[Report], published: Mapping[str, Report], sighted: Collection[str], new: Collection[str]
) -> Iterator[Revised]:
    """`reports` are the incident's as it now stands, lead first. `sighted` are the ids that come from a line itself.

    A report that the grid made for a line keeps its id, also once that line's own record has come.
    """
    made = [each for each in published.values() if each.event_id not in sighted]
    ids: dict[str, str] = {}
    for report in sorted(reports, key=lambda each: each.verdict != "internal"):
        if report.event_id not in published and (report.event_id in new or report.event_id not in sighted):
            alike = [each for each in made if each.line == report.line and each.event_id not in ids.values()]
            alike = [each for each in alike if all(each.event_id != other.event_id for other in reports)]
            nearest = min(alike, key=lambda each: abs(each.inception_ns - report.inception_ns), default=None)
            if nearest and abs(nearest.inception_ns - report.inception_ns) < CLOCKS_APART_NS:
                ids[report.event_id] = nearest.event_id
    for report in reports:
        own_id = report.event_id if report.event_id in sighted else None
        previous_id = ids.get(report.previous_event_id or "", report.previous_event_id)
        report = replace(report, event_id=ids.get(report.event_id, report.event_id), previous_event_id=previous_id)
        earlier = published.get(report.event_id)
        # A line's own report that is not on record any more was given up by retention.
        if own_id in new or (differs(report, earlier) if earlier else own_id is None):
            yield Revised(report, own_id, earlier)
    standing = {ids.get(each.event_id, each.event_id) for each in reports}
    for earlier in made:
        if earlier.event_id not in standing and differs(taken_back := _taken_back(earlier, reports), earlier):
            yield Revised(taken_back, None, earlier)


def differs(report: Report, earlier: Report) -> bool:
    def gist(each: Report) -> tuple[object, ...]:
        links = each.incident_id, each.caused_by, each.leads_incident, each.previous_event_id
        return each.verdict, each.fault_type, each.section, {one.line for one in each.candidates}, links

    if gist(report) != gist(earlier):
        return True
    if not (report.interval_km and earlier.interval_km):
        return bool(report.interval_km) != bool(earlier.interval_km)
    moved_km = max(abs(km - its_km) for km, its_km in zip(report.interval_km, earlier.interval_km, strict=True))
    return moved_km > NOTICED_SHARE * (earlier.interval_km[1] - earlier.interval_km[0])


def _taken_back(earlier: Report, reports: Sequence[Report]) -> Report:
    """Of a line that the grid had suspected, and now has no report for."""
    lead = next((each for each in reports if each.leads_incident), None)
    is_known = lead is not None and lead.verdict != "undetermined"
    caused_by = (lead.caused_by or {"line": lead.line}) if lead and is_known and lead.line != earlier.line else None
    message = "More records have come, and " + ("show the fault elsewhere." if caused_by else "do not bear it out.")
    return Report(
        event_id=earlier.event_id,
        line=earlier.line,
        stage="update",
        verdict="external" if caused_by else "undetermined",
        inception_ns=earlier.inception_ns,
        findings=(Finding("taken_back", None, message),),
        incident_id=reports[0].incident_id if reports else earlier.incident_id,
        caused_by=caused_by,
        leads_incident=False,
    )
