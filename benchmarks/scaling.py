"""CPU and memory at 1, 10 and 100 lines, beside a receiver that only unpacks the same messages.

By default each line streams 4 kHz from both ends in 10 ms blocks. CPU is measured under load; then all fault at once.
"""

import argparse
import json
import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import msgpack
import zmq

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.gateway import NS, ZmqConsumer, ZmqGateway, amid_load, block_messages, fault_record, write_settings
from support.processes import ServiceProcess, free_port, wait_until

INCEPTION_S = 0.025


def unpack_only(port, topics, count, results):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        for topic in topics:
            socket.subscribe(topic)
        socket.rcvtimeo = 60_000
        socket.connect(f"tcp://127.0.0.1:{port}")
        socket.recv_multipart()
        began_s = time.process_time()
        for _ in range(count - 1):
            msgpack.unpackb(socket.recv_multipart()[1])
        results.put(time.process_time() - began_s)


def bare_cores(lines, record, load_s, block_s):
    port, context = free_port(), multiprocessing.get_context("spawn")
    topics, results = [f"{line}/{end}" for line in lines for end in record], context.Queue()
    receiver = context.Process(target=unpack_only, args=(port, topics, len(topics) * round(load_s / block_s), results))
    with ZmqGateway(port) as gateway:
        receiver.start()
        gateway.wait_for_subscriber(lines)
        gateway.play(block_messages(record, time.time_ns(), block_s=block_s, until_s=load_s), lines, paced=True)
        cpu_s = results.get(timeout=60)
    receiver.join()
    return cpu_s / load_s


def finals(consumer):
    return sum(b'"stage": "final"' in body for _, _, body in list(consumer.messages))


def measure(count, load_s, rate_hz, block_s):
    lines = [f"line{number}" for number in range(count)]
    record = amid_load(fault_record(inception_s=INCEPTION_S, rate_hz=rate_hz, duration_s=0.22, adc_bits=16), load_s)
    http, feeds, reports = free_port(), free_port(), free_port()
    with tempfile.TemporaryDirectory() as folder, ZmqGateway(feeds) as gateway, ZmqConsumer(reports) as consumer:
        publish = [f"zmq://127.0.0.1:{reports}/faults"]
        with ServiceProcess(
            write_settings(Path(folder), http, dict.fromkeys(lines, gateway.url), publish), http
        ) as service:
            gateway.wait_for_subscriber(lines)
            consumer.wait_until_connected()
            start_ns = time.time_ns()

            def play(**span):
                gateway.play(block_messages(record, start_ns, block_s=block_s, **span), lines, paced=True)

            play(until_s=1.0)  # the first blocks allocate the buffers
            began_cpu_s = service.usage()[0]
            play(from_s=1.0, until_s=load_s)
            cores = (service.usage()[0] - began_cpu_s) / (load_s - 1.0)
            play(from_s=load_s)
            wait_until(lambda: finals(consumer) >= count, "every line's final report")
            lost = 2 * count * len(record["S"]) - service.metric("samples_total")
            megabytes = service.usage()[1]
    inception_ns = start_ns + round((load_s + INCEPTION_S) * NS)
    last_ms = {json.loads(body)["stage"]: (at_ns - inception_ns) / 1e6 for at_ns, _, body in consumer.messages}
    ratio = cores / bare_cores(lines, record, load_s, block_s)
    print(
        f"{count:5} {cores:6.2f} {ratio:11.1f} {megabytes:5.0f} {lost:13.0f}"
        f" {last_ms.get('first', float('nan')):15.0f} {last_ms['final']:15.0f}"
    )
    return lost


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, nargs="+", default=[1, 10, 100])
    parser.add_argument("--seconds", type=int, default=8, help="of load, at least 2")
    parser.add_argument("--rate-hz", type=float, default=4000.0)
    parser.add_argument("--block-ms", type=float, default=10.0)
    arguments = parser.parse_args()
    print("lines  cores  x unpacking    MB  samples lost  last first, ms  last final, ms")
    lost = [
        measure(count, max(2, arguments.seconds), arguments.rate_hz, arguments.block_ms / 1e3)
        for count in arguments.lines
    ]
    sys.exit(1 if any(lost) else 0)


if __name__ == "__main__":
    main()
