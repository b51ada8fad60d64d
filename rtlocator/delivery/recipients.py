"""The recipients of one Apprise URL, told apart, since Apprise reports one failure for all of them."""

import copy
import hashlib
import inspect
import logging
from typing import Any

from rtlocator.model.errors import SettingsError


class Recipient:
    """One mail address, or all the targets of another service. Names are digests, since any part may be a secret."""

    def __init__(self, identity: str, service: Any) -> None:
        self.name, self._service = _digest(identity), service
        self._sender = _new_sender()
        self._sender.add(service)

    def send(self, title: str, text: str, reached: set[str]) -> bool:
        """Whether it was taken. Skips the targets named in `reached`, and adds those that take it. It blocks."""
        self._track_targets(reached)
        if is_taken := bool(self._sender.notify(text, title, "warning", "text")):
            reached.add(self.name)
        return is_taken

    def _track_targets(self, reached: set[str]) -> None:
        """Apprise's services ask and tell which targets have a message, but it remembers that for one call only."""
        if (slot_of := getattr(self._service, "_slot", None)) is None:  # an Apprise that cannot tell
            return

        def name_of(key: object, per_message: bool) -> str:
            # With the URL's name, since a key may be only a place in the URL's list of targets.
            return _digest(f"{self.name} {slot_of(key, per_message)}")

        self._service.is_delivered = lambda key, per_message=False: name_of(key, per_message) in reached
        self._service.mark_delivered = lambda key, per_message=False: reached.add(name_of(key, per_message))


def recipients_of(label: str, url: str) -> list[Recipient]:
    """Raises SettingsError, which never quotes the URL."""
    sender = _new_sender()
    if not sender.add(url):
        raise SettingsError(f"service.notify.{label}: Apprise does not understand its URL, or lacks a library for it")
    if len(sender) > 1:
        raise SettingsError(f"service.notify.{label}: holds {len(sender)} URLs; give each a table of its own")
    from apprise.plugins.email import NotifyEmail

    service = sender[0]
    return _mailboxes(service) if isinstance(service, NotifyEmail) and service.targets else [Recipient(url, service)]


def _mailboxes(service: Any) -> list[Recipient]:
    """A mail for each address: Apprise puts the copies into every envelope, and one refusal fails an envelope."""
    copies = [(service.names.get(address, False), address) for address in sorted(service.cc | service.bcc)]
    shown_copies = ", ".join(sorted(service.cc - service.bcc))
    mailboxes: dict[str, Recipient] = {}
    for name, address in (*service.targets, *copies):
        single = copy.copy(service)
        single.targets, single.cc, single.bcc = [(name, address)], set(), set()
        single.headers = service.headers | ({"Cc": shown_copies} if shown_copies else {})
        mailboxes.setdefault(address, Recipient(address, single))
    return list(mailboxes.values())


def _new_sender() -> Any:
    try:
        import apprise
    except ImportError:
        raise SettingsError("service.notify needs Apprise: pip install 'rtlocator[apprise]'") from None
    for name in ("apprise", "urllib3"):  # both log URLs
        logging.getLogger(name).propagate = False
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    options: dict[str, Any] = {"app_id": "rtlocator", "app_desc": "rtlocator"}
    if "service_timeout" in inspect.signature(apprise.AppriseAsset).parameters:
        # With a deadline it sends on one small pool, which silent servers fill, and may deliver what it called failed.
        options["service_timeout"] = 0  # its sockets' own limits remain
    return apprise.Apprise(asset=apprise.AppriseAsset(**options))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
