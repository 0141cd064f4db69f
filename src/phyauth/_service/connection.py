"""One MQTT 5 connection, from CONNECT to its end, driven by the caller's thread.

A lost connection is never resumed: the next one starts from what the broker and the store remember. So an
acknowledgement cannot reach the wrong connection, and a reconnection takes the same path as a restart.
"""

import random
import select
import socket
import ssl
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from phyauth._errors import PhyauthError
from phyauth._recordings.base.limits import LINE_BYTES
from phyauth._service.broker import Broker
from phyauth._service.client import QuickClient

IN_FLIGHT = 256  # messages without an acknowledgement, in each direction
_INBOX_BYTES = 8 * 2**20
_KEEPALIVE_SECONDS, _CONNECT_SECONDS = 15, 5
_FOR_EVER = 2**32 - 1
_HEAD_BYTES = 1024
_CORK: int | None = getattr(socket, "TCP_CORK", None)

_CREDENTIALS = "Check PHYAUTH_MQTT_USERNAME and the password."
_REMEDIES = {
    "Not authorized": _CREDENTIALS,
    "Bad user name or password": _CREDENTIALS,
    "Unsupported protocol version": "phyauth needs a broker that speaks MQTT 5.",
}


class BrokerError(PhyauthError):
    """The broker cannot be reached, has `refused` something, or has gone."""

    def __init__(self, message: str, *, refused: bool = False) -> None:
        super().__init__(message)
        self.refused = refused


@dataclass(frozen=True, slots=True)
class Delivery:
    """Of a message that is `too_large`, the payload is only the beginning."""

    topic: str
    payload: bytes
    too_large: bool = False
    mid: int = 0
    qos: int = 0


def back_off() -> Iterator[float]:
    """Seconds to wait before each new try. The jitter keeps many gateways from returning at once."""
    longest = 0.25
    while True:
        yield random.uniform(longest / 2, longest)
        longest = min(2 * longest, 15.0)


class Connection:
    """If it is `persistent`, the broker keeps its subscriptions and their messages while we are away."""

    def __init__(
        self, broker: Broker, name: str, *, persistent: bool = False, max_bytes: int = LINE_BYTES
    ) -> None:
        self.subscribed = self.resumed = False
        self._broker, self._max_bytes = broker, max_bytes
        self._inbox: deque[Delivery] = deque()
        self._inbox_bytes = self._events = self._window = 0
        self._largest = _FOR_EVER
        self._unconfirmed: dict[int, tuple[int, str]] = {}  # the caller's number and the topic, by MQTT's id
        self._filters: Sequence[str] = ()
        self._failure: BrokerError | None = None

        client = QuickClient(CallbackAPIVersion.VERSION2, name, protocol=MQTTv5, manual_ack=True)
        self._client = client
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_publish = self._on_subscribe, self._on_publish
        client.on_message = self._on_message
        client.on_socket_register_write = lambda *_: None  # so that paho leaves the writing to `exchange`
        client.max_inflight_messages, client.connect_timeout = 0, _CONNECT_SECONDS
        client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        try:
            self._connect(persistent)
        except BrokerError:
            self.close()
            raise

    def _connect(self, persistent: bool) -> None:
        broker, properties = self._broker, Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.ReceiveMaximum = IN_FLIGHT
        properties.SessionExpiryInterval = _FOR_EVER if persistent else 0
        try:
            self._client.connect(
                broker.host,
                broker.port,
                _KEEPALIVE_SECONDS,
                clean_start=not persistent,
                properties=properties,
            )
        except ssl.SSLCertVerificationError as error:
            raise BrokerError(
                f"The certificate of {broker} is not trusted: {error.verify_message.rstrip('.')}. "
                "Check the host's name, and PHYAUTH_MQTT_CA_FILE."
            ) from None
        except OSError as error:
            raise BrokerError(
                f"Cannot reach {broker}: {error.strerror or error}. Is the broker running there?"
            ) from None
        self._socket = cast(socket.socket, self._client.socket())
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        deadline = time.monotonic() + _CONNECT_SECONDS
        while not self._window:
            if time.monotonic() > deadline:
                raise BrokerError(f"{broker} does not answer. Is that the port of an MQTT broker?")
            exchange([self], 0.1)

    def subscribe(self, filters: Sequence[str]) -> None:
        """`subscribed` turns true once the broker agrees. Retained messages are stale, and not asked for."""
        options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)
        self._filters = filters
        self._client.subscribe([(each, options) for each in filters])

    @property
    def waiting(self) -> int:
        return len(self._inbox)

    @property
    def _is_full(self) -> bool:
        """While it is, the socket is left unread, and further messages wait at the broker."""
        return len(self._inbox) >= IN_FLIGHT or self._inbox_bytes >= _INBOX_BYTES

    @property
    def _has_unread(self) -> bool:
        return self._client.has_unread or (
            isinstance(self._socket, ssl.SSLSocket) and self._socket.pending() > 0
        )

    def take(self, most: int) -> list[Delivery]:
        taken = [self._inbox.popleft() for _ in range(min(most, len(self._inbox)))]
        self._inbox_bytes -= sum(len(each.payload) for each in taken)
        return taken

    def acknowledge(self, deliveries: Sequence[Delivery]) -> None:
        for each in deliveries:
            self._client.ack(each.mid, each.qos)

    @property
    def room(self) -> int:
        """How many more messages may be published now."""
        return self._window - len(self._unconfirmed)

    @property
    def oldest_unconfirmed(self) -> int | None:
        return next((number for number, _ in self._unconfirmed.values()), None)

    def publish(self, topic: str, payload: bytes, number: int) -> bool:
        """False if the broker takes no message of this size, and would hang up at every try."""
        if len(topic) + len(payload) + 10 > self._largest:
            return False
        self._unconfirmed[self._client.publish(topic, payload, qos=1).mid] = number, topic
        return True

    def _receive(self) -> None:
        seen = -1
        while seen != self._events and not (self._is_full or self._failure):
            seen = self._events
            self._client.loop_read()
        self._client.loop_misc()
        self._check()

    def _flush(self) -> None:
        if self._client.want_write():
            self._cork(True)  # paho writes each message on its own, and each would wake the broker
            self._client.loop_write()
            self._cork(False)
        self._check()

    def _cork(self, corked: bool) -> None:
        if _CORK is not None and self._client.socket() is not None:
            self._socket.setsockopt(socket.IPPROTO_TCP, _CORK, corked)

    def close(self) -> None:
        if (open_socket := self._client.socket()) is not None:
            self._client.disconnect()
            self._client.loop_write()
            with suppress(OSError):
                open_socket.close()

    def _check(self) -> None:
        if self._failure:
            raise self._failure

    def _fail(self, cause: str) -> None:
        self._failure = self._failure or BrokerError(f"{self._broker} {cause}")

    def _refuse(self, what: str, code: ReasonCode, remedy: str = "Check its ACL.") -> None:
        message = f"{self._broker} refused {what}: {code}. {remedy}".rstrip()
        self._failure = self._failure or BrokerError(message, refused=True)

    def _on_connect(self, _: Client, __: None, flags: ConnectFlags, code: ReasonCode, limits: Any) -> None:
        if code.is_failure:
            self._refuse("the connection", code, _REMEDIES.get(str(code), ""))
            return
        self.resumed = flags.session_present
        self._window = min(getattr(limits, "ReceiveMaximum", IN_FLIGHT), IN_FLIGHT)
        self._largest = getattr(limits, "MaximumPacketSize", _FOR_EVER)

    def _on_disconnect(self, _: Client, __: None, flags: Any, code: ReasonCode, ___: Any) -> None:
        if not self._window:
            self._fail("hung up before it answered. Does it want mqtts://, or a client certificate?")
        elif flags.is_disconnect_packet_from_server:
            self._fail(f"ended the connection: {code}.")
        else:
            self._fail("is no longer connected. It has stopped, or another process serves this site.")

    def _on_subscribe(self, _: Client, __: None, ___: int, codes: list[ReasonCode], ____: Any) -> None:
        self._events += 1
        for pattern, code in zip(self._filters, codes, strict=False):
            if code.value != 1:
                self._refuse(f"the subscription to {pattern} at QoS 1", code)
        self.subscribed = not self._failure

    def _on_publish(self, _: Client, __: None, mid: int, code: ReasonCode, ___: Any) -> None:
        self._events += 1
        if code.is_failure:
            self._refuse(f"a message to {self._unconfirmed[mid][1]}", code)
        else:
            del self._unconfirmed[mid]

    def _on_message(self, _: Client, __: None, message: MQTTMessage) -> None:
        self._events += 1
        too_large = len(message.payload) > self._max_bytes
        payload = bytes(message.payload[:_HEAD_BYTES] if too_large else message.payload)
        self._inbox.append(Delivery(message.topic, payload, too_large, message.mid, message.qos))
        self._inbox_bytes += len(payload)


def exchange(connections: Sequence[Connection], patience: float) -> None:
    """Send what is queued, wait up to `patience` seconds for news, and read all that there is room for."""
    for each in connections:
        each._flush()
    readers = [each._socket for each in connections if not each._is_full]
    writers = [each._socket for each in connections if each._client.want_write()]
    if not any(each._has_unread for each in connections if not each._is_full):
        select.select(readers, writers, [], patience)
    for each in connections:
        each._receive()
