import io
import json
import socket

import numpy as np
import pytest

from phyauth import DataError
from phyauth import _workers as workers
from phyauth._paper.figures import paper_figures
from phyauth._paper.study import run_study

PANELS = {
    "variousEta": "abc",
    "optimizedThreshold": "ab",
    "optimizedEta": "abc",
    "pOverM": "abcd",
    "pOverM2": "abcd",
    "achievedSecurity": "abcd",
}


def tables(study):
    found = {}
    for figure in paper_figures(study):
        for letter, panel in zip(PANELS[figure.name], figure.panels, strict=True):
            panel.write_csv(text := io.StringIO())
            found[f"{figure.name}-{letter}.csv"] = text.getvalue()
    return found


def test_worker_processes_write_every_panel_as_one_process_would(cli, tmp_path):
    done = cli(
        "paper", "-o", "out", "--instants", 40, "--sequences", 2, "--seed", 5, "--workers", 2, "--json"
    )
    expected = tables(run_study(instants=40, sequences=2, seed=5, workers=1))
    assert {path.name: path.read_text() for path in tmp_path.glob("out/*.csv")} == expected
    assert expected["pOverM-b.csv"].startswith("M_C,chi-square,gaussian,asymptotic,exact\n1,0.04999999,")
    for name in PANELS:
        assert (tmp_path / f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"out/{name}.pdf").read_bytes().startswith(b"%PDF")
    summary = json.loads(done.stdout)
    assert sorted(summary["files"]) == sorted(f"out/{path.name}" for path in tmp_path.glob("out/*"))
    assert len(summary["claims"]) == 14


def test_a_dask_cluster_gives_the_same_numbers_to_the_last_bit(cluster):
    sizes, steps = {"instants": 30, "sequences": 1, "follow_ups": 50, "seed": 7}, []
    here, before = run_study(**sizes, workers=1), cluster.scheduler.n_tasks
    with workers.on_cluster(cluster.scheduler_address):
        there = run_study(**sizes, progress=lambda *step: steps.append(step))
    assert cluster.scheduler.n_tasks - before == len(steps) == 30
    assert steps[-1] == (30, 30)
    assert tables(there) == tables(here)
    assert all(np.array_equal(there.achieved[test], ratios) for test, ratios in here.achieved.items())


def test_a_scheduler_that_does_not_answer_is_reported(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(DataError, match="No Dask scheduler answers"), workers.on_cluster(address):
            pass


def test_a_file_is_not_taken_for_the_folder(cli, tmp_path):
    (tmp_path / "out").write_text("mine")
    assert "Name a folder" in cli("paper", "-o", "out", code=2).stderr
