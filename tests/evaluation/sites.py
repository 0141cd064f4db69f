"""Small sites with known answers, for the tests of evaluations and reports."""

import numpy as np
from scipy.signal import lfilter

from phyauth import Attacker, GaussMarkov, Recording, Site

GATEWAYS = 6


def wandering(random, shape, fading):
    """Stationary Gauss-Markov series of unit variance along the first axis, one step a second."""
    keep = np.exp(-fading)
    kicks = random.normal(size=shape) * np.sqrt(1 - keep**2)
    kicks[0] = random.normal(size=shape[1:])
    return lfilter([1], [1, -keep], kicks, axis=0)


def greenhouse(names, steps, seed=0, places=None):
    """A site and its honest traffic: one temperature and humidity, and each sensor's RSSI at six gateways."""
    random, count = np.random.default_rng(seed), len(names)
    means = random.normal(-90, 8, (count, GATEWAYS)) if places is None else np.asarray(places)
    climate = np.array([21, 55]) + 2 * wandering(random, (steps, 1, 2), 0.0005)
    reading = climate + random.normal(0, 0.03, (steps, count, 2))
    channel = means + wandering(random, (steps, count, GATEWAYS), 0.01)
    channel += random.normal(0, 0.5, channel.shape)
    site = Site(
        names,
        GaussMarkov(A=-0.0005, U=0.004, N=0.03**2, mean=[21, 55], field="real"),
        GaussMarkov(A=-0.01, U=0.02, N=0.25, mean=dict(zip(names, means, strict=True)), field="real"),
        device=Attacker(mean=np.full(GATEWAYS, -90.0), covariance=64.0),
        reading_names=["temperature", "humidity"],
    )
    return site, Recording(
        np.repeat(np.arange(steps, dtype=float), count),
        np.tile(names, steps),
        reading.reshape(-1, 2),
        channel.reshape(-1, GATEWAYS),
        reading_names=site.reading_names,
    )
