"""The time of day for each packet. It is this machine's, so a reboot of the radio does not touch it."""

import math

from phyauth._service.logs import Log

_TICK = 1e-5  # seconds between packets that arrived at once; no two Wi-Fi frames are closer
_SET_BACK = 2.0  # seconds. A longer step back is a clock that was put right, and is followed


class Stamper:
    """Makes times rise, because the gateway takes a packet that is no later than the last for a replay."""

    def __init__(self, log: Log) -> None:
        self._log, self._last = log, -math.inf

    def stamp(self, heard: float) -> float:
        if heard < self._last - _SET_BACK:
            self._log.write("warning", "clock set back", seconds=round(self._last - heard, 3))
            self._last = -math.inf
        self._last = round(max(heard, self._last + _TICK), 6)
        return self._last
