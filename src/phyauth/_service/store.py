"""The state file: all that a site must remember, in SQLite.

A batch's decisions, the filters that they moved and the messages that announce them are one transaction.
So after a crash a packet is either unknown and has changed nothing, or known, with its news still to send.
"""

from __future__ import annotations

import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from phyauth._errors import DataError
from phyauth._service.locks import locked
from phyauth._service.logins import Nonce

FORMAT_VERSION = 2  # of these tables, and of the records of `FusionCenter._export`

_APPLICATION_ID = int.from_bytes(b"phyA")
_PRUNED_AT_ONCE = 4000
_TABLES = (
    "facts (name TEXT PRIMARY KEY, value) WITHOUT ROWID",
    "filters (name TEXT PRIMARY KEY, record BLOB NOT NULL)",
    "counters (name TEXT, label TEXT, value INTEGER NOT NULL, PRIMARY KEY (name, label)) WITHOUT ROWID",
    "nonces (sensor TEXT, issued REAL, nonce BLOB, PRIMARY KEY (sensor, issued, nonce)) WITHOUT ROWID",
    "revocations (sensor TEXT PRIMARY KEY, revoked TEXT NOT NULL) WITHOUT ROWID",
    "horizons (sensor TEXT PRIMARY KEY, time REAL NOT NULL) WITHOUT ROWID",
    "outbox (number INTEGER PRIMARY KEY, kind TEXT NOT NULL, payload BLOB NOT NULL)",
    "decisions (seq INTEGER PRIMARY KEY, key BLOB NOT NULL UNIQUE, received REAL NOT NULL,"
    " id TEXT, time REAL, sensor TEXT, verdict TEXT NOT NULL, message TEXT NOT NULL)",
)


@contextmanager
def open_store(path: Path, site: str, model: str) -> Iterator[Store]:
    """`model` is the fingerprint. Whatever SQLite raises inside the block becomes a `DataError`."""
    with locked(path, 0.0, "Stop that gateway, or give this one its own --state."):
        if not path.exists():
            path.touch(0o600)
        try:
            with closing(sqlite3.connect(path, isolation_level=None, check_same_thread=False)) as database:
                _prepare(database, path, site, model)
                yield Store(database)
        except sqlite3.Error as error:
            remedy = "Name another file, or restore a backup."
            if isinstance(error, sqlite3.OperationalError):
                remedy = "Check the disk's free space and the file's owner. No stored decision is lost."
            raise DataError(f"Cannot use the state in {path}: {error}. {remedy}") from None


def _prepare(database: sqlite3.Connection, path: Path, site: str, model: str) -> None:
    def value(query: str) -> Any:
        return database.execute(query).fetchone()[0]

    if not value("SELECT count(*) FROM sqlite_master"):
        database.execute("BEGIN")
        database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        for table in _TABLES:
            database.execute(f"CREATE TABLE {table}")
        database.executemany("INSERT INTO facts VALUES (?, ?)", [("site", site), ("model", model)])
        database.commit()
    if value("PRAGMA application_id") != _APPLICATION_ID:
        raise DataError(f"{path} is another program's database. Name another file.")
    if (version := value("PRAGMA user_version")) > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this phyauth reads up to {FORMAT_VERSION}. Upgrade it."
        )
    facts = dict(database.execute("SELECT name, value FROM facts"))
    if facts.get("site") != site:
        raise DataError(
            f'{path} is the state of site "{facts.get("site")}". Give "{site}" a file of its own.'
        )
    if facts.get("model") != model:
        raise DataError(f"{path} belongs to another model. Give that model, or start a new state file.")
    # The tables are the same in every version, and the filters' records are migrated as they are restored.
    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = FULL")  # an acknowledged packet must outlast a power cut too
    database.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")


class Store:
    """Writes belong inside `transaction`.

    Attributes:
        counters: by (name, label), since the file was made.
        horizons: by sensor, the time of the newest believed packet that has left the log.
    """

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database, self._run = database, database.execute
        self.counters = Counter({(n, label): x for n, label, x in self._run("SELECT * FROM counters")})
        self.horizons: dict[str, float] = dict(self._run("SELECT * FROM horizons"))
        self.last_seq: int = self.fact("last_seq") or 0
        first, last = self._run("SELECT min(number), max(number) FROM outbox").fetchone()
        self.posted: int = last or 0
        self.confirmed: int = (first or 1) - 1
        self._cleared = self.confirmed
        self._counted: set[tuple[str, str]] = set()
        self._posts: list[tuple[int, str, bytes]] = []

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """If this fails, memory is ahead of the file, and the process must end."""
        last_seq = self.last_seq
        self._run("BEGIN IMMEDIATE")
        yield
        many = self._database.executemany
        many("REPLACE INTO counters VALUES (?, ?, ?)", [(*key, self.counters[key]) for key in self._counted])
        many("INSERT INTO outbox VALUES (?, ?, ?)", self._posts)
        self._counted.clear()
        self._posts.clear()
        if self.last_seq != last_seq:
            self.set_fact("last_seq", self.last_seq)
        if self.confirmed != self._cleared:
            self._run("DELETE FROM outbox WHERE number <= ?", (self.confirmed,))
            self._cleared = self.confirmed
        self._database.commit()

    def fact(self, name: str) -> Any:
        row = self._run("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
        return row and row[0]

    def set_fact(self, name: str, value: int) -> None:
        self._run("REPLACE INTO facts VALUES (?, ?)", (name, value))

    def count(self, name: str, label: str = "") -> None:
        self.counters[name, label] += 1
        self._counted.add((name, label))

    def filters(self) -> dict[str, bytes]:
        return dict(self._run("SELECT * FROM filters"))

    def put_filters(self, records: Mapping[str, bytes], *, whole: bool) -> None:
        if whole:
            self._run("DELETE FROM filters")
        self._database.executemany(
            "INSERT INTO filters VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET record = excluded.record",
            records.items(),
        )

    def nonces(self) -> dict[str, list[Nonce]]:
        found: dict[str, list[Nonce]] = {}
        for sensor, issued, value in self._run("SELECT * FROM nonces ORDER BY sensor, issued"):
            found.setdefault(sensor, []).append(Nonce(value, issued))
        return found

    def put_nonces(self, sensor: str, nonces: Iterable[Nonce]) -> None:
        self._run("DELETE FROM nonces WHERE sensor = ?", (sensor,))
        for nonce in nonces:
            self._run("INSERT INTO nonces VALUES (?, ?, ?)", (sensor, nonce.issued, nonce.value))

    def revocations(self) -> dict[str, str]:
        return dict(self._run("SELECT * FROM revocations"))

    def put_revocation(self, sensor: str, revoked: str) -> None:
        self._run("REPLACE INTO revocations VALUES (?, ?)", (sensor, revoked))

    def decision_on(self, key: bytes) -> bytes | None:
        row = self._run("SELECT message FROM decisions WHERE key = ?", (key,)).fetchone()
        return row[0].encode() if row else None

    def add_decision(
        self,
        key: bytes,
        received: float,
        id: str | None,
        time: float,
        sensor: str,
        verdict: str,
        message: bytes,
    ) -> None:
        """Its number is `last_seq` + 1."""
        self.last_seq += 1
        row = (self.last_seq, key, received, id, time, sensor, verdict, message.decode())
        self._run("INSERT INTO decisions VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)

    def prune(self, before: float, most: int) -> None:
        """Drop some of the decisions that were made `before` then, or are not among the last `most`."""
        surplus = max(0, self.last_seq - most)
        oldest = "SELECT seq, received FROM decisions ORDER BY seq LIMIT ?"
        query = f"SELECT max(seq) FROM ({oldest}) WHERE received < ? OR seq <= ?"
        if self._run(query, (1, before, surplus)).fetchone()[0] is None:
            return
        last = self._run(query, (_PRUNED_AT_ONCE, before, surplus)).fetchone()
        believed = "FROM decisions WHERE seq <= ? AND verdict IN ('accept', 'login')"
        for sensor, time in self._run(
            f"SELECT sensor, max(time) {believed} GROUP BY sensor", last
        ).fetchall():
            self.horizons[sensor] = max(time, self.horizons.get(sensor, time))
            self._run("REPLACE INTO horizons VALUES (?, ?)", (sensor, self.horizons[sensor]))
        self._run("DELETE FROM decisions WHERE seq <= ?", last)

    def post(self, kind: str, payload: bytes) -> None:
        """Queue a message. It stays in the file until `confirmed` has reached its number."""
        self.posted += 1
        self._posts.append((self.posted, kind, payload))

    def outbox(self, after: int, most: int) -> list[tuple[int, str, bytes]]:
        query = "SELECT * FROM outbox WHERE number > ? ORDER BY number LIMIT ?"
        return self._run(query, (after, most)).fetchall()
