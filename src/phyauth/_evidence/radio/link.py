"""Testing a packet against its link, and remembering what became of it. The same for CSI and RSSI.

A link's memory has two layers, as of before and after its last instant. Packets of one instant are all tested
against the first, and the second is made of it by the best that was believed and the best that was refused.
So their order does not matter.
"""

from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Bool1, Complex1, Complex3, Real1, Real2, Real3
from phyauth._evidence.csi import modes
from phyauth._evidence.csi.modes import Modes
from phyauth._evidence.rssi import levels
from phyauth._evidence.rssi.levels import Levels
from phyauth._method.filter.linalg import copy

NO_LINKS, CSI, RSSI = range(3)
BEFORE, AFTER = range(2)
BELIEVED, REFUSED = range(2)
# The columns of `Links.laws`, as in `LinkLaws`, and those of `Links.tallies`.
EXPONENT, STRANGER_SCALE, SHAPE, TAIL, STEP, SPREAD, GAP, LAWS = range(8)
CLOCK, USUAL, TRIES, FOLLOWS_BELIEVED, HAS_HOME, TALLIES = range(6)

_USUAL_MEMORY = 20.0  # packets, over which the honest law follows a link that grows restless
# On a link that has grown restless, the last packet, the track and the newest mode part from the home, and
# each gives a stranger another chance.
_MORE_CHANCES = 3.0
_MISSED = 5.0  # usual gaps
_MOST_TRIES = 1000.0  # so that a link which comes home after a long attack still gets in


class Links(Struct):
    _state = ("is_inherited", "instant", "tallies", "best", "best_packets", "is_known_outsider")

    kind: int
    modes: Modes
    levels: Levels
    # By sensor.
    laws: Real2
    is_inherited: Bool1  # its clock is the trusted recording's, which the traffic need not share
    instant: Real1
    tallies: Real3  # by layer
    best: Real2  # the least statistic of the instant, among the believed and among the refused
    best_packets: Complex3
    is_known_outsider: Bool1  # of the best refused packet
    # The packet in hand: whitened taps, or bins.
    packet: Complex1
    statistic: float = 0.0
    honest_mean: float = 0.0
    tries: float = 1.0  # that its sender is taken to have had


@kernel
def is_late(links: Links, sensor: int, time: float) -> bool:
    return bool(time < links.tallies[sensor, AFTER, CLOCK] and not links.is_inherited[sensor])


@kernel
def is_missed(links: Links, sensor: int, time: float) -> bool:
    """Whether several packets are overdue, and not only outnumbered by a flood of others."""
    return not 0.0 <= time - links.tallies[sensor, AFTER, CLOCK] < _MISSED * links.laws[sensor, GAP]


@kernel
def measure(links: Links, sensor: int, time: float) -> None:
    """Find the statistic of the packet in hand, its honest mean, and the tries that count against it.

    Refused packets that agree with each other are far from independent tries, so n of them count as √n.
    """
    layer = BEFORE if time == links.instant[sensor] else AFTER
    tally, law = links.tallies[sensor, layer], links.laws[sensor]
    if links.kind == CSI:
        links.statistic = modes.measure(links.modes, sensor, layer, links.packet, tally[HAS_HOME] > 0.0)
        repeats = math.sqrt(1.0 + min(links.modes.outsider_tries, _MOST_TRIES))
        unrest = min(max(tally[USUAL] - 0.5 * law[STEP], 0.0) / links.modes.radius[sensor], 1.0)
        links.tries = min((repeats + tally[TRIES]) * (1.0 + _MORE_CHANCES * unrest), _MOST_TRIES)
    else:
        links.statistic = levels.measure(links.levels, sensor, layer, links.packet, tally[HAS_HOME] > 0.0)
        links.tries = math.sqrt(1.0 + tally[TRIES])
    waits = max((time - tally[CLOCK]) / law[GAP], 1.0) if time >= tally[CLOCK] else math.inf
    links.honest_mean = max(tally[USUAL], min(law[SPREAD], max(law[STEP], tally[USUAL]) * waits))


@kernel
def remember(links: Links, sensor: int, time: float, outcome: int) -> None:
    """The packet that was measured last is BELIEVED, or REFUSED as a try."""
    best = links.best[sensor]
    if time != links.instant[sensor]:
        _copy_layer(links, sensor, AFTER, BEFORE)
        links.instant[sensor], best[BELIEVED], best[REFUSED] = time, math.inf, math.inf
    elif links.statistic < best[outcome]:
        _copy_layer(links, sensor, BEFORE, AFTER)
    else:
        return
    best[outcome] = links.statistic
    copy(links.packet, links.best_packets[sensor, outcome])
    if outcome == REFUSED:
        links.is_known_outsider[sensor] = links.kind == CSI and links.modes.outsider_tries > 0.0
    if best[REFUSED] < math.inf:
        _refuse(links, sensor)
    if best[BELIEVED] < math.inf:
        _believe(links, sensor, time)


@kernel
def _refuse(links: Links, sensor: int) -> None:
    tally, is_known = links.tallies[sensor, AFTER], links.is_known_outsider[sensor]
    tally[TRIES], tally[FOLLOWS_BELIEVED] = min(tally[TRIES] + (not is_known), _MOST_TRIES), False
    if links.kind == CSI:
        modes.refuse(links.modes, sensor, AFTER, links.best_packets[sensor, REFUSED], is_known)


@kernel
def _believe(links: Links, sensor: int, time: float) -> None:
    """Only a packet that follows another believed one teaches the link anything lasting."""
    tally, packet = links.tallies[sensor, AFTER], links.best_packets[sensor, BELIEVED]
    if links.kind == CSI:
        modes.believe(links.modes, sensor, AFTER, packet, tally[FOLLOWS_BELIEVED] > 0.0)
    elif tally[FOLLOWS_BELIEVED]:
        levels.believe(links.levels, sensor, AFTER, packet)
    statistic = min(links.best[sensor, BELIEVED], links.laws[sensor, STRANGER_SCALE])
    tally[USUAL] += (statistic - tally[USUAL]) / _USUAL_MEMORY
    tally[CLOCK], tally[TRIES], tally[FOLLOWS_BELIEVED] = time, 0.0, True
    links.is_inherited[sensor] = False


@kernel
def anchor(links: Links, sensor: int, time: float, has_moved: bool) -> None:
    """A key or the operator vouches for the packet in hand. If it `has_moved`, the link starts anew."""
    tally = links.tallies[sensor, AFTER]
    if has_moved and links.kind == CSI:
        if modes.start_anew(links.modes, sensor, AFTER, links.packet):
            tally[HAS_HOME] = False
    elif has_moved:
        levels.start_anew(links.levels, sensor, AFTER, links.packet)
        tally[HAS_HOME] = tally[FOLLOWS_BELIEVED] = False
    if links.kind == CSI:  # the rest of its instant is tested against it too
        copy(links.packet, links.modes.channels[sensor, AFTER, modes.LAST])
        links.modes.counts[sensor, AFTER, modes.LAST] = 1.0
    links.instant[sensor], tally[CLOCK], tally[TRIES] = math.nan, time, 0.0


@kernel
def _copy_layer(links: Links, sensor: int, source: int, target: int) -> None:
    _copy_reals(links.tallies[sensor, source], links.tallies[sensor, target])
    if links.kind == CSI:
        known = links.modes
        _copy_reals(known.counts[sensor, source], known.counts[sensor, target])
        _copy_reals(known.weights[sensor, source], known.weights[sensor, target])
        for slot in range(modes.SLOTS):
            copy(known.channels[sensor, source, slot], known.channels[sensor, target, slot])
    else:
        heard = links.levels
        heard.counts[sensor, target] = heard.counts[sensor, source]
        for i in range(len(links.packet)):
            _copy_reals(heard.recent[sensor, source, i], heard.recent[sensor, target, i])


@kernel
def _copy_reals(source: Real1, target: Real1) -> None:
    for i in range(len(source)):
        target[i] = source[i]
