"""A record's ends as the timed messages of each kind of payload."""

from dataclasses import replace

from rtlocator.formats.block_message import encode_block
from rtlocator.formats.c37118.encoder import FLOAT_POLAR, encode_c37118
from rtlocator.formats.sv.encoder import encode_sv
from rtlocator.simulation.pmu import pmu_phasors

NOMINAL_HZ = 50
CYCLE_NS = 10**9 // NOMINAL_HZ


def as_blocks(block, message_s):
    size = round(block.rate_hz * message_s)
    pieces = (block.cut(at, at + size) for at in range(0, len(block), size))
    return [(piece.time_ns(len(piece) - 1), encode_block(piece)) for piece in pieces]


def as_sampled_values(block, message_s, asdus_per_frame=1):
    frames = encode_sv(block, sv_id="MU01", asdus_per_frame=asdus_per_frame)
    size = round(block.rate_hz * message_s / asdus_per_frame)
    groups = (frames[at : at + size] for at in range(0, len(frames), size))
    return [(group[-1][0], b"".join(frame for _, frame in group)) for group in groups]


def as_synchrophasors(block, _message_s=None, data_format=FLOAT_POLAR):
    """A P-class report each cycle, sent when its window ends. The configuration is repeated once a second."""
    (_, configuration), *frames = encode_c37118(pmu_phasors(block, NOMINAL_HZ, NOMINAL_HZ), data_format=data_format)
    return [
        (t_ns + CYCLE_NS, frame if number % NOMINAL_HZ else configuration + frame)
        for number, (t_ns, frame) in enumerate(frames)
    ]


PAYLOADS = {"block": as_blocks, "sv": as_sampled_values, "pmu": as_synchrophasors}


def timed_messages(record, encode, start_ns, message_s):
    """(when it is due, terminal, payload), in time order."""
    messages = [
        (due_ns, end, payload)
        for end, block in record.items()
        for due_ns, payload in encode(replace(block, t_ns=start_ns, locked=True), message_s)
    ]
    return sorted(messages, key=lambda message: message[0])
