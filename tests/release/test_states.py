"""The records of format 1 for the stored radio models, as that release exported them after 20 packets."""

import zipfile
from dataclasses import replace

import numpy as np
import pytest

import phyauth
from phyauth._model_files import fingerprint
from tests.release.test_promises import STORED
from tests.sites import thermometers


def restored(name):
    center = phyauth.FusionCenter(phyauth.load_model(STORED / f"{name}.model"), security=0.2)
    with zipfile.ZipFile(STORED / f"{name}.state") as records:
        center._restore({key: records.read(key) for key in records.namelist()})
    return center, phyauth.read(STORED / f"{name}.npz")


def test_an_rssi_link_carries_on():
    center, recording = restored("lorawan-1")
    assert center.authenticate(replace(recording[0], reading=None)).reason == "late"
    np.testing.assert_array_equal(center.run(recording[20:]).accepted, recording.attack[20:] == "")


def test_a_csi_link_that_a_key_had_moved_stays_at_its_new_place():
    center, recording = restored("wifi-1")  # a keyed packet gave "b" the conjugate of its channel
    later = recording[22:][recording.attack[22:] == ""]
    assert center.authenticate(recording[0]).reason == "late"
    np.testing.assert_array_equal(center.run(later, update=False).accepted, later.sensor == "a")
    moved = replace(later, channel=later.channel.conj())
    np.testing.assert_array_equal(center.run(moved).accepted, later.sensor == "b")


@pytest.mark.parametrize("name", ["wifi-1", "lorawan-1"])
def test_a_model_of_format_1_keeps_its_fingerprint_when_it_is_saved_anew(name, tmp_path):
    site = phyauth.load_model(STORED / f"{name}.model")
    phyauth.save_model(site, tmp_path / "model")
    assert fingerprint(phyauth.load_model(tmp_path / "model")) == fingerprint(site)


@pytest.mark.parametrize(("jumpers", "followed"), [("abc", 1), ("a", 0)])
def test_a_model_of_format_1_follows_a_jump_only_if_the_neighbours_make_it_too(jumpers, followed):
    """The first release fitted it on the 1,800 packets before these."""
    later = thermometers(np.random.default_rng(0), 700)[1800:]
    is_after = later.time >= later.time[150]
    later = replace(
        later, reading=later.reading + np.outer(is_after & np.isin(later.sensor, [*jumpers]), [1.5, 0])
    )
    decisions = phyauth.FusionCenter(phyauth.load_model(STORED / "room-1.model"), security=0.05).run(later)
    assert decisions.accepted[~is_after].mean() > 0.95
    assert decisions.accepted[is_after & (later.sensor == "a")][5:].mean() == pytest.approx(followed, abs=0.1)
    assert np.isinf(decisions.margin["temperature"][decisions.accepted]).all()
