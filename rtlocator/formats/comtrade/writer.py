"""A block as a COMTRADE 2013 record that reads back exactly."""

import math
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from rtlocator.formats.comtrade.config import DATA_TYPES, LAST_LOCKED_CODE, OWN_DEVICE, UNBOUNDED_CODE
from rtlocator.formats.comtrade.data import row_type
from rtlocator.formats.comtrade.reader import PHASOR_DEVICE, PHASOR_PARTS
from rtlocator.model.arrays import Array
from rtlocator.model.block import NS_PER_S, Block

_TYPE_NAMES = {np.dtype(code): name for name, code in DATA_TYPES.items() if code}


def write_comtrade(cfg_path: Path, block: Block, *, trigger_ns: int | None = None) -> None:
    """Write `cfg_path` and the .dat beside it. A phasor becomes two channels, its real and imaginary parts."""
    cfg, dat = encode_comtrade(block, trigger_ns=trigger_ns)
    cfg_path.with_suffix(".DAT" if cfg_path.suffix.isupper() else ".dat").write_bytes(dat)
    cfg_path.write_bytes(cfg)


def encode_comtrade(block: Block, *, trigger_ns: int | None = None) -> tuple[bytes, bytes]:
    """The contents of the CFG and of the DAT."""
    counts = _counts(block)
    digital_names = block.digital_names if block.digital is not None else ()
    # The stamps have 32 bits, which in nanoseconds last for four seconds.
    tick_ns = 10 ** max(0, math.ceil(math.log10(max(block.end_ns - block.t_ns, 1) / 4e9)))
    rows = np.zeros(len(block), row_type(counts.dtype.str, counts.shape[1], len(digital_names)))
    rows["number"] = np.arange(1, len(block) + 1)
    rows["stamp"] = np.rint(np.arange(len(block)) * (NS_PER_S / block.rate_hz / tick_ns))
    rows["counts"] = counts
    if block.digital is not None:
        status = np.packbits(block.digital, axis=1, bitorder="little")
        rows["status"][:, : status.shape[1]] = status
    lines = [
        f"{_escaped(block.stream)},{_device(block)},2013",
        f"{counts.shape[1] + len(digital_names)},{counts.shape[1]}A,{len(digital_names)}D",
        *_analog_lines(block, counts),
        *(f"{number},{_escaped(name)},,,0" for number, name in enumerate(digital_names, 1)),
        repr(float(block.nominal_hz or 0)),
        "1",
        f"{float(block.rate_hz)!r},{len(block)}",
        _instant(block.t_ns),
        _instant(block.t_ns if trigger_ns is None else trigger_ns),
        _TYPE_NAMES[counts.dtype],
        str(tick_ns),
        "0,0",
        f"{_time_quality(block)},0",
    ]
    return "".join(line + "\r\n" for line in lines).encode(errors="replace"), rows.tobytes()


def _time_quality(block: Block) -> str:
    """The smallest code that covers the clock's error, and that reads back as locked only if the clock was."""
    if not block.clock_error_ns:
        return {True: "0", False: f"{UNBOUNDED_CODE:X}", None: ""}[block.locked]
    code = 1 + max(0, math.ceil(math.log10(block.clock_error_ns) - 1e-9))
    return f"{min(max(code, LAST_LOCKED_CODE + 1 if block.locked is False else 1), UNBOUNDED_CODE):X}"


def _counts(block: Block) -> Array:
    if block.holds_phasors:
        return np.ascontiguousarray(block.data, np.complex64).view(np.float32)
    return block.data if block.data.dtype in _TYPE_NAMES else block.data.astype(np.float32)


def _device(block: Block) -> str:
    if not block.holds_phasors:
        return OWN_DEVICE
    return PHASOR_DEVICE + ("" if block.window_s is None else f" window_s={float(block.window_s)!r}")


def _analog_lines(block: Block, counts: Array) -> list[str]:
    if counts.dtype.kind == "i":
        highest = np.iinfo(counts.dtype).max
        span = f"{min(-highest, int(counts.min(initial=0)))},{highest}"
    else:
        span = "-3.4E38,3.4E38"
    lines: list[str] = []
    for channel, gain in zip(block.channels, block.scale or [1.0] * len(block.channels), strict=True):
        for part in PHASOR_PARTS if block.holds_phasors else ("",):
            words = ",".join(map(_escaped, (channel.name + part, channel.phase, channel.circuit, channel.unit)))
            lines.append(f"{len(lines) + 1},{words},{float(gain)!r},0,{channel.skew_s * 1e6:.12g},{span},1,1,P")
    return lines


def _escaped(text: str) -> str:
    """Percent-escapes for what would end a field or a line, be trimmed, or start a spreadsheet's formula."""
    unsafe = r"[,%\x00-\x1f\x7f-\x9f\u2028\u2029]|^[\s=+@\ufeff-]|\s$"
    return re.sub(unsafe, lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()), text)


def _instant(t_ns: int) -> str:
    seconds, nanoseconds = divmod(int(t_ns), NS_PER_S)
    return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds):%d/%m/%Y,%H:%M:%S}.{nanoseconds:09d}"
