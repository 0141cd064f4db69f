"""Real files, against their authors' reference values and against csiread on its own."""

import csiread
import numpy as np
import pytest
from scipy.io import loadmat

from phyauth._recordings import read
from tests.recordings.samples import damage


@pytest.fixture
def captures(shared):
    return shared / "captures"


def as_ours(csi):
    """csiread's packets × subcarriers × antennas × streams."""
    return csi.transpose(0, 2, 3, 1).reshape(len(csi), -1, csi.shape[1])


def test_every_capture_and_case_is_read_without_damage(shared):
    paths = [path for path in shared.glob("captures/*/*") if not path.name.startswith("LICENSE")]
    paths += [*shared.glob("cases/*/trusted.*"), *shared.glob("cases/*/traffic.*")]
    assert len(paths) > 40
    for path in paths:
        recording = read(path, interval=5)
        assert len(recording), path
        assert not damage(recording), path


@pytest.mark.parametrize("name", ["example", "log.all_csi.6.7.6"])
def test_intel_against_matlab(captures, name):
    entries = loadmat(captures / f"csikit/{name}.mat", simplify_cells=True)["csi"]
    for suffix in ("dat", "mat"):
        for packet, entry in zip(read(captures / f"csikit/{name}.{suffix}").channel, entries, strict=True):
            expected = entry["csi"].reshape(-1, 3, 30).swapaxes(0, 1)
            np.testing.assert_array_equal(np.ma.compressed(packet), expected.ravel())


@pytest.mark.parametrize(("chip", "lacking"), [("43455c0", 18), ("4358", 0), ("4366c0", 0)])
def test_nexmon_against_matlab(captures, chip, lacking):
    expected = np.fft.fftshift(loadmat(captures / f"csikit/example_{chip}.mat")["csi_buff"], axes=1)
    expected = expected[expected.any(axis=1)]
    ours = read(captures / f"csikit/example_{chip}.pcap").channel.reshape(-1, 256)
    remaining = iter(ours)
    assert all(any((row == candidate).all() for candidate in remaining) for row in expected)
    assert len(ours) == len(expected) + lacking


@pytest.mark.parametrize(
    "name", ["polyu/d10_p03_l02.dat", "csiread/sample_0x1_ap.dat", "csiread/ath_csi_1.dat"]
)
def test_intel_and_atheros_against_csiread(captures, name):
    peer = (csiread.Atheros if "ath" in name else csiread.Intel)(str(captures / name), 3, 2, if_report=False)
    peer.read()
    np.testing.assert_array_equal(np.ma.filled(read(captures / name).channel, 0), as_ours(peer.csi))


@pytest.mark.parametrize(("name", "tones"), [("rx_by_qca9300", 56), ("rx_by_iwl5300", 30)])
def test_picoscenes_against_csiread(captures, name, tones):
    peer = csiread.Picoscenes(str(captures / f"csiread/{name}.csi"), {"CSI": (tones, 3, 2)}, if_report=False)
    peer.read()
    ours = read(captures / f"csiread/{name}.csi", streams=2)
    np.testing.assert_array_equal(np.ma.filled(ours.channel, 0), as_ours(peer.raw["CSI"]["CSI"]))
    np.testing.assert_array_equal(ours.subcarriers, peer.raw["CSI"]["SubcarrierIndex"][0])


def test_no_pilot_is_left_in_an_ax200_capture(captures):
    recording = read(captures / "csikit/picoscenes_ax200_example.csi")
    amplitude = np.abs(recording.channel[recording.sensor == "00:16:ea:12:34:56"]).mean(axis=0)
    assert (np.diff(recording.time) > 0).all()
    assert np.abs(np.diff(np.log(amplitude))).max() < 0.2


@pytest.mark.parametrize(
    ("name", "tones", "pilots"), [("HT20_2452", 56, 4), ("VHT80_5500", 242, 8), ("HESU160_5500", 1992, 32)]
)
def test_feitcsi_has_its_nulls_where_the_standard_puts_the_pilots(captures, name, tones, pilots):
    recording = read(captures / f"csikit/feitcsi_{name}.csi")
    nulls = recording.subcarriers[~recording.channel.any(axis=(0, 1))]
    assert (recording.channel.shape[1:], len(nulls)) == ((2, tones), pilots)
    assert nulls.tolist() == (-nulls[::-1]).tolist()
    assert ((np.diff(recording.time) > 0) & (np.diff(recording.time) < 1)).all()


def test_no_null_or_first_word_is_left_in_an_esp32_capture(captures):
    for path in [*captures.glob("*esp*/*.csv"), *captures.glob("csikit/*.csv")]:
        recording = read(path)
        assert np.abs(recording.channel).mean(axis=0).min() > 2, path
        assert np.abs(recording.channel).max() < 60, path


def test_lorawan_against_the_case_made_from_it(shared):
    raw = read(shared / "captures/sainteynard/d1d1e80000000032_campusiot.ndjson.gz")[0]
    case = read(shared / "cases/lorawan/trusted.csv")[0]
    assert (raw.time, raw.reading["pressure"]) == (case.time, case.reading["pressure"])
    heard = {gateway[:6]: rssi for gateway, rssi in raw.channel.items() if rssi}
    assert heard == {gateway: rssi for gateway, rssi in case.channel.items() if rssi}
