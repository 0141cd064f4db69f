"""Tables as plant historians and the public benchmarks write them."""

from datetime import UTC, datetime

import numpy as np
import pytest

import phyauth
from phyauth._recordings.overview import overview
from phyauth._recordings.writer import write


@pytest.mark.parametrize("options", [{}, {"interval": 3600}])
def test_a_date_with_a_bare_hour(load, options):
    recording = load("DATETIME, L_T1\n12/01/14 23, 0.5\n13/01/14 00, 0.4\n13/01/14 1, 0.3\n", **options)
    start = datetime(2014, 1, 12, 23, tzinfo=UTC).timestamp()
    assert recording.time.tolist() == [start, start + 3600, start + 7200]


def test_a_flag_is_ground_truth_and_no_reading(load):
    recording = load("time, L_T1, ATT_FLAG\n0, 0.5, -999\n1, 0.4, 1\n2, 0.3, 0\n")
    assert recording.reading_names == ("L_T1",)
    assert recording.attack.tolist() == ["", "attack", ""]


def test_other_labels_are_left_out_unless_asked_for(load, tmp_path):
    text = "time;Current;anomaly;changepoint\n0;1.5;0.0;0.0\n1;1.4;1.0;1.0\n"
    recording = load(text)
    assert (recording.reading_names, recording.attack.tolist()) == (("Current",), ["", "attack"])
    assert any("'changepoint', which is a label" in note for note in recording.notes)
    asked = load(text, readings=["anomaly"])
    assert (asked.reading_names, asked.attack) == (("anomaly",), None)
    write(asked, tmp_path / "again.csv")
    assert phyauth.read(tmp_path / "again.csv").reading_names == ("anomaly",)


@pytest.mark.parametrize(
    ("header", "sent"),
    [
        ("PLC1.F_PU1,PLC1.S_PU1,PLC2.L_T1", {"PLC1": ["F_PU1", "S_PU1"], "PLC2": ["L_T1"]}),
        ("motor.Current,motor.Voltage,flow", {"motor": ["Current", "Voltage"], "flow": ["value"]}),
        ("a.x.t,a.y.t,b.x.t", {"a": ["x.t", "y.t"], "b": ["x.t"]}),
        ("mote.1,mote.2,mote.3", {"mote.1": ["value"], "mote.2": ["value"], "mote.3": ["value"]}),
    ],
)
def test_each_sensor_of_a_wide_table_has_its_own_names(load, header, sent):
    recording = load(f"time,{header}\n0,1,2,3\n", wide=True)
    names, missing = np.array(recording.reading_names), np.ma.getmaskarray(recording.reading)
    assert {
        sensor: names[~row].tolist() for sensor, row in zip(recording.sensor, missing, strict=True)
    } == sent


def test_a_transposed_table_is_named_as_such(load):
    table = np.random.default_rng(0).normal(size=(52, 500))
    recording = load("".join("  ".join(f"{x:.7e}" for x in row) + "\n" for row in table), interval=180)
    assert "transpose" in overview([recording])["problems"][0]
    with pytest.raises(phyauth.DataError, match=r"500 readings but only 52 packets.*transpose"):
        phyauth.fit(recording)
