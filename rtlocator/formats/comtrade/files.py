"""Finding a COMTRADE record's parts: side by side in a folder, or in a zip."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO

from rtlocator.formats.comtrade.reader import read_combined, read_record
from rtlocator.formats.disk import opened, read_bounded, read_chunks, read_head
from rtlocator.formats.relay_header import MAX_CHARACTERS
from rtlocator.model import limits
from rtlocator.model.errors import FormatError, LimitError
from rtlocator.model.stream import Stream

PART_SUFFIXES = (".cfg", ".dat", ".hdr", ".inf")


def read_parts(path: Path) -> Stream:
    """The record of which `path` is any one part."""
    cfg, dat = _beside(path, ".cfg"), _beside(path, ".dat")
    hdr = b""
    with suppress(FormatError):  # the header is optional, and often empty
        hdr = read_head(_beside(path, ".hdr"), MAX_CHARACTERS)
    cfg_bytes = read_bounded(cfg, limits.MAX_CONFIGURATION_BYTES)
    with opened(dat) as (file, size):
        return read_record(cfg_bytes, read_chunks(file, size), str(cfg), str(dat), hdr)


def _beside(path: Path, suffix: str) -> Path:
    if path.suffix.lower() == suffix:
        return path
    likeliest = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
    if likeliest.exists():
        return likeliest
    try:
        others = sorted(other for other in path.parent.iterdir() if other.name.lower() == likeliest.name.lower())
    except OSError:
        others = []
    if not others:
        raise FormatError(f"{path}: a COMTRADE record needs {likeliest.name} in the same folder, and it is not there")
    return next((other for other in others if other.stem == path.stem), others[0])


def read_zip(zipped: bytes | IO[bytes], name: str = "zip") -> list[Stream]:
    """Every record in a zip. Nothing is written to disk, so the members' paths do not matter."""
    file = io.BytesIO(zipped) if isinstance(zipped, bytes) else zipped
    try:
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        entries = sum(chunk.count(b"PK\x01\x02") for chunk in read_chunks(file, size))
        if entries > 2 * limits.MAX_ZIP_MEMBERS:  # before zipfile builds an object for each
            raise LimitError(f"{name}: holds more than the limit of {limits.MAX_ZIP_MEMBERS} files")
        with zipfile.ZipFile(file) as archive:
            _check_expansion(archive.infolist(), size, name)
            streams = _records(archive, name)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, OverflowError) as error:
        raise FormatError(f"{name}: the zip is damaged or cut short ({error})") from None
    except NotImplementedError as error:
        raise FormatError(f"{name}: the zip cannot be read ({error}); unpack it first") from None
    if not streams:
        raise FormatError(f"{name}: the zip holds no COMTRADE record (a .cfg with its .dat, or a .cff)")
    return streams


def _check_expansion(members: list[zipfile.ZipInfo], packed_bytes: int, name: str) -> None:
    if len(members) > limits.MAX_ZIP_MEMBERS:
        raise LimitError(f"{name}: holds more than the limit of {limits.MAX_ZIP_MEMBERS} files")
    size = sum(member.file_size for member in members)
    if size > min(limits.MAX_FILE_BYTES, max(limits.ZIP_RATIO_FROM_BYTES, limits.MAX_ZIP_RATIO * packed_bytes)):
        raise LimitError(
            f"{name}: would expand to {size // limits.MIB} MiB, past the limit of "
            f"{limits.MAX_FILE_BYTES // limits.MIB} MiB or {limits.MAX_ZIP_RATIO} times its own size"
        )


def _records(archive: zipfile.ZipFile, name: str) -> list[Stream]:
    members = {
        member.filename.lower(): member
        for member in archive.infolist()
        if not PurePosixPath(member.filename).name.startswith("._")  # macOS adds one for each file
    }
    cfgs, dats = ([key for key in members if key.endswith(suffix)] for suffix in (".cfg", ".dat"))
    streams: list[Stream] = []
    for key, member in members.items():
        place = f"{name}, {member.filename!r}"
        if key.endswith(".cff"):
            with _unpacking(archive, member, name) as chunks:
                streams.append(read_combined(chunks, place))
        elif key.endswith(".cfg"):
            dat = members.get(dats[0] if len(cfgs) == len(dats) == 1 else key[:-4] + ".dat")
            if dat is None:
                raise FormatError(f"{place}: the zip holds no .dat of the same name")
            cfg_bytes = _unpack(archive, member, name)
            hdr = _unpack(archive, members[key[:-4] + ".hdr"], name) if key[:-4] + ".hdr" in members else b""
            with _unpacking(archive, dat, name) as chunks:
                streams.append(read_record(cfg_bytes, chunks, place, f"{name}, {dat.filename!r}", hdr))
    return streams


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> bytes:
    with _unpacking(archive, member, name) as chunks:
        return b"".join(chunks)


@contextmanager
def _unpacking(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> Iterator[Iterator[bytes]]:
    # zipfile bounds the output of these two methods only; the others could expand past their declared size.
    if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise FormatError(f"{name}, {member.filename!r}: is encrypted, or not packed with deflate; unpack it first")
    with archive.open(member) as file:
        chunks = read_chunks(file, member.file_size + 1)
        try:
            yield chunks
        finally:
            for _ in chunks:  # the checksum is compared at the end, and damage is the cause of any other error
                pass
