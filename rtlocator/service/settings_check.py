"""Mistakes that show only when `[service]` is read together with all the lines."""

from rtlocator.model.address import parse_input, parse_publish
from rtlocator.model.errors import SettingsError
from rtlocator.model.text import quoted, suggestion
from rtlocator.model.web_hook import is_web_hook
from rtlocator.settings.load import Settings


def check_service_settings(settings: Settings) -> None:
    service, lines = settings.service, settings.all_lines
    named = {f"notify.{label}": table.lines for label, table in service.notify.items()}
    # The Modbus map may keep a gap where a line was, so that the lines after it stay at their addresses.
    named["modbus"] = tuple(filter(None, service.modbus.lines)) if service.modbus else ()
    for table, names in named.items():
        for name in names:
            if name not in lines:
                cause = f"there is no line {quoted(name)}; {suggestion(name, lines)}"
                raise SettingsError(f"{settings.path}: service.{table}.lines: {cause}")
    _check_client_ids(settings)


def _check_client_ids(settings: Settings) -> None:
    """A broker drops a client when another comes with its id, so two connections would take turns for ever."""
    inputs = {
        url for line in settings.watched.values() for terminal in line.terminals.values() for url in terminal.inputs
    }
    addresses = [("input", parse_input(url)) for url in inputs if "client_id" in url]
    addresses += [("publish", parse_publish(url)) for url in settings.service.publish if not is_web_hook(url)]
    users: dict[tuple[str, str], object] = {}
    for direction, address in addresses:
        client_id, user = address.options.get("client_id"), (direction, address.connection)
        if client_id and users.setdefault((address.endpoint, client_id), user) != user:
            cause = f"the client_id {quoted(client_id)} is on two connections; inputs and reports each need their own"
            raise SettingsError(f"{settings.path}: {address.endpoint}: {cause}")
