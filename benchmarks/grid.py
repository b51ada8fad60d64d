"""One faulted line among neighbours that all see its fault, through a real service over ZeroMQ, in each payload.

Each row streams twenty faults, first into the line alone and then into the grid, and times the first report from the
inception by the wall clock. CPU is measured before the first fault, and set against a receiver that only takes
the same messages.
"""

import argparse
import bisect
import functools
import gc
import itertools
import json
import multiprocessing
import statistics
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import zmq

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from latency import FAULTS

from rtlocator.simulation.scenario import Fault, Scenario
from rtlocator.simulation.simulator import simulate
from support.gateway import LINE, NS, ZmqConsumer, ZmqGateway, amid_load, write_settings
from support.payloads import PAYLOADS, timed_messages
from support.processes import ServiceProcess, free_port, wait_until

# Payload, lines, seconds of samples in a message, and seconds from one fault to the next: time for every final report.
ROWS = {
    "blocks-20": ("block", 20, 0.002, 1.0),
    "blocks-100": ("block", 100, 0.01, 4.0),
    "sv-50": ("sv", 50, 0.01, 2.0),
    "pmu-200": ("pmu", 200, 0.02, 6.0),
}
RECORD_S, FAULT_S, LOAD_S = 0.3, 0.07, 0.7
SETTLING_S, LEAD_S = 1.0, 4.0  # of load before the first fault's turn: to set the streams up, and then to measure CPU
ENCODING_SHARE = {"block": 0.05, "sv": 0.2, "pmu": 0.05}  # of the streams' length: time allowed to encode them


@functools.cache
def turn(number, is_neighbour, turn_s):
    """A fault that goes out by itself, on the line or on the bus behind R, amid load."""
    distance_km, fault_type, inception_s = FAULTS[number]
    place = {"behind": "R"} if is_neighbour else {"distance_km": distance_km}
    times = {"inception_s": inception_s, "end_s": inception_s + FAULT_S}
    fault = Fault(fault_type=fault_type, resistance_ohm=5.0, **place, **times)
    record = simulate(LINE, Scenario(faults=(fault,), duration_s=RECORD_S, clearing_cycles=None, noise_percent=0.01))
    return amid_load(record, LOAD_S, turn_s - LOAD_S - RECORD_S)


def stream(is_neighbour, faults, turn_s):
    turns = [amid_load(turn(0, is_neighbour, turn_s), LEAD_S)]
    turns += [turn(number % len(FAULTS), is_neighbour, turn_s) for number in range(1, faults)]
    return {
        end: replace(block, data=np.concatenate([each[end].data for each in turns])) for end, block in turns[0].items()
    }


def turn_s_of(row, lines):
    return ROWS[row][3] if len(lines) > 1 else LOAD_S + RECORD_S


def schedule(row, lines, faults):
    """When the streams begin, and (when it is due, terminal, payload, lines) for each message."""
    (payload, _, message_s, _), turn_s = ROWS[row], turn_s_of(row, lines)
    faulted = lines[len(lines) // 2]
    groups = [(False, [faulted]), (True, [line for line in lines if line != faulted])]
    streams = [(stream(is_neighbour, faults, turn_s), group) for is_neighbour, group in groups if group]
    start_ns = (time.time_ns() // NS + 2 + round(ENCODING_SHARE[payload] * faults * turn_s)) * NS
    messages = [
        (due_ns, end, body, group)
        for record, group in streams
        for due_ns, end, body in timed_messages(record, PAYLOADS[payload], start_ns, message_s)
    ]
    # The faulted line's messages go last, behind all of its neighbours'.
    messages.sort(key=lambda message: (message[0], message[3] == [faulted]))
    gc.freeze()  # a collection among so many messages would make the gateway late
    time.sleep(max(0, start_ns - time.time_ns()) / NS)
    return start_ns, messages


def play(gateway, messages):
    for *message, lines in messages:
        gateway.play([message], lines, paced=True)


def receive_only(port, topics, results):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        for topic in topics:
            socket.subscribe(topic)
        socket.rcvhwm = 0
        socket.connect(f"tcp://127.0.0.1:{port}")
        socket.poll()
        began_s, began_cpu_s = time.monotonic(), time.process_time()
        while socket.recv() and socket.recv() != b"stop":
            pass
        results.put((time.process_time() - began_cpu_s) / (time.monotonic() - began_s))


def bare_cores(row, lines):
    port, context = free_port(), multiprocessing.get_context("spawn")
    topics, results = [f"{line}/{end}" for line in lines for end in LINE.terminals], context.Queue()
    receiver = context.Process(target=receive_only, args=(port, topics, results))
    with ZmqGateway(port) as gateway:
        receiver.start()
        gateway.wait_for_subscriber(lines)
        start_ns, messages = schedule(row, lines, 1)
        play(gateway, (message for message in messages if message[0] < start_ns + LEAD_S * NS))
        gateway.send(topics[0], b"stop")
        cores = results.get(timeout=60)
    receiver.join()
    return cores


def measure(row, lines, faults):
    """Each fault's delays in ms to its first report, its final one and the grid's last; cores; MB; gaps and drops."""
    http, feeds, reports, turn_s = free_port(), free_port(), free_port(), turn_s_of(row, lines)
    with tempfile.TemporaryDirectory() as folder, ZmqGateway(feeds) as gateway, ZmqConsumer(reports) as consumer:
        publish = [f"zmq://127.0.0.1:{reports}/faults"]
        settings = write_settings(Path(folder), http, dict.fromkeys(lines, gateway.url), publish)
        with ServiceProcess(settings, http) as service:
            gateway.wait_for_subscriber(lines)
            consumer.wait_until_connected()
            start_ns, messages = schedule(row, lines, faults)
            settled, led = (
                bisect.bisect(messages, start_ns + at_s * NS, key=lambda message: message[0])
                for at_s in (SETTLING_S, LEAD_S)
            )
            play(gateway, messages[:settled])
            began_s, began_cpu_s = time.monotonic(), service.usage()[0]
            play(gateway, messages[settled:led])
            cores = (service.usage()[0] - began_cpu_s) / (time.monotonic() - began_s)
            play(gateway, itertools.islice(messages, led, None))
            wait_until(
                lambda: sum(b'"stage": "final"' in body for *_, body in list(consumer.messages)) >= faults * len(lines),
                "every line's final reports",
            )
            megabytes, lost = service.usage()[1], service.metric("gaps_total") + service.metric("queue_dropped_total")
    arrivals = [(at_ns, json.loads(body)) for at_ns, _, body in consumer.messages]
    delays_ms = []
    for number in range(faults):
        inception_ns = start_ns + round((LEAD_S + number * turn_s + LOAD_S + FAULTS[number % len(FAULTS)][2]) * NS)
        own = [
            ((at_ns - inception_ns) / 1e6, report)
            for at_ns, report in arrivals
            if abs(report["inception_ns"] - inception_ns) < RECORD_S * NS
        ]
        located = [ms for ms, report in own if report["verdict"] == "internal" and report["distance_km"] is not None]
        if located:
            delays_ms.append((located[0], located[-1], own[-1][0]))
    return delays_ms, cores, megabytes, lost + faults - len(delays_ms)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--faults", type=int, default=20)
    parser.add_argument("--grid-only", action="store_true", help="leave out the line alone")
    arguments, failed = parser.parse_args(), False
    print("Delays in ms, as median / worst.")
    print(f"{'row':11} lines   first report   final report   last in grid  cores  x receiving   MB  lost")
    for row in arguments.rows or ROWS:
        for count in (1, ROWS[row][1])[arguments.grid_only :]:
            lines = [f"line{number}" for number in range(count)]
            delays_ms, cores, megabytes, lost = measure(row, lines, arguments.faults)
            spreads = (f"{statistics.median(each):6.1f} /{max(each):6.1f}" for each in zip(*delays_ms, strict=True))
            ratio = cores / bare_cores(row, lines)
            print(
                f"{row:11} {count:5} {' '.join(spreads)} {cores:6.2f} {ratio:12.1f} {megabytes:4.0f} {lost:5.0f}",
                flush=True,
            )
            failed |= bool(lost)
    sys.exit(failed)


if __name__ == "__main__":
    main()
