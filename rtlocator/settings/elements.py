"""A line's series capacitors, series reactors and shunt reactors, checked against its sections."""

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line, SeriesElement, ShuntReactor
from rtlocator.model.text import listed, suggestion
from rtlocator.settings.schema import LineTable, SeriesTable

ROUNDING_KM = 0.001  # a distance typed as the sum of the sections' lengths may differ from it in the last digit


def series_elements(line: Line, table: LineTable, key: str) -> tuple[SeriesElement, ...]:
    groups = (("series_capacitors", table.series_capacitors, -1), ("series_reactors", table.series_reactors, 1))
    return tuple(
        _series_element(line, each, sign, f"{key}.{group}[{number}]")
        for group, tables, sign in groups
        for number, each in enumerate(tables, 1)
    )


def shunt_reactors(line: Line, table: LineTable, key: str) -> tuple[ShuntReactor, ...]:
    for number, each in enumerate(table.shunt_reactors, 1):
        if each.node not in line.nodes:
            raise SettingsError(
                f"{key}.shunt_reactors[{number}].node: no section has this node; {suggestion(each.node, line.nodes)}"
            )
    return tuple(ShuntReactor(each.node, each.mvar, each.neutral_ohm) for each in table.shunt_reactors)


def _series_element(line: Line, table: SeriesTable, sign: int, key: str) -> SeriesElement:
    named = [s for s in line.sections if table.section in (None, s.name, f"{s.end}-{s.start}")]
    if not named:
        names = [section.name for section in line.sections]
        raise SettingsError(f"{key}.section: there is no such section; {suggestion(table.section or '', names)}")
    holding = [
        section
        for section in named
        if line.node_km(section.start) - ROUNDING_KM <= table.distance_km <= line.node_km(section.end) + ROUNDING_KM
    ]
    if not holding:
        start_km, end_km = line.node_km(named[0].start), max(line.node_km(section.end) for section in named)
        raise SettingsError(
            f"{key}.distance_km: {table.distance_km:g} is not between {start_km:g} and {end_km:g} km "
            f"from {line.first_node}"
        )
    in_a_row = len(holding) == 2 and holding[0].end == holding[1].start and len(line.sections_at(holding[0].end)) == 2
    if len(holding) > 1 and not in_a_row:
        raise SettingsError(f"{key}: the line branches; add `section`, one of {listed(s.name for s in holding)}")
    distance_km = min(max(table.distance_km, line.node_km(holding[0].start)), line.node_km(holding[-1].end))
    return SeriesElement(distance_km, sign * abs(table.reactance_ohm), table.section and holding[0].name)
