import subprocess
import sys

import numpy as np
import pytest

import phyauth


@pytest.mark.parametrize(
    ("cases", "names"), [("cases", ["corridor", "motes", "lorawan"]), ("links", ["silence-a", "beacons-a"])]
)
def test_the_hardest_real_cases_meet_their_targets(shared, cases, names):
    command = [sys.executable, shared / "tools/score_cases.py", "--command", f"{sys.executable} -m phyauth"]
    done = subprocess.run([*command, "--cases", shared / cases, *names], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    "pattern",
    [
        "polyu/*.dat",
        "csu/ref*.pcap",
        "csi-esp32-toolkit/*.csv",
        "csikit/example_fast2*.csv",
        "csikit/example_43455c0.pcap",
        "sainteynard/*32_*.gz",
    ],
)
def test_a_raw_capture_is_fitted_and_its_later_packets_pass(shared, pattern):
    recording = phyauth.read(*sorted((shared / "captures").glob(pattern)))
    middle = {name: np.median(recording.time[recording.sensor == name]) for name in set(recording.sensor)}
    early = recording.time < [middle[name] for name in recording.sensor]
    decisions = phyauth.FusionCenter(phyauth.fit(recording[early]), security=0.05).run(recording[~early])
    assert decisions.accepted.mean() > 0.85


def test_the_plants_meet_their_targets(shared):
    """The water network is left to the script itself, because it takes a minute unit by unit."""
    command = [sys.executable, shared / "tools/score_plants.py", "chemical", "room"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
