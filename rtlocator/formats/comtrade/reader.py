"""A COMTRADE record (IEEE C37.111) as a stream of evenly sampled blocks in primary units."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from rtlocator.formats import resampling
from rtlocator.formats.comtrade.combined import split_combined
from rtlocator.formats.comtrade.config import OWN_DEVICE, Config, parse_config
from rtlocator.formats.comtrade.counts import Samples, samples_of
from rtlocator.formats.comtrade.data import Rows, parse_data
from rtlocator.formats.comtrade.time import stretches_of
from rtlocator.formats.disk import in_chunks
from rtlocator.formats.record import Record
from rtlocator.formats.relay_header import MAX_CHARACTERS, parse_header
from rtlocator.formats.summary import mean_abs
from rtlocator.formats.text import decode_text
from rtlocator.model import limits
from rtlocator.model.arrays import Array
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.errors import FormatError, LimitError

PHASOR_DEVICE = f"{OWN_DEVICE} phasors"
PHASOR_PARTS = (".re", ".im")
_SEL = re.compile(r"\bSEL[- ]?\d{3}")


@contextmanager
def errors_named(place: str) -> Iterator[None]:
    """Put the file's name before the message of any format error."""
    try:
        yield
    except FormatError as error:
        raise type(error)(f"{place}: {error}") from None


def read_record(
    cfg: bytes, dat: bytes | Iterable[bytes], cfg_name: str = "CFG", dat_name: str = "DAT", hdr: bytes = b""
) -> Record:
    with errors_named(cfg_name):
        config = parse_config(cfg)
    with errors_named(dat_name), np.errstate(over="ignore", invalid="ignore"):
        return _stream(config, parse_data(in_chunks(dat), config), decode_text(hdr[:MAX_CHARACTERS]))


def read_combined(cff: bytes | Iterable[bytes], name: str = "CFF") -> Record:
    with errors_named(name):
        parts, dat = split_combined(in_chunks(cff))
    return read_record(parts[b"CFG"], dat, f"{name}, CFG part", f"{name}, DAT part", parts.get(b"HDR", b""))


def _stream(config: Config, rows: Rows, header: str) -> Record:
    stretches = stretches_of(config, rows.stamps)  # first, while the counts are at their narrowest
    samples = samples_of(rows.counts, config)
    whole = _as_one_block(config, samples, rows.digital)
    notes = [*config.notes, *rows.notes]
    if samples.missing_count:
        notes.append(f"{samples.missing_count} values are marked as missing.")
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


def _as_one_block(config: Config, samples: Samples, digital: Array | None) -> Block:
    """Every row, before any thought of time."""
    block = Block(
        t_ns=config.start_ns,
        rate_hz=1.0,
        channels=tuple(analog.channel for analog in config.analogs),
        data=samples.data,
        scale=samples.scale,
        locked=config.locked,
        stream=config.station or config.device,
        nominal_hz=config.nominal_hz,
        digital_names=config.digital_names,
        digital=digital,
        clock_error_ns=config.clock_error_ns,
    )
    paired = config.device.startswith(PHASOR_DEVICE) and block.data.dtype == np.float32 and len(config.analogs) % 2 == 0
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
