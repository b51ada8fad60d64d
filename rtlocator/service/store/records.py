"""An event's waveforms as COMTRADE bytes, and back."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from rtlocator.model.block import Block


class Record(NamedTuple):
    terminal: str
    cfg: bytes
    dat: bytes


def encode_records(records: Mapping[str, tuple[Block, ...]], scratch: Path) -> list[Record]:
    from rtlocator.formats.comtrade_writer import write_comtrade

    encoded = []
    cfg, dat = scratch / "saving.cfg", scratch / "saving.dat"
    try:
        for terminal, blocks in records.items():
            for block in filter(len, blocks):
                write_comtrade(cfg, block)
                encoded.append(Record(terminal, cfg.read_bytes(), dat.read_bytes()))
    finally:
        cfg.unlink(missing_ok=True)
        dat.unlink(missing_ok=True)
    return encoded


def decode_records(records: Iterable[Record]) -> dict[str, tuple[Block, ...]]:
    from rtlocator.formats.files import read_streams

    blocks: dict[str, tuple[Block, ...]] = {}
    with tempfile.TemporaryDirectory() as folder:
        for position, record in enumerate(records):
            cfg = Path(folder, f"{position}.cfg")
            cfg.write_bytes(record.cfg)
            cfg.with_suffix(".dat").write_bytes(record.dat)
            blocks[record.terminal] = blocks.get(record.terminal, ()) + read_streams(cfg)[0].blocks
    return blocks
