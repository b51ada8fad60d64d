"""Random faults seen by unlike ends: how near the final report is, and how honest its interval.

    python benchmarks/pmus.py [--events N]

Errors and half-widths are percent of the line. No PMU states its window.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.hard_events import _event, _fault, _line, _scenario, draw, pmu_fleet
from support.located import faults_in, finals, holds
from support.reference_pmu import reference_reports

# Each end's class and reports a cycle; None is a recorder whose clock is 27 ms fast.
PAIRS = {
    "P and P": (("P", 1), ("P", 1)),
    "P at two rates": (("P", 0.5), ("P", 2)),
    "P and a recorder": (("P", 1), None),
    "M and M": (("M", 1), ("M", 1)),
    "M and P": (("M", 1), ("P", 1)),
    "M at two a cycle, and P": (("M", 2), ("P", 1)),
    "M and a recorder": (("M", 1), None),
    "M and M, each every other cycle": (("M", 0.5), ("M", 0.5)),
    "M, and P every other cycle": (("M", 1), ("P", 0.5)),
}


def fault_event(seed):
    rng = np.random.default_rng([seed, 6])
    line = _line(rng)
    changes = {"clock_error_s": {}, "clearing_cycles": rng.uniform(3, 6), "rate_hz": 32 * line.frequency_hz}
    fault = _fault(rng, line, inception_s=rng.uniform(0.6, 0.65))
    return _event(line, _scenario(rng, line, fault, duration_s=1.25, **changes))


def seen_by(event, kinds):
    """The class is set only where the reports are too slow to tell it in time."""
    line, blocks = event.line, {}
    for (name, block), kind in zip(event.blocks.items(), kinds, strict=True):
        late = replace(block, t_ns=block.t_ns + 27_000_000, locked=None)
        blocks[name] = reference_reports(block, line.frequency_hz, *kind) if kind else late
        if kind == ("M", 0.5):
            line = replace(line, terminals={**line.terminals, name: replace(line.terminals[name], pmu_class="M")})
    return replace(event, line=line, blocks=blocks)


def print_row(name, events):
    rows = []
    for event in events:
        faults, percent = faults_in(finals(event.line, event.blocks)), 100 / event.line.length_km
        if len(faults) == 1 and faults[0].interval_km:
            error, half_width = abs(faults[0].distance_km - event.distance_km), np.ptp(faults[0].interval_km) / 2
            rows.append((error * percent, holds(faults[0], event.distance_km), half_width * percent))
    errors, held, widths = zip(*rows, strict=True)
    figures = f"{len(rows)} | {np.mean(errors):.2f}, {max(errors):.2f} | {sum(held)} | {np.median(widths):.1f}"
    print(f"| {name} | {figures} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, default=60)
    seeds = range(parser.parse_args().events)
    print("| Ends | Placed | Error: mean, worst | Interval holds | Median half-width |\n|---|---|---|---|---|")
    events = [fault_event(seed) for seed in seeds]
    for name, kinds in PAIRS.items():
        print_row(name, [seen_by(event, kinds) for event in events])
    fleet = [draw(pmu_fleet, seed) for seed in seeds]
    unstated = [replace(e, blocks={n: replace(b, window_s=None) for n, b in e.blocks.items()}) for e in fleet]
    print_row("P or another make of M; phases or sequences", unstated)


if __name__ == "__main__":
    main()
