"""The command line, as a user waits for it: whole processes, with reading and writing."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import phyauth
from benchmarks.timing import Row, duration, seconds
from tests.sites import place, raw_csi, wifi

_PEAK_MEMORY = (  # in a process of its own, because a child inherits its parent's peak
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def _command(*arguments):
    return [sys.executable, "-m", "phyauth", *map(str, arguments)]


def peak_memory(*arguments):
    """Of a command, in MB."""
    return (
        int(subprocess.check_output([sys.executable, "-c", _PEAK_MEMORY, *_command(*arguments)])) * 1024 / 1e6
    )


def _timed(*arguments, rounds=3, **options):
    def run():
        subprocess.run(_command(*arguments), check=True, capture_output=True, **options)

    return statistics.median(seconds(run) for _ in range(rounds))


def wifi_run():
    rng, count = np.random.default_rng(0), 50_000
    places = {name: place(rng, antennas=3) for name in "abcd"}
    kept = np.r_[17:32, 33:48]  # 3 × 30 values, as an Intel 5300 gives

    def recording(packets, start):
        whole = wifi({name: raw_csi(rng, each, packets, True) for name, each in places.items()}, start)
        channel = whole.channel[..., kept].round().astype(np.complex64)
        return replace(whole, channel=channel, subcarriers=whole.subcarriers[kept])

    with tempfile.TemporaryDirectory() as folder:
        phyauth.save_model(phyauth.fit(recording(300, 0)), Path(folder, "model"))
        traffic = recording(count, 30)
        for suffix in ("npz", "csv"):
            phyauth.write(traffic, Path(folder, f"traffic.{suffix}"))
            took = _timed(
                "run", f"traffic.{suffix}", "-m", "model", "-o", "out.csv", "--workers", 1, cwd=folder
            )
            rate = len(traffic) / took
            work = f"`phyauth run`, fitted Wi-Fi model, 3 × 30, {suffix.upper()}"
            yield Row(
                work,
                f"{len(traffic):,} packets in {duration(took)}",
                f"{rate:,.0f}/s",
                "≥ 20,000/s",
                rate >= 20_000,
            )


def memory():
    site, block, blocks = phyauth.paper_site("identity"), 100_000, 100
    with tempfile.TemporaryDirectory() as folder:
        model, part, long = (Path(folder, name) for name in ("model", "part.csv", "long.csv"))
        phyauth.save_model(site, model)
        recording = phyauth.simulate(site, block).recording
        recording = replace(recording, channel=recording.channel.round(3), attack=None)
        with long.open("wb") as file:
            for index in range(blocks):
                phyauth.write(replace(recording, time=recording.time + index * block), part)
                with part.open("rb") as rows:
                    if index:
                        rows.readline()
                    shutil.copyfileobj(rows, file)
        peak = peak_memory("run", long, "-m", model, "--trust-first", "-o", Path(folder, "out.csv"))
    yield Row(
        "peak memory, 10 million packets from CSV, M = 10", f"{peak:.0f} MB", "", "< 500 MB", peak < 500
    )


def long_link():
    """Honest packets and strangers, on one link of 3 × 52."""
    rng, block, blocks = np.random.default_rng(0), 20_000, 500
    home, strangers = (
        place(rng, 3),
        np.concatenate([raw_csi(rng, place(rng, 3), 1) for _ in range(block // 10)]),
    )
    center, channel = (
        phyauth.FusionCenter(phyauth.fit(wifi({"a": raw_csi(rng, home, 300)}))),
        raw_csi(rng, home, block),
    )
    channel[::10], sizes, took = strangers, set(), 0.0
    recording = wifi({"a": channel}, 30)
    for index in range(blocks):
        took += seconds(partial(center.run, replace(recording, time=recording.time + index * block)))
        sizes.add(len(center._export()["sensor/0"]))
    measured = f"{max(sizes) / 1e3:.1f} kB; {duration(took / block / blocks)} a packet"
    yield Row("a link's state over 10 million packets", measured, "", "constant", len(sizes) == 1)


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        site = phyauth.paper_site("joint")
        phyauth.save_model(site, Path(folder, "model"))
        phyauth.write(phyauth.simulate(site, 1000).recording, Path(folder, "small.csv"))
        small = ("run", "small.csv", "-m", "model", "--trust-first")
        cold = os.environ | {"PHYAUTH_CACHE_DIR": str(Path(folder, "cache"))}
        for work, took, limit in (
            ("`phyauth --help`", _timed("--help", rounds=5), 0.3),
            ("a small `phyauth run`", _timed(*small, cwd=folder, rounds=5), 2),
            ("the same with the first compilation", _timed(*small, cwd=folder, env=cold, rounds=1), 45),
        ):
            yield Row(work, duration(took), "", f"< {limit} s", took < limit)
