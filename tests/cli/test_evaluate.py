import json

import phyauth
from tests.evaluation.sites import greenhouse


def test_a_clean_recording_is_evaluated_with_a_real_fit(cli, tmp_path):
    phyauth.write(greenhouse(["door", "tank"], 1000)[1], tmp_path / "trusted.csv")
    done = cli("evaluate", "trusted.csv", "--security", 0.05, "--json", "--report", "page.html")
    summary = json.loads(done.stdout)
    assert summary["security"] == 0.05
    assert set(summary["sensors"]) == {"door", "tank"}
    assert set(summary["forged_accepted"]) == {"device", "infiltrated", "takeover"}
    assert summary["forged_accepted"]["device"]["rate"] <= 0.05
    assert summary["honest_refused"]["rate"] < 0.5
    assert "Asked for and achieved" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_table_is_data_and_the_notes_are_messages(cli, tmp_path):
    phyauth.write(greenhouse(["door"], 600)[1], tmp_path / "trusted.csv")
    done = cli("evaluate", "trusted.csv", "--ignore", "temperature,humidity")
    header, row = done.stdout.splitlines()[:2]
    assert header.split() == [
        "sensor",
        "honest",
        "refused",
        "device",
        "accepted",
        "takeover",
        "accepted",
        "lock-out",
    ]
    assert row.startswith("door")
    assert "made up" in done.stderr


def test_too_short_a_recording_is_an_error_and_leaves_no_report(cli, tmp_path):
    phyauth.write(greenhouse(["door"], 4)[1], tmp_path / "trusted.csv")
    done = cli("evaluate", "trusted.csv", "--report", "page.html", code=2)
    assert "first part of the recording" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["trusted.csv"]
