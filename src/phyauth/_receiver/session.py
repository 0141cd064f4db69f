"""The receiver's loop: read the radio, stamp each packet, and hand it to the file and the outbox."""

import ipaddress
import json
import secrets
import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from phyauth._packets import Recording, intact
from phyauth._receiver.clock import Stamper
from phyauth._receiver.esp32 import Esp32Stream
from phyauth._receiver.nexmon import NexmonStream
from phyauth._receiver.outbox import Letter
from phyauth._receiver.ports import Port, UdpPort
from phyauth._receiver.recorder import Recorder
from phyauth._recordings.base.notes import Notes
from phyauth._recordings.base.options import Options
from phyauth._recordings.messages.codec import format_message
from phyauth._service.logs import Log

if TYPE_CHECKING:  # a receiver that only records needs no MQTT client
    from phyauth._receiver.publisher import Publisher

_PATIENCE = 0.2  # seconds between looks at the stop signal, and between tries to find a lost radio
_REPORT_SECONDS = 10.0
_SENSORS_ANNOUNCED = 100  # passers-by make up ever new addresses


@dataclass
class Counts:
    packets: int = 0
    damaged: int = 0
    others: int = 0  # from senders that were not asked for
    dropped: int = 0


class Session:
    def __init__(
        self,
        port: Port,
        options: Options,
        only: Collection[str],
        recorder: Recorder | None,
        publisher: "Publisher | None",
        log: Log,
    ) -> None:
        self.counts = Counts()
        self._port, self._only, self._log = port, only, log
        self._recorder, self._publisher = recorder, publisher
        self._notes, self._stamper = Notes("radio"), Stamper(log)
        self._stream = (NexmonStream if isinstance(port, UdpPort) else Esp32Stream)(options, self._notes)
        self._run = secrets.token_hex(6)  # ids must differ between receivers and between restarts
        self._announced: set[str] = set()
        self._is_lost = self._is_silent = self._is_stopping = False
        self._bytes = self._packets_reported = self._overflowed = 0

    def stop(self) -> None:
        """Takes no lock, so that a signal handler may call it."""
        self._is_stopping = True

    def run(self) -> None:
        """Until `stop` is called, or standard input ends."""
        self._announce_start()
        reported = time.monotonic()
        try:
            while not self._is_stopping:
                self._take(self._listen())
                if time.monotonic() - reported > _REPORT_SECONDS:
                    self._report()
                    self._check_health()
                    reported = time.monotonic()
            self._take(self._stream.finish(time.time()))
        finally:
            self._report()

    def _announce_start(self) -> None:
        if not isinstance(port := self._port, UdpPort):
            self._log.write("info", "started")
            return
        self._log.write("info", "started", host=port.host, port=port.port)
        if not ipaddress.ip_address(port.host).is_loopback:
            advice = "Whoever can send to this port can invent a channel. Let only the radio reach it."
            self._log.write("warning", "open port", advice=advice)

    def _listen(self) -> list[Recording]:
        try:
            data = self._port.read(self._stream.patience or _PATIENCE)
        except EOFError:
            self.stop()
            return []
        except OSError as error:
            if self._is_lost:
                time.sleep(_PATIENCE)
            else:
                self._log.write("warning", "radio lost", cause=str(error))
            self._is_lost = True
            return self._stream.finish(time.time())
        if self._is_lost:
            self._is_lost = False
            self._log.write("info", "radio open")
        self._bytes += len(data)
        arrival = self._port.arrival if isinstance(self._port, UdpPort) else None
        return self._stream.feed(data, arrival or time.time())

    def _take(self, batches: list[Recording]) -> None:
        for batch in batches:
            whole = intact(batch)
            if batch.damage is not None and not whole.all():
                self.counts.damaged += int((~whole).sum())
                self._log.sparingly("not passed on", "damaged", example=str(batch.damage[~whole][0]))
            for row in np.flatnonzero(whole).tolist():
                if self._only and batch.sensor[row] not in self._only:
                    self.counts.others += 1
                else:
                    self._pass_on(format_message(batch, row))

    def _pass_on(self, message: dict[str, Any]) -> None:
        number, sensor = self.counts.packets, message["sensor"]
        message = {"id": f"{self._run}-{number}", **message, "time": self._stamper.stamp(message["time"])}
        # Lines that were read together share their columns, but a packet has only its own values.
        if reading := {name: x for name, x in message.pop("reading", {}).items() if x is not None}:
            message["reading"] = reading
        payload = json.dumps(message, separators=(",", ":"), allow_nan=False).encode()
        self.counts.packets += 1
        if self._publisher:
            self._publisher.outbox.put(Letter(number, message["time"], sensor, payload))
        if self._recorder:
            self._recorder.write(payload)
        if sensor not in self._announced and len(self._announced) < _SENSORS_ANNOUNCED:
            self._announced.add(sensor)
            self._log.write("info", "heard", sensor=sensor, readings=list(reading))

    def _report(self) -> None:
        for note in self._notes.take():
            self._log.write("info", "note", note=note)
        if self._publisher:
            self._publisher.outbox.report()
        if isinstance(self._port, UdpPort) and (lost := self._port.overflowed - self._overflowed):
            self._overflowed += lost
            self.counts.dropped += lost
            self._log.write("error", "dropped", reason="they came faster than they were read", datagrams=lost)

    def _check_health(self) -> None:
        if self._publisher:
            self._publisher.check()
        is_silent = self.counts.packets == self._packets_reported
        if is_silent and not (self._is_silent or self._is_lost):
            advice = "Check the addresses in --only." if self.counts.others else self._stream.hint
            self._log.write("warning", "no packets", bytes=self._bytes, advice=advice)
        self._is_silent, self._packets_reported, self._bytes = is_silent, self.counts.packets, 0
