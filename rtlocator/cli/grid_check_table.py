"""What `check` found in a grid, as a summary and a row for each line."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Any

from rtlocator.cli.check_table import Rows, print_check
from rtlocator.cli.report_table import print_table
from rtlocator.commissioning.grid import GridCheck
from rtlocator.commissioning.placing import Placing
from rtlocator.model.report import in_json_types

MOST_BLOCKS = 20  # recorded lines whose settings anyone would still read through
MOST_ROWS = 40  # a screen
MOST_ALIKE = 5  # findings of one code: one slip is often repeated all over an imported model
MOST_NAMED = 3  # neighbours, or lines that gain
_OUTLOOKS = {
    "placed": "placed",
    "ambiguous": "not told from a neighbour",
    "unnoticed": "noticed by no recorder",
    "out_of_reach": "out of the fit's reach",
    "not_estimated": "not estimated",
}
_KINDS = {"line": "{}", "bus": "the bus {}", "beyond": "what is behind {}"}


def print_grid_check(checked: GridCheck, as_set: Sequence[Mapping[str, Any]]) -> None:
    """`as_set` are the lines' own results, without what the grid adds."""
    grid = checked.grid
    is_small = sum(bool(line.terminals) for line in grid.lines.values()) <= MOST_BLOCKS
    findings = [(each.finding.code, each.finding.message) for each in checked.findings]
    for result in as_set:
        name = result["line"]
        if name not in grid.lines or (is_small and grid.lines[name].terminals):
            print_check(in_json_types(result))
        else:
            findings += [(each.code, f"{name}: {each.message}") for each in result["findings"]]
    count = len(findings)
    headline = f"The grid: {count or 'no'} finding{'s' * (count != 1)}"
    print_table(headline, [*_summary_rows(checked), *_finding_rows(findings)], is_alarming=bool(count))
    print_table("An earth fault half-way along each line, worst first", _line_rows(checked), is_alarming=False)
    if checked.advice:
        print_table("Where one more recorder would help most", _advice_rows(checked), is_alarming=False)


def _summary_rows(checked: GridCheck) -> Rows:
    grid, placings = checked.grid, checked.placings.values()
    yield "Buses", f"{len(grid.buses)}, {checked.recorded_buses} of them recorded"
    counts = Counter[str](each.outlook for each in placings)
    outlooks = ", ".join(f"{counts[outlook]} {words}" for outlook, words in _OUTLOOKS.items() if counts[outlook])
    yield "Lines", f"{len(grid.lines)}: {outlooks}" + " (see --most-fits)" * bool(counts["not_estimated"])
    if widths := [each.half_width_percent for each in placings if each.half_width_percent is not None]:
        yield "Placed within", f"±{median(widths):.1f} % at the median, ±{max(widths):.1f} % at worst"


def _finding_rows(findings: Sequence[tuple[str, str]]) -> Rows:
    for code, count in Counter(code for code, _ in findings).items():
        yield from [each for each in findings if each[0] == code][:MOST_ALIKE]
        if count > MOST_ALIKE:
            yield code, f"and {count - MOST_ALIKE} more; --json has them all"


def _line_rows(checked: GridCheck) -> Rows:
    order = ("unnoticed", "out_of_reach", "ambiguous", "placed", "not_estimated")
    rows = sorted(
        checked.placings.items(), key=lambda row: (order.index(row[1].outlook), -(row[1].half_width_percent or 0))
    )
    yield from ((name, _in_words(placing)) for name, placing in rows[:MOST_ROWS])
    if len(rows) > MOST_ROWS:
        yield f"{len(rows) - MOST_ROWS} more", "--json has them all"


def _advice_rows(checked: GridCheck) -> Rows:
    def gains(placings: Mapping[str, Placing]) -> Iterator[str]:
        for name, then in list(placings.items())[:MOST_NAMED]:
            now = checked.placings[name]
            was = _OUTLOOKS[now.outlook] if now.half_width_percent is None else f"±{now.half_width_percent:.1f} %"
            yield f"{name}: ±{then.half_width_percent:.1f} % (without it, {was})"

    for each in checked.advice:
        count = len(each.placings)
        total = f"{each.saved_km:.1f} km less to patrol, over {count} line{'s' * (count > 1)}"
        yield each.bus, "\n".join([total, *gains(each.placings)])


def _in_words(placing: Placing) -> str:
    if placing.outlook == "placed":
        return f"±{placing.half_width_percent:.1f} %, ±{placing.half_width_km:.2f} km"
    if placing.outlook == "ambiguous":
        names = [_KINDS[kind].format(name) for each in placing.confused_with for kind, name in each.items()]
        more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
        return f"not told from {', '.join(names[:MOST_NAMED])}{more}"
    return _OUTLOOKS[placing.outlook]
