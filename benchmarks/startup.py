"""How long commands take from a warm cache, beside a process that only imports numba and runs one cached kernel."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

ROUNDS = 7
RECORDS = Path(__file__).parents[1] / "replay_data" / "sv"
COMMAND = [sys.executable, "-m", "rtlocator"]
ONE_KERNEL = "import numpy; from rtlocator.dsp.bad_samples import bridge_gaps; bridge_gaps(numpy.zeros((8, 1)), 80.0)"
COMMANDS = {
    "one kernel alone": [sys.executable, "-c", ONE_KERNEL],
    "--help": [*COMMAND, "--help"],
    "locate": [*COMMAND, "locate", "settings.toml", "S=S.pcap", "R=R.pcap", "--json"],
}


def seconds(command):
    began_s = time.perf_counter()
    subprocess.run(command, cwd=RECORDS, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began_s


def main():
    rounds = [[seconds(command) for command in COMMANDS.values()] for _ in range(ROUNDS + 1)]
    medians_s = [statistics.median(column) for column in zip(*rounds[1:], strict=True)]  # the first fills the cache
    for name, median_s in zip(COMMANDS, medians_s, strict=True):
        print(f"{name:17}{median_s:5.2f} s, {median_s / medians_s[0]:.2f} times one kernel alone")


if __name__ == "__main__":
    main()
