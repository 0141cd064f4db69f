"""A CSI link: the modes that it returns to, and the track that it is on.

A packet x is taken to whitened taps of unit norm, where strangers are spread evenly. Its distance from a
known channel y is u = 1 − |xᴴy|², the share of its power that y does not explain. Home is the modes of the
trusted recording. The track is the last believed packet, and the mean of the last few that agreed.

A still link stays at home, one with people about swings round it, and a moving one has only its track.
"""

from phyauth import _codes as codes
from phyauth._compiled import full, kernel, math
from phyauth._compiled.struct import Bool1, Bool3, Complex1, Complex2, Complex4, Int1, Real1, Real2
from phyauth._evidence.csi.cleaning import Cleaner, clean
from phyauth._evidence.csi.distance import Ruler, at_best_delay, distance, pull, whiten
from phyauth._evidence.radio.link import EXPONENT, LEASH, Link
from phyauth._method.filter.linalg import copy

LAST, MEAN, VOUCHED = range(3)  # a link's memory at one receiver. The third is a home that has moved

_RARITY = 0.2  # a mode's distance grows by this power of its rarity: a stray pattern is no open door
_TRACK_MEMORY = 3.0  # packets: enough to quieten the noise, and few enough to keep up


class CsiLinks(Link):
    _state = (*Link._state, "channels", "is_known")

    cleaner: Cleaner
    ruler: Ruler
    modes: Complex2
    weights: Real1
    first_mode: Int1  # by sensor and receiver together, and one past the last one's last
    radius: Real2  # by sensor and receiver
    taps: int  # of all antennas of a receiver
    channels: Complex4 = full("sensors", "receivers", 3, "taps")
    is_known: Bool3 = full("sensors", "receivers", 3)
    # The packet in hand.
    packet: Complex2 = full("receivers", "taps")
    nearest: Complex2 = full("receivers", "taps")  # the known channel that it is most like
    cleaned: Complex1

    @kernel
    def take(self, sensor: int, time: float, raw: Complex1, has: Bool1) -> int:
        width = len(raw) // self.receivers
        self.time, self.is_present = time, False
        for receiver in range(self.receivers):
            is_heard = clean(self.cleaner, raw[receiver * width :], has[receiver * width :], self.cleaned)
            self.is_heard[receiver] = is_heard and self.laws[sensor, receiver, EXPONENT] > 0.0
            if self.is_heard[receiver]:
                whiten(self.ruler, self.cleaned, self.packet[receiver])
                self.is_present = True
        return codes.PASSED if self.is_present else codes.NO_CHANNEL

    @kernel
    def compare(self, sensor: int, receiver: int) -> None:
        """Only the nearest known channel is tried at other delays."""
        packet, slots = self.packet[receiver], self.channels[sensor, receiver]
        is_known, link = self.is_known[sensor, receiver], sensor * self.receivers + receiver
        first, end = self.first_mode[link], self.first_mode[link + 1]
        has_left = is_known[VOUCHED] and self.laws[sensor, receiver, LEASH] < math.inf  # else it only roams
        home, from_home, handicap = slots[VOUCHED], math.inf, 1.0
        if is_known[VOUCHED]:
            from_home = distance(self.ruler, packet, home)
        for mode in range(first, first if has_left else end):
            gap = distance(self.ruler, packet, self.modes[mode])
            if gap < from_home:
                rarity = (self.weights[first] / self.weights[mode]) ** _RARITY
                if gap * rarity < from_home:
                    home, from_home, handicap = self.modes[mode], gap * rarity, rarity
        track, from_track = slots[LAST], math.inf
        for slot in (LAST, MEAN):
            gap = distance(self.ruler, packet, slots[slot]) if is_known[slot] else math.inf
            if gap < from_track:
                track, from_track = slots[slot], gap
        copy(track if from_track < from_home else home, self.nearest[receiver])
        if from_track < from_home:
            from_track = at_best_delay(self.ruler, packet, track, from_track)
        if from_home > self.radius[sensor, receiver] or from_home <= from_track:
            from_home = handicap * at_best_delay(self.ruler, packet, home, from_home / handicap)
        self.from_home[receiver], self.from_track[receiver] = from_home, from_track

    @kernel
    def follow(self, sensor: int, receiver: int) -> None:
        packet, slots = self.packet[receiver], self.channels[sensor, receiver]
        is_known, radius = self.is_known[sensor, receiver], self.radius[sensor, receiver]
        if is_known[LAST] and distance(self.ruler, packet, slots[LAST]) < radius:
            is_on_track = is_known[MEAN] and distance(self.ruler, packet, slots[MEAN]) < radius
            pull(self.ruler, slots[MEAN], packet, 1.0 / _TRACK_MEMORY if is_on_track else 1.0)
            is_known[MEAN] = True
        elif self.from_home[receiver] < self.from_track[receiver]:
            is_known[MEAN] = False  # the link is back home, and whoever led it away must not keep a way in
        copy(packet, slots[LAST])
        is_known[LAST] = True

    @kernel
    def forget(self, sensor: int, receiver: int) -> None:
        self.is_known[sensor, receiver, LAST] = self.is_known[sensor, receiver, MEAN] = False

    @kernel
    def move(self, sensor: int, receiver: int) -> None:
        copy(self.packet[receiver], self.channels[sensor, receiver, VOUCHED])
        self.is_known[sensor, receiver, VOUCHED] = True
