import json

from phyauth._recordings import read

TABLE = "when;sensor;x;ch_g\n0;a;1,5;-70\n1;\x1b[2Jb;2,5;\n2;a;oops;-71\nrebooting\n4;a;3,5;-72\n"


def test_inspect_shows_sensors_shape_and_problems(cli, tmp_path):
    (tmp_path / "in.csv").write_text(TABLE)
    shown = cli("inspect", "in.csv", "--time", "when").stdout
    for part in ("4 from 2 sensors", "1 real: x", "25% missing", "every 4 s", "line 4: 'oops'", "(line 5)"):
        assert part in shown
    assert "\x1b" not in shown


def test_inspect_as_json_from_standard_input(cli):
    summary = json.loads(
        cli("inspect", "-", "--time", "when", "--ignore", "x,y", "--json", stdin=TABLE).stdout
    )
    assert (summary["packets"], summary["reading"], summary["channel"]["names"]) == (4, None, ["g"])
    assert summary["sensors"][0] == {"sensor": "a", "packets": 3, "damaged": 0, "rate": 0.5, "longest_gap": 2}


def test_convert_joins_and_names(cli, tmp_path):
    (tmp_path / "a.txt").write_text("x\n1\n2\n")
    done = cli("convert", "a.txt", "door=a.txt", "--interval", 5, "-o", "out.npz")
    assert "4 packets from 2 sensors" in done.stderr
    recording = read(tmp_path / "out.npz")
    assert (recording.time.tolist(), recording.sensor.tolist()) == ([0, 5, 0, 5], ["a", "a", "door", "door"])


def test_mistakes_get_a_message_and_leave_no_file(cli, tmp_path):
    (tmp_path / "in.csv").write_text(TABLE)
    assert "--time" in cli("convert", "in.csv", "-o", "out.csv", code=2).stderr
    assert "also an input" in cli("convert", "in.csv", "-o", "./in.csv", code=2).stderr
    assert ".parquet" in cli("convert", "in.csv", "-o", "out.xls", code=2).stderr
    assert "No such file" in cli("inspect", "absent.csv", code=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]
