"""An RSSI link: for each receiver, how often it reports each level, and how often nothing.

With p the link's distribution and q that of strangers, a report x counts log(q(x) / p(x)) against the packet.
The distance sums that over the receivers, each less the least that it can be. So several levels are as good
as one, and a lost report says as much as it tells the link from others: nothing for a beacon whose reports
are lost at random, and much for a LoRaWAN gateway that always hears the node.

The track is a second p, which follows the packets that were near home.

A weak battery or interference moves all receivers together. So a packet has a second way in: its k offsets
from home, less their mean. A stranger's are off by σ each, so with x = Σ offset²/2σ² and ν = (k − 1)/2 it
comes as near with probability x^ν / ν! at most. The distance with those odds stands in, if it is the smaller.
"""

import numpy as np

from phyauth import _codes as codes
from phyauth._compiled import full, kernel, math
from phyauth._compiled.struct import Bool1, Complex1, Int1, Real1, Real2, Real3
from phyauth._evidence.radio.link import CALM, SAME_TRANSMITTER, SPREAD, STRANGER_SCALE, Link
from phyauth._packets import Array

OUTLIERS = 0.02  # the share of honest reports that look like a stranger's, so that one cannot refuse a packet
_MEMORY = 200.0  # packets; with fewer, a single accepted forgery would vouch for the next
_PATTERN_MEMORY = 10.0
_USUAL = 2.0  # times the mean distance from home: only further packets try the second way, and teach nothing
_REACH = 4.0  # deviations, beyond which a smoothed report adds nothing
_LEAST_DISTANCE = 1.0  # so that a threshold can lie under even the likeliest packet
_STRANGERS_SCATTER, _OWN_SCATTER = 5.0, 2.0  # dB at each receiver: σ, and the most that a shift leaves
_SECOND_WAY = 2.0  # the factor on its odds, since it is one more try
FIRST_BLUR = 3.0  # dB about the one report that is known of a link that has moved
_FIRST_DOUBT = 0.2  # the chance that a receiver which heard it will not hear the next, and the reverse
FIRST_COUNT = 4.0  # the packets that this guess is worth


def centres_of(homes: Array) -> Array:
    """Each receiver's mean bin, or NaN where it mostly misses the link."""
    heard = homes[..., :-1].sum(axis=-1)
    total = homes[..., :-1] @ np.arange(homes.shape[-1] - 1)
    return np.asarray(total / np.where(heard > OUTLIERS, heard, np.nan))


class RssiLinks(Link):
    _state = (*Link._state, "counts", "centres", "pattern", "homes", "tracks")

    floors: Real1  # by receiver
    lost: int  # the last bin
    # By sensor, and then by receiver and bin.
    blur: Real1
    laws_by_count: Real3
    best: Real2  # the largest log(p/q) in the trusted recording
    strangers: Real3
    counts: Real1 = full("sensors", of=_MEMORY)  # of the packets that the home rests on
    centres: Real2  # the mean bins
    pattern: Real2  # the same on the track, but for a common shift
    homes: Real3
    tracks: Real3
    # The packet in hand.
    packet: Int1  # bins
    heard: int = 0
    is_shifted: bool = False  # it came by the second way
    bump: Real1 = full("lost")  # scratch space

    @kernel
    def take(self, sensor: int, time: float, raw: Complex1, has: Bool1) -> int:
        heard = 0
        for i in range(len(self.packet)):
            level = min(max(raw[i].real - self.floors[i] + 0.5, 0.0), self.lost - 1)
            self.packet[i] = int(level) if has[i] else self.lost
            heard += has[i]
        self.time, self.heard, self.is_present, self.is_heard[0] = time, heard, heard > 0, heard > 0
        return codes.PASSED if heard else codes.NO_CHANNEL

    @kernel
    def strangers_law(self, sensor: int, exponent: float) -> tuple[float, float]:
        law = self.laws_by_count[sensor, self.heard - 1]
        return law[0], law[1] * self.laws[sensor, 0, STRANGER_SCALE]

    @kernel
    def compare(self, sensor: int, receiver: int) -> None:
        from_home = from_track = _LEAST_DISTANCE
        for i in range(len(self.packet)):
            at, best = self.packet[i], self.best[sensor, i]
            home, scale = self.homes[sensor, i, at], (1.0 - OUTLIERS) / self.strangers[sensor, i, at]
            from_home += max(best - math.log(OUTLIERS + scale * home), 0.0)
            track = 0.5 * (home + self.tracks[sensor, i, at])
            from_track += max(best - math.log(OUTLIERS + scale * track), 0.0)
        least, self.own_odds = min(from_home, from_track), SAME_TRANSMITTER
        if self.heard > 1 and least > _USUAL * self.laws[sensor, 0, SPREAD]:
            from_home = min(from_home, self._if_shifted(sensor, self.centres[sensor]))
            from_track = min(from_track, self._if_shifted(sensor, self.pattern[sensor]))
        self.is_shifted = min(from_home, from_track) < least
        if self.is_shifted:
            self.own_odds = max(self._odds_of(_OWN_SCATTER**2 * (self.heard - 1)), SAME_TRANSMITTER)
        self.from_home[0], self.from_track[0] = from_home, from_track

    @kernel
    def _if_shifted(self, sensor: int, centres: Real1) -> float:
        exponent, scale = self.strangers_law(sensor, 0.0)
        return float(scale * self._odds_of(self._scatter(centres)[1]) ** (1.0 / exponent))

    @kernel
    def _scatter(self, centres: Real1) -> tuple[float, float]:
        """The mean offset, and Σ offset² about it. A receiver that never heard the link makes it infinite."""
        total = squares = 0.0
        for i in range(len(self.packet)):
            if self.packet[i] < self.lost:
                offset = self.packet[i] - centres[i]
                total, squares = total + offset, squares + offset * offset
        mean = total / self.heard
        return mean, math.inf if math.isnan(mean) else squares - total * mean + (self.heard - 1) / 12.0

    @kernel
    def _odds_of(self, scatter: float) -> float:
        half, x = 0.5 * (self.heard - 1), 0.5 * scatter / _STRANGERS_SCATTER**2
        return _SECOND_WAY * math.exp(half * math.log(x) - math.lgamma(half + 1.0))

    @kernel
    def follow(self, sensor: int, receiver: int) -> None:
        """A link that has moved builds its new home first."""
        is_new = self.counts[sensor] < _MEMORY
        if self.calm[sensor] < CALM and not is_new:
            return
        count = self.counts[sensor] = min(self.counts[sensor] + 1.0, _MEMORY)
        pattern, shift = self.pattern[sensor], self._scatter(self.pattern[sensor])[0]
        for i in range(len(pattern) if self.is_shifted and math.isfinite(shift) else 0):
            if self.packet[i] < self.lost:
                pattern[i] += (self.packet[i] - shift - pattern[i]) / _PATTERN_MEMORY
        if is_new or (self.from_home[0] <= _USUAL * self.laws[sensor, 0, SPREAD] and not self.is_shifted):
            for i in range(len(self.packet)):
                _add(self.tracks[sensor, i], self.bump, self.packet[i], self.blur[sensor], 1.0 / count)
                if is_new:
                    _add(self.homes[sensor, i], self.bump, self.packet[i], self.blur[sensor], 1.0 / count)

    @kernel
    def forget(self, sensor: int, receiver: int) -> None:
        for i in range(len(self.packet)):
            self.pattern[sensor, i] = self.centres[sensor, i]
            for k in range(self.lost + 1):
                self.tracks[sensor, i, k] = self.homes[sensor, i, k]

    @kernel
    def move(self, sensor: int, receiver: int) -> None:
        lost, self.counts[sensor] = self.lost, FIRST_COUNT
        for i in range(len(self.packet)):
            row, at = self.homes[sensor, i], self.packet[i]
            for k in range(len(row)):
                row[k] = self.strangers[sensor, i, k]
            _add(row, self.bump, at, FIRST_BLUR, 1.0 - _FIRST_DOUBT if at == lost else 1.0)
            if at != lost:
                _add(row, self.bump, lost, FIRST_BLUR, _FIRST_DOUBT)
            self.centres[sensor, i] = math.nan if at == lost else at


@kernel
def _add(row: Real1, bump: Real1, at: int, blur: float, share: float) -> None:
    """Give this share of a receiver's distribution to a report, smoothed by a Gaussian."""
    lost = len(row) - 1
    for k in range(len(row)):
        row[k] *= 1.0 - share
    if at == lost:
        row[lost] += share
        return
    reach, total = int(_REACH * blur), 0.0
    first, end = max(at - reach, 0), min(at + reach + 1, lost)
    for k in range(first, end):
        bump[k] = math.exp(-0.5 * ((k - at) / blur) ** 2)
        total += bump[k]
    for k in range(first, end):
        row[k] += share * bump[k] / total
