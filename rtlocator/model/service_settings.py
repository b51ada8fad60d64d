"""The `[service]` table."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from rtlocator.model.address import MESSAGE_SCHEMES, parse_publish, split_host_and_port
from rtlocator.model.errors import SettingsError
from rtlocator.model.web_hook import is_web_hook, parse_web_hook

MAX_MODBUS_LINES = 2000  # at 32 registers each, they fit Modbus's 65,536 addresses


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


def _parse_destination(url: str) -> object:
    if is_web_hook(url):
        return parse_web_hook(url)
    try:
        return parse_publish(url)
    except SettingsError as error:
        if url.strip().lower().partition(":")[0] in MESSAGE_SCHEMES:
            raise
        raise SettingsError(f"{error}; a web hook is https://, and mail or chat goes in [service.notify]") from None


def _check_time_zone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise SettingsError("not a time zone that this machine knows, such as Europe/Oslo") from None


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True, allow_inf_nan=False)


class NotifySettings(_Table):
    """One mailbox or chat, by its Apprise URL. Any part of that may be a secret, even the host."""

    url: str | None = Field(default=None, repr=False)
    url_file: Path | None = None
    url_env: str | None = None
    lines: Annotated[tuple[str, ...], BeforeValidator(_one_or_many)] = ()  # none: all of them
    wait_s: float = Field(default=20, ge=0, le=600)  # for a reclosing shot: most dead times are 0.3 to 15 s
    time_zone: Annotated[str, _checked_by(_check_time_zone)] | None = None

    @model_validator(mode="after")
    def _has_one_url(self) -> Self:
        if sum(place is not None for place in (self.url, self.url_file, self.url_env)) != 1:
            raise ValueError("needs exactly one of url, url_file and url_env")
        return self


class ModbusSettings(_Table):
    listen: Annotated[str, _checked_by(split_host_and_port)] = "127.0.0.1:5020"
    # Listed by hand, so that a new line in the file never moves another line's registers.
    lines: Annotated[tuple[str, ...], BeforeValidator(_one_or_many)] = Field(min_length=1, max_length=MAX_MODBUS_LINES)


class ServiceSettings(_Table):
    """Paths are as typed; `resolved` anchors them at the settings file's folder."""

    http: Annotated[str, _checked_by(split_host_and_port)] = "127.0.0.1:9464"
    publish: Annotated[tuple[Annotated[str, _checked_by(_parse_destination)], ...], BeforeValidator(_one_or_many)] = ()
    notify: dict[Annotated[str, Field(pattern=r"^\w[\w .-]{0,63}$")], NotifySettings] = Field(default_factory=dict)
    modbus: ModbusSettings | None = None
    data_dir: Path = Path("data")
    token_file: Path | None = None  # without it, the environment variable RTLOCATOR_TOKEN
    write_token_file: Path | None = None  # without it, the environment variable RTLOCATOR_WRITE_TOKEN
    # Every shard's page; without it, the environment variable RTLOCATOR_SHARD_URLS.
    shard_urls: Annotated[tuple[str, ...], BeforeValidator(_one_or_many)] = ()
    retention_days: float = Field(default=730, gt=0, le=100_000)
    retention_mb: float = Field(default=2000, gt=0, le=1e9)

    def resolved(self, folder: Path) -> "ServiceSettings":
        folder = folder.absolute()
        paths = {name: getattr(self, name) for name in ("data_dir", "token_file", "write_token_file")}
        return self.model_copy(update={name: folder / path for name, path in paths.items() if path is not None})
