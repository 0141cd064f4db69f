"""The log: one JSON object a line, on standard error. No key, nonce, password or payload is passed to it."""

import json
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import Literal

Level = Literal["info", "warning", "error"]

_QUIET_SECONDS = 10.0


class Log:
    def __init__(self, **context: str) -> None:
        self._context = context
        self._quiet_until: dict[tuple[str, str], float] = {}

    def write(self, level: Level, event: str, **fields: object) -> None:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        line = json.dumps({"time": now, "level": level, "event": event, **self._context, **fields})
        with suppress(OSError):  # a log that cannot be written must not stop the decisions
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    def sparingly(self, event: str, reason: str, **fields: object) -> None:
        """A warning that traffic can cause, and so at most one in ten seconds. `reason` is a fixed word."""
        if (now := time.monotonic()) >= self._quiet_until.get((event, reason), now):
            self._quiet_until[event, reason] = now + _QUIET_SECONDS
            self.write("warning", event, reason=reason, **fields)
