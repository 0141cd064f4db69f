"""The records of format 1 for the stored radio models, as that release exported them after 20 packets."""

import zipfile
from dataclasses import replace

import numpy as np
import pytest

import phyauth
from phyauth._model_files import fingerprint
from tests.release.test_promises import STORED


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
