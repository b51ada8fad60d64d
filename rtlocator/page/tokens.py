"""Where the page's two tokens come from."""

import os
from pathlib import Path

from rtlocator.model.secret import read_secret
from rtlocator.model.service_settings import ServiceSettings

TOKEN_VARIABLE = "RTLOCATOR_TOKEN"
WRITE_TOKEN_VARIABLE = "RTLOCATOR_WRITE_TOKEN"


def read_token(settings: ServiceSettings) -> str | None:
    return _read("the page's token", settings.token_file, TOKEN_VARIABLE)


def read_write_token(settings: ServiceSettings) -> str | None:
    return _read("the page's write token", settings.write_token_file, WRITE_TOKEN_VARIABLE)


def _read(purpose: str, file: Path | None, variable: str) -> str | None:
    return read_secret(purpose, file, variable if os.environ.get(variable) else None)
