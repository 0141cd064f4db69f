"""Small invented files in the forms that collectors write, against the values in inputs/expected.toml."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from phyauth import DataError, load_model
from phyauth._recordings import parse_message, read, write
from tests.recordings.samples import assert_same, damage

INPUTS = Path(__file__).with_name("inputs")
EXPECTED = tomllib.loads((INPUTS / "expected.toml").read_text())
READABLE = [name for name, expected in EXPECTED.items() if expected.keys() != {"message"}]


def load(name):
    return read(INPUTS / name, **EXPECTED[name].get("options", {}))


@pytest.mark.parametrize("name", READABLE)
def test_a_file_gives_its_right_values(name):
    recording, expected = load(name), EXPECTED[name]
    names = recording.reading_names or ()
    found = {
        "packets": len(recording),
        "sensors": len(set(recording.sensor)),
        "channel": 0 if recording.channel is None else recording.channel[0].size,
        "span": np.ptp(recording.time),
        "step": np.median(np.diff(recording.time)),
    }
    for key in found.keys() & expected:
        assert found[key] == pytest.approx(expected[key], abs=1e-3), key
    for reading, value in expected.get("readings", {}).items():
        assert np.ma.compressed(recording.reading[:, names.index(reading)])[0] == value
    assert set(names).isdisjoint(expected.get("left_out", ()))
    assert found["channel"] >= expected.get("channel_at_least", 0)
    assert not damage(recording)
    assert recording.channel is None or np.isfinite(np.ma.compressed(recording.channel)).all()


@pytest.mark.parametrize("name", sorted(EXPECTED.keys() - READABLE))
def test_a_file_that_cannot_be_read_is_told_why(name):
    with pytest.raises(DataError, match=EXPECTED[name]["message"]):
        load(name)


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "npz"])
@pytest.mark.parametrize("name", READABLE)
def test_what_a_model_remembers_reads_the_file_and_its_conversion_alike(name, suffix, tmp_path):
    recording = load(name)
    write(recording, tmp_path / f"converted.{suffix}")
    for path in (INPUTS / name, tmp_path / f"converted.{suffix}"):
        assert_same(read(path, **recording.options), recording)


def test_twelve_bit_values_are_put_together():
    assert load("esp_c5_12bit_raw106.csv").channel[0, 0, :2].tolist() == [100 - 131j, 99 - 173j]


@pytest.mark.parametrize(
    "name", ["tts_storage_units", "tts_packetbroker", "helium_console_plain", "chirpstack4_gateway_clock"]
)
def test_the_gateway_reads_an_uplink_as_a_file_does(name):
    lines = (INPUTS / f"{name}.jsonl").read_bytes().splitlines()
    for line, packet in zip(lines, load(f"{name}.jsonl"), strict=True):
        live = parse_message(line).packet
        heard = {gateway: rssi for gateway, rssi in packet.channel.items() if rssi is not None}
        assert (live.time, live.sensor, live.reading, live.channel) == (
            packet.time,
            packet.sensor,
            packet.reading,
            heard,
        )


@pytest.mark.parametrize(
    ("name", "sensor", "value"),
    [
        ("thingspeak_feeds.csv", "thingspeak_feeds", "entry_id"),
        ("influx_annotated.csv", "shed", "_value"),
        ("rtl_433.jsonl", "rtl_433", "rssi"),
        ("helium_console_plain.jsonl", "02000000000000A1", "hotspots.0.rssi"),
        ("tts_packetbroker.jsonl", "shed-1", "packetbroker"),
        ("esp_own_collector.csv", "02:11:22:33:44:55", "Seq"),
    ],
)
def test_what_a_model_of_the_first_release_names_is_still_there(name, sensor, value):
    stored = load_model(Path(__file__).parents[1] / "release/stored/lorawan-1.model")
    recording = read(
        INPUTS / name, time="reported_at" if "helium" in name else None, as_is=stored.learnt.options["as_is"]
    )
    assert sensor in recording.sensor
    assert value in (*recording.reading_names, *(recording.channel_names or ()))
