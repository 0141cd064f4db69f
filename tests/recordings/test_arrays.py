"""NPZ, MATLAB, Parquet and Excel."""

import io
import sys
import zipfile
from datetime import datetime

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from scipy.io import savemat

from phyauth._errors import DataError, MissingExtraError
from phyauth._packets import Recording
from tests.recordings.samples import assert_same, integers

CSI = integers((3, 2, 4))


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def mat(compress=False, **arrays):
    savemat(file := io.BytesIO(), arrays, do_compression=compress)
    return file.getvalue()


def workbook(cells):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"default_date_format": "dd/mm/yy hh:mm"}) as book:
        book.add_worksheet("About").write(0, 0, "Nothing here")
        sheet = book.add_worksheet("Data")
        for (row, column), values in cells.items():
            sheet.write_row(row, column, values)
    return file.getvalue()


@pytest.mark.parametrize("save", [npz, mat, lambda **arrays: mat(True, site=arrays)])
def test_our_arrays(load, save):
    content = save(
        time=[0, 1, 2], sensor=["a", "bb", "a"], channel=CSI[..., ::-1], subcarriers=[2, 1, -1, -2]
    )
    assert_same(
        load(content), Recording([0, 1, 2], ["a", "bb", "a"], channel=CSI, subcarriers=[-2, -1, 1, 2])
    )


@pytest.mark.parametrize("save", [npz, mat])
def test_vectors_are_the_columns_of_a_table(load, save):
    recording = load(save(t=[0, 5], node=[7.0, 8.0], level=[1.5, 2.5], ch_h=[1j, 2j], rate=100))
    assert (recording[1].time, recording[1].sensor) == (5, "8")
    assert (recording[1].reading, recording[1].channel) == ({"level": 2.5}, {"h": 2j})


@pytest.mark.parametrize("save", [npz, mat])
def test_nan_is_broken_unless_said_to_be_missing(load, save):
    content = save(time=[0, 1], reading=[[1, np.nan], [2, 3]])
    assert not np.ma.is_masked(load(content).reading)
    assert load(content, nan_is_missing=True).reading.tolist() == [[1, None], [2, 3]]


def test_a_lone_complex_matrix_is_the_channel(load):
    assert_same(load(mat(csi=CSI), "a.mat", interval=2), Recording([0, 2, 4], "a", channel=CSI))


def test_a_matlab_cell_array_of_names(load):
    names = np.array(["door", "gate"], dtype=object)
    assert load(mat(time=[0, 1], sensor=names, reading=[1, 2])).sensor.tolist() == ["door", "gate"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npz(time=[0], reading=[1], format_version=2), "version 2.*Upgrade"),
        (npz(time=[0], sensor=np.array(["a"], object), reading=[1]), "could run code"),
        (npz(time=[0, 1], channel=CSI), "3 rows"),
        (npz(time=[0], reading=[1])[:-30], "cut off"),
        (mat(time=[0, 1], reading=[1, 2])[:-9], "cut-off"),
        (b"MATLAB 7.3 MAT-file" + bytes(600), "damaged or cut-off HDF5"),
        (b"PAR1" + bytes(50), "damaged"),
    ],
    ids=range(7),
)
def test_a_refusal_names_its_cause(load, content, message):
    with pytest.raises(DataError, match=message):
        load(content)


def test_an_array_that_claims_terabytes_is_not_allocated(load):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("time.npy", header.getvalue())
    with pytest.raises(DataError, match="damaged"):
        load(file.getvalue())


def test_parquet_with_dates_lists_and_structs(load):
    columns = {"time": [datetime(2024, 1, 1)], "sensor": [3], "channel": [[1.0, 2.0]], "reading": [{"t": 4}]}
    pl.DataFrame(columns).write_parquet(file := io.BytesIO())
    assert_same(load(file.getvalue()), Recording([1704067200], "3", [[4]], [[1, 2]], reading_names=["t"]))


def test_a_workbook_with_a_title_dates_and_small_numbers(load):
    rows = {
        (1, 1): ["Boiler"],
        (3, 1): ["Time", "Sensor", "x"],
        (4, 1): [datetime(2024, 1, 2), 7, 1.23456789e-12],
    }
    recording = load(
        workbook(rows | {(6, 1): [datetime(2024, 1, 3), 7, "off"], (7, 1): [datetime(2024, 1, 4), 7, 2]})
    )
    assert (recording[0].time, recording[0].sensor, recording[0].reading) == (
        1704153600,
        "7",
        {"x": 1.23456789e-12},
    )
    assert recording.damage.tolist() == ["", "row 7: 'off' in 'x' is not a number", ""]
    assert any("--sheet" in note for note in recording.notes)


def test_a_stray_cell_in_the_far_corner_does_not_exhaust_memory(load):
    with pytest.raises(DataError, match="stray cells"):
        load(workbook({(0, 0): ["time", "x"], (1, 0): [0, 1], (1_048_575, 16_383): [1]}))


def test_the_missing_extra_is_named(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastexcel", None)
    with pytest.raises(MissingExtraError, match="excel"):
        load(workbook({}))
