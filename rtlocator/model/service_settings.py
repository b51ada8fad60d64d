"""The `[service]` table."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from rtlocator.model.address import parse_publish, split_host_and_port
from rtlocator.model.errors import SettingsError


def _checked_by(parse: Callable[[str], object]) -> AfterValidator:
    def check(text: str) -> str:
        try:
            parse(text)
        except SettingsError as error:
            raise ValueError(str(error)) from None
        return text

    return AfterValidator(check)


def _one_or_many(value: object) -> object:
    return [value] if isinstance(value, str) else value


class ServiceSettings(BaseModel):
    """Paths are as typed; `resolved` anchors them at the settings file's folder."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True, allow_inf_nan=False)

    http: Annotated[str, _checked_by(split_host_and_port)] = "127.0.0.1:9464"
    publish: Annotated[tuple[Annotated[str, _checked_by(parse_publish)], ...], BeforeValidator(_one_or_many)] = ()
    data_dir: Path = Path("data")
    token_file: Path | None = None  # without it, the environment variable RTLOCATOR_TOKEN
    retention_days: float = Field(default=730, gt=0, le=100_000)
    retention_mb: float = Field(default=2000, gt=0, le=1e9)

    def resolved(self, folder: Path) -> "ServiceSettings":
        folder = folder.absolute()
        token_file = None if self.token_file is None else folder / self.token_file
        return self.model_copy(update={"data_dir": folder / self.data_dir, "token_file": token_file})
