"""The transport for an address. Each is imported on first use, to keep start-up short."""

from collections.abc import Collection

from rtlocator.model.address import Address
from rtlocator.transports.base import Publisher, Subscriber


def open_subscriber(address: Address, topics: Collection[str]) -> Subscriber:
    """One connection for all `topics` at a ZeroMQ or MQTT address."""
    if address.scheme == "zmq":
        from rtlocator.transports.zeromq import ZmqSubscriber

        return ZmqSubscriber(address, topics)
    from rtlocator.transports.mqtt import MqttSubscriber

    return MqttSubscriber(address, topics)


def open_publisher(address: Address, *, linger_s: float = 0.3, live: bool = False) -> Publisher:
    """`linger_s` is how long `stop` waits for queued messages to leave.

    With `live`, nothing is kept for a ZeroMQ peer that is away. Nothing ever is for a broker.
    """
    if address.scheme == "zmq":
        from rtlocator.transports.zeromq import ZmqPublisher

        return ZmqPublisher(address, linger_s, live=live)
    from rtlocator.transports.mqtt import MqttPublisher

    return MqttPublisher(address, linger_s)
