"""Each phasor method's error, and how often the reported interval holds the fault, through the whole pipeline.

    python benchmarks/method_accuracy.py [--faults N] [LINE ...]

Every random fault is simulated twice: once with true settings and ideal instruments, and once with the
line, sources, VTs and CTs off by normal draws from the default tolerances. Errors are percent of the line.
"""

import argparse
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from rtlocator.model.stream import Stream
from rtlocator.records.playback import locate_streams
from rtlocator.simulation.scenario import Scenario
from rtlocator.simulation.simulator import simulate
from support import lines
from support.one_end_situations import SITUATIONS, SOURCES_110_KV, Situation, drawn_line, random_fault

TWO_ENDS = Situation(lines.overhead_line(150.0, sources=lines.SOURCES_400_KV), "SR", 25)
# name: (situation, whether voltages are recorded)
LINES = {
    "two-ends": (TWO_ENDS, True),
    "two-ends-currents": (TWO_ENDS, False),
    "three-ends": (Situation(lines.three_terminal_line(sources=SOURCES_110_KV), "SRT", 10), True),
    "one-end": (Situation(lines.one_ended_line(150.0), "SR", 25), True),
    "double-circuit": (SITUATIONS["double circuit"], True),
    "feeder": (SITUATIONS["feeder"], True),
    "feeder-generator": (SITUATIONS["generator"], True),
    "feeder-currents": (Situation(lines.radial_feeder(), "S", 1), False),
}


def final_report(situation, fault, rng, *, voltages, imperfect):
    line, tolerances = situation.line, situation.line.tolerances
    percent = {"V": tolerances.voltage_percent, "I": tolerances.current_percent}
    gains = {
        terminal: {kind + phase: 1 + rng.normal(0, percent[kind] / 196) for kind in "VI" for phase in "ABC"}
        for terminal in line.terminals
    }
    scenario = Scenario(
        faults=(replace(fault, inception_s=rng.uniform(0.12, 0.14)),),
        load_angle_deg=rng.uniform(-15, 15),
        locked=True,
        gains=gains if imperfect else {},
        noise_percent=0.02,
        seed=int(rng.integers(1 << 30)),
    )
    blocks = simulate(drawn_line(situation, rng) if imperfect else line, scenario)
    streams = {terminal: [as_stream(block, voltages)] for terminal, block in blocks.items()}
    reports = [outcome.report for outcome in locate_streams(replace(line, sources=situation.sources), streams)]
    return next((report for report in reports if report.verdict == "internal" and report.interval_km), None)


def as_stream(block, voltages):
    kept = [index for index, channel in enumerate(block.channels) if voltages or not channel.name.startswith("V")]
    block = replace(block, channels=tuple(block.channels[index] for index in kept), data=block.data[:, kept])
    return Stream("simulated", "block", block.rate_hz, len(block), block.channels, (None,) * len(kept), (block,))


def measure(situation, count, *, voltages, imperfect):
    """{method: errors}, then whether each interval held and its half-width."""
    errors, held, widths = defaultdict(list), [], []
    percent = 100 / situation.line.length_km
    for seed in range(count):
        rng = np.random.default_rng(seed)
        fault = random_fault(situation, rng)
        report = final_report(situation, fault, rng, voltages=voltages, imperfect=imperfect)
        if report is None or report.fault_type != fault.fault_type:
            continue
        for method, distance_km in report.estimates:
            errors[method].append(abs(distance_km - fault.distance_km) * percent)
        low, high = report.interval_km
        held.append(low <= fault.distance_km <= high)
        widths.append((high - low) / 2 * percent)
    return errors, held, widths


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("lines", nargs="*", metavar="LINE", help=", ".join(LINES))
    parser.add_argument("--faults", type=int, default=100, help="on each line")
    arguments = parser.parse_args()
    if unknown := set(arguments.lines) - set(LINES):
        parser.error(f"no such line: {', '.join(sorted(unknown))}")
    for name in arguments.lines or LINES:
        situation, voltages = LINES[name]
        ideal, drawn = (
            measure(situation, arguments.faults, voltages=voltages, imperfect=flag) for flag in (False, True)
        )
        print(f"\n{name:30}{'true: n':>9}{'median':>8}{'worst':>8}{'drawn: n':>10}{'median':>8}{'worst':>8}")
        for method in {**ideal[0], **drawn[0]}:
            columns = (errors[method] or [np.nan] for errors in (ideal[0], drawn[0]))
            print(f"  {method:27}" + "".join(f"{len(e):10}{np.median(e):8.2f}{max(e):8.2f}" for e in columns))
        for label, (_, held, widths) in (("true", ideal), ("drawn", drawn)):
            print(
                f"  {label}: typed and placed {len(held)}/{arguments.faults}, interval holds {sum(held)}/{len(held)},"
                f" median half-width {np.median(widths or [np.nan]):.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
