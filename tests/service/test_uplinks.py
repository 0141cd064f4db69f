"""What network servers really send."""

import pytest

import phyauth
from tests.service.rig import CALM, HERE, Room, write_lines

CHIRPSTACK, THINGS = "application/1/device/a/event/up", "v3/app/devices/a/up"


@pytest.fixture
def desk(open_desk):
    return open_desk(uplinks=("application/+/device/+/event/+", "v3/+/devices/+/up"))


def things(second, application="app", **more):
    heard = [{"gateway_ids": {"gateway_id": name}, "rssi": rssi} for name, rssi in HERE.items()]
    return more | {
        "end_device_ids": {"device_id": "a", "application_ids": {"application_id": application}},
        "received_at": f"2024-01-01T00:00:{second:02}Z",
        "uplink_message": {"decoded_payload": CALM, "rx_metadata": heard},
    }


def test_uplinks_count_only_on_their_own_topics(desk):
    uplink = {"deduplicationId": "u1", "time": "2024-01-01T00:00:00Z", "deviceInfo": {"devEui": "a"}}
    assert desk.send(uplink | {"batteryLevel": 90}, CHIRPSTACK) == {}
    uplink |= {"object": CALM, "rxInfo": [{"gatewayId": name, "rssi": rssi} for name, rssi in HERE.items()]}
    assert desk.send(uplink, "an/earlier/subscription") == {}
    assert desk.verdict(uplink, CHIRPSTACK) == ("login", "trusted")
    assert desk.send(things(1), THINGS)["readings"]["reading"] == CALM


def test_an_uplink_without_a_time_gets_that_of_its_arrival_and_is_still_known_again(desk):
    heard = [{"gatewayID": name, "rssi": rssi} for name, rssi in HERE.items()]
    uplinks = [{"devEUI": "a", "fCnt": n, "fPort": 1, "object": CALM, "rxInfo": heard} for n in range(2)]
    desk.send(uplinks[0], CHIRPSTACK)
    desk.now += 5
    decision = desk.send(uplinks[1], CHIRPSTACK)["decisions"]
    assert (decision["verdict"], decision["time"]) == ("accept", pytest.approx(desk.now, abs=1e-3))
    desk.now += 5
    assert desk.send(uplinks[1], CHIRPSTACK) == {"decisions": decision}
    assert desk.verdict({"devEUI": "a", "fCnt": 2, "object": CALM}, CHIRPSTACK) == ("reject", "no channel")


def test_a_simulated_uplink_and_a_namesake_in_another_application_are_refused(desk):
    desk.send(things(0), THINGS)
    assert "simulated" in desk.send(things(1, simulated=True), THINGS)["decisions"]["detail"]
    desk.restart()
    assert desk.verdict(things(2, "other"), "v3/other/devices/a/up") == ("reject", "other application")
    assert desk.verdict(things(3), THINGS) == ("accept", "passed")


def test_the_gateway_reads_as_the_model_was_read(open_desk, tmp_path):
    def untidy(packets):
        for n, each in enumerate(packets):
            each["reading"]["status"] = float("nan") if n % 2 else 0.1 * n
            each["channel"]["east"] = float("nan") if n % 7 == 0 else each["channel"]["east"]
        return packets

    room, options = Room(), {"ignore": ["status"], "nan_is_missing": True}
    site = phyauth.fit(phyauth.read(write_lines(tmp_path / "a.jsonl", untidy(room.packets(200))), **options))
    traffic = untidy(room.packets(30))
    expected = phyauth.FusionCenter(site).run(
        phyauth.read(write_lines(tmp_path / "b.jsonl", traffic), **options)
    )
    desk = open_desk(site, trust_first=False)
    assert [desk.verdict(each) for each in traffic] == list(
        zip(expected.verdict, expected.reason, strict=True)
    )
    assert "not finite" not in expected.reason
