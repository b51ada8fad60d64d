"""Each parser as a function of bytes, with good inputs to mutate. The property tests and the fuzzer share them.

A target returns the blocks that it decoded. It may raise FormatError, unless it stands for a live input.
"""

import io
import zipfile
from binascii import crc_hqx

import numpy as np

from rtlocator.formats.block_message import encode_block
from rtlocator.formats.c37118.encoder import encode_c37118
from rtlocator.formats.c37118.frame import FrameType
from rtlocator.formats.capture import file as capture_file
from rtlocator.formats.capture.packets import extract_messages
from rtlocator.formats.capture.pcap import read_packets
from rtlocator.formats.capture.streams import Feed, feeds_of, streams_of
from rtlocator.formats.comtrade.files import read_zip
from rtlocator.formats.comtrade.reader import read_combined, read_record
from rtlocator.formats.comtrade.writer import encode_comtrade
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.formats.sv.encoder import encode_sv
from rtlocator.model import limits
from rtlocator.model.errors import FormatError
from support import format_builders as build

CUT = b"<cut>"  # between the parts of an input
LIVE = ("block", "sv", "c37118")


def _blocks(streams):
    return [block for stream in streams for block in stream.blocks]


def _record(data):
    cfg, _, dat = data.partition(CUT)
    return read_record(cfg, dat).blocks


def _payloads(payloads):
    blocks = []
    for decoder in (
        PayloadDecoder(nominal_hz=50),
        PayloadDecoder(sample_rate_hz=4000, sv_channels=["IA*0.5", "U:float"]),
    ):
        blocks += decoder.decode(payloads, build.START_NS)
        for index, payload in enumerate(payloads):
            blocks += decoder.decode([payload], build.START_NS + index * 400_000_000)
    return blocks


def _phasor_frames(data):
    """Sizes and checksums are mended, since random changes would otherwise never get past them."""
    bodies = [part[:2] + (len(part) + 2 & 0xFFFF).to_bytes(2) + part[4:] for part in data.split(CUT)]
    return _payloads([body + crc_hqx(body, 0xFFFF).to_bytes(2) for body in bodies])


def _packets(data):
    return _blocks(streams_of(feeds_of(extract_messages(read_packets(data, []), [])), [], None, ()))


def _capture(data):
    messages = [message[1:] for message in capture_file.parse_capture(data).messages]
    return _blocks(streams_of([Feed("S", "S", messages)], [], None, ()))


def _records():
    stamps, states = [0, 1000, 2100, 9000], [[0], [0], [1], [1]]
    records = [encode_comtrade(build.phasor_block(3))]
    for kind in ("ASCII", "BINARY", "BINARY32", "FLOAT32"):
        for rates in (("2", "1000,2", "900,4"), ("0", "0,4")):
            cfg = build.cfg_text(head="s,r,2013", digitals=["t"], rates=rates, kind=kind, tail=("1", "-5h30,0", "0,0"))
            records.append((cfg.encode(), build.dat_bytes(kind=kind, stamps=stamps, states=states)))
    return [*records, (build.cfg_text().encode(), b"01,0000,-10,002\n02,1000,011,-03\n03,2000,012,004\n")]


def _zipped(cfg, dat):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(zipfile.ZipInfo("r.cfg"), cfg)
        archive.writestr(zipfile.ZipInfo("r.dat"), dat, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


_WRAPPING = build.three_phase(count=6, t_ns=build.START_NS - 750_000)
_SV = [
    [frame for _, frame in encode_sv(_WRAPPING, asdus_per_frame=asdus, with_rate=timed, with_time=timed)]
    for asdus, timed in ((1, False), (2, True))
] + [[build.sv_frame(build.asdu(count, samples=bytes(16))) for count in range(3)]]
_PMU = [
    [frame for _, frame in encode_c37118(build.phasor_block(3), data_format=data_format, kind=kind)]
    for data_format, kind in ((0, FrameType.CFG2), (1, FrameType.CFG3), (15, FrameType.CFG2))
]
_MESSAGES = [encode_block(read_record(*record).blocks[0]) for record in _records()[:3]]
_IP = [build.tcp(1, b"".join(_PMU[0][:2])), build.ip_packet(17, build.datagram(_PMU[0][2]))]
_CAPTURE_HEAD = capture_file.MAGIC + b"\x01\x00"

TARGETS = {
    "comtrade": (_record, [CUT.join(record) for record in _records()]),
    "cff": (
        lambda data: read_combined(data).blocks,
        [b"--- file type: CFG ---\n%b--- file type: DAT BINARY: 0 ---\n%b" % record for record in _records()],
    ),
    "zip": (lambda data: _blocks(read_zip(data)), [_zipped(*_records()[1])]),
    "block": (lambda data: _payloads(data.split(CUT)), [message + CUT + message for message in _MESSAGES]),
    "sv": (lambda data: _payloads(data.split(CUT)), [joint.join(frames) for frames in _SV for joint in (CUT, b"")]),
    "c37118": (_phasor_frames, [CUT.join(frame[:-2] for frame in frames) for frames in _PMU]),
    "pcap": (
        _packets,
        [
            file(packets)
            for file in (build.pcap_bytes, build.pcapng_bytes)
            for packets in (*_SV, [build.ethernet(packet) for packet in _IP])
        ],
    ),
    "capture": (
        _capture,
        [_CAPTURE_HEAD + b"".join(capture_file.encode_captured("S", 1, p) for p in (*_MESSAGES, *_SV[1], *_PMU[0]))],
    ),
}


def check(name, data):
    """How many sound blocks `data` gives. Any other outcome than that, or a clear refusal, raises."""
    try:
        blocks = TARGETS[name][0](data)
    except FormatError:
        if name in LIVE:
            raise
        return 0
    for block in blocks:
        assert type(block.t_ns) is int and abs(block.t_ns) < 2**63
        assert 0 < block.rate_hz <= limits.MAX_RATE_HZ
        assert len(block) > 0 and block.data.shape[1] == len(block.channels)
        assert block.data.dtype in (np.int16, np.int32, np.float32, np.complex64)
        assert block.scale is None or (len(block.scale) == len(block.channels) and np.isfinite(block.scale).all())
        assert not np.isinf(block.data).any()
        assert block.digital is None or block.digital.shape == (len(block), len(block.digital_names))
    return len(blocks)
