import json
import subprocess
import sys

import numpy as np
import pytest

from phyauth._errors import DataError
from phyauth._recordings import format_message, parse_message
from tests.recordings.samples import assert_same, damage, site, uplink

SERVERS = ["v3", "v3 protobuf", "v4", "things"]


def parse(fields):
    return parse_message(json.dumps(fields).encode())


def lines(*records):
    return "".join((r if isinstance(r, str) else json.dumps(r)) + "\n" for r in records)


def test_our_message():
    fields = {"id": 7, "time": 1.5, "sensor": "a", "reading": {"t": 3, "h": None}, "auth": "x"}
    message = parse(fields | {"channel": {"re": [1, 2], "im": [3, 4]}})
    assert (message.id, message.packet.time, message.packet.sensor) == ("7", 1.5, "a")
    assert message.packet.reading == {"t": 3, "h": None}
    assert message.packet.channel.tolist() == [1 + 3j, 2 + 4j]
    assert message.fields["auth"] == "x"


def test_format_and_parse_undo_each_other():
    recording = site()
    packet = parse(format_message(recording, 3)).packet
    assert (packet.time, packet.reading, packet.channel) == (1.5, recording[3].reading, recording[3].channel)


@pytest.mark.parametrize(
    "change",
    [
        {"time": None},
        {"time": True},
        {"time": float("nan")},
        {"time": 10**400},
        {"sensor": ["a"]},
        {"sensor": "a\0"},
        {"sensor": "a" * 300},
        {"id": {}},
        {"reading": {"t": "warm"}},
        {"reading": {"t": True}},
        {"reading": {"t": 1, "T": 2}},
        {"channel": {"re": [1, 2], "im": [1]}},
        {"channel": {"re": [[1], [1, 2]], "im": [[1], [1, 2]]}},
        {"channel": [0.0] * 70_000},
        {"extra": json.loads("[" * 40 + "]" * 40)},
        {"damage": "line 3: cut off"},
    ],
    ids=lambda change: str(change)[:30],
)
def test_garbage_is_refused(change):
    with pytest.raises(DataError):
        parse({"time": 0, "sensor": "a", "reading": {"t": 1}} | change)


@pytest.mark.parametrize("payload", [b"", b"\xff", b"[1]", b'{"time"', b"[" * 100_000], ids=range(5))
def test_what_is_no_object_is_refused(payload):
    with pytest.raises(DataError):
        parse_message(payload)


@pytest.mark.parametrize("server", SERVERS)
def test_an_uplink(server):
    packet = parse(uplink(server)).packet
    assert (packet.time, packet.sensor) == (1714564800.5, "d1d1e80000000032")
    assert packet.reading == {"temperature": 21.5, "battery.volts": 3}
    assert packet.channel == {"0101010101010101": -80, "0202020202020202": -110}


@pytest.mark.parametrize("server", SERVERS)
def test_an_uplink_keeps_its_id_and_shares_it_with_no_other(server):
    after_rejoin = uplink(server, time="2024-06-01T00:00:00Z")
    ids = [parse(record).id for record in (uplink(server), uplink(server), uplink(server, 8), after_rejoin)]
    assert ids[0] == ids[1]
    assert len(set(ids)) == 3


@pytest.mark.parametrize(
    "record",
    [
        {"devEUI": "01", "margin": 7, "batteryLevel": 0},
        {"devEUI": "01", "devAddr": "02", "rxInfo": [{"gatewayID": "03", "rssi": -80}]},
        {"deviceInfo": {"devEui": "01"}, "time": "2024-01-01T00:00:00Z", "margin": 7},
        {"result": {"end_device_ids": {"device_id": "a"}, "join_accept": {}}},
    ],
)
def test_other_records_are_no_packets(record):
    assert parse(record) is None


def test_a_gateway_that_did_not_hear_is_missing(load):
    faint = uplink("v4", 8)
    faint["rxInfo"] = faint["rxInfo"][1:2]
    recording = load(lines({"devEUI": "01", "margin": 7}, uplink("v4"), faint), ignore=["battery*"])
    assert recording.channel.tolist() == [[-80, -110], [None, -110]]
    assert recording.reading_names == ("temperature",)
    assert recording.notes[-1].endswith("1 (line 1)")


def test_damaged_lines_stay(load):
    good = {"time": 0, "sensor": "a", "channel": {"re": [1, 2], "im": [0, 0]}}
    short = {"time": 2, "sensor": "b", "channel": {"re": [1], "im": [0]}}
    recording = load(lines(good, '{"time": 1, "sensor": "c", "chan', "connected", short, good))
    assert (recording.time.tolist(), recording.sensor.tolist()) == ([0, 1, 2, 0], ["a", "c", "b", "a"])
    assert damage(recording)[0].startswith("line 2: not JSON")
    assert damage(recording)[1] == "line 4: the channel has 1 values, expected 2"


def test_a_list_of_records_reads_like_lines(load):
    records = [format_message(site(), row) for row in range(6)]
    assert_same(load(json.dumps(records, indent=2)), site())


def test_topics_in_front_of_the_messages(load):
    assert_same(load("application/1/up " + lines(uplink("v4"))), load(lines(uplink("v4"))))


def test_flat_objects_are_a_table(load, small_blocks):
    early = [{"timestamp": k, "device": "a", "t": 1.5, "ch_g": -70} for k in range(200)]
    recording = load(lines(*early, {"timestamp": 200, "device": "b", "t": None, "air": {"rh": 40}}))
    assert (recording[0].reading, recording[0].channel) == ({"t": 1.5, "air.rh": None}, {"g": -70})
    assert (recording[200].sensor, recording[200].reading) == ("b", {"t": None, "air.rh": 40})


def test_nan_stays_broken():
    channel = parse_message(
        b'{"time":0,"sensor":"a","channel":{"re":[NaN,null,null],"im":[0,1,null]}}'
    ).packet.channel
    assert channel.mask.tolist() == [False, False, True]
    assert np.isnan(channel[:2]).all()


def test_the_gateway_does_not_pay_for_polars():
    code = "import sys, phyauth._recordings; sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
