"""What the decision asks of every kind of evidence. On its own, it stands for a part that a site lacks."""

from __future__ import annotations

from typing import Any

import numpy as np

from phyauth import _codes as codes
from phyauth._compiled import Struct, full, kernel
from phyauth._compiled.struct import Bool1, Bool2, Complex1, Int1, Real1
from phyauth._method.hypothesis import HypothesisTest, empty_test
from phyauth._method.policies import Policy

STRANGE = 0.2  # the rank from which a packet looks like any forgery
STRAY = STRANGE, 0.03  # that from which a lone reading, or channel, counts as a try. Links are steadier
UNUSUAL = 0.01  # an honest packet's chance of lying further out
LARGEST = 1e100  # beyond this, squares of sums overflow


class Finding(Struct):
    """What speaks against a packet beside its own statistic, and what the user is told of it."""

    verdict: int = codes.ACCEPT
    reason: int = codes.PASSED
    is_standing: bool = False  # it was found before, and so explains a failed statistic too
    suspect: int = -1  # the value at fault
    rival: int = -1  # the one sensor that disputes it
    backers: int = 0  # witnesses that have made the same jump
    deviation: float = np.nan  # of the suspect from what was expected
    margin: Real1  # by value; NaN where it is missing


class Evidence(Struct):
    """A site's readings, or its channels. Only `learn` and `vouch` change any state."""

    sensors: int
    values: int  # that are tested one by one
    size: Int1  # by sensor, of the raw values
    is_real: bool = False
    has_chains: bool = False  # it also scores a packet against the last refused one
    # The packet in hand.
    is_present: bool = False
    is_overdue: bool = True  # the sensor's own packets are missing, and not only outnumbered
    time: float = 0.0
    present: Bool1 = full("values")
    residuals: Complex1 = full("values")  # of variance one while the sensor is honest
    test: HypothesisTest
    finding: Finding

    def inherit(self) -> None:
        """All packets so far were the trusted recording's, whose clock the traffic need not share."""

    def trusted_until(self) -> float:
        """The time of the last of those, until another is believed."""
        return -np.inf

    @kernel
    def take(self, sensor: int, time: float, raw: Complex1, has: Bool1) -> int:
        """Take the packet's values in hand. Returns why they cannot be tested, or PASSED."""
        return codes.PASSED

    @kernel
    def is_late(self, sensor: int, time: float) -> bool:
        """Whether the sensor has already been believed at a later time."""
        return False

    @kernel
    def score(self, sensor: int, policy: Policy) -> bool:
        """Fill in the test's statistic with its laws, and the finding. False if a value has no variance."""
        return True

    @kernel
    def shares_incident(self, sensor: int, is_alarmed: Bool2, column: int) -> bool:
        """Whether a witness that agrees with the packet has this sum of its alarms tripped."""
        return False

    @kernel
    def is_first(self) -> bool:
        """Whether there is nothing yet to test the packet against, and it could be the sensor's."""
        return False

    @kernel
    def find_suspect(self) -> None:
        """Name in the finding the value that fits least."""

    @kernel
    def vouch(self, sensor: int, policy: Policy) -> None:
        """The packet is known to be right. Start afresh from it, and forget what was learnt without that."""

    @kernel
    def learn(self, sensor: int, verdict: int, reason: int) -> None:
        """Take in a verdict. A packet that is not believed never moves the gate towards itself."""


def common_fields(size: Int1, is_real: bool, values: int = 0) -> dict[str, Any]:
    found = {"test": empty_test(1), "finding": Finding(margin=np.zeros(values))}
    return {"sensors": len(size), "values": values, "size": size, "is_real": is_real, **found}


@kernel
def is_believed(verdict: int) -> bool:
    return verdict in (codes.ACCEPT, codes.LOGIN)


@kernel
def is_own(reason: int) -> bool:
    """Whether nothing speaks against the packet's coming from the sensor itself."""
    return reason not in (codes.CHANNEL, codes.READING_AND_CHANNEL, codes.NOTHING_CAN_PASS)


@kernel
def check(size: int, is_real: bool, raw: Complex1, has: Bool1) -> int:
    """Why these values cannot be tested, or PASSED."""
    broken = imaginary = extra = 0
    for i in range(len(raw)):
        broken += has[i] & (not (abs(raw[i].real) < LARGEST) & (abs(raw[i].imag) < LARGEST))
        imaginary += has[i] & (raw[i].imag != 0.0)
    if broken:
        return codes.NOT_FINITE
    for i in range(size, len(raw)):
        extra += has[i]
    if extra:
        return codes.WRONG_LENGTH
    return codes.NOT_REAL if imaginary and is_real else codes.PASSED
