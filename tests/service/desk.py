"""A site's judge and store without a broker, under a clock that the test sets."""

import json
from contextlib import ExitStack

import phyauth
from phyauth._model_files import fingerprint
from phyauth._service.connection import Delivery
from phyauth._service.judge import Judge
from phyauth._service.keys import KeyWatch
from phyauth._service.logs import Log
from phyauth._service.options import Options
from phyauth._service.store import open_store
from phyauth._service.topics import Topics

NOW = 1_800_000_000.0


class Desk:
    def __init__(self, folder, site, trust_first=True, uplinks=()):
        self.state, self.keys, self.now = folder / "plant.db", folder / "plant.keys", NOW
        self._site, self._topics, self._stack = site, Topics("plant", uplinks), ExitStack()
        self._options = Options(trust_first, 7, 10**6, 262_144, 10_000, 2, 60)
        self.restart()

    def restart(self):
        self.close()
        self.center = phyauth.FusionCenter(self._site)
        self.store = self._stack.enter_context(open_store(self.state, "plant", fingerprint(self._site)))
        self.judge = Judge(self.center, self._topics, self.store, KeyWatch(self.keys), self._options, Log())

    def close(self):
        self._stack.close()

    def send(self, message, topic="phyauth/plant/packets"):
        """What is published in answer, by kind."""
        before, payload = (
            self.store.posted,
            message if isinstance(message, bytes) else json.dumps(message).encode(),
        )
        self.judge.decide([Delivery(topic, payload)], self.now)
        return {kind: json.loads(text, parse_constant=int) for _, kind, text in self.store.outbox(before, 9)}

    def verdict(self, message):
        decision = self.send(message)["decisions"]
        return decision["verdict"], decision["reason"]

    def nonce(self, sensor="a"):
        return self.send({"sensor": sensor}, "phyauth/plant/nonce-requests")["nonces"]["nonce"]
