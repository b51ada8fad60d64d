"""Simulated seconds per second of CPU time, on the lines of replay_data/."""

import time
from pathlib import Path

from rtlocator.settings.load import load_settings
from rtlocator.simulation.scenario import Fault, Scenario
from rtlocator.simulation.simulator import simulate

REPLAY_DATA = Path(__file__).parents[1] / "replay_data"
RUNS = 5


def main() -> None:
    for folder, rate_hz, duration_s in (("sv", 4000, 0.3), ("wave", 2e6, 0.03)):
        line = load_settings(REPLAY_DATA / folder / "settings.toml").line()
        fault = Fault(distance_km=line.length_km / 2, resistance_ohm=5.0, inception_s=duration_s / 3)
        costs_s = []
        for _ in range(RUNS):
            start_s = time.thread_time()
            simulate(line, Scenario(faults=(fault,), rate_hz=rate_hz, duration_s=duration_s))
            costs_s.append(time.thread_time() - start_s)
        print(f"{line.length_km:g} km at {rate_hz:.0f} samples a second: {duration_s / min(costs_s):.2f} x real time")


if __name__ == "__main__":
    main()
