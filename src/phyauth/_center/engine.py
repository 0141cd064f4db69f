"""All that the decision works on beside the evidence: the engine of a site, and a batch of packets."""

from phyauth import _codes as codes
from phyauth._compiled import Struct, full
from phyauth._compiled.struct import Bool1, Bool2, Complex2, Int1, Int2, Real1, Real2
from phyauth._guards.accounts import Accounts
from phyauth._guards.alarms import Alarms
from phyauth._guards.calibration import Calibration
from phyauth._method.policies import Policy


class Engine(Struct):
    _state = ("logged_in", "heard", "calibration", "accounts", "alarms")

    sensors: int
    policy: Policy
    calibration: Calibration
    accounts: Accounts
    alarms: Alarms
    logged_in: Bool1 = full("sensors")
    heard: Bool1 = full("sensors")  # believed since the center started, and not only logged in by its model
    changes: int = 0  # how many packets have had the chance to change it


class Batch(Struct):
    """Packets in order of time, with room for their decisions."""

    rows: int
    readings: int
    channels: int
    columns: int
    time: Real1 = full("rows")
    sensor: Int1 = full("rows")  # −1 if unknown
    fault: Int1 = full("rows")  # a reason to reject that was found on the way in, or PASSED
    reading: Complex2 = full("rows", "readings")
    has_reading: Bool2 = full("rows", "readings")
    channel: Complex2 = full("rows", "channels")
    has_channel: Bool2 = full("rows", "channels")
    words: Int2 = full("rows", codes.WORDS)
    figures: Real2 = full("rows", "columns")
