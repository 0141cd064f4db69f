"""Keeping a fitted site's laws true after the fit. A model written by hand keeps the paper's.

Both sides follow a quantile, as in adaptive conformal inference (Gibbs and Candès, 2021):

    factor ← max(1, factor · exp(rate · (missed − allowed)))

For the *stretch* of the honest law, a miss is a believed packet beyond that law's 99%. For the *caution*, by
which a channel's forged law is multiplied, it is a decoy that would have passed. Readings need no caution,
since they are ranked among all their decoys at every packet.
"""

from phyauth._compiled import Struct, full, kernel, math
from phyauth._compiled.struct import Bool2, Complex2, Int1, Real1, Real2
from phyauth._evidence.kind import UNUSUAL
from phyauth._method.hypothesis import HypothesisTest
from phyauth._method.laws import EXACT, GAMMA, STUDENT, split
from phyauth._model.ageing import RECENT
from phyauth._quadform.form import set_single

READING, CHANNEL = range(2)
SERVED = 0.9  # the share of packets that pass at the security which a sensor supports

_HONEST_RATE = 0.05
_EVERY = 8  # packets of a sensor for each decoy, which costs as much as a packet
_RATE = _EVERY * _HONEST_RATE  # of what is only seen that often
_MOST = 1e4  # of either factor, so that it comes back


class Calibration(Struct):
    _state = ("stretch", "caution", "packets", "refused", "supported")

    sensors: int
    adapts: bool
    # By sensor and part: Student's law as it was fitted, and how it has been stretched since.
    scale: Real2
    tail: Real2
    stretch: Real2 = full("sensors", 2, of=1)
    caution: Real1 = full("sensors", of=1)
    packets: Int1 = full("sensors")
    refused: Real1 = full("sensors")  # the share of its recent packets
    supported: Real1  # the finest security that nearly all of them would have passed at
    # By decoy: raw channels of the site's own sensors, each a stranger to the others.
    decoys: Complex2
    has: Bool2
    owner: Int1


@kernel
def calibrate(calibration: Calibration, sensor: int, part: int, test: HypothesisTest) -> None:
    """Make the honest laws a chi-square with the form's two moments, stretched, whose variance is random."""
    form, tail = test.statistic.honest, calibration.tail[sensor, part]
    stretch = calibration.scale[sensor, part] * calibration.stretch[sensor, part]
    test.honest.kind, test.tries = EXACT, calibration.caution[sensor] if part == CHANNEL else 1.0
    if (stretch != 1.0 or tail < math.inf) and form.size:
        mean = form.constant + form.mean
        scale = form.variance / mean
        for law in (test.honest, test.believed_honest):
            set_single(law.single, stretch * scale, mean / scale, 0.0)
            law.kind, law.tail = STUDENT if tail < math.inf else GAMMA, tail
    if calibration.adapts:
        test.rank = split(test.forged, test.statistic.value)[0]


@kernel
def followed(level: float, rate: float, missed: bool, allowed: float, least: float, most: float) -> float:
    return min(max(level * math.exp(rate * (missed - allowed)), least), most)


@kernel
def note_honest(calibration: Calibration, sensor: int, part: int, test: HypothesisTest) -> None:
    """Refused packets have no say, or a forger could widen the gate."""
    missed, stretch = split(test.honest, test.statistic.value)[1] < UNUSUAL, calibration.stretch[sensor]
    stretch[part] = followed(stretch[part], _HONEST_RATE, missed, UNUSUAL, 1.0, _MOST)


@kernel
def note_packet(
    calibration: Calibration, sensor: int, believed: bool, process: HypothesisTest, channel: HypothesisTest
) -> int:
    """Keep count of how the sensor is served. Returns the decoy to try in its name now, or −1."""
    calibration.packets[sensor] += 1
    packets = calibration.packets[sensor]
    calibration.refused[sensor] += ((not believed) - calibration.refused[sensor]) / min(packets, RECENT)
    if not calibration.adapts:
        return -1
    level = calibration.supported[sensor]
    missed = (process.active and process.rank > level) or (channel.active and channel.rank > level)
    calibration.supported[sensor] = followed(level, _HONEST_RATE, missed, 1.0 - SERVED, 1.0 / _MOST, 1.0)
    if packets % _EVERY or not (believed and len(calibration.owner)):
        return -1
    decoy = (packets // _EVERY + sensor) % len(calibration.owner)
    return int(decoy) if calibration.owner[decoy] != sensor else -1


@kernel
def note_decoy(calibration: Calibration, sensor: int, test: HypothesisTest, security: float) -> None:
    caution = calibration.caution[sensor]
    missed = caution * split(test.forged, test.statistic.value)[0] < security
    calibration.caution[sensor] = followed(caution, _RATE, missed, security, 1.0, _MOST)
