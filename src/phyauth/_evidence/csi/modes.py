"""A CSI link: the modes that it returns to, the track that it is on, and the outsiders that were refused.

A packet x is taken to whitened taps of unit norm, where strangers are spread evenly. Its distance from a
known channel y is u = 1 − |xᴴy|², the share of its power that y does not explain. The statistic is the least
u to

    the home modes, from the trusted recording, which never move,
    the modes learnt since, from runs of accepted packets that agree with each other, and
    the last accepted packet, and the last one that agreed with its predecessor.

A still link stays at home, one with people about swings round it, and a moving one has only its track.
"""

from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Bool1, Complex1, Complex2, Complex3, Complex4, Int1, Real1, Real3
from phyauth._method.filter.linalg import copy, scaled, squared

UNSIGNED, LOCKED, QUARTER, FREE = range(4)  # what the radio does to its antennas' phases

# The slots of a link's memory.
LAST, TRACK, FIRST_LEARNT = range(3)
FIRST_OUTSIDER = FIRST_LEARNT + 8
SLOTS = FIRST_OUTSIDER + 4

_RARITY = 0.2  # a mode's distance grows by this power of its rarity: a stray pattern is no open door
_CONFIRMED = 10.0  # packets that a learnt mode needs, so that a few lucky forgeries found none
_TRACK_MEMORY = 3.0  # packets: enough to quieten the noise, and few enough to keep up
_MODE_MEMORY, _WEIGHT_MEMORY = 50.0, 500.0  # in packets, of a learnt mode's mean and of its weight
_OUTSIDER_MEMORY = 50.0  # accepted packets, over which an outsider's tries are forgiven


class Modes(Struct):
    _state = ("channels", "counts", "weights")

    phase: int
    whitening: Complex2  # taps × subcarriers
    delays: Complex3  # what each small step of the timing does to the taps, from earliest to latest
    homes: Complex2
    home_weights: Real1
    # By sensor.
    first_home: Int1  # and one past the last sensor's last
    radius: Real1
    is_settled: Bool1
    # By sensor, layer and slot.
    channels: Complex4
    counts: Real3  # packets; for an outsider, its tries
    weights: Real3  # the least is replaced first
    # The packet in hand.
    nearest: Complex1  # the channel that it was tested against
    nearest_turns: Complex1
    delayed: Complex1
    turns: Complex1  # by antenna, what lines it up with the channel that it was last compared to
    outsider_tries: float = 0.0


@kernel
def whiten(modes: Modes, cleaned: Complex1, packet: Complex1) -> None:
    _transform(modes.whitening, cleaned, packet)


@kernel
def _transform(matrix: Complex2, values: Complex1, result: Complex1) -> None:
    """Apply the matrix to each antenna, and scale the whole to unit norm."""
    rows, width = matrix.shape
    for antenna in range(len(result) // rows):
        own = values[antenna * width : (antenna + 1) * width]
        for row in range(rows):
            total, weights = 0j, matrix[row]
            for k in range(width):
                total += weights[k] * own[k]
            result[antenna * rows + row] = total
    _normalise(result)


@kernel
def _normalise(values: Complex1) -> None:
    power = 1e-300
    for i in range(len(values)):
        power += squared(values[i])
    gain = 1.0 / math.sqrt(power)
    for i in range(len(values)):
        values[i] = scaled(gain, values[i])


@kernel
def distance(modes: Modes, packet: Complex1, known: Complex1) -> float:
    """1 − |xᴴy|², with the antennas turned as the radio may have turned them."""
    turns, taps, total = modes.turns, len(modes.whitening), 0j
    for antenna in range(len(turns)):
        overlap, own, other = 0j, packet[antenna * taps :], known[antenna * taps :]
        for k in range(taps):
            overlap += own[k] * other[k].conjugate()
        turns[antenna] = _turn(modes.phase, overlap * total.conjugate())
        total += overlap * turns[antenna]
    if modes.phase == UNSIGNED:
        total = complex(max(total.real, 0.0))
    back = _turn(FREE, total)
    for antenna in range(len(turns)):
        turns[antenna] *= back
    return max(1.0 - squared(total), 0.0)


@kernel
def _turn(phase: int, offset: complex) -> complex:
    """The turn, of those allowed, that brings the offset nearest to the positive real axis."""
    if phase < QUARTER or offset == 0:
        return 1 + 0j
    if phase == FREE:
        return scaled(1.0 / math.sqrt(squared(offset) + 1e-300), offset.conjugate())
    if abs(offset.real) > abs(offset.imag):
        return complex(math.copysign(1.0, offset.real))
    return complex(0.0, -math.copysign(1.0, offset.imag))


@kernel
def pull(modes: Modes, mode: Complex1, packet: Complex1, share: float) -> None:
    """Move a mode's mean by this share of the way to the packet."""
    distance(modes, packet, mode)
    taps = len(modes.whitening)
    for antenna in range(len(modes.turns)):
        for i in range(antenna * taps, (antenna + 1) * taps):
            mode[i] += scaled(share, packet[i] * modes.turns[antenna] - mode[i])
    _normalise(mode)


@kernel
def _nearest_slot(
    modes: Modes, sensor: int, layer: int, packet: Complex1, first: int, end: int
) -> tuple[int, float]:
    found, least = first, math.inf
    for slot in range(first, end):
        if modes.counts[sensor, layer, slot]:
            gap = distance(modes, packet, modes.channels[sensor, layer, slot])
            if gap < least:
                found, least = slot, gap
    return found, least


@kernel
def _lightest_slot(weights: Real1, first: int, end: int) -> int:
    found = first
    for slot in range(first, end):
        found = slot if weights[slot] < weights[found] else found
    return found


@kernel
def measure(modes: Modes, sensor: int, layer: int, packet: Complex1, has_home: bool) -> float:
    """The statistic. It also notes how often the sender was refused, if it is a known outsider."""
    counts, weights, first = (
        modes.counts[sensor, layer],
        modes.weights[sensor, layer],
        modes.first_home[sensor],
    )
    homes = modes.first_home[sensor + 1] - first if has_home else 0
    heaviest = modes.home_weights[first] if has_home else 0.0
    for slot in range(FIRST_LEARNT, FIRST_OUTSIDER):
        heaviest = max(heaviest, weights[slot] if counts[slot] >= _CONFIRMED else 0.0)
    least, handicap, closest, nearest = math.inf, 1.0, math.inf, modes.homes[first]
    for slot in range(FIRST_OUTSIDER + homes):
        if slot >= FIRST_OUTSIDER:
            known, weight = (
                modes.homes[first + slot - FIRST_OUTSIDER],
                modes.home_weights[first + slot - FIRST_OUTSIDER],
            )
        elif counts[slot] >= (1.0 if slot < FIRST_LEARNT else _CONFIRMED):
            known, weight = (
                modes.channels[sensor, layer, slot],
                heaviest if slot < FIRST_LEARNT else weights[slot],
            )
        else:
            continue
        gap = distance(modes, packet, known)
        closest = min(closest, gap)
        if gap < least:
            rarity = (heaviest / weight) ** _RARITY if weight < heaviest else 1.0
            if gap * rarity < least:
                least, handicap, nearest = gap * rarity, rarity, known
                copy(modes.turns, modes.nearest_turns)
    copy(nearest, modes.nearest)
    outsider, from_outsider = _nearest_slot(modes, sensor, layer, packet, FIRST_OUTSIDER, SLOTS)
    modes.outsider_tries = counts[outsider] if from_outsider < closest else 0.0
    return handicap * _at_best_delay(modes, packet, least / handicap) if least < math.inf else least


@kernel
def _at_best_delay(modes: Modes, packet: Complex1, gap: float) -> float:
    """Cleaning sets the timing by the paths' centre of power, which moves when one of them fades."""
    delays, middle = modes.delays, len(modes.delays) // 2
    for direction in (-1, 1):
        steps = 0
        while steps < middle:
            _transform(delays[middle + direction * (steps + 1)], packet, modes.delayed)
            shifted = distance(modes, modes.delayed, modes.nearest)
            if not shifted < gap:
                break
            gap, steps = shifted, steps + 1
        if steps:
            break
    return gap


@kernel
def believe(modes: Modes, sensor: int, layer: int, packet: Complex1, follows_believed: bool) -> None:
    channels, counts = modes.channels[sensor, layer], modes.counts[sensor, layer]
    weights, radius = modes.weights[sensor, layer], modes.radius[sensor]
    step = _nearest_slot(modes, sensor, layer, packet, LAST, LAST + 1)[1]
    outsider, from_outsider = _nearest_slot(modes, sensor, layer, packet, FIRST_OUTSIDER, SLOTS)
    if from_outsider < step:  # it was the link itself
        counts[outsider] = weights[outsider] = 0.0
    for slot in range(FIRST_OUTSIDER, SLOTS):
        counts[slot] *= 1.0 - 1.0 / _OUTSIDER_MEMORY
    if step < radius:
        is_on_track = _nearest_slot(modes, sensor, layer, packet, TRACK, TRACK + 1)[1] < radius
        pull(modes, channels[TRACK], packet, 1.0 / _TRACK_MEMORY if is_on_track else 1.0)
        counts[TRACK] = 1.0
    copy(packet, channels[LAST])
    counts[LAST] = 1.0
    if step < radius and follows_believed:
        mode, gap = _nearest_slot(modes, sensor, layer, packet, FIRST_LEARNT, FIRST_OUTSIDER)
        if gap > radius:
            mode = _lightest_slot(weights, FIRST_LEARNT, FIRST_OUTSIDER)
            counts[mode] = weights[mode] = 0.0
        for slot in range(FIRST_LEARNT, FIRST_OUTSIDER):
            weights[slot] += ((slot == mode) - weights[slot]) / _WEIGHT_MEMORY
        counts[mode] = min(counts[mode] + 1.0, _MODE_MEMORY)
        pull(modes, channels[mode], packet, 1.0 / counts[mode])


@kernel
def refuse(modes: Modes, sensor: int, layer: int, packet: Complex1, is_known: bool) -> None:
    """Add a refused packet to the outsider that it continues, or let it begin a new one."""
    counts, weights = modes.counts[sensor, layer], modes.weights[sensor, layer]
    if is_known:
        outsider = _nearest_slot(modes, sensor, layer, packet, FIRST_OUTSIDER, SLOTS)[0]
    else:
        outsider = _lightest_slot(weights, FIRST_OUTSIDER, SLOTS)
        counts[outsider] = 0.0
    for slot in range(FIRST_OUTSIDER, SLOTS):
        weights[slot] = 1.0 if slot == outsider else 0.5 * weights[slot]  # the longest unheard is lightest
    counts[outsider] += 1.0
    copy(packet, modes.channels[sensor, layer, outsider])


@kernel
def start_anew(modes: Modes, sensor: int, layer: int, packet: Complex1) -> bool:
    """Make a mode of a far packet that is vouched for. True if the link has left its home for good.

    A link that switches between modes, or roams, has only shown one more.
    """
    counts, weights = modes.counts[sensor, layer], modes.weights[sensor, layer]
    for slot in range(SLOTS):
        if modes.is_settled[sensor] or not FIRST_LEARNT <= slot < FIRST_OUTSIDER:
            counts[slot] = weights[slot] = 0.0
    mode = _lightest_slot(weights, FIRST_LEARNT, FIRST_OUTSIDER)
    counts[mode], weights[mode] = _CONFIRMED, modes.home_weights[modes.first_home[sensor]]
    copy(packet, modes.channels[sensor, layer, mode])
    return bool(modes.is_settled[sensor])
