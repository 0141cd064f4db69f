import os
import stat
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phyauth._errors import DataError
from phyauth._packets import Recording
from phyauth._recordings import atomic_output, read, spreadsheet_safe, write
from phyauth._recordings.base.output import as_written
from tests.recordings.samples import assert_same, integers, site

CSI = integers((3, 2, 4)) / 7
RECORDINGS = {
    "named": site(),
    "unnamed": Recording([0, 1, 2], "a", CSI[:, 0], CSI[:, 1].real),
    "CSI": Recording(
        [0, 1, 2], "a", channel=np.ma.masked_where(CSI.real > 5, CSI.astype("c8")), subcarriers=[-2, -1, 1, 2]
    ),
    "no subcarriers": Recording([0, 1, 2], "a", channel=CSI),
    "awkward": Recording(
        [1.7e9 + 0.1, np.nan, 3, 4],
        ["=cmd()", "", "NA", ' "x",\x1b[2J\n'],
        [[1, None, 1, 1], [None] * 4, [np.nan, np.inf, 1, 1], [1e-300, 2, 1, 1]],
        reading_names=["time", "id", "ch_x", "@température"],
        attack=["", "device", "", "infiltrated"],
        id=["007", "", "-1", "b"],
        damage=["", "line 9: cut off", "", ""],
    ),
}


@pytest.mark.parametrize("suffix", [".npz", ".csv", ".jsonl", ".parquet"])
@pytest.mark.parametrize("kind", RECORDINGS)
def test_what_is_written_reads_back_the_same(tmp_path, kind, suffix):
    write(RECORDINGS[kind], tmp_path / f"out{suffix}")
    assert_same(read(tmp_path / f"out{suffix}"), RECORDINGS[kind])


@given(st.text(st.characters(codec="utf-8") | st.sampled_from("'\\=x20 ")))
def test_a_safe_cell_is_plain_text_and_can_be_undone(text):
    cell = spreadsheet_safe(text)
    assert cell.isprintable()
    assert not cell.lstrip().startswith(tuple("=+-@"))
    assert as_written(cell.strip()) == text


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_output(target) as draft:  # noqa: PT012
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_output_has_the_permissions_of_any_new_file(tmp_path):
    (tmp_path / "plain").touch()
    write(site(), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_an_input_is_never_overwritten_under_any_name(tmp_path):
    source = tmp_path / "in.csv"
    source.write_text("data")
    (tmp_path / "link.csv").symlink_to(source)
    for target in (source, tmp_path / "link.csv"):
        with pytest.raises(DataError, match="also an input"), atomic_output(target, [f"door={source}"]):
            pass


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    listener = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    listener.start()
    with atomic_output(pipe) as draft:
        draft.write_text("hello")
    listener.join(10)
    assert received == ["hello"]
    assert stat.S_ISFIFO(pipe.stat().st_mode)
