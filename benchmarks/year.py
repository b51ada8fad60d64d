"""How far a line's own events, and its crew's findings, narrow its intervals over a simulated year."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.located import holds
from support.year import faults_of_a_year, year_of

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--lines", type=int, default=12)
parser.add_argument("--events", type=int, default=36, help="in each line's year; one in three is a fault on it")
parser.add_argument("--first-seed", type=int, default=100)
parser.add_argument("--uneven", action="store_true", help="untransposed lines whose towers change along the route")
options = parser.parse_args()

late, lengths_km = [], []
for seed in range(options.first_seed, options.first_seed + options.lines):
    line, _ = year_of(seed, options.events, options.uneven)
    faults = list(faults_of_a_year(seed, options.events, options.uneven))
    late += faults[len(faults) // 2 :]
    lengths_km += [line.length_km] * (len(late) - len(lengths_km))
print("| Second half of the year | Mean, worst error | Interval holds | Median half-width |\n|---|---|---|---|")
for column, name in enumerate(("Nothing learnt", "The line's events", "And the crew's findings"), 1):
    errors = 100 * np.array([abs(fault[column].distance_km - fault[0]) for fault in late]) / lengths_km
    widths = 50 * np.array([np.ptp(fault[column].interval_km) for fault in late]) / lengths_km
    held = sum(holds(fault[column], fault[0]) for fault in late)
    print(f"| {name} | {np.mean(errors):.2f}, {max(errors):.2f} | {held} of {len(late)} | {np.median(widths):.2f} |")
