"""Passwords, keys and tokens, read from a file or the environment at the moment of use."""

import codecs
import os
from pathlib import Path

from rtlocator.model.errors import SettingsError

MAX_SECRET_BYTES = 1 << 16


def read_secret(purpose: str, file: Path | None, variable: str | None = None) -> str | None:
    """None where neither place is given. No error quotes the secret."""
    if file is not None:
        place = str(file)
        try:
            with file.open("rb") as stream:
                raw = stream.read(MAX_SECRET_BYTES + 1)
            if len(raw) > MAX_SECRET_BYTES:
                raise SettingsError(f"{place}: over {MAX_SECRET_BYTES} bytes, too large for {purpose}")
            text = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
        except OSError as error:
            raise SettingsError(f"{place}: cannot read {purpose}: {error.strerror}") from None
        except UnicodeError:
            raise SettingsError(f"{place}: {purpose} is not UTF-8 or UTF-16 text") from None
    elif variable is not None:
        place, text = f"the environment variable {variable}", os.environ.get(variable, "")
    else:
        return None
    if "\0" in text:
        raise SettingsError(f"{place}: {purpose} is not plain text; save it as UTF-8")
    if not text.strip():
        raise SettingsError(f"{place} should hold {purpose}, but is empty or not set")
    return text.strip()
