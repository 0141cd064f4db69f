"""How long `fit` takes on large sites. `python -m benchmarks.fitting` tries a local Dask cluster."""

import resource
import sys
from functools import partial

import numpy as np

import phyauth
from benchmarks.timing import Row, duration, seconds
from phyauth._workers import cores, on_cluster
from tests.plants import as_one, coupled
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


def _scans(count, signals):
    return as_one(*coupled(count, signals))


def plants():
    phyauth.fit(_scans(200, 13))
    for signals, limit in ((43, 15), (200, 120)):
        recording = _scans(8761, signals)
        took = seconds(partial(phyauth.fit, recording))
        yield Row(
            f"`fit`, a plant of {signals} signals, 8,761 scans",
            duration(took),
            "",
            f"< {limit} s",
            took < limit,
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    yield Row("The most memory that this process has had so far", f"{peak:.2f} GB", "", "< 2 GB", peak < 2)

    recording = _scans(8000, 52)
    site, later = phyauth.fit(recording[:3000]), recording[3000:]
    for policy in ("balanced", "reliability"):
        centers = [phyauth.FusionCenter(site, policy=policy) for _ in range(3)]
        took = min(seconds(partial(center.run, later)) for center in centers) / len(later)
        yield Row(f"A scan of 52 signals, `{policy}`", duration(took), "", "< 100 µs", took < 100e-6)


def on_a_cluster():
    from distributed import LocalCluster

    place = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=cores(), threads_per_worker=1, **place) as cluster,
        on_cluster(cluster.scheduler_address),
    ):
        phyauth.fit(rooms(200, 60))
        small, large = (seconds(partial(phyauth.fit, rooms(sensors, 60))) for sensors in (1000, 10_000))
    print(f"1,000 sensors of 60 packets: {small:.0f} s. 10,000: {large:.0f} s, or {large / small:.1f}×.")
    return large < 12 * small


if __name__ == "__main__":
    sys.exit(0 if on_a_cluster() else "The time grew faster than the number of sensors.")
