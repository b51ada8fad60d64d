"""Small records, frames and captures, built byte by byte without the code under test."""

import shutil
import struct
import subprocess
from binascii import crc_hqx

import numpy as np
import pytest

from rtlocator.model.block import Block, Channel

SECOND = 1_800_000_000
START_NS = SECOND * 10**9
ANALOGS = ("1,VA,A,line,kV,0.01,0,0,-32767,32767,1,1,P", "2,IA,A,line,A,2,0,0,-32767,32767,1,1,P")
COUNTS = np.array([[100, -5], [200, 6], [-300, 7], [400, -8]])
VALUES = COUNTS * [10.0, 2.0]
COUNT_TYPES = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}


def cfg_text(
    *,
    head="station,recorder,1999",
    analogs=ANALOGS,
    digitals=(),
    hz="50",
    rates=("1", "1000,4"),
    start="15/01/2027,08:00:00.000000",
    kind="ASCII",
    tail=("1",),
):
    counts = f"{len(analogs) + len(digitals)},{len(analogs)}A,{len(digitals)}D"
    states = [f"{number},{name},,,0" for number, name in enumerate(digitals, 1)]
    return "\r\n".join([head, counts, *analogs, *states, hz, *rates, start, start, kind, *tail]) + "\r\n"


def dat_bytes(counts=COUNTS, *, kind="ASCII", stamps=None, states=None):
    stamps = [1000 * row for row in range(len(counts))] if stamps is None else stamps
    rows = []
    for row, (stamp, values) in enumerate(zip(stamps, np.asarray(counts).tolist(), strict=True)):
        bits = [] if states is None else [int(bit) for bit in states[row]]
        if kind.upper() == "ASCII":
            rows.append(",".join(map(str, [row + 1, stamp, *values, *bits])).encode() + b"\r\n")
        else:
            status = sum(bit << place for place, bit in enumerate(bits)).to_bytes(2 * -(-len(bits) // 16), "little")
            rows.append(struct.pack(f"<II{len(values)}{COUNT_TYPES[kind.upper()]}", row + 1, stamp, *values) + status)
    return b"".join(rows)


def three_phase(rate_hz=4000, count=400, *, t_ns=START_NS, hz=50):
    angles = 2 * np.pi * (hz * np.arange(count)[:, None] / rate_hz - np.arange(6) / 3) + 0.3
    channels = tuple(Channel(kind + phase, "V" if kind == "V" else "A", phase) for kind in "VI" for phase in "ABC")
    data = (np.cos(angles) * np.repeat([9e4, 500], 3)).astype(np.float32)
    return Block(t_ns, float(rate_hz), channels, data, locked=True)


def phasor_block(count=6, rate_hz=50.0, stream="EAST"):
    angles = 0.01 * np.arange(count)[:, None] - 2 * np.pi * np.arange(6) / 3
    data = (np.exp(1j * angles) * np.repeat([63500, 420], 3)).astype(np.complex64)
    return Block(START_NS, rate_hz, three_phase().channels, data, None, True, stream, 50.0)


def ber(tag, content):
    size = len(content)
    return (
        bytes([tag, *([size] if size < 128 else [0x81, size] if size < 256 else [0x82, *size.to_bytes(2)])]) + content
    )


def asdu(count, *, sv_id="MU", value=None, quality=0, synch=2, revision=1, before=b"", after=b"", samples=None):
    """Every channel carries `value`, by default the counter, so that a sample shows where it belongs."""
    samples = samples or struct.pack(">iI", count if value is None else value, quality) * 8
    fields = ber(0x80, sv_id.encode()) + ber(0x82, count.to_bytes(2)) + ber(0x83, revision.to_bytes(4))
    refresh, rate = (before, b"") if before[:1] == b"\x84" else (b"", before)
    synch = b"" if synch is None else ber(0x85, bytes([synch]))
    return ber(0x30, fields + refresh + synch + rate + ber(0x87, samples) + after)


def sv_frame(*asdus, tags=b"", app_id=0x4000, simulated=False, length_error=0, security=b"", to="010ccd040001"):
    apdu = ber(0x60, ber(0x80, bytes([len(asdus)])) + security + ber(0xA2, b"".join(asdus)))
    header = struct.pack(">5H", 0x88BA, app_id, 8 + len(apdu) + length_error, 0x8000 * simulated, 0)
    return bytes.fromhex(to + "020000000009") + tags + header + apdu


def pmu_frame(kind, body, *, idcode=7, second=SECOND, fraction=0, quality=0):
    head = struct.pack(">BBHHII", 0xAA, kind << 4 | 1, 16 + len(body), idcode, second, quality << 24 | fraction)
    return head + body + crc_hqx(head + body, 0xFFFF).to_bytes(2)


def pmu_config(*, names=("VA", "IA"), data_format=0b1010, unit=100_000, rate=50, time_base=10**6, kind=3, idcode=7):
    """One PMU with a voltage and a current, one analog of a user-defined type, and no digital word."""
    body = struct.pack(">IH16s5H", time_base, 1, b"EAST".ljust(16), idcode, data_format, 2, 1, 0)
    body += b"".join(name.encode().ljust(16) for name in (*names, "MW"))
    body += struct.pack(">3IHHh", unit, 1 << 24 | unit, 70 << 24 | 1, 1, 0, rate)
    return pmu_frame(kind, body, idcode=idcode)


def pmu_data(report=0, *, numbers=(100.0, 0.0, 0.0, 5.0), layout="4f", stat=0, frequency=50.0, **head):
    body = struct.pack(f">H{layout}ffh", stat, *numbers, frequency, 0, 0)
    return pmu_frame(0, body, **({"second": SECOND + report // 50, "fraction": report % 50 * 20_000} | head))


def ip_packet(protocol, body, *, host=1, fragment=0):
    head = struct.pack(">BxHHHBBH", 0x45, 20 + len(body), 9, fragment, 64, protocol, 0)
    return head + bytes([10, 0, 0, host, 10, 0, 0, 99]) + body


def tcp(sequence, data, *, flags=0x18, host=1, port=50000):
    return ip_packet(6, struct.pack(">HHIIBB6x", 4712, port, sequence % 2**32, 0, 0x50, flags) + data, host=host)


def datagram(data):
    return struct.pack(">4H", 4713, 4713, 8 + len(data), 0) + data


def ethernet(packet):
    return (bytes(12) + b"\x08\x00" + packet).ljust(60, b"\x00")


def pcap_bytes(packets, *, link_type=1, order="<", times_ns=None):
    times_ns = times_ns or [START_NS + 250_000 * index for index in range(len(packets))]
    return struct.pack(order + "IHH8xII", 0xA1B2C3D4, 2, 4, 65535, link_type) + b"".join(
        struct.pack(order + "4I", *divmod(t_ns // 1000, 10**6), len(packet), len(packet)) + packet
        for t_ns, packet in zip(times_ns, packets, strict=True)
    )


def pcapng_bytes(packets, *, order="<"):
    """With nanosecond times, and a block of a kind that readers must skip."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)

    parts = [block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))]
    parts += [block(1, struct.pack(order + "HHIHHB3x4x", 1, 0, 0, 9, 1, 9)), block(4, bytes(4))]
    for index, packet in enumerate(packets):
        high, low = divmod(START_NS + 250_001 * index, 2**32)
        parts.append(block(6, struct.pack(order + "5I", 0, high, low, len(packet), len(packet)) + packet))
    return b"".join(parts)


def tshark(path, *arguments):
    if shutil.which("tshark") is None:
        pytest.skip("needs tshark: apt-get install tshark")
    return subprocess.run(["tshark", "-r", path, *arguments], capture_output=True, text=True, check=True).stdout
