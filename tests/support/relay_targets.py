"""The readers of relays' reports and headers, as functions of bytes, with good inputs to mutate."""

import math

import numpy as np

from rtlocator.formats.cev import read_cev
from rtlocator.formats.relay_header import parse_header
from rtlocator.formats.text import decode_text
from rtlocator.model.errors import FormatError
from support.relay_reports import cev_text

_ROWS = np.arange(24).reshape(4, 6)


def _cev(data):
    (block,) = read_cev(data).blocks
    assert type(block.t_ns) is int and abs(block.t_ns) < 2**63 and block.rate_hz > 0
    assert len(block) > 0 and block.data.shape[1] == len(block.channels) and not np.isinf(block.data).any()
    assert block.digital is None or block.digital.shape == (len(block), len(block.digital_names))


def _header(data):
    for place in parse_header(decode_text(data)).places:
        assert math.isfinite(place.share if place.distance_km is None else place.distance_km)


TARGETS = {
    "cev": (_cev, [cev_text(_ROWS).encode(), cev_text(_ROWS, PRIM_VAL='"NO"', CTR_IA=240).encode()]),
    "relay_header": (
        _header,
        [
            b'TW Location: 24.3(km) Z-Based Location: 4.5(ME) Group: 2\n[S2]\n"LLR",100\nZ1MAG := 3 Z1ANG := 78\n'
            b"Z0MAG = 9 Z0ANG = 75 LLUNIT,mi LL,4",
            b"Fault location\n\tA\tNo fault\n\tB\tCG, 12.9 Km\n",
        ],
    ),
}


def check(name, data):
    """Whether `data` is read. Any other outcome than that, or a clear refusal, raises."""
    try:
        TARGETS[name][0](data)
    except FormatError:
        return False
    return True
