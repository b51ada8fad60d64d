"""An event's waveforms as COMTRADE bytes, and back."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from rtlocator.formats.comtrade.reader import read_record
from rtlocator.formats.comtrade.writer import encode_comtrade
from rtlocator.model.block import Block
from rtlocator.model.stream import Stream


class Record(NamedTuple):
    terminal: str
    cfg: bytes
    dat: bytes


def encode_records(records: Mapping[str, tuple[Block, ...]]) -> list[Record]:
    return [
        Record(terminal, *encode_comtrade(block))
        for terminal, blocks in records.items()
        for block in blocks
        if len(block)
    ]


def decode_records(records: Iterable[Record]) -> dict[str, tuple[Block, ...]]:
    blocks: dict[str, tuple[Block, ...]] = {}
    for terminal, cfg, dat in records:
        blocks[terminal] = blocks.get(terminal, ()) + read_record(cfg, dat).blocks
    return blocks


def streams_of(records: Mapping[str, tuple[Block, ...]]) -> dict[str, list[Stream]]:
    def stream(terminal: str, block: Block) -> Stream:
        sizes = (None,) * len(block.channels)
        return Stream(terminal, "block", block.rate_hz, len(block), block.channels, sizes, (block,))

    return {name: [stream(name, block) for block in blocks] for name, blocks in records.items()}
