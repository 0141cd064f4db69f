"""One site's loop: receive, decide and store, acknowledge, publish. Sites share nothing but a process.

There are two connections, so that the broker's confirmations never queue behind a backlog of packets.
Nothing is decided while the outbox is behind, and so every backlog stays at the broker.
"""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from threading import Event

from phyauth._center import FusionCenter
from phyauth._service.broker import Broker
from phyauth._service.connection import BrokerError, Connection, back_off, exchange
from phyauth._service.judge import Judge
from phyauth._service.keys import KeyWatch
from phyauth._service.logs import Log
from phyauth._service.options import Options
from phyauth._service.store import Store
from phyauth._service.topics import Topics

_TICK_SECONDS = 0.1
_STEADY_SECONDS = 10.0  # a connection that lasts this long resets the back-off
_REDELIVERY_SECONDS = 60.0
_FAREWELL_SECONDS = 3.0


class Throttle:
    """A token bucket that holds a tenth of a second's worth."""

    def __init__(self, rate: float) -> None:
        self._rate, self._depth = rate, max(1.0, rate * _TICK_SECONDS)
        self._tokens, self._filled = self._depth, time.monotonic()

    def grant(self, wanted: int) -> int:
        now = time.monotonic()
        self._tokens, self._filled = min(self._depth, self._tokens + (now - self._filled) * self._rate), now
        granted = min(wanted, int(self._tokens))
        self._tokens -= granted
        return granted

    @property
    def pause(self) -> float:
        """Seconds until the next token."""
        return max(0.0, (1.0 - self._tokens) / self._rate)


class Worker:
    def __init__(
        self, center: FusionCenter, topics: Topics, store: Store, keys: KeyWatch, options: Options
    ) -> None:
        self.site, self.store, self.center = topics.site, store, center
        self.connected = False
        self._topics, self._keys, self._options, self._log = topics, keys, options, Log(site=topics.site)
        self._judge = Judge(center, topics, store, keys, options, self._log)
        self._throttle = Throttle(options.max_rate)
        self._trouble = "Not yet connected."
        self._sent = 0  # the number of the last message of the outbox that this connection has published

    @property
    def problem(self) -> str | None:
        return self._keys.problem if self.connected else self._trouble

    def run(self, broker: Broker, stop: Event, observe_batch: Callable[[float], None]) -> None:
        pauses = back_off()
        while not stop.is_set():
            began = time.monotonic()
            try:
                with (
                    closing(Connection(broker, f"phyauth-out-{self.site}")) as outlet,
                    closing(
                        Connection(
                            broker,
                            f"phyauth-in-{self.site}",
                            persistent=True,
                            max_bytes=self._options.max_bytes,
                        )
                    ) as inlet,
                ):
                    self._serve(inlet, outlet, stop, observe_batch)
            except BrokerError as error:
                if self.connected and time.monotonic() - began > _STEADY_SECONDS:
                    pauses = back_off()
                self._trouble, self.connected, pause = str(error), False, next(pauses)
                self._log.write("error", "disconnected", message=str(error), retry_seconds=round(pause, 2))
                stop.wait(pause)
        self._judge.decide([], time.time())  # clears the outbox of what was confirmed last
        self._log.write("info", "stopped", decisions=self.store.last_seq)

    def _serve(
        self, inlet: Connection, outlet: Connection, stop: Event, observe_batch: Callable[[float], None]
    ) -> None:
        store = self.store
        if store.last_seq and not inlet.resumed:
            message = "The broker kept no session, so what was sent meanwhile is lost. Turn on persistence."
            self._log.write("warning", "new session", message=message)
        inlet.subscribe(self._topics.subscriptions)
        self._sent = store.confirmed
        began = next_tick = time.monotonic()
        while not stop.is_set():
            self._publish(outlet)
            has_work = inlet.waiting and self._sent == store.posted
            self._exchange(inlet, outlet, self._throttle.pause if has_work else _TICK_SECONDS)
            if not self.connected and (inlet.subscribed or inlet.waiting):
                self.connected = True
                self._log.write("info", "ready", topics=self._topics.subscriptions)
            if self._sent == store.posted and (count := self._throttle.grant(inlet.waiting)):
                batch, started = inlet.take(count), time.monotonic()
                self._judge.decide(batch, time.time())
                inlet.acknowledge(batch)
                observe_batch(time.monotonic() - started)
            if (now := time.monotonic()) >= next_tick:
                next_tick = now + _TICK_SECONDS
                self._tidy(now - began)
        deadline = time.monotonic() + _FAREWELL_SECONDS
        with suppress(BrokerError):
            while store.confirmed < store.posted and time.monotonic() < deadline:
                self._publish(outlet)
                self._exchange(inlet, outlet, _TICK_SECONDS)

    def _publish(self, outlet: Connection) -> None:
        if self._sent < self.store.posted and outlet.room:
            for number, kind, payload in self.store.outbox(self._sent, outlet.room):
                if not outlet.publish(self._topics.of(kind), payload, number):
                    self._log.sparingly("not published", "larger than the broker allows", topic=kind)
                self._sent = number

    def _exchange(self, inlet: Connection, outlet: Connection, patience: float) -> None:
        try:
            exchange([outlet, inlet], min(patience, _TICK_SECONDS))
        finally:
            oldest = outlet.oldest_unconfirmed
            self.store.confirmed = self._sent if oldest is None else oldest - 1

    def _tidy(self, connected_for: float) -> None:
        self._judge.decide([], time.time())  # a revocation must not wait for a packet
        retention = self._options.retention_seconds
        # After a long absence the broker first repeats what it last sent, which the log must still know.
        before = time.time() - retention if connected_for > min(retention, _REDELIVERY_SECONDS) else 0.0
        with self.store.transaction():
            self.store.prune(before, self._options.max_decisions)
