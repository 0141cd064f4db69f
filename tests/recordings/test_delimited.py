import gzip
import re

import numpy as np
import pytest

from phyauth._errors import DataError
from phyauth._recordings import read
from phyauth._recordings.base import limits
from tests.recordings.samples import assert_same, damage

CLEAN = "time,sensor,level,ch_x_re,ch_x_im\n0.5,Küche,21.5,1,2\n1.5,b,-3.25,,\n2.5,Küche,1020.5,3,-4\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

MESS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:50].encode()) + gzip.compress(CLEAN[50:].encode()),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "points between thousands": GERMAN.replace("1020,5", "1.020,5"),
    "commas between thousands": CLEAN.replace("1020.5", '"1,020.5"'),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "a separator line": "sep=;\n" + GERMAN,
    "spaces after commas": CLEAN.replace(",", ", "),
    "letter case": " Time (s) ,SENSOR,level,CH_x_RE,Ch x Im" + CLEAN[CLEAN.index("\n") :],
    "a title": "Boiler room, east\nDate:,2024-01-01,,,\n\n" + CLEAN,
    "a commented header": "# logger 3\n# " + CLEAN,
    "a row of units": CLEAN.replace("_im\n", "_im\ns,,cm,V,V\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "a repeated header": CLEAN.replace("2.5,K", CLEAN.split("\n")[0] + "\n2.5,K"),
    "boot messages": CLEAN.replace("1.5,b", "rst:0x1 (POWERON_RESET),boot:0x13\nets Jun  8 2016\n1.5,b"),
    "everything quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "an index column": "".join(f"{k or ''},{line}\n" for k, line in enumerate(CLEAN.splitlines())),
    "words for missing": CLEAN.replace(",,", ",NA,null"),
    "complex cells": "time,sensor,level,ch_x\n0.5,Küche,21.5,(1+2j)\n1.5,b,−3.25,\n2.5,Küche,1020.5,3 - 4i\n",
    "a comment with a line break": CLEAN.replace("_im\n", "_im,note\n")
    .replace(",2\n", ',2,"one,\ntwo"\n')
    .replace(",,\n", ",,,\n")
    .replace("-4\n", "-4,three\n"),
}


def test_a_clean_file(load):
    recording = load(CLEAN)
    assert recording.time.tolist() == [0.5, 1.5, 2.5]
    assert recording.sensor.tolist() == ["Küche", "b", "Küche"]
    assert recording[0].reading == {"level": 21.5}
    assert recording.channel.tolist() == [[1 + 2j], [None], [3 - 4j]]
    assert (recording.notes, recording.damage, recording.options) == ((), None, {})


@pytest.mark.parametrize("kind", MESS)
def test_mess_reads_like_a_clean_file(load, kind):
    assert_same(load(MESS[kind]), load(CLEAN))


def test_columns_between_runs_of_spaces(load):
    recording = load("Reading# Mote-ID Level\n1\t7   4.5\n2\t7  4.6\n", time="reading#", interval=5)
    assert (recording.time.tolist(), recording[1].sensor, recording[1].reading) == (
        [5, 10],
        "7",
        {"Level": 4.6},
    )


def test_a_code_page_is_never_assumed_silently(load):
    text = "time,sensor,x\n0,Кухня,1\n".encode("cp1251")
    assert "--encoding" in load(text).notes[0]
    assert load(text, encoding="cp1251").sensor[0] == "Кухня"


def test_a_number_that_reads_two_ways_needs_an_option(load):
    text = 'time,x\n0,"1,234"\n'
    with pytest.raises(DataError, match=r"'1,234'.*--decimal"):
        load(text)
    assert [load(text, decimal=mark).reading[0, 0] for mark in ",."] == [1.234, 1234]


def test_nan_is_broken_and_an_empty_cell_is_missing(load):
    text = "time,x,ch_a_re,ch_a_im\n0,NaN,1,\n1,,,\n2,inf,1,1\n"
    recording = load(text)
    assert recording.reading.mask[:, 0].tolist() == [False, True, False]
    assert recording.channel.mask[:, 0].tolist() == [False, True, False]
    assert np.isnan(recording.channel[0, 0])  # half a number
    assert load(text, nan_is_missing=True).reading.mask[:, 0].tolist() == [True, True, False]


def test_damaged_rows_stay_with_their_time_and_sensor(load):
    rows = [
        "0,a,1,2",
        "1,a,1",
        "2,b,1,2,3",
        "3,a,oops,2",
        "noon,b,1,2",
        "5,,1,2",
        '6,a,"1,2',
        "7,b,1,2",
        "",
        "81",
    ]
    recording = load("time,sensor,x,y\n" + "\n".join(rows))
    assert damage(recording) == [
        "line 3: 3 cells, expected 4",
        "line 4: 5 cells, expected 4",
        "line 5: 'oops' in 'x' is not a number",
        "line 6: 'noon' is not a time",
        "line 7: no sensor",
        "line 8: an open quotation mark",
        "line 11: 1 cells, expected 4",
    ]
    np.testing.assert_array_equal(recording.time, [0, 1, 2, 3, np.nan, 5, 6, 7, np.nan])
    assert recording.sensor.tolist() == ["a", "a", "b", "a", "b", "", "a", "b", ""]
    assert any(note.endswith("skipped, not a packet: 1 (line 10)") for note in recording.notes)


def test_two_stray_quotation_marks_do_not_make_one_row_of_two(load):
    assert load('time,x\n0,1\n1,"2\n2,"3\n3,4\n').time.tolist() == [0, 1, 2, 3]


def test_notes_stay_small(load):
    recording = load("time,x\n" + "0,1\nnoise\n1,1\nnoise\n" * 1000)
    assert len(recording) == 2000
    assert len(recording.notes) == 1
    assert recording.notes[0].endswith("2,000 (lines 3, 5, 7, 9, 11, 13, 15, 17, …)")


def test_truth_and_ids_are_never_readings(load):
    recording = load("time,id,x,attack\n0,17,1,0\n1,18,2,1\n")
    assert (recording.reading_names, recording.id.tolist()) == (("x",), ["17", "18"])
    assert recording.attack.tolist() == ["", "attack"]


def test_options_choose_columns_and_are_remembered(load):
    options = {"time": "when", "sensor": "who", "channels": ["rssi*"], "ignore": ["label"]}
    recording = load("When,Who,x,RSSI1,RSSI2,label\n3,a,1,-70,-80,0\n", **options)
    assert (recording.reading_names, recording.channel_names) == (("x",), ("RSSI1", "RSSI2"))
    assert recording.options == options
    converted = "time,sensor,x,ch_RSSI1,ch_RSSI2\n3,a,1,-70,-80\n"
    assert_same(load(converted, **options), recording)


def test_the_sensor_is_the_name_of_the_file_unless_one_is_given(load, tmp_path):
    assert load(gzip.compress(b"time,x\n0,1\n"), "door.csv.gz").sensor[0] == "door"
    assert read(f"gate={tmp_path}/door.csv.gz").sensor[0] == "gate"
    assert load("time,x\n0,1\n", "rate=5.csv").sensor[0] == "rate=5"


def test_an_interval_counts_each_sensor_on_its_own(load):
    assert load("sensor,x\na,1\nb,1\na,2\n\nb,2\na,3\n", interval=5).time.tolist() == [0, 0, 5, 5, 10]
    assert load("level\n1.5\n2.5\n", interval=2)[1].reading == {"level": 2.5}


@pytest.mark.parametrize(
    ("header", "reading"),
    [("mote_1,mote_2", "value"), ("mote_1.t,mote_2.t", "t"), ("mote_1_t,mote_2_t", "t")],
)
def test_a_wide_table(load, header, reading):
    recording = load(f"time,{header}\n0,1,2\n5,,4\n10,5,x\n15,7,8\n", wide=True)
    assert recording.sensor.tolist() == ["mote_1", "mote_2", "mote_2", "mote_1", "mote_2", "mote_1", "mote_2"]
    assert recording.time.tolist() == [0, 0, 5, 10, 10, 15, 15]
    assert recording[2].reading == {reading: 4}
    assert np.flatnonzero(recording.damage != "").tolist() == [4]


def test_a_row_for_each_value(load):
    recording = load("time,sensor,variable,value,unit\n0,a,temperature,21,C\n0,a,humidity,40,%\n")
    assert recording.reading_names == ("humidity", "temperature")
    assert recording.reading.tolist() == [[None, 21], [40, None]]


def test_a_table_without_a_header(load):
    recording = load("0,a,1.5\n1,b,2.5\n", time="column1", sensor="column2")
    assert (recording[1].time, recording[1].sensor, recording[1].reading) == (1, "b", {"column3": 2.5})


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,x\n", {}, "no packets"),
        ("a,b\n1,2\n", {}, "--time COLUMN.*--interval"),
        ("time,x,X\n1,2,3\n", {}, "Two columns"),
        ("time,ch_a_re\n1,2\n", {}, "other half"),
        ("time;x\n1.125;1,5\n2.250;2,5\n", {}, "'1.125' can be read two ways"),
        ("time,x\n1,high\n", {}, "no numbers"),
        ("time,x\n1,2\n", {"readings": ["y"]}, "--readings names 'y'"),
        ("time,x\n1,2\n", {"interval": -1}, "positive"),
        ("time,x\n1,2\n", {"encoding": "klingon"}, "no encoding"),
        ("Dear reader,\nthis is a letter.\n", {}, "not a recording"),
        (b"\x80\x04\x95" + bytes(40), {}, "pickle"),
        ("time,x\n1," + "9" * (limits.LINE_BYTES + 1), {}, "Line 2 is longer"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_its_cause(load, content, options, message):
    with pytest.raises(DataError, match=message):
        load(content, **options)


@pytest.mark.parametrize(
    ("limit", "content", "message"),
    [
        ("SENSORS", b"time,sensor,x\n0,a,1\n0,b,1\n0,c,1\n", "sensors"),
        ("VALUES_PER_PACKET", b"time,a,b,c\n0,1,2,3\n", "more values"),
        ("FREELY_UNPACKED_BYTES", gzip.compress(b"time,x\n" + b"0,1\n" * 100_000), "times its size"),
    ],
    ids=["sensors", "values", "gzip"],
)
def test_limits(load, monkeypatch, limit, content, message):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(DataError, match=message):
        load(content)


def test_a_cut_off_gzip_file_keeps_what_it_has(load):
    packed = gzip.compress(("time,x\n" + "".join(f"{k},{k * k}\n" for k in range(3000))).encode())
    recording = load(packed[: len(packed) // 2])
    assert 1000 < len(recording) < 2000
    assert any("cut off" in note for note in recording.notes)
