"""The XML documents of a CGMES model, out of its files and zips, within the limits."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from rtlocator.formats.disk import read_bounded
from rtlocator.formats.text import narrowed
from rtlocator.importing.model import MAX_MODEL_BYTES, check_count
from rtlocator.model.errors import FormatError, LimitError
from rtlocator.model.limits import MAX_ZIP_MEMBERS, MIB
from rtlocator.model.text import quoted

MAX_ZIP_DEPTH = 2  # a model's zip often holds one zip for each profile
_COUNTED = {"ACLineSegment": "lines", "PowerTransformer": "transformers", "ConnectivityNode": "nodes"}


def read_documents(paths: Sequence[Path]) -> list[bytes]:
    reader = _Reader()
    documents = [each for path in paths for each in reader.unpacked(read_bounded(path, MAX_MODEL_BYTES), 0)]
    if not documents:
        raise FormatError("holds no XML file; a CGMES model has at least its EQ profile")
    plain = [narrowed(each) for each in documents]
    if any(b"<!DOCTYPE" in each for each in plain):
        raise FormatError("has a DOCTYPE, which CGMES does not use; remove it")
    for tag, what in _COUNTED.items():
        check_count(sum(len(re.findall(rf":{tag}\s+rdf:ID".encode(), each)) for each in plain), what)
    return documents


class _Reader:
    def __init__(self) -> None:
        self._bytes_left, self._files_left = MAX_MODEL_BYTES, MAX_ZIP_MEMBERS

    def unpacked(self, content: bytes, depth: int) -> Iterator[bytes]:
        if not content.startswith(b"PK"):
            self._count(0 if depth else len(content), 1)
            yield content
            return
        if depth == MAX_ZIP_DEPTH:
            raise LimitError(f"has zips nested deeper than the limit of {MAX_ZIP_DEPTH}")
        if content.count(b"PK\x01\x02") > 2 * MAX_ZIP_MEMBERS:  # before zipfile builds an object for each
            self._count(0, MAX_ZIP_MEMBERS + 1)
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = [each for each in archive.infolist() if _is_wanted(each.filename)]
                self._count(sum(each.file_size for each in members), 0)
                for each in members:
                    # zipfile bounds the output of these two methods only.
                    if each.flag_bits & 1 or each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                        raise FormatError(
                            f"{quoted(each.filename)} is encrypted, or not packed with deflate; unpack it"
                        )
                    with archive.open(each) as file:
                        yield from self.unpacked(file.read(each.file_size), depth + 1)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError) as error:
            raise FormatError(f"the zip is damaged or cut short ({error})") from None

    def _count(self, size: int, files: int) -> None:
        self._bytes_left -= size
        self._files_left -= files
        if min(self._bytes_left, self._files_left) < 0:
            raise LimitError(
                f"unpacks to more than the limit of {MAX_MODEL_BYTES // MIB} MiB or {MAX_ZIP_MEMBERS} files"
            )


def _is_wanted(name: str) -> bool:
    return name.lower().endswith((".xml", ".rdf", ".zip")) and not name.startswith("__MACOSX")
