"""A COMTRADE record (IEEE C37.111) as a stream of evenly sampled blocks in primary units."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from rtlocator.formats import resampling
from rtlocator.formats.comtrade.config import OWN_DEVICE, Config, parse_config
from rtlocator.formats.comtrade.data import Rows, parse_data
from rtlocator.formats.comtrade.time import stretches_of
from rtlocator.formats.record import Record
from rtlocator.formats.relay_header import MAX_CHARACTERS, parse_header
from rtlocator.formats.summary import mean_abs
from rtlocator.formats.text import decode_text, narrowed
from rtlocator.model import limits
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.errors import FormatError, LimitError

PHASOR_DEVICE = f"{OWN_DEVICE} phasors"
PHASOR_PARTS = (".re", ".im")
_SEL = re.compile(r"\bSEL[- ]?\d{3}")
SEPARATOR = re.compile(
    rb"--[ \t]{0,9}file[ _]?type[ \t:]{0,9}(CFG|INF|HDR|DAT)([^\r\n]{0,80})(?:\r\n|\n|\r)?", re.IGNORECASE
)


@contextmanager
def errors_named(place: str) -> Iterator[None]:
    """Put the file's name before the message of any format error."""
    try:
        yield
    except FormatError as error:
        raise type(error)(f"{place}: {error}") from None


def read_record(cfg: bytes, dat: bytes, cfg_name: str = "CFG", dat_name: str = "DAT", hdr: bytes = b"") -> Record:
    with errors_named(cfg_name):
        config = parse_config(cfg)
    with errors_named(dat_name), np.errstate(over="ignore", invalid="ignore"):
        return _stream(config, parse_data(dat, config), decode_text(hdr[:MAX_CHARACTERS]))


def read_combined(cff: bytes, name: str = "CFF") -> Record:
    """A CFF file: the parts of a record in one file, each after a separator line."""
    cff = narrowed(cff)
    parts: dict[bytes, bytes] = {}
    part, start = b"", 0
    for separator in SEPARATOR.finditer(cff):
        parts[part] = cff[start : separator.start()].rstrip(b"- \t")
        part, start = separator[1].upper(), separator.end()
        if part == b"DAT" and (cfg := parts.get(b"CFG")) is not None:
            dat = cff[separator.end() :]
            size = re.search(rb"(?i)(?:BINARY|32) *: *(\d+)", separator[2])
            if size and int(size[1]):
                dat = dat[: int(size[1])]
            elif b"ASCII" in cfg.upper() and (following := SEPARATOR.search(dat)):
                dat = dat[: following.start()].rstrip(b"- \t")
            return read_record(cfg, dat, f"{name}, CFG part", f"{name}, DAT part", parts.get(b"HDR", b""))
    absent = "DAT" if b"CFG" in (*parts, part) else "CFG"
    raise FormatError(f"{name}: has no '--- file type: {absent} ---' line")


def _stream(config: Config, rows: Rows, header: str) -> Record:
    whole = _as_one_block(config, rows)
    stretches = stretches_of(config, rows.stamps)
    notes = [*config.notes, *rows.notes]
    if rows.missing is not None and rows.missing.any():
        notes.append(f"{np.count_nonzero(rows.missing)} values are marked as missing.")
    if any(stretch.times_s is not None for stretch in stretches):
        notes.append("The sample rate varies, so the record was resampled on its true time axis.")
    if len(stretches) > 1:
        notes.append(f"The record has {len(stretches)} stretches, with gaps or changes of rate between them.")
    blocks = tuple(_block(whole, stretch) for stretch in stretches)
    return Record(
        name=whole.stream,
        kind="comtrade",
        rate_hz=max(blocks, key=lambda block: (len(block) > 2, block.rate_hz)).rate_hz,
        count=len(whole),
        channels=whole.channels,
        mean_abs=mean_abs([whole], len(whole.channels)),
        blocks=blocks,
        clock_known=config.clock_known,
        notes=tuple(notes),
        header=parse_header(header),
        secondary_columns=frozenset(at for at, analog in enumerate(config.analogs) if analog.is_left_secondary),
        primary_ratios={at: analog.primary_ratio for at, analog in enumerate(config.analogs) if analog.primary_ratio},
        may_be_rms=_SEL.search(f"{config.station} {config.device} {header[:2000]}") is not None,
    )


def _as_one_block(config: Config, rows: Rows) -> Block:
    """Every row, before any thought of time."""
    gains = tuple(analog.gain for analog in config.analogs)
    offsets = [analog.offset for analog in config.analogs]
    data, scale = rows.counts, gains if any(gain != 1 for gain in gains) or rows.counts.dtype.kind == "i" else None
    missing = rows.missing if rows.missing is not None and rows.missing.any() else None
    if any(offsets) or data.dtype == np.float64:
        data, scale = (data * np.array(gains) + offsets).astype(np.float32), None
        data[np.isinf(data)] = np.nan
    if missing is not None:
        data = np.where(missing, np.float32("nan"), data.astype(np.float32))
    block = Block(
        t_ns=config.start_ns,
        rate_hz=1.0,
        channels=tuple(analog.channel for analog in config.analogs),
        data=data,
        scale=scale,
        locked=config.locked,
        stream=config.station or config.device,
        nominal_hz=config.nominal_hz,
        digital_names=config.digital_names,
        digital=rows.digital,
        clock_error_ns=config.clock_error_ns,
    )
    paired = config.device.startswith(PHASOR_DEVICE) and data.dtype == np.float32 and len(gains) % 2 == 0
    return _joined_phasors(block, config.device) if paired else block


def _joined_phasors(block: Block, device: str) -> Block:
    window = re.search(r"window_s=(\d+\.?\d*(?:e-\d+)?)", device, re.ASCII)
    return replace(
        block,
        channels=tuple(real._replace(name=real.name.removesuffix(PHASOR_PARTS[0])) for real in block.channels[::2]),
        data=np.ascontiguousarray(block.data).view(np.complex64),
        scale=block.scale and block.scale[::2],
        window_s=float(window[1]) if window else None,
    )


def _block(whole: Block, stretch: resampling.Stretch) -> Block:
    t_ns = whole.t_ns + round(stretch.start_s * NS_PER_S)
    if not limits.MIN_RATE_HZ <= stretch.rate_hz <= limits.MAX_RATE_HZ or t_ns > limits.MAX_TIME_NS:
        raise LimitError(
            f"sample {stretch.start + 1}: the time stamps give a rate of {stretch.rate_hz:g} Hz "
            f"at {stretch.start_s:g} s, which is outside the limits of rate or time"
        )
    block = replace(whole.cut(stretch.start, stretch.stop), t_ns=t_ns, rate_hz=stretch.rate_hz)
    if stretch.times_s is not None:
        wanted_s = resampling.even_times(stretch.times_s, stretch.rate_hz)
        block.data = resampling.interpolate(stretch.times_s, block.data, wanted_s)
        if block.digital is not None:
            block.digital = resampling.hold(stretch.times_s, block.digital, wanted_s)
    return block
