"""An RSSI link: for each receiver, how often it reports each level, and how often nothing.

With p the link's distribution and q that of strangers, a report x counts log(q(x) / p(x)) against the packet.
The statistic sums that over the receivers, each less the least that it can be. So several levels are as good
as one, and a lost report says as much as it tells the link from others: nothing for a beacon whose reports
are lost at random, and much for a LoRaWAN gateway that always hears the node.

Half of p is the link's home, from the trusted recording, and half follows its accepted packets.
"""

from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Bool1, Complex1, Real1, Real2, Real3, Real4

OUTLIERS = 0.02  # the share of honest reports that look like a stranger's, so that one cannot refuse a packet
MEMORY = 200.0  # packets; with fewer, a single accepted forgery would vouch for the next
_REACH = 4.0  # deviations, beyond which a smoothed report adds nothing
_LEAST_STATISTIC = 1.0  # so that a threshold can lie under even the likeliest packet
_FIRST_BLUR = 3.0  # dB about the one report that is known of a link that has moved
_FIRST_DOUBT = 0.2  # the chance that a receiver which heard it will not hear the next, and the reverse
_FIRST_COUNT = 4.0  # the packets that this guess is worth


class Levels(Struct):
    _state = ("counts", "recent")

    floors: Real1  # by receiver
    # By sensor, and then by receiver and bin.
    blur: Real1
    best: Real2  # the largest log(p/q) at home
    homes: Real3
    strangers: Real3
    # By sensor and layer.
    counts: Real2
    recent: Real4
    bump: Real1  # scratch, by bin


@kernel
def to_bins(levels: Levels, raw: Complex1, has: Bool1, packet: Complex1) -> int:
    """Returns how many receivers heard the packet."""
    lost, heard = len(levels.bump) - 1, 0
    for i in range(len(packet)):
        packet[i] = int(min(max(raw[i].real - levels.floors[i] + 0.5, 0.0), lost - 1)) if has[i] else lost
        heard += has[i]
    return heard


@kernel
def measure(levels: Levels, sensor: int, layer: int, packet: Complex1, has_home: bool) -> float:
    total = _LEAST_STATISTIC
    for i in range(len(packet)):
        at = int(packet[i].real)
        own = levels.recent[sensor, layer, i, at]
        own = 0.5 * (own + levels.homes[sensor, i, at]) if has_home else own
        ratio = OUTLIERS + (1.0 - OUTLIERS) * own / levels.strangers[sensor, i, at]
        total += max(levels.best[sensor, i] - math.log(ratio), 0.0)
    return total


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


@kernel
def believe(levels: Levels, sensor: int, layer: int, packet: Complex1) -> None:
    count = levels.counts[sensor, layer] = min(levels.counts[sensor, layer] + 1.0, MEMORY)
    for i in range(len(packet)):
        _add(
            levels.recent[sensor, layer, i],
            levels.bump,
            int(packet[i].real),
            levels.blur[sensor],
            1.0 / count,
        )


@kernel
def start_anew(levels: Levels, sensor: int, layer: int, packet: Complex1) -> None:
    """The link has moved, and this packet is all that is known of it."""
    lost = len(levels.bump) - 1
    levels.counts[sensor, layer] = _FIRST_COUNT
    for i in range(len(packet)):
        row, at = levels.recent[sensor, layer, i], int(packet[i].real)
        for k in range(len(row)):
            row[k] = levels.strangers[sensor, i, k]
        _add(row, levels.bump, at, _FIRST_BLUR, 1.0 - _FIRST_DOUBT if at == lost else 1.0)
        if at != lost:
            _add(row, levels.bump, lost, _FIRST_BLUR, _FIRST_DOUBT)
