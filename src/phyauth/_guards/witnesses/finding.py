"""What a test of levels finds, and what the two kinds of it agree on."""

from phyauth._compiled import Struct
from phyauth._compiled.struct import Real1

# What the witnesses make of a value. Two that contradict it outvote it. One leaves a dispute.
AGREED, DISPUTED, OUTVOTED = range(3)

COMPARABLE = 2.0  # the ratio within which two limits count as alike, so that one witness can clear a value
SHARE_OF_REFUSALS = 0.1  # of those that the reliability allows; refusals for level come in long runs


class Finding(Struct):
    vote: int = AGREED  # the worst of the packet's values'
    suspect: int = -1  # the value with that vote
    rival: int = -1  # the closest witness that contradicts it, if that is one sensor
    is_steady: bool = False  # whether a disputed packet follows from its sensor's own past
    margin: Real1  # by value; NaN where it is missing
