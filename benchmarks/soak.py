"""Whether memory stays flat through load, faults, malformed messages, scrapes and pruning. Fails if it does not."""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.gateway import NS, ZmqConsumer, ZmqGateway, amid_load, block_messages, fault_record, write_settings
from support.processes import ServiceProcess, free_port

EPISODE_S = 5
FAULTS = [(30.0, "AG"), (72.0, "BC"), (55.0, "ABG")]
MOST_GROWTH = 1.02  # from the second quarter of the run to the last


def soak(service, gateway, lines, episodes):
    """Resident megabytes after each episode: a fault on every line, a trip and a successful reclosing."""
    records = [amid_load(fault_record(*fault, duration_s=1.0, dead_time_s=0.3), 1, EPISODE_S - 2) for fault in FAULTS]
    start_ns, megabytes = time.time_ns(), []
    for number in range(episodes):
        messages = block_messages(records[number % len(records)], start_ns + number * EPISODE_S * NS, block_s=0.005)
        gateway.play(messages, lines, paced=True)
        gateway.send(f"{lines[0]}/S", f"malformed {number}".encode())
        service.get("/metrics")
        service.get("/api/status")
        megabytes.append(service.usage()[1])
        if (number + 1) * EPISODE_S % 60 == 0:
            print(f"{(number + 1) * EPISODE_S // 60:3} min  {megabytes[-1]:6.1f} MB", flush=True)
    time.sleep(2)
    return megabytes, 2 * len(lines) * episodes * len(records[0]["S"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--lines", type=int, default=5)
    arguments = parser.parse_args()
    lines = [f"line{number}" for number in range(arguments.lines)]
    episodes = max(4, round(60 * arguments.minutes / EPISODE_S))
    http, feeds, reports = free_port(), free_port(), free_port()
    with tempfile.TemporaryDirectory() as folder, ZmqGateway(feeds) as gateway, ZmqConsumer(reports):
        inputs, publish = dict.fromkeys(lines, gateway.url), [f"zmq://127.0.0.1:{reports}/faults"]
        with ServiceProcess(write_settings(Path(folder), http, inputs, publish, "retention_mb = 10"), http) as service:
            gateway.wait_for_subscriber(lines)
            megabytes, sent = soak(service, gateway, lines, episodes)
            lost, located = sent - service.metric("samples_total"), service.metric("faults_total")
            errors = service.metric("internal_errors_total")
    quarter = episodes // 4
    early_mb, late_mb = statistics.median(megabytes[quarter : 2 * quarter]), statistics.median(megabytes[-quarter:])
    print(f"{located:.0f} of {episodes * len(lines)} faults located, {lost:.0f} of {sent} samples lost")
    print(f"memory, last quarter over second: {late_mb:.1f} MB / {early_mb:.1f} MB = {late_mb / early_mb:.3f}")
    passed = late_mb <= MOST_GROWTH * early_mb and located == episodes * len(lines) and not lost and not errors
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
