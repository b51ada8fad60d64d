"""From a fault's inception to its first report, by the wall clock, through a real service over ZeroMQ."""

import argparse
import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.gateway import LINE, NS, ZmqConsumer, ZmqGateway, amid_load, block_messages, fault_record, write_settings
from support.processes import ServiceProcess, free_port

# Distance in km, type and inception in seconds: five points on the wave, which no block boundary favours.
FAULTS = [
    (30.0, "AG", 0.0233),
    (72.0, "BC", 0.0271),
    (11.0, "CG", 0.0319),
    (55.0, "ABG", 0.0356),
    (88.0, "ABC", 0.0387),
]
STREAMS = {"4 kHz": (4000.0, 0.002, 0.3), "2 MHz": (2e6, 0.001, 0.1)}  # rate, block and record length
LOAD_S = 0.6


def measure(rate_hz, block_s, duration_s, count):
    """Each fault's delay in seconds and error in km; None where no first report came."""
    records = [fault_record(*fault, rate_hz=rate_hz, duration_s=duration_s, adc_bits=16) for fault in FAULTS]
    http, feeds, reports = free_port(), free_port(), free_port()
    results = []
    with tempfile.TemporaryDirectory() as folder, ZmqGateway(feeds) as gateway, ZmqConsumer(reports) as consumer:
        settings = write_settings(Path(folder), http, {"main": gateway.url}, [f"zmq://127.0.0.1:{reports}/faults"])
        with ServiceProcess(settings, http):
            gateway.wait_for_subscriber(["main"])
            consumer.wait_until_connected()
            for number in range(count):
                distance_km, _, inception_s = FAULTS[number % len(FAULTS)]
                record = amid_load(records[number % len(FAULTS)], LOAD_S)
                start_ns = time.time_ns() + NS // 20
                consumer.messages.clear()
                gateway.play(block_messages(record, start_ns, block_s=block_s, locked=True), ["main"], paced=True)
                time.sleep(1.5)
                inception_ns = start_ns + round((LOAD_S + inception_s) * NS)
                arrivals = [(at_ns, json.loads(payload)) for at_ns, _, payload in consumer.messages]
                located = (
                    ((at_ns - inception_ns) / NS, abs(report["distance_km"] - distance_km))
                    for at_ns, report in arrivals
                    if report["verdict"] == "internal" and report["distance_km"] is not None
                )
                results.append(next(located, None))
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=20)
    count = parser.parse_args().faults
    missed = 0
    for name, (rate_hz, block_s, duration_s) in STREAMS.items():
        results = [result for result in measure(rate_hz, block_s, duration_s, count) if result]
        missed += count - len(results)
        print(f"{name}, {1e3 * block_s:g} ms blocks: {len(results)} of {count} faults located")
        if results:
            delays_s, errors_km = zip(*results, strict=True)
            for label, pick in (("median", statistics.median), ("worst", max)):
                delay_s = pick(delays_s)
                print(
                    f"  {label:6}  {1e3 * delay_s:6.1f} ms = {delay_s * LINE.frequency_hz:.2f} cycles,"
                    f"  off by {1e3 * pick(errors_km):.0f} m"
                )
    sys.exit(1 if missed else 0)


if __name__ == "__main__":
    main()
