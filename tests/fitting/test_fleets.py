"""Large sites, learnt in sections: the same model and the same verdicts wherever the work is done."""

from dataclasses import replace

import numpy as np
import pytest

import phyauth
from phyauth import _workers
from phyauth._center.spreading import run_spread
from phyauth._evidence.readings.kinship import form_groups
from phyauth._fitting import fleets
from phyauth._fitting.processes import readings_of
from phyauth._model_files import fingerprint
from tests.sites import gateways, thermometers


@pytest.fixture(scope="module")
def fleet():
    """Four rooms of three. The names interleave, so no section is a run of the site's sensors."""
    rng = np.random.default_rng(0)
    rooms = [thermometers(rng, 200, [f"{i}-{room}" for i in range(3)]) for room in range(4)]
    time, sensor, reading = (
        np.concatenate([getattr(r, n) for r in rooms]) for n in ("time", "sensor", "reading")
    )
    channel = np.ma.zeros((len(time), 4))
    for name in np.unique(sensor):
        channel[sensor == name] = gateways(rng, rng.uniform(-110, -50, 4), 200)
    return phyauth.Recording(time, sensor, reading, channel)[np.argsort(time, kind="stable")]


def test_a_cluster_fits_and_decides_as_one_machine_does(fleet, cluster, monkeypatch):
    monkeypatch.setattr(fleets, "_SENSORS_IN_A_SECTION", 6)
    trusted, batches, before = fleet[:2000], [fleet[2000:2200], fleet[2200:]], cluster.scheduler.n_tasks
    here = phyauth.fit(trusted)
    with _workers.on_cluster(cluster.scheduler_address):
        there = phyauth.fit(trusted)
        spread = [each for _, each in run_spread(phyauth.FusionCenter(there, security=0.05), batches)]
    assert cluster.scheduler.n_tasks - before == 2 + 2
    assert fingerprint(there) == fingerprint(here)
    center = phyauth.FusionCenter(here, security=0.05)
    for batch, found in zip(batches, spread, strict=True):
        assert found.to_frame().equals(center.run(batch).to_frame())
    witness = here.learnt.witnesses.sensor[..., 0]
    rooms = np.array([name[-1] for name in here.sensors])
    assert np.mean(witness >= 0) > 0.8
    assert (rooms[witness] == rooms[:, None])[witness >= 0].all()


def test_a_section_of_a_fleet_keeps_foreign_devices_out(fleet, monkeypatch):
    """They stand where the other share's sensors do, which its links have never met."""
    monkeypatch.setattr(fleets, "_SENSORS_IN_A_SECTION", 6)
    monkeypatch.setattr(_workers, "cores", lambda: 1)
    links = replace(fleet, reading=None)
    center, later = phyauth.FusionCenter(phyauth.fit(links[:1800]), security=0.05), links[1800:]
    names = np.unique(later.sensor)
    swapped = names[(np.searchsorted(names, later.sensor) + 6) % 12]
    assert center.run(replace(later, sensor=swapped), update=False).accepted.mean() <= 0.05
    assert center.run(later).accepted.mean() > 0.95


def test_rooms_are_not_mixed_by_chance_among_many_short_recordings():
    rng = np.random.default_rng(0)
    sensors = {}
    for room in range(300):
        sensors |= readings_of(thermometers(rng, 60, [f"{i}-{room}" for i in range(3)]))
    groups = form_groups(dict(sorted(sensors.items())))
    assert sorted(name for group in groups for name in group) == sorted(sensors)
    assert np.mean([len(group) == 3 and len({name[2:] for name in group}) == 1 for group in groups]) > 0.9


def test_the_commands_take_a_scheduler(fleet, cluster, cli, tmp_path):
    room = replace(fleet, channel=None)[np.char.endswith(fleet.sensor, "-0")][:300]
    phyauth.write(room, tmp_path / "room.npz")
    for command in ("fit", "-o", "room.model"), ("run", "-m", "room.model"), ("evaluate",):
        before = cluster.scheduler.n_tasks
        done = cli(*command, "room.npz", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > before
    assert done.stdout == f"{phyauth.evaluate(room)}\n"
