"""A radio link: what CSI and RSSI share.

At each separate receiver a link has a *home*, from the trusted recording, and a *track*, which follows the
packets that are believed. A packet's distance u is from the nearer of the two. The track counts only within
a *leash*: while the recent packets' mean distance from home is one that the link has been seen at, or that
few strangers reach. So a forger who once gets in cannot walk the link beyond that, and a login forgets the
track.

A stranger stays under u with probability uᵐ. The receivers that heard a packet are joined by Fisher's rule,

    p = q·Σ (−ln q)ʲ/j!  over j < receivers,    q = Π uᵐ,

and the statistic is the distance that has those odds at them all: p^(1/Σm).
"""

from typing import ClassVar

from phyauth._compiled import full, kernel, math
from phyauth._compiled.struct import Bool1, Int1, Real1, Real2, Real3
from phyauth._evidence.kind import STRANGE, Evidence, is_believed, is_own
from phyauth._method.laws import POWER
from phyauth._method.policies import Policy
from phyauth._quadform.form import set_single

EXPONENT, STRANGER_SCALE, SHAPE, TAIL, STEP, SPREAD, GAP, LEASH, LAWS = range(9)  # as in `LinkLaws`

_LEASH_MEMORY = 50.0  # packets: a person passes in fewer
SAME_TRANSMITTER = 1e-3  # the odds of a stranger within the distance that any honest link may go
_REACH = 3.0  # that distance over its mean
CALM = 4  # channels that must pass in a row before one teaches, so that a second transmitter teaches nothing
_MISSED = 5.0  # usual gaps


class Link(Evidence):
    _state: ClassVar[tuple[str, ...]] = ("clock", "is_inherited", "away", "calm")

    receivers: int
    laws: Real3  # by sensor and receiver
    clock: Real1 = full("sensors", of=-math.inf)  # of the last packet that was believed
    is_inherited: Bool1 = full(
        "sensors"
    )  # from the trusted recording, whose clock the traffic need not share
    away: Real2 = full("sensors", "receivers")  # the recent packets' mean distance from home
    calm: Int1 = full("sensors", of=CALM)  # how many channels have passed in a row
    # The packet in hand.
    is_heard: Bool1 = full("receivers", of=True)
    from_home: Real1 = full("receivers")
    from_track: Real1 = full("receivers")
    is_leashed: bool = True
    own_odds: float = SAME_TRANSMITTER  # or more, if the packet shows little

    def inherit(self) -> None:
        self.is_inherited[:] = True

    def trusted_until(self) -> float:
        return float(self.clock.max()) if self.is_inherited.all() else -math.inf

    @kernel
    def compare(self, sensor: int, receiver: int) -> None:
        """Fill in the two distances."""

    @kernel
    def follow(self, sensor: int, receiver: int) -> None:
        """Let the track follow the packet in hand."""

    @kernel
    def forget(self, sensor: int, receiver: int) -> None:
        """Drop the track."""

    @kernel
    def move(self, sensor: int, receiver: int) -> None:
        """Make the packet in hand the link's home."""

    @kernel
    def strangers_law(self, sensor: int, exponent: float) -> tuple[float, float]:
        """Its exponent and its scale for the packet in hand, given the sum of the receivers' exponents."""
        return exponent, self.laws[sensor, 0, STRANGER_SCALE]

    @kernel
    def is_late(self, sensor: int, time: float) -> bool:
        return bool(time < self.clock[sensor] and not self.is_inherited[sensor])

    @kernel
    def _distance(self, receiver: int) -> float:
        return float(
            min(self.from_home[receiver], self.from_track[receiver] if self.is_leashed else math.inf)
        )

    @kernel
    def _away_now(self, sensor: int, receiver: int) -> float:
        away, most = self.away[sensor, receiver], self.laws[sensor, receiver, STRANGER_SCALE]
        return float(away + (min(self.from_home[receiver], most) - away) / _LEASH_MEMORY)

    @kernel
    def score(self, sensor: int, policy: Policy) -> bool:
        """The laws are the link model's own, so the paper's approximations have nothing to approximate."""
        test, wait, strain = self.test, self.time - self.clock[sensor], 0.0
        for receiver in range(self.receivers):
            law = self.laws[sensor, receiver]
            if self.is_heard[receiver]:
                self.compare(sensor, receiver)
            if self.is_heard[receiver] and law[LEASH] < math.inf:
                strain += law[EXPONENT] * math.log(self._away_now(sensor, receiver) / law[LEASH])
        # The receivers share one leash, or the one that is nearest by chance would carry a stranger.
        self.is_leashed = strain <= 0.0
        heard, exponent, found, usual, law = 0, 0.0, 0.0, 0.0, self.laws[sensor, 0]
        for receiver in range(self.receivers):
            if not self.is_heard[receiver]:
                continue
            law = self.laws[sensor, receiver]
            waits = max(wait / law[GAP], 1.0) if wait >= 0.0 else math.inf
            heard, exponent = heard + 1, exponent + law[EXPONENT]
            found += law[EXPONENT] * math.log(max(self._distance(receiver), 1e-300))
            usual += law[EXPONENT] * math.log(min(law[SPREAD], law[STEP] * waits))
        self.is_overdue = not 0.0 <= wait < _MISSED * law[GAP]
        test.statistic.value, mean = _joined(found, exponent, heard), _joined(usual, exponent, heard)
        exponent, scale = self.strangers_law(sensor, exponent)
        mean = max(mean, scale * self.own_odds ** (1.0 / exponent) / _REACH)
        set_single(test.statistic.honest, mean * (1.0 - 2.0 / law[TAIL]) / law[SHAPE], law[SHAPE], 0.0)
        for forged in (test.forged, test.believed_forged):
            forged.kind, forged.exponent, forged.end = POWER, exponent, scale
        return True

    @kernel
    def vouch(self, sensor: int, policy: Policy) -> None:
        """One odd packet must not cost a link its home: it has moved if it is far off, or long refused."""
        for receiver in range(self.receivers):
            law = self.laws[sensor, receiver]
            if self.is_heard[receiver]:
                odds = (self._distance(receiver) / law[STRANGER_SCALE]) ** law[EXPONENT]
                if odds > STRANGE or (self.is_overdue and odds * self.test.tries >= policy.security):
                    self.move(sensor, receiver)
                    self.from_home[receiver] = 0.0
            self.forget(sensor, receiver)
            self.away[sensor, receiver] = 0.0

    @kernel
    def learn(self, sensor: int, verdict: int, reason: int) -> None:
        """A channel that passed is followed even if its reading did not, so a chain costs no track.

        Refused channels pull on the leash only in the link's absence, so that a neighbour cannot break it.
        """
        believed = is_believed(verdict)
        has_passed = believed or is_own(reason)
        for receiver in range(self.receivers):
            if self.is_heard[receiver] and (has_passed or self.is_overdue):
                if not self.is_leashed:
                    self.forget(sensor, receiver)
                elif has_passed:
                    self.follow(sensor, receiver)
                self.away[sensor, receiver] = self._away_now(sensor, receiver)
        self.calm[sensor] = self.calm[sensor] + 1 if has_passed else 0
        if believed:
            self.clock[sensor], self.is_inherited[sensor] = self.time, False


@kernel
def _joined(log_odds: float, exponent: float, receivers: int) -> float:
    """From ln q to the statistic."""
    total = term = 1.0
    for j in range(1, receivers):
        term *= -log_odds / j
        total += term
    return math.exp((log_odds + math.log(total)) / exponent)
