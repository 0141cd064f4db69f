"""paho's client, without the two habits that cost a quarter of a busy gateway's time.

Both overrides are of private methods. If a later paho stops calling them, it merely gets slower.
"""

from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

_READ_BYTES = 2**16
_SUCCESS = ReasonCode(PacketTypes.PUBACK)
_NO_PROPERTIES = Properties(PacketTypes.PUBACK)  # type: ignore[no-untyped-call]
_PLAIN_ENDINGS = (b"", b"\x00", b"\x10")  # success, unsaid or said, and success with nobody subscribed


class QuickClient(Client):
    _unread, _position = b"", 0

    @property
    def has_unread(self) -> bool:
        """Whether there are bytes to read that `select` cannot know of."""
        return self._position < len(self._unread)

    def _sock_recv(self, bufsize: int) -> bytes:
        """paho asks the system for the first bytes of every packet one at a time."""
        if self._position >= len(self._unread):
            self._unread, self._position = super()._sock_recv(max(bufsize, _READ_BYTES)), 0
        start = self._position
        self._position += bufsize
        return self._unread[start : self._position]

    def _handle_pubackcomp(self, cmd: Any) -> MQTTErrorCode:
        """paho builds all its tables of reasons and properties anew for every confirmation."""
        packet = self._in_packet["packet"]
        if cmd == "PUBACK" and len(packet) >= 2 and packet[2:] in _PLAIN_ENDINGS:
            number = int.from_bytes(packet[:2])
            with self._out_message_mutex:
                if number in self._out_messages:
                    return self._do_on_publish(number, _SUCCESS, _NO_PROPERTIES)
        return super()._handle_pubackcomp(cmd)
