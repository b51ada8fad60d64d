"""How far a line's own events, and its crew's findings, narrow its intervals over a simulated year."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.located import holds
from support.year import LINE, faults_of_a_year

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--lines", type=int, default=12)
parser.add_argument("--events", type=int, default=36, help="in each line's year; one in three is a fault on it")
parser.add_argument("--first-seed", type=int, default=100)
options = parser.parse_args()

years = [list(faults_of_a_year(options.first_seed + line, options.events)) for line in range(options.lines)]
late = [fault for year in years for fault in year[len(year) // 2 :]]
print("| Second half of the year | Mean, worst error | Interval holds | Median half-width |\n|---|---|---|---|")
for column, name in enumerate(("Nothing learnt", "The line's events", "And the crew's findings"), 1):
    errors = [100 * abs(fault[column].distance_km - fault[0]) / LINE.length_km for fault in late]
    widths = [50 * np.ptp(fault[column].interval_km) / LINE.length_km for fault in late]
    held = sum(holds(fault[column], fault[0]) for fault in late)
    print(f"| {name} | {np.mean(errors):.2f}, {max(errors):.2f} | {held} of {len(late)} | {np.median(widths):.2f} |")
