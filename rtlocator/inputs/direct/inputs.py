"""The subscriber for a device's own protocol."""

from rtlocator.inputs.direct.pmu_client import PmuListener, TcpPmuClient, UdpPmuClient
from rtlocator.inputs.direct.sv_socket import SvSubscriber
from rtlocator.model.address import DIRECT_SCHEMES, parse_input
from rtlocator.model.errors import SettingsError
from rtlocator.transports.base import Subscriber


def open_direct_input(url: str) -> Subscriber:
    """Each payload that it delivers is one whole frame."""
    address = parse_input(url)
    if address.scheme == "sv":
        return SvSubscriber(address)
    if address.scheme == "c37118":
        return TcpPmuClient(address)
    if address.scheme == "c37118+udp":
        return PmuListener(address) if address.binds else UdpPmuClient(address)
    raise SettingsError(f"{address}: a direct input starts with {', '.join(f'{s}://' for s in DIRECT_SCHEMES)}")
