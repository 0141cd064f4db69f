"""This checkout against release 1.1.0, in processor time.

The release is taken from the repository's history.
"""

import compileall
import os
import resource
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import phyauth
from benchmarks.fitting import rooms
from benchmarks.timing import Row, duration
from tests.plants import by_unit, coupled
from tests.sites import beacon, beacons, place, raw_csi, thermometers, wifi

RELEASE, ROOT = "6621922", Path(__file__).parent.parent
WRITTEN = (
    'sensors = ["a", "b", "c"]\n[process]\nA = -1e-4\nU = 1e-4\nN = 0.01\nmean = [21, 45]\nfield = "real"\n'
)


@cache
def _sources():
    """A folder that lasts as long as this process, and both versions' source."""
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "x", "-C", folder.name], input=archive.stdout, check=True)
    sources = ROOT / "src", Path(folder.name, "src")
    for source in sources:
        compileall.compile_dir(source, quiet=1)  # as an install does
    return folder, sources


@contextmanager
def _holding(recording, name="data.npz"):
    with tempfile.TemporaryDirectory() as folder:
        phyauth.write(recording, Path(folder, name))
        Path(folder, "written.toml").write_text(WRITTEN)
        yield folder


def _cost(source, commands, folder, cache):
    """Each version has a model of its own."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    for command in commands:
        env = os.environ | {"PYTHONPATH": str(source), "PHYAUTH_CACHE_DIR": str(cache)}
        subprocess.run(
            [
                sys.executable,
                "-m",
                "phyauth",
                *command.replace(" model", f" {source.parent.name}.model").split(),
            ],
            cwd=folder,
            env=env,
            capture_output=True,
            check=True,
        )
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _row(work, ours, theirs, target):
    return Row(
        work,
        f"{duration(ours)}; 1.1.0 {duration(theirs)}",
        f"{ours / theirs:.2f}",
        f"≤ {target}",
        ours <= target * theirs,
    )


def _warm(work, commands, folder, warming, rounds=1):
    folders, sources = (folder, Path(_sources()[0].name, "cache")), _sources()[1]
    for source in sources:
        _cost(source, warming, *folders)
    # In turns, so that both meet the same noise.
    costs = [[_cost(source, commands, *folders) for source in sources] for _ in range(rounds)]
    return _row(work, *np.median(costs, axis=0), 0.5)


def first_verdict():
    rng, fitted = np.random.default_rng(0), ["fit data.npz -o model", "run data.npz -m model"]
    for kind, recording, commands in (
        ("readings", thermometers(rng, 300), fitted),
        ("CSI", wifi({name: raw_csi(rng, place(rng), 300) for name in "ab"}), fitted),
        ("RSSI", beacons(rng, [beacon(rng), beacon(rng)], 300), fitted),
        (
            "a written model",
            replace(thermometers(rng, 300), reading_names=None),
            ["run data.npz -m written.toml"],
        ),
    ):
        with _holding(recording) as folder:
            costs = [_cost(source, commands, folder, Path(folder, "cache")) for source in _sources()[1]]
        yield _row(f"The first verdict from an empty cache, {kind}", *costs, 0.4)


def warm_run():
    run = ["run data.csv -m model --trust-first"]
    with _holding(thermometers(np.random.default_rng(0), 333), "data.csv") as folder:
        yield _warm("`run` on 1,000 rows, fitted", run, folder, ["fit data.csv -o model", *run], rounds=9)
    with tempfile.TemporaryDirectory() as folder:
        made = ["simulate joint --packets 1000 -o data.csv --save-model model", *run]
        yield _warm("`run` on 1,000 rows, the paper's site", run, folder, made, rounds=9)


def large_fits():
    plant = by_unit(*coupled(8761, 43, units=9))
    for work, recording, few in (
        ("1,000 sensors", rooms(1000, 500), rooms(5, 100)),
        ("a plant of 9 PLCs", plant, plant[:2700]),
    ):
        with _holding(recording) as folder:
            phyauth.write(few, Path(folder, "few.npz"))
            yield _warm(f"`fit`, {work}", ["fit data.npz -o model"], folder, ["fit few.npz -o model"])
