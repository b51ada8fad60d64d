"""Who has had a message that others are still owed. It is kept in the store, so that a restart repeats nothing."""

from collections.abc import Collection, Sequence

from rtlocator.delivery.outbox import Body, key_of
from rtlocator.store.storage import Storage


class Receipts:
    def __init__(self, destination: str, storage: Storage) -> None:
        self._destination, self._storage = destination, storage
        self._topic = f"receipts:{destination}"
        self._revisions: dict[str, dict[str, int]] = {}  # the newest that each recipient has had, by event
        self._unsaved: set[str] = set()
        self._is_loaded = False

    async def load(self) -> None:
        """Reads what earlier runs noted, once the disk allows it."""
        if self._is_loaded or (stored := await self._storage.memos(self._topic)) is None:
            return
        if (pending := await self._storage.pending(self._destination) if stored else []) is None:
            return
        owed = {report["event_id"] for report in pending}
        self._revisions = {event: had for event, had in stored.items() if event in owed} | self._revisions
        self._unsaved |= stored.keys() - owed
        self._is_loaded = True

    def holders(self, reports: Sequence[Body]) -> set[str]:
        """Those who have had each of these reports, or a newer revision of it."""
        return set.intersection(
            *(
                {name for name, newest in self._revisions.get(event, {}).items() if newest >= revision}
                for event, revision in map(key_of, reports)
            )
        )

    async def note(self, names: Collection[str], reports: Sequence[Body]) -> None:
        for event, revision in sorted(map(key_of, reports)):
            for name in names:
                if self._revisions.get(event, {}).get(name, 0) < revision:
                    self._revisions.setdefault(event, {})[name] = revision
                    self._unsaved.add(event)
        await self._save()

    async def forget(self, reports: Sequence[Body]) -> None:
        """For reports that everyone has had. A newer revision's receipts stay."""
        for event, revision in map(key_of, reports):
            if event in self._revisions and max(self._revisions[event].values()) <= revision:
                del self._revisions[event]
                self._unsaved.add(event)
        await self._save()

    async def _save(self) -> None:
        for event in sorted(self._unsaved):
            had = self._revisions.get(event)
            if not await self._storage.keep_memo(self._topic, event, had and dict(had)):
                return
            self._unsaved.remove(event)
