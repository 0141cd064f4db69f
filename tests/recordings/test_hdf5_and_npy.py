import io

import h5py
import numpy as np
import pytest

from phyauth._errors import DataError, MissingExtraError
from phyauth._recordings.arrays import hdf5
from tests.recordings.samples import integers

CSI = integers((5, 3, 30))


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def test_an_npy_file_of_csi_in_the_csi_tool_s_order(load):
    recording = load(npy(CSI.transpose(0, 2, 1)[..., None]), interval=0.5)
    np.testing.assert_array_equal(recording.channel, CSI)
    assert recording.time[-1] == 2


def test_an_npy_file_with_fields_is_a_table(load):
    rows = np.array([(0, "a", 21.5), (1, "b", 19.0)], [("time", "f8"), ("sensor", "U1"), ("warmth", "f4")])
    assert (load(npy(rows))[1].sensor, load(npy(rows))[1].reading) == ("b", {"warmth": 19})


def test_an_array_of_an_esp32_s_bytes(load):
    values = np.zeros((2, 128), np.int8)
    values[:, 4:8] = [-3, 5, 7, 9]
    recording = load(npy(values), name="csi_data.npy", interval=1)
    assert recording.channel[0, 0, recording.subcarriers == 2] == [5 - 3j]


def test_hdf5_with_groups_and_nothing_from_other_files(load, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["reading"] = np.ones((5, 1))
    with h5py.File(file := io.BytesIO(), "w") as saved:
        saved["run/csi"], saved["run/timestamp"], saved["run/mac"] = CSI, np.arange(5.0), list("ababa")
        saved["run/rssi"] = np.ones(5)
        saved["reading"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "reading")
    recording = load(file.getvalue())
    np.testing.assert_array_equal(recording.channel, CSI)
    assert (recording.sensor.tolist(), recording.reading) == (list("ababa"), None)
    assert all(name in " ".join(recording.notes) for name in ("'reading'", "'rssi'"))


def test_matlab_7_3_with_complex_values_and_a_cell_array_of_names(load, tmp_path):
    def put(name, values, kind):
        saved[name] = values
        saved[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return saved[name].ref

    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as saved:
        put("channel", np.ascontiguousarray(CSI.T).view([("real", "f8"), ("imag", "f8")]), "double")
        put("time", np.arange(5.0)[None], "double")
        names = [put(f"#refs#/{n}", np.array([[115], [48 + n % 2]], "u2"), "char") for n in range(5)]
        put("sensor", np.array([names], h5py.ref_dtype), "cell")
    recording = load(b"MATLAB 7.3 MAT-file".ljust(512) + (tmp_path / "a.mat").read_bytes()[512:])
    np.testing.assert_array_equal(recording.channel, CSI)
    assert recording.sensor.tolist() == ["s0", "s1", "s0", "s1", "s0"]


def test_a_dataset_that_claims_terabytes_is_not_allocated(load):
    with h5py.File(file := io.BytesIO(), "w") as saved:
        saved.create_dataset("csi", (2**20, 2**20), "f8", chunks=True)
    with pytest.raises(DataError, match="limit"):
        load(file.getvalue())


def test_the_missing_extra_is_named(load, monkeypatch):
    monkeypatch.setattr(hdf5, "find_spec", lambda name: None)
    with pytest.raises(MissingExtraError, match="hdf5"):
        load(b"\x89HDF\r\n\x1a\n")
