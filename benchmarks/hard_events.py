"""Random hard events through the whole pipeline: how often each stage is right, how near, and how honest its interval.

    python benchmarks/hard_events.py [--events N] [FAMILY ...]

Errors and half-widths are percent of the line. The families are those of tests/support/hard_events.py.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.hard_events import FAMILIES, GRID_FAMILIES, draw
from support.located import faults_in, holds, staged
from support.mishaps import MISHAPS
from support.uneven_lines import uneven


def judged(family, seed):
    """How many false faults were reported, whether the true one was denied, and of each stage the last report's
    (error, whether the interval holds, half-width, typed)."""
    event = draw(family, seed)
    reports = staged(event.line, event.blocks)
    faults, is_faulted = faults_in(reports), event.distance_km is not None
    ids = list(dict.fromkeys(report.event_id for report in faults))
    # A conductor that parts and then falls may be reported as either.
    own_ids = ids[: event.events + bool(event.open_phases and event.fault_type)] if is_faulted else []
    verdicts = {report.verdict for report in reports if report.stage == "final"}
    percent = 100 / event.line.length_km
    stages = {
        report.stage: (
            abs(report.distance_km - event.distance_km) * percent,
            holds(report, event.distance_km),
            np.ptp(report.interval_km) / 2 * percent,
            report.fault_type == event.fault_type,
        )
        for report in faults
        if report.event_id in own_ids and report.interval_km
    }
    return len(ids) - len(own_ids), is_faulted and not verdicts & {"internal", "undetermined"}, stages


def columns(rows):
    if not rows:
        return "0 | | |"
    errors, held, widths, _ = zip(*rows, strict=True)
    return f"{len(rows)} | {np.mean(errors):.2f}, {max(errors):.2f} | {sum(held)} | {np.median(widths):.1f}"


def main():
    families = {family.__name__: family for family in (*FAMILIES, *GRID_FAMILIES, uneven, *MISHAPS)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(families))
    parser.add_argument("--events", type=int, default=100, help="of each family")
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.families) - set(families):
        parser.error(f"no such family: {', '.join(sorted(unknown))}")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.events)
    measures = "Mean, worst | Holds | Half-width"
    print(f"| Family | False faults | Denied | Right type | Finals | {measures} | Firsts | {measures} |")
    with ProcessPoolExecutor() as pool:
        for name in arguments.families or families:
            false_counts, denials, stages = zip(*pool.map(judged, [families[name]] * len(seeds), seeds), strict=True)
            finals, firsts = ([one[stage] for one in stages if stage in one] for stage in ("final", "first"))
            typed = sum(row[3] for row in finals)
            counts = f"{sum(false_counts)} | {sum(denials)} | {typed}"
            print(f"| `{name}` | {counts} | {columns(finals)} | {columns(firsts)} |", flush=True)


if __name__ == "__main__":
    main()
