"""With NUMBA_DISABLE_JIT=1 the same source gives the same decisions."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import phyauth

STORED = Path(__file__).parent.parent / "release/stored"


def decisions():
    found = []
    for name, settings in (
        ("joint", {}),
        ("joint", {"policy": "security", "security": 0.1, "method": "chi-square"}),
        ("joint", {"policy": "cost", "method": "asymptotic"}),
        ("correlated", {"test": "likelihood-ratio"}),
        ("general", {"policy": "reliability", "weights": {"channel": np.arange(10)}}),
    ):
        site = phyauth.paper_site(name)
        found.append(phyauth.simulate(site, 30, attacks="device", arrivals="random", **settings).decisions)
    for name in ("wifi-1", "lorawan-1"):
        center = phyauth.FusionCenter(phyauth.load_model(STORED / f"{name}.model"), security=0.2)
        found.append(center.run(phyauth.read(STORED / f"{name}.npz")))
    return pl.concat([each.to_frame() for each in found], how="diagonal")


def test_plain_python_decides_as_the_machine_code_does(tmp_path):
    command = [sys.executable, "-W", "error", __file__, tmp_path / "plain.parquet"]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
    assert_frame_equal(pl.read_parquet(tmp_path / "plain.parquet"), decisions(), rel_tol=1e-4)


if __name__ == "__main__":
    decisions().write_parquet(sys.argv[1])
