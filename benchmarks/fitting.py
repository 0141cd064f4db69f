"""How long `fit` takes on large sites."""

import numpy as np

import phyauth
from benchmarks.timing import Row, duration, seconds
from tests.sites import thermometers


def rooms(sensors, packets):
    """Rooms of five thermometers, each with a temperature and a humidity."""
    rng = np.random.default_rng(0)
    parts = [thermometers(rng, packets, [f"{room}-{i}" for i in range(5)]) for room in range(sensors // 5)]
    columns = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("time", "sensor", "reading")
    )
    return phyauth.Recording(*columns, reading_names=parts[0].reading_names)


def fleet():
    phyauth.fit(rooms(5, 100))
    recording = rooms(1000, 500)
    took = seconds(lambda: phyauth.fit(recording))
    yield Row(
        "`fit`, 1,000 sensors with 500 packets of two readings", duration(took), "", "< 60 s", took < 60
    )
