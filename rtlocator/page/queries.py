"""What a request asks for. A mistake in it is answered with 400 and its cause."""

from dataclasses import replace
from typing import TypeVar

from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from rtlocator.model.errors import SettingsError
from rtlocator.store.history import LARGEST_INTEGER, Selection, time_ns
from rtlocator.store.shots import Bookmark

DEFAULT_LIMIT = 100
MAX_LIMIT = 2_000  # some 20 MB of reports


class _Act(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)

    operator: str = Field(default="", max_length=100)


class Acknowledgement(_Act):
    revision: int = 1


class CrewFinding(_Act):
    distance_km: float
    section: str | None = None
    note: str = Field(default="", max_length=2000)


Act = TypeVar("Act", bound=_Act)


async def act_of(request: web.Request, kind: type[Act]) -> Act:
    try:
        return kind.model_validate_json(await request.read())
    except ValidationError as error:
        raise _bad_request(error) from None


def limit_of(request: web.Request) -> int:
    limit = request.query.get("limit", str(DEFAULT_LIMIT))
    if not (limit.isdecimal() and len(limit) < 10 and 1 <= int(limit) <= MAX_LIMIT):
        raise web.HTTPBadRequest(text=f"limit must be a whole number from 1 to {MAX_LIMIT}.\n")
    return int(limit)


def selection_of(request: web.Request) -> Selection:
    query = request.query
    try:
        since_ns, until_ns = (time_ns(name, query.get(name)) for name in ("since", "until"))
    except SettingsError as error:
        raise web.HTTPBadRequest(text=f"{error}\n") from None
    selection = Selection(line=query.get("line"), since_ns=since_ns, until_ns=until_ns, limit=limit_of(request))
    selection = replace(selection, incident_id=query.get("incident"))
    if (verdict := query.get("verdict")) in ("faults", "unacknowledged"):
        return replace(selection, only_faults=True, only_unacknowledged=verdict == "unacknowledged")
    return replace(selection, verdict=verdict)


def whole_selection_of(request: web.Request) -> Selection:
    """As `rtlocator events` sends it."""
    try:
        selection = TypeAdapter(Selection).validate_json(request.query.get("selection", "{}"))
    except ValidationError as error:
        raise _bad_request(error) from None
    if any(isinstance(value, int) and abs(value) > LARGEST_INTEGER for value in vars(selection).values()):
        raise web.HTTPBadRequest(text="A number in the selection is too large.\n")
    return selection


def bookmark_of(request: web.Request) -> Bookmark:
    try:
        return Bookmark.parse(request.query["before"]) if "before" in request.query else Bookmark()
    except ValueError:
        raise web.HTTPBadRequest(text="before must be a bookmark from an earlier answer.\n") from None


def _bad_request(error: ValidationError) -> web.HTTPBadRequest:
    first = error.errors()[0]
    return web.HTTPBadRequest(text=f"{'.'.join(map(str, first['loc']))[:80] or 'The request'}: {first['msg']}.\n")
