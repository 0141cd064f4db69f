import json
import zipfile

import numpy as np
import pytest

import phyauth
from phyauth import ModelError, load_model, save_model
from phyauth._model_files import fingerprint
from tests import plain
from tests.sites import place, raw_csi, thermometers, wifi

TOML = """
sensors = ["boiler", "pump"]
reading_names = ["température"]

[process]
field = "real"
A = [[-0.01, 0.005], [0, -0.02]]
U = [0.1, 0.2]
N = 0.05
mean = { boiler = 80, pump = 40 }
C = { boiler = [[1, 0]], pump = [[0, 1]] }

[channel]
A = "-0.007+0.1i"
U = 0.014
N = 0.1
size = 10

[device]
correlation = 0.5
"""


def sites():
    rng = np.random.default_rng(0)
    by_hand = phyauth.Site(
        ["a", "b"], plain.dense_model(rng, sensors="ab"), device=phyauth.Attacker(correlation=0.3)
    )
    yield by_hand, plain.traffic(rng, by_hand, 30)
    for recording in (thermometers(rng, 200), wifi({s: raw_csi(rng, place(rng), 100) for s in "ab"})):
        yield phyauth.fit(recording[:-50]), recording[-50:]


def test_a_saved_site_decides_as_the_original_and_saves_to_the_same_bytes(tmp_path):
    for site, traffic in sites():
        save_model(site, tmp_path / "any name")
        loaded = load_model(tmp_path / "any name")
        ours, theirs = (
            phyauth.FusionCenter(s).run(traffic, trust="first").to_frame() for s in (site, loaded)
        )
        assert ours.equals(theirs)
        assert fingerprint(loaded) == fingerprint(site)
        save_model(loaded, tmp_path / "again")
        assert (tmp_path / "again").read_bytes() == (tmp_path / "any name").read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_written_by_hand(tmp_path, encoding):
    (tmp_path / "site.toml").write_text(TOML, encoding=encoding, newline="\r\n")
    site = load_model(tmp_path / "site.toml")
    assert site.reading_names == ("température",)
    assert (site.channel.A, site.channel.size, site.device.correlation) == (-0.007 + 0.1j, 10, 0.5)
    np.testing.assert_array_equal(site.process.C["pump"], [[0, 1]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "[[0, 1]] }",
            "[[0, 1, 2]] }",
            r'site.toml: process.C for sensor "pump" is 1×3, but the model has 2 states',
        ),
        ("-0.007+", "0.007+", r"channel.A is not stable"),
        ("U = 0.014\n", "", r"channel.U is missing"),
        ("size", "antennas", r"channel.antennas is not a key of a model. The keys there are A, U, N"),
        ("N = 0.1", 'N = "small"', r'channel.N holds "small"'),
        ("size = 10", "size = 10 10", r"nor valid TOML.*line 17"),
        ("sensors =", "format_version = 99\nsensors =", r"format version 99.*Upgrade"),
        (", pump = 40", "", r'process.mean has no entry for sensor "pump"'),
    ],
)
def test_a_mistake_in_it_is_named(tmp_path, old, new, message):
    (tmp_path / "site.toml").write_text(TOML.replace(old, new), encoding="utf-8")
    with pytest.raises(ModelError, match=message):
        load_model(tmp_path / "site.toml")


def test_files_that_are_not_models_or_are_damaged_or_too_new(tmp_path):
    path = tmp_path / "model"
    save_model(phyauth.paper_site(), path)
    whole = path.read_bytes()
    rng = np.random.default_rng(1)
    for position in rng.integers(len(whole), size=150):
        for damaged in (whole[:position], whole[:position] + b"\xff" + whole[position + 1 :]):
            path.write_bytes(damaged)
            try:
                site = load_model(path)
            except ModelError:
                continue
            assert fingerprint(site) == fingerprint(phyauth.paper_site())
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps({"format_version": 99}))
    with pytest.raises(ModelError, match="format version 99"):
        load_model(path)
    np.savez(tmp_path / "recording.npz", time=[1])
    with pytest.raises(ModelError, match="make a model of it with phyauth fit"):
        load_model(tmp_path / "recording.npz")
    with pytest.raises(ModelError, match="No such file"):
        load_model(tmp_path / "absent")
