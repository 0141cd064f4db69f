"""An invented pumping station, and wider plants of coupled signals."""

from itertools import pairwise

import numpy as np

import phyauth

START, HOUR = 1_700_000_000.0, 3600.0
NAMES = ["A.level", "A.demand", "A.head", "B.on", "B.flow", "B.suction", "B.outlet", "B.spare"]


def station(count, seed=0, start=START):
    """Hourly rows. A pump fills a tank between two levels, against a daily demand. A spare never runs."""
    rng, time = np.random.default_rng(seed), start + HOUR * np.arange(count)
    rows, level, on = np.zeros((count, len(NAMES))), 3.0, 1.0
    for row, moment, noise in zip(rows, time, rng.normal(size=(count, 6)), strict=True):
        on = 1.0 if level < 2 else 0.0 if level > 4 else on
        demand = 20 + 10 * np.sin(2 * np.pi * moment / 86400) + noise[0]
        flow = on * (50 + 2 * noise[1])
        suction = 30 - 0.1 * flow + 0.5 * noise[2]
        head, outlet = 10 + level - 0.05 * demand + 0.02 * noise[3], suction + 0.4 * flow + 0.05 * noise[4]
        row[:] = level + 0.01 * noise[5], demand, head, on, flow, suction, outlet, 0.0
        level += 0.01 * (flow - demand)
    return time, rows


def as_one(time, rows, names=NAMES):
    return phyauth.Recording(time, ["plant"] * len(time), rows, reading_names=names)


def by_unit(time, rows, names=NAMES, apart=0.0):
    """A sensor for each prefix of the names. They send `apart` seconds after each other."""
    owner = np.array([name.split(".")[0] for name in names])
    units = np.unique(owner)
    sensor = np.tile(units, len(time))
    reading = np.ma.masked_array(np.repeat(rows, len(units), axis=0), sensor[:, None] != owner)
    times = (time[:, None] + apart * np.arange(len(units))).ravel()
    return phyauth.Recording(times, sensor, reading, reading_names=names)


def coupled(count, signals, seed=0, units=1):
    """Times, rows and names of signals that a few slow states drive, each with noise of its own."""
    rng = np.random.default_rng(seed)
    states = rng.normal(size=(count, max(signals // 5, 2)))
    for before, state in pairwise(states):
        state[:] = 0.98 * before + 0.2 * state
    rows = states @ rng.normal(size=(states.shape[1], signals)) + 0.1 * rng.normal(size=(count, signals))
    return 60.0 * np.arange(count), rows, [f"u{i * units // signals}.s{i}" for i in range(signals)]
