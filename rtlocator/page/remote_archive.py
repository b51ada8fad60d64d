"""A shard's store as `rtlocator events` reads it, through that shard's page."""

import base64
import http.client
import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from rtlocator.model.errors import ServiceError
from rtlocator.store.archives import ShardAwayError
from rtlocator.store.history import Acknowledged, Entry, Found, Heading, Selection, StoredEvent
from rtlocator.store.records import Record

CONNECT_S = 3.0  # a pod that is gone answers nothing at all
ANSWER_S = 60.0  # a search of a large store on a cold disk
END_OF_ROWS = b"null\n"  # without it, a shard that died midway would look like one with fewer events


def event_as_json(event: StoredEvent) -> dict[str, Any]:
    records = [[name, *(base64.b64encode(file).decode() for file in files)] for name, *files in event.records]
    return {**vars(event), "records": records}


class RemoteArchive:
    def __init__(self, url: str, token: str | None, write_token: str | None) -> None:
        self._url, self._token, self._write_token = url, token or write_token, write_token

    def __str__(self) -> str:
        return self._url

    def entries(self, selection: Selection) -> Iterator[Entry]:
        for report, found, seen, *rest in self._rows("entries", selection):
            yield Entry(report, found and Found(*found), seen and Acknowledged(*seen), *rest)

    def headings(self, selection: Selection) -> Iterator[Heading]:
        return map(Heading._make, self._rows("headings", selection))

    def event(self, event_id: str) -> StoredEvent:
        with self._answer(f"/api/store/events/{quote(event_id, safe='')}") as answer:
            body = json.load(answer)
        return StoredEvent(
            body["report"],
            body["found"] and Found(*body["found"]),
            body["settings_toml"],
            tuple(Record(name, base64.b64decode(cfg), base64.b64decode(dat)) for name, cfg, dat in body["records"]),
            body["acknowledged"] and Acknowledged(*body["acknowledged"]),
            body["more_alike"],
            tuple(body["superseded"]),
        )

    def record_found(self, event_id: str, distance_km: float, section: str | None, note: str, operator: str) -> Found:
        entry = {"distance_km": distance_km, "section": section, "note": note, "operator": operator}
        with self._answer(f"/api/events/{quote(event_id, safe='')}/found", entry) as answer:
            return Found(**json.load(answer))

    def _rows(self, kind: str, selection: Selection) -> Iterator[list[Any]]:
        with self._answer(f"/api/store/{kind}?{urlencode({'selection': json.dumps(vars(selection))})}") as answer:
            while (row := answer.readline()) != END_OF_ROWS:
                yield json.loads(row)

    @contextmanager
    def _answer(self, path: str, body: dict[str, Any] | None = None) -> Iterator[http.client.HTTPResponse]:
        """http.client follows no redirect and asks no proxy, so a token goes to the shard alone."""
        url, token = urlsplit(self._url), self._write_token if body else self._token
        headers = {"Content-Type": b"application/json"} | (
            {"Authorization": f"Bearer {token}".encode()} if token else {}
        )
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        try:
            with closing(kind(url.netloc, timeout=CONNECT_S)) as connection:
                connection.connect()
                connection.sock.settimeout(ANSWER_S)
                connection.request(
                    "POST" if body else "GET", url.path + path, json.dumps(body) if body else None, headers
                )
                answer = connection.getresponse()
                if answer.status != http.HTTPStatus.OK:
                    words = " ".join(answer.read(300).decode(errors="replace").split())
                    refusal = ServiceError if body else ShardAwayError
                    raise refusal(f"the shard at {self} answers {answer.status}: {ascii(words)[1:-1]}")
                yield answer
        except OSError as error:
            raise ShardAwayError(f"the shard at {self} is away ({error.strerror or error})") from None
        except (http.client.HTTPException, ValueError):  # their words could quote the token
            raise ShardAwayError(f"the shard at {self} broke off its answer, or is no rtlocator") from None
