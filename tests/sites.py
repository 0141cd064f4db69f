"""Made-up recordings with the faults of real ones: raw CSI, RSSI at gateways, and quantised thermometers."""

import numpy as np

from phyauth import Recording
from tests.plain import normal

SUBCARRIERS = np.arange(-32, 32)
NULLS = (np.abs(SUBCARRIERS) > 26) | (SUBCARRIERS == 0)


def place(rng, antennas=1):
    """The channel of one place: a few Rayleigh paths."""
    delays = np.arange(8) / 100
    paths = normal(rng, antennas, len(delays)) * np.exp(-delays * 15)
    return paths @ np.exp(-2j * np.pi * np.outer(delays, SUBCARRIERS))


def raw_csi(rng, channel, count, quarter_turns=False):
    """What a radio reports: noise, any gain, phase and timing, and garbage in the null subcarriers."""
    packets = channel + 0.04 * normal(rng, count, *channel.shape)
    slope = np.exp(1j * rng.uniform(-0.15, 0.15, (count, 1, 1)) * SUBCARRIERS)
    packets *= slope * 10 ** rng.uniform(1, 2, (count, 1, 1)) * np.exp(2j * np.pi * rng.random((count, 1, 1)))
    if quarter_turns:
        packets *= 1j ** rng.integers(4, size=(count, len(channel), 1))
    packets[..., NULLS] = 0
    packets[..., :3] = 3e4 * normal(rng, count, len(channel), 3)
    return packets


def wifi(channels, start=0.0):
    """Sensors' raw CSI, by name, sent in turn ten times a second."""
    counts = [len(each) for each in channels.values()]
    time = np.concatenate([start + 0.1 * np.arange(n) + 0.01 * i for i, n in enumerate(counts)])
    sensor = np.repeat(list(channels), counts)
    recording = Recording(
        time, sensor, channel=np.ma.concatenate(list(channels.values())), subcarriers=SUBCARRIERS
    )
    return recording[np.argsort(time, kind="stable")]


def thermometers(rng, count=3000, sensors=("a", "b", "c")):
    """One room's temperature and humidity, each sensor with an offset and a wander of its own."""

    def wander(step, memory):
        values = np.zeros((count, 2))
        for t in range(1, count):
            values[t] = memory * values[t - 1] + step * rng.normal(size=2)
        return values

    room = np.array([21.0, 45.0]) + wander(0.02, 0.999) * [1, 3]
    own = [
        room + rng.normal(size=2) + wander(0.005, 0.98) + 0.005 * rng.normal(size=(count, 2)) for _ in sensors
    ]
    time, reading = np.repeat(5.0 * np.arange(count), len(sensors)), np.stack(own, axis=1).reshape(-1, 2)
    return Recording(
        time, np.tile(sensors, count), reading.round(2), reading_names=["temperature", "humidity"]
    )


def gateways(rng, strengths, count):
    """RSSI in whole decibels, masked where a gateway heard nothing."""
    heard = np.round(np.array(strengths) + 2 * rng.normal(size=(count, len(strengths))))
    lost = (heard < -120) | (rng.random(heard.shape) < 0.05)
    lost[lost.all(axis=1), np.argmax(strengths)] = False
    return np.ma.masked_array(heard, lost)


def beacon(rng, receivers=12):
    """A BLE beacon's level at each receiver, on each of its three advertising channels."""
    return rng.normal(-75, 6, (receivers, 1)) + rng.normal(0, 4, (receivers, 3))


def beacons(rng, places, count, start=0.0):
    """Beacons "0", "1", ... twice a second. A sixth of the reports are lost at random."""
    channel = []
    for levels in places:
        heard = levels[np.arange(len(levels)), rng.integers(3, size=(count, len(levels)))]
        channel.append(np.ma.masked_array(np.round(rng.normal(heard, 0.5)), rng.random(heard.shape) < 1 / 6))
    time, sensor = (
        np.tile(start + 0.5 * np.arange(count), len(places)),
        np.repeat(np.arange(len(places)), count),
    )
    return Recording(time, sensor, channel=np.ma.concatenate(channel))[np.argsort(time, kind="stable")]


def wide_csi(rng, subcarriers, packets, sensors="abcd", antennas=4):
    """Still links in a room with 20 paths, whose delays span a sixteenth of what the band can resolve."""
    indices, links = np.arange(subcarriers) - subcarriers // 2, []
    for _ in sensors:
        delays = rng.random(20) / 16
        channel = (
            normal(rng, antennas, 20) * np.exp(-30 * delays) @ np.exp(-2j * np.pi * np.outer(delays, indices))
        )
        turns = 2 * np.pi * rng.random((packets, 1, 1)) + rng.uniform(-0.1, 0.1, (packets, 1, 1)) * indices
        links.append(
            ((channel + 0.2 * normal(rng, packets, *channel.shape)) * np.exp(1j * turns)).astype(np.complex64)
        )
    time = np.tile(0.1 * np.arange(packets), len(sensors))
    recording = Recording(
        time, np.repeat(list(sensors), packets), channel=np.concatenate(links), subcarriers=indices
    )
    return recording[np.argsort(time, kind="stable")]
