import json
import signal

import pytest

import phyauth
from phyauth._recordings import format_message
from tests.service.rig import logged, rows, traffic, until


def test_ten_kills_and_a_broker_restart_change_no_decision(
    durable_broker, start_gateway, connect, model, tmp_path
):
    broker, state, recording = durable_broker, tmp_path / "plant.db", traffic(4500)
    undisturbed = phyauth.FusionCenter(phyauth.load_model(model)).run(recording, trust="first")
    assert {"accept", "challenge", "reject", "login"} == set(undisturbed.verdict)

    def stored():
        return rows(state, "SELECT count(*) FROM decisions")[0][0]

    def start():
        return start_gateway(broker.url, "--trust-first", "--max-rate", 1000).ready()

    gateway, client = start(), connect(broker)
    for row in range(len(recording)):
        if row == 300:
            gateway.signal(signal.SIGSTOP)  # so that the rest is still to come at the first kill
        last = client.send({"id": str(row)} | format_message(recording, row))
    until(last.is_published)
    gateway.signal(signal.SIGCONT)
    unsent_at_kills = 0
    for kill in range(10):
        goal = stored() + 100 + 13 * kill
        if kill == 4:
            broker.stop()
            broker.start()
            gateway.await_event("ready", 2)
        until(lambda goal=goal: stored() >= goal, 30)
        gateway.kill()
        assert stored() < len(recording), "the kill came after the stream's end"
        unsent_at_kills += rows(state, "SELECT count(*) FROM outbox")[0][0]
        gateway = start() if kill < 9 else start_gateway(broker.url, "--trust-first").ready()
    assert unsent_at_kills

    heard = client.heard["phyauth/plant/decisions"]
    until(lambda: heard and heard[-1]["id"] == str(len(recording) - 1), 30)
    gateway.stop()
    log = logged(state)
    assert [each["id"] for each in log] == [str(row) for row in range(len(recording))]
    for found, expected in zip(log, undisturbed, strict=True):
        assert (found["verdict"], found["reason"]) == (expected.verdict, expected.reason)
        assert found["process_statistic"] == pytest.approx(expected.process.statistic, rel=1e-12)
        assert found["channel_threshold"] == pytest.approx(expected.channel.threshold, rel=1e-12)
    assert {json.dumps(each) for each in heard} == {json.dumps(each) for each in log}
    accepted = {each["seq"] for each in log if each["verdict"] == "accept"}
    until(lambda: {each["seq"] for each in client.heard["phyauth/plant/readings"]} == accepted, 10)
    assert rows(state, "SELECT count(*) FROM outbox") == [(0,)]
