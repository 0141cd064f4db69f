"""Whatever happens to a file, it is read or refused with a DataError."""

import json
import os
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phyauth._errors import DataError
from phyauth._recordings import parse_message, read, write
from phyauth._recordings.overview import overview
from tests.recordings import samples
from tests.recordings.test_arrays import mat, workbook
from tests.recordings.test_delimited import CLEAN, MESS
from tests.recordings.wifi.test_binary import CAPTURES
from tests.recordings.wifi.test_esp32 import HEADER, rows

EXAMPLES = int(os.environ.get("PHYAUTH_FUZZ_EXAMPLES", "40"))
SEEDS = {tool: capture[0] for tool, capture in CAPTURES.items() if "big-endian" not in tool} | {
    "csv": CLEAN.encode(),
    "german": MESS["points between thousands"].encode(),
    "quoted": MESS["a comment with a line break"].encode(),
    "complex": MESS["complex cells"].encode(),
    "utf-16": MESS["UTF-16"],
    "gzip": MESS["gzip"],
    "dates": b"date time x\n14/03/2024 10:00:05 1\n15/03/2024 10:00:06 2\n",
    "esp32": "\n".join([HEADER, *rows()[:2], *rows(tool=True)[2:3]]).encode(),
    "uplinks": "\n".join(json.dumps(samples.uplink(server)) for server in ("v3", "v4", "things")).encode(),
    "flat": b'{"time": 0, "sensor": "a", "x": 1}\n{"time": 1, "sensor": "b", "x": 2, "ch_y": [3]}\n',
    "mat": mat(
        time=[0, 1], sensor=np.array(["a", "b"], object), channel=samples.integers((2, 2)), s={"x": 1}
    ),
    "xlsx": workbook({(0, 0): ["time", "x"], (1, 0): [0, 1]}),
}
SPLINTERS = [
    *(bytes([c]) for c in b'\0\xff\n\r\t ",;.:-#[]{}19e'),
    b"NaN",
    b"null",
    b"1e999",
    b"CSI_DATA",
    b"9" * 30,
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 9973),
        st.sampled_from([0, 0, 1, 1, 4, 30, 10**6]),
        st.sampled_from([b"", *SPLINTERS]) | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=4,
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["re", "im", "rssi", "x"]), inner)
    ),
    max_leaves=8,
)


@pytest.mark.parametrize("kind", [*SEEDS, ".npz", ".jsonl", ".parquet"])
def test_a_mangled_file(tmp_path, kind):
    path = tmp_path / f"sample{kind if kind not in SEEDS else ''}"
    if kind not in SEEDS:
        write(samples.site(3), path)
    original = SEEDS.get(kind) or path.read_bytes()

    @settings(max_examples=EXAMPLES // 8 if kind == ".parquet" else EXAMPLES)  # which starts a process
    @given(EDITS, st.booleans())
    def check(edits, in_place):
        data = bytearray(original)
        for place, removed, inserted in edits:
            at = place * 7919 % (len(data) + 1)
            data[at : at + (len(inserted) if in_place else removed)] = inserted
        path.write_bytes(data)
        try:
            recording = read(path)
        except DataError:
            return
        whole = recording if recording.damage is None else recording[recording.damage == ""]
        assert np.isfinite(whole.time).all()
        assert (whole.sensor != "").all()
        assert overview([recording])["packets"] == len(recording)

    check()


@settings(max_examples=5 * EXAMPLES)
@given(st.sampled_from(["ours", "v3", "v4", "things"]), st.data())
def test_a_message_with_any_value_in_any_place(kind, data):
    ours = {"id": "1", "time": 0, "sensor": "a", "reading": {"x": 1}, "channel": {"re": [1], "im": [2]}}
    fields = box = ours if kind == "ours" else samples.uplink(kind)
    while True:
        key = data.draw(st.sampled_from(list(box) if isinstance(box, dict) else range(len(box))))
        if not isinstance(box[key], dict | list) or data.draw(st.booleans()):
            break
        box = box[key]
    box[key] = data.draw(JSON)
    with suppress(DataError):
        if message := parse_message(json.dumps(fields).encode()):
            assert np.isfinite(message.packet.time)
            assert isinstance(message.packet.sensor, str)


@settings(max_examples=EXAMPLES)
@given(st.lists(st.text('0123456789,;."# x\t', max_size=12), min_size=1, max_size=5))
def test_a_bad_line_takes_no_good_row_with_it(tmp_path_factory, noise):
    good = [f"{k},good,{k}.5\n" for k in range(20)]
    path = tmp_path_factory.getbasetemp() / "noisy.csv"
    path.write_text(
        "time,sensor,x\n"
        + "".join(row + line + "\n" for row, line in zip(good, noise, strict=False))
        + "".join(good[len(noise) :])
    )
    recording = read(path)
    assert recording.reading[recording.sensor == "good", 0].tolist() == [k + 0.5 for k in range(20)]
