"""Any supported file, told by its content where that is possible and by its name otherwise."""

from collections.abc import Sequence
from pathlib import Path

from rtlocator.formats import comtrade_files, comtrade_reader
from rtlocator.formats.disk import read_bounded, read_head
from rtlocator.formats.text import narrowed
from rtlocator.model.errors import FormatError
from rtlocator.model.stream import Stream


def read_streams(path: Path, *, sample_rate_hz: float | None = None, sv_channels: Sequence[str] = ()) -> list[Stream]:
    """The streams in a file. The options serve sampled values whose frames do not say their rate or channels."""
    head = read_head(path, 512)
    if head.startswith(b"PK\x03\x04") or path.suffix.lower() in (".zip", ".zic"):
        return comtrade_files.read_zip(read_bounded(path), str(path))
    if path.suffix.lower() == ".cff" or comtrade_reader.SEPARATOR.search(narrowed(head)[:40]):
        return [comtrade_reader.read_combined(read_bounded(path), str(path))]
    if path.suffix.lower() in comtrade_files.PART_SUFFIXES:
        return [comtrade_files.read_parts(path)]
    raise FormatError(f"{path}: is not a COMTRADE record (.cfg, .cff, .zip), a pcap or pcapng, or an rtlocator capture")
