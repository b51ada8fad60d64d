"""All destinations that the settings name, kept running across a reload."""

import asyncio
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial

from rtlocator.delivery.outbox import Destination
from rtlocator.delivery.people import PeopleDestination, notify_url
from rtlocator.delivery.topic import TopicDestination
from rtlocator.delivery.web_hook import WebHookDestination, authorization
from rtlocator.model.address import parse_publish
from rtlocator.model.line import Line
from rtlocator.model.web_hook import is_web_hook, parse_web_hook
from rtlocator.settings.load import Settings
from rtlocator.store.storage import Storage
from rtlocator.transports.base import Link, Publisher, cancel
from rtlocator.transports.schemes import open_publisher

LINGER_S = 0.2  # for queued messages at shutdown, out of two seconds in all


class Destinations:
    def __init__(self, storage: Storage, lines: Mapping[str, Line]) -> None:
        self._storage, self._lines = storage, lines
        self._publishers: dict[Hashable, Publisher] = {}  # destinations at one endpoint share one
        self._destinations: dict[Hashable, Destination] = {}  # by all that they were made from
        self._tasks: dict[Destination, asyncio.Task[None]] = {}

    def __iter__(self) -> Iterator[Destination]:
        return iter(self._destinations.values())

    @property
    def links(self) -> list[Link]:
        return list(dict.fromkeys(destination.link for destination in self))

    async def apply(self, settings: Settings) -> None:
        """Leaves alone those that stay as they are. Raises an RtlocatorError; then apply the old settings again."""
        publishers: dict[Hashable, Publisher] = {}
        wanted: dict[str, tuple[Hashable, Destination]] = {}
        for identity, make in self._named_in(settings, publishers):
            destination = self._destinations.get(identity) or await asyncio.to_thread(make)  # Apprise loads slowly
            wanted.setdefault(destination.name, (identity, destination))
        await self._keep_only(dict(wanted.values()), publishers)
        for connection, publisher in publishers.items():
            if connection not in self._publishers:
                self._publishers[connection] = publisher
                await publisher.start()
        self._destinations = dict(wanted.values())
        for destination in self:
            destination.offer_refused_again()
            if destination.is_durable and destination not in self._tasks:
                self._tasks[destination] = asyncio.create_task(destination.empty_outbox())

    async def stop(self) -> None:
        await self._keep_only({}, {})

    def raise_failure(self) -> None:
        """A service that can no longer deliver must end, so that its supervisor starts it again."""
        for task in self._tasks.values():
            if task.done():
                task.result()

    async def _keep_only(
        self, destinations: Mapping[Hashable, Destination], publishers: Mapping[Hashable, Publisher]
    ) -> None:
        # Until its successor runs, a durable destination still names what is owed, so that it reaches the disk.
        self._destinations = {
            key: each for key, each in self._destinations.items() if key in destinations or each.is_durable
        }
        tasks = [self._tasks.pop(each) for each in list(self._tasks) if each not in destinations.values()]
        await asyncio.gather(*map(cancel, tasks))
        needless = [self._publishers.pop(key) for key in list(self._publishers) if key not in publishers]
        await asyncio.gather(*(publisher.stop() for publisher in needless))

    def _named_in(
        self, settings: Settings, publishers: dict[Hashable, Publisher]
    ) -> Iterator[tuple[Hashable, Callable[[], Destination]]]:
        folder, storage = settings.path.parent, self._storage
        for url in settings.service.publish:
            if is_web_hook(url):
                hook = parse_web_hook(url)
                yield (url, *authorization(hook, folder).values()), partial(WebHookDestination, hook, folder, storage)
                continue
            address = parse_publish(url, folder)
            if address.connection not in publishers:
                running = self._publishers.get(address.connection)
                publishers[address.connection] = running or open_publisher(address, linger_s=LINGER_S)
            publisher = publishers[address.connection]
            yield (url, publisher), partial(TopicDestination, address, publisher, storage)
        for label, table in settings.service.notify.items():
            url = notify_url(label, table, folder)
            yield (label, url, table), partial(PeopleDestination, label, url, table, self._lines, storage)
