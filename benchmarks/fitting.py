"""How long `fit` takes on large sites. `python -m benchmarks.fitting` tries a local Dask cluster."""

import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import phyauth
from benchmarks.commands import peak_memory
from benchmarks.timing import Row, duration, seconds, show
from phyauth._packets import rows_by_sensor
from phyauth._workers import cores, on_cluster
from tests.plants import as_one, by_unit, coupled
from tests.sites import gateways, thermometers, wide_csi


def rooms(sensors, packets):
    """Rooms of five thermometers, each with a temperature and a humidity."""
    rng = np.random.default_rng(0)
    parts = [thermometers(rng, packets, [f"{room}-{i}" for i in range(5)]) for room in range(sensors // 5)]
    columns = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("time", "sensor", "reading")
    )
    return phyauth.Recording(*columns, reading_names=parts[0].reading_names)


def heard(recording):
    """The same sensors, each with its own RSSI at six gateways."""
    rng, channel = np.random.default_rng(0), np.ma.zeros((len(recording), 6))
    for rows in rows_by_sensor(recording.sensor, recording.time).values():
        channel[rows] = gateways(rng, rng.uniform(-115, -60, 6), len(rows))
    return replace(recording, channel=channel)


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


def interrupted():
    """Ctrl-C, as a terminal sends it to all of a command's processes, at six moments of each fit."""
    for work, recording in (
        ("1,000 sensors", rooms(1000, 500)),
        ("9 PLCs", by_unit(*coupled(8761, 43, units=9))),
    ):
        with tempfile.TemporaryDirectory() as folder:
            phyauth.write(recording, Path(folder, "trusted.npz"))
            command = [sys.executable, "-m", "phyauth", "fit", "trusted.npz", "-o", "model"]
            start = partial(subprocess.Popen, command, cwd=folder, stderr=subprocess.DEVNULL, process_group=0)
            start().wait()
            whole, waits = seconds(start().wait), []
            for moment in np.linspace(0.1, 0.85, 6):
                process = start()
                time.sleep(moment * whole)
                os.killpg(process.pid, signal.SIGINT)
                waits.append(seconds(process.wait))
        yield Row(
            f"Ctrl-C ends `fit`, {work}", f"{duration(max(waits))} at most", "", "< 1 s", max(waits) < 1
        )


def on_a_cluster():
    from distributed import LocalCluster

    place = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=cores(), threads_per_worker=1, **place) as cluster,
        on_cluster(cluster.scheduler_address),
    ):
        phyauth.fit(heard(rooms(200, 60)))
        for evidence, dressed in (("readings", lambda recording: recording), ("readings and RSSI", heard)):
            small, large = (seconds(partial(phyauth.fit, dressed(rooms(n, 60)))) for n in (1000, 10_000))
            yield Row(
                f"1,000 / 10,000 sensors with 60 packets of {evidence}",
                f"{duration(small)} / {duration(large)}",
                f"{large / small:.1f}×",
                "linear",
                large < 12 * small,
            )


def wide():
    """Each width in a process of its own, so that the peak memory is its own."""
    phyauth.fit(wide_csi(np.random.default_rng(0), 64, 20))
    with tempfile.TemporaryDirectory() as folder:
        trusted, model = Path(folder, "trusted.npz"), Path(folder, "model")
        for width in (64, 128, 256, 512):
            recording = wide_csi(np.random.default_rng(0), width, 300)
            phyauth.write(recording, trusted)
            start = time.perf_counter()
            peak = peak_memory("fit", trusted, "-o", model)
            took, size = time.perf_counter() - start, model.stat().st_size / 1e6
            center = phyauth.FusionCenter(phyauth.load_model(model))
            each = seconds(partial(center.run, recording)) / len(recording)
            yield Row(
                f"`phyauth fit`, 4 sensors with 300 packets of 4 × {width} CSI",
                f"{duration(took)}, {peak:.0f} MB",
                f"a model of {size:.1f} MB; {duration(each)} a packet",
                "< 20 s, 1 GB, 20 MB",
                took < 20 and peak < 1000 and size < 20,
            )


if __name__ == "__main__":
    sys.exit(show(on_a_cluster()))
