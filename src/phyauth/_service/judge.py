"""One site's decisions, a batch at a time: what stands before the fusion center, and what follows it."""

import math
from collections.abc import Sequence

from phyauth._center import Decision, FusionCenter, Score
from phyauth._codes import Verdict
from phyauth._packets import Packet
from phyauth._service import outbound, topics
from phyauth._service.connection import Delivery
from phyauth._service.inbound import Arrival, read_nonce_request, read_packet
from phyauth._service.keys import KeyWatch
from phyauth._service.logins import Logins
from phyauth._service.logs import Log
from phyauth._service.options import Options
from phyauth._service.store import Store

_UNTESTED = Score(math.nan, math.nan, math.nan, math.nan)
_A_KEY_MAY_HELP = {"not logged in", "channel", "reading and channel", "nothing can pass"}


class Judge:
    def __init__(
        self,
        center: FusionCenter,
        site: topics.Topics,
        store: Store,
        keys: KeyWatch,
        options: Options,
        log: Log,
    ) -> None:
        self._center, self._topics, self._store, self._keys = center, site, store, keys
        self._options, self._log = options, log
        self._sensors = frozenset(center.site.sensors)
        by_name = center.site.reading_names is not None
        self._logins = Logins(site.site, by_name, options.nonce_lifetime, store.nonces())
        self._revocations = store.revocations()
        self._touched: set[str] = set()
        if records := store.filters():
            center._restore(records)
        with store.transaction():
            store.put_filters(center._export(), whole=True)
        self.decide([], 0.0)  # applies the revocations that were made while no gateway ran

    def decide(self, deliveries: Sequence[Delivery], now: float) -> None:
        """When this returns, the deliveries may be acknowledged, and their news is in the outbox."""
        requests = self._topics.of(topics.NONCE_REQUESTS)
        with self._store.transaction():
            if self._keys.refresh():
                self._apply_keys()
            for delivery in deliveries:
                if delivery.topic == requests:
                    self._answer_request(delivery, now)
                elif not self._topics.carries_packets(delivery.topic):
                    self._ignore("other topic")
                elif arrival := read_packet(delivery.payload, delivery.too_large, self._center.site):
                    self._settle(arrival, now)
                else:
                    self._store.count("ignored", "not an uplink")
            self._save()

    def _settle(self, arrival: Arrival, now: float) -> None:
        store, packet = self._store, arrival.packet
        if (earlier := store.decision_on(arrival.key)) is not None:
            store.count("duplicates")
            store.post(topics.DECISIONS, earlier)
            return
        decision, seq = self._verdict(arrival, now), store.last_seq + 1
        verdict, message = decision.verdict.value, outbound.decision_message(seq, arrival, decision)
        identifier = None if arrival.id is None else str(arrival.id)
        store.add_decision(arrival.key, now, identifier, packet.time, packet.sensor, verdict, message)
        store.count(verdict, decision.reason)
        store.post(topics.DECISIONS, message)
        if decision.verdict is Verdict.ACCEPT and not math.isnan(decision.process.threshold):
            store.post(topics.READINGS, outbound.reading_message(seq, arrival, decision, self._center.site))
        if decision.alarm:
            store.count("alarms", decision.alarm)
            store.post(topics.ALARMS, outbound.alarm_message(seq, arrival, decision))
            self._log.sparingly("alarm", decision.alarm, sensor=packet.sensor, seq=seq)
        if decision.cleared:
            self._log.write("info", "alarm cleared", alarm=decision.cleared, sensor=packet.sensor, seq=seq)
        if decision.verdict in (Verdict.CHALLENGE, Verdict.REJECT):
            self._log.sparingly("refused", decision.reason, sensor=packet.sensor, seq=seq)
            is_close = decision.verdict is Verdict.CHALLENGE and decision.reason != "level"
            if is_close or decision.reason in _A_KEY_MAY_HELP:
                self._offer_nonce(packet.sensor, now, asked=False)

    def _verdict(self, arrival: Arrival, now: float) -> Decision:
        center, packet, sensor = self._center, arrival.packet, arrival.packet.sensor
        if reason := arrival.fault or self._bar(packet, now) or self._check_proof(arrival, now):
            nan = math.nan
            return Decision(packet.time, sensor, Verdict.REJECT, reason, _UNTESTED, _UNTESTED, nan, nan, "")
        self._touched.add(sensor)
        if arrival.proof:
            return center.authenticate(packet, keyed=True)
        if self._options.trust_first and sensor not in self._revocations:
            return center._authenticate_trusting_first(packet)
        return center.authenticate(packet)

    def _bar(self, packet: Packet, now: float) -> str | None:
        """Why the fusion center must not see this packet."""
        if packet.sensor not in self._sensors:
            return "unknown sensor"
        if self._keys.is_revoked(packet.sensor):
            return "revoked"
        if packet.time > now + self._options.max_skew:
            return "future"
        if packet.time <= self._store.horizons.get(packet.sensor, -math.inf):
            return "late"  # it may be a copy of a packet that was believed, and has since left the log
        return None

    def _check_proof(self, arrival: Arrival, now: float) -> str | None:
        if arrival.proof is None:
            return None
        if (key := self._keys.key(arrival.packet.sensor)) is None:
            return "no key"
        return self._logins.redeem(arrival.packet.sensor, key, arrival.proof, arrival.packet.reading, now)

    def _answer_request(self, delivery: Delivery, now: float) -> None:
        sensor = None if delivery.too_large else read_nonce_request(delivery.payload)
        if sensor is None or not self._offer_nonce(sensor, now, asked=True):
            self._ignore("nonce request without a key")

    def _offer_nonce(self, sensor: str, now: float, *, asked: bool) -> bool:
        if sensor not in self._sensors or self._keys.key(sensor) is None:
            return False
        nonce, is_new = self._logins.offer(sensor, now)
        if is_new or asked:
            self._store.post(topics.NONCES, outbound.nonce_message(sensor, nonce, self._logins.lifetime))
        return True

    def _ignore(self, reason: str) -> None:
        self._store.count("ignored", reason)
        self._log.sparingly("ignored", reason)

    def _apply_keys(self) -> None:
        registrations = self._keys.registrations
        if self._keys.problem:
            self._log.write("error", "keys unusable", message=self._keys.problem)
        else:
            count = sum(each.key is not None for each in registrations.values())
            self._log.write(
                "info" if registrations else "warning", "keys", file=str(self._keys.path), keys=count
            )
        for sensor, registration in registrations.items():
            if sensor not in self._sensors:
                self._log.write("warning", "key for a sensor that is not in the model", sensor=sensor)
            elif registration.revoked and registration.revoked != self._revocations.get(sensor):
                self._center.logout(sensor)
                self._logins.cancel(sensor)
                self._touched.add(sensor)
                self._revocations[sensor] = registration.revoked
                self._store.put_revocation(sensor, registration.revoked)
                self._log.write("info", "revoked", sensor=sensor)

    def _save(self) -> None:
        center, store = self._center, self._store
        if self._touched:
            store.put_filters(center._export(self._touched), whole=False)
        for sensor in self._logins.changed:
            store.put_nonces(sensor, self._logins.nonces[sensor])
        self._touched.clear()
        self._logins.changed.clear()
