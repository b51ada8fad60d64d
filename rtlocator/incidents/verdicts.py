"""Each line's report of an incident, once the grid has spoken."""

from collections.abc import Iterator
from dataclasses import replace

from rtlocator.grid.answer import Answer, located
from rtlocator.grid.spots import Cause
from rtlocator.incidents.disturbance import Disturbance
from rtlocator.incidents.incident import Incident
from rtlocator.model.grid import Grid
from rtlocator.model.line import Line
from rtlocator.model.patrol import patrol
from rtlocator.model.phasors import faulted_phases, type_name
from rtlocator.model.report import Candidate, Estimate, Finding, Report, id_stamp
from rtlocator.model.text import safe_name
from rtlocator.settings.plausibility import towers_mislead

METHOD = "grid_fit"
# Why one end could not say where the fault was, which no longer matters once the grid can.
_OPEN_QUESTIONS = {"may_be_beyond", "direction_unknown", "source_unknown", "terminal_silent", "too_few_samples"}


def reports_of(grid: Grid, incident: Incident) -> list[Report]:
    """One for each line's sighting, and one for a fault on a line that has none. The first leads, if any must."""
    first, cause = incident.first, incident.first.cause
    reports = list(_reports(grid, first, cause))
    lead = _lead(reports, cause)
    previous_id = lead.event_id if lead else None
    for report in (each for shot in incident.shots for each in _reports(grid, shot, cause or shot.cause)):
        if report.verdict == "internal" and lead and report.line == lead.line:
            report = replace(report, previous_event_id=report.previous_event_id or previous_id)
            previous_id = report.event_id
        reports.append(report)
    reports += [
        _beside(each.report, first, cause)
        for echo in incident.echoes
        for each in echo.sightings
        if each.report.line in grid.lines
    ]
    lead = lead or _lead(reports, cause)
    reports.sort(key=lambda report: report is not lead)
    return [replace(each, incident_id=incident.incident_id, leads_incident=each is lead) for each in reports]


def _reports(grid: Grid, disturbance: Disturbance, cause: Cause | None) -> Iterator[Report]:
    answer, own = disturbance.answer, [each for each in disturbance.sightings if each.report.line in grid.lines]
    main = disturbance.own.report if disturbance.own else None
    # A cause that is clear is the only possible one.
    suspects = [each.cause.name for each in answer.possible if each.cause.kind == "line"] if answer else []
    if answer and suspects:
        line, reports = grid.lines[suspects[0]], (each.report for each in own if each.report.line == suspects[0])
        main = main or next(reports, None) or _blank(line, disturbance)
        yield _placed(line, main, answer, _ends_of(disturbance)) if disturbance.cause else _in_doubt(grid, main, answer)
    elif main:
        yield main
    elif cause and cause.kind == "bus" and not own:  # only meters saw it, and some line must carry the news
        line = next((each for each in grid.lines.values() if cause.name in each.nodes), next(iter(grid.lines.values())))
        yield _beside(_blank(line, disturbance), disturbance, cause)
    yield from (_beside(each.report, disturbance, cause) for each in own if each.report is not main)


def _ends_of(disturbance: Disturbance) -> set[str]:
    """The buses from which the faulted line has made its own place."""
    return set(disturbance.own.times_ns) if disturbance.own else set()


def _lead(reports: list[Report], cause: Cause | None) -> Report | None:
    """The one report that people should hear of."""
    for verdict in ("internal", "undetermined") if cause is None or cause.kind == "line" else ():
        if report := next((each for each in reports if each.verdict == verdict), None):
            return report
    return next((each for each in reports if "bus" in (each.caused_by or ())), None)


def _blank(line: Line, disturbance: Disturbance) -> Report:
    event_id = f"{safe_name(line.name)}-{id_stamp(disturbance.time_ns)}"
    return Report(
        event_id=event_id,
        line=line.name,
        stage="final",
        verdict="undetermined",
        inception_ns=disturbance.time_ns,
        revision=1,
    )


def _keeps_its_place(line: Line, report: Report, answer: Answer, ends: set[str]) -> bool:
    """The line's own place stays where it has all its ends, is the sharper, or knows of more than one plain fault."""
    if report.open_phases or report.other_faults:
        return True
    if report.verdict != "internal" or not report.interval_km:
        return False
    if len(ends) > 1:  # by itself it knows nothing of what feeds a fault from an unrecorded bus at a tap
        return ends >= set(line.nodes) & answer.best.best.spot.flow.region.network.grid.buses.keys()
    low_km, high_km = located(answer.best).interval_km
    return report.interval_km[1] - report.interval_km[0] <= high_km - low_km


def _placed(line: Line, report: Report, answer: Answer, ends: set[str]) -> Report:
    fit, (place, interval_km) = answer.best.best, located(answer.best)
    if {bay.element for bay in answer.used} == {line.name} and report.verdict == "internal":
        return report
    estimates = (*report.estimates, Estimate(METHOD, line.distance_km(place)))
    if _keeps_its_place(line, report, answer, ends):
        return replace(report, verdict="internal", estimates=estimates)
    phases = [line.phase_order[phase] for phase in faulted_phases(fit.fault_type)]
    kept = (
        each for each in report.findings if each.code not in _OPEN_QUESTIONS and not each.code.startswith("fault_be")
    )
    return replace(
        report,
        verdict="internal",
        fault_type=(report.verdict == "internal" and report.fault_type)
        or type_name([at in phases for at in range(3)], fit.fault_type.endswith("G")),
        distance_km=line.distance_km(place),
        section=place.section.name,
        section_kind=place.section.kind,
        interval_km=interval_km,
        fault_resistance_ohm=fit.resistance_ohm,
        method=METHOD,
        estimates=estimates,
        candidates=(),
        patrol=patrol(line, place, interval_km) if line.towers and not towers_mislead(line) else None,
        findings=(*kept, *_findings(answer)),
    )


def _in_doubt(grid: Grid, report: Report, answer: Answer) -> Report:
    places = [(each.cause.name, located(each).place) for each in answer.possible if each.cause.kind == "line"]
    candidates = tuple(
        Candidate(place.section.name, grid.lines[name].distance_km(place), name) for name, place in places
    )
    listed = "; ".join(each.cause.in_words for each in answer.possible)
    message = f"The recorders cannot tell these apart: a fault {listed}."
    if answer.untried and not answer.is_clear:
        message += f" {len(answer.untried)} more lines and buses fit roughly, and are not ruled out."
    findings = (Finding("several_causes", None, message), *report.findings, *_findings(answer))
    return replace(_unplaced(report), verdict="undetermined", candidates=candidates, findings=findings)


def _beside(report: Report, disturbance: Disturbance, cause: Cause | None) -> Report:
    """Of a line that did not have the fault, if the recorders show that."""
    is_cause, where = cause == Cause("line", report.line), cause.in_words if cause else "elsewhere"
    if report.verdict == "no_fault" or (report.verdict != "external" and not disturbance.clears(report.line)):
        if report.verdict == "internal" and disturbance.answer and not is_cause:
            message = f"By itself the line shows a fault, but the grid's recorders together show one {where}."
            findings = (Finding("several_causes", None, message), *report.findings)
            return replace(_unplaced(report), verdict="undetermined", findings=findings)
        # On the faulted line itself, what follows the fault is its trip.
        return report
    caused_by = {str(cause.kind): cause.name} if cause and cause.kind != "beyond" and not is_cause else None
    if report.verdict == "external":
        return replace(report, caused_by=caused_by)
    finding = Finding("fault_elsewhere", None, f"The grid's recorders together show a fault {where}.")
    findings = (finding, *(each for each in report.findings if each.code not in _OPEN_QUESTIONS))
    return replace(_unplaced(report), verdict="external", caused_by=caused_by, findings=findings)


def _unplaced(report: Report) -> Report:
    kept = ("event_id", "line", "stage", "verdict", "inception_ns", "fault_type", "revision", "historic")
    return Report(**{name: getattr(report, name) for name in kept})


def _findings(answer: Answer) -> Iterator[Finding]:
    for name in sorted(answer.best.best.spot.flow.region.switched_off):
        yield Finding("switched_off", None, f"The recorders fit best with {name} out of service, and so it was taken.")
    for bus in dict.fromkeys(bay.bus for bay in answer.left_out):
        bays = " and ".join(str(bay.element) for bay in answer.left_out if bay.bus == bus)
        what = f"Its bay {bays}" if any(bay.bus == bus for bay in answer.used) else "Its recorder"
        yield Finding("recorder_left_out", bus, f"{what} did not agree with the rest of the grid, and was left out.")
