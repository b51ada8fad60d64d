"""Imported settings go to disk only once they are known to load, and only over what an import wrote."""

import os
import re
import tempfile
from pathlib import Path

from rtlocator.importing.tables import Imported
from rtlocator.model.errors import SettingsError
from rtlocator.settings.load import load_settings
from rtlocator.settings.toml_text import MAX_BYTES
from rtlocator.settings.writer import toml_table

MARK = "# Written by rtlocator import-grid, which will replace it. Make changes in a file that includes this one.\n"


def write_settings(imported: Imported, out: Path, most_bytes: int = MAX_BYTES) -> list[Path]:
    """Returns the files: `out`, and its parts if one file would be past the settings' limit."""
    texts = _files(imported, out.name, most_bytes)
    try:
        if out.is_dir():
            raise SettingsError(f"{out}: is a folder; --out names a file")
        for path in (out.with_name(name) for name in texts):
            if path.exists() and not _is_imported(path):
                raise SettingsError(f"{path}: exists, and no import wrote it; choose another --out, and include that")
        with tempfile.TemporaryDirectory(dir=out.parent, prefix=".import-") as folder:
            for name, text in texts.items():
                Path(folder, name).write_bytes(text.encode(errors="replace"))
            try:
                load_settings(Path(folder, out.name))
            except SettingsError as error:
                cause = str(error).replace(folder + os.sep, "")
                raise SettingsError(
                    f"the model gives settings that are not valid, so none are written: {cause}"
                ) from None
            for name in reversed(texts):
                os.replace(Path(folder, name), out.with_name(name))
        is_part = re.compile(rf"{re.escape(out.stem)}\.part\d+\.toml").fullmatch
        for path in out.parent.iterdir():
            if is_part(path.name) and path.name not in texts and _is_imported(path):
                path.unlink()
    except OSError as error:
        raise SettingsError(f"{out}: cannot be written: {error.strerror}") from None
    return [out.with_name(name) for name in texts]


def _files(imported: Imported, name: str, most_bytes: int) -> dict[str, str]:
    head = MARK + "".join(f"# {note}\n" for note in imported.notes)
    whole = "\n".join([head, *imported.tables])
    if len(whole.encode(errors="replace")) <= most_bytes:
        return {name: whole}
    parts: list[list[str]] = []
    room = 0
    for table in imported.tables:
        size = len(table.encode()) + 1
        if size > room:
            parts.append([MARK])
            room = most_bytes - len(MARK)
        parts[-1].append(table)
        room -= size
    texts = {f"{Path(name).stem}.part{number}.toml": "\n".join(part) for number, part in enumerate(parts, 1)}
    return {name: toml_table(head, {"include": list(texts)}), **texts}


def _is_imported(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(MARK)).startswith(MARK.rstrip().encode())
