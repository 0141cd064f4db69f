"""Servers that block, lack a letter or are replicas, and a packet that makes the gateway fail."""

import json
from contextlib import closing

import psycopg
import pytest

from tests.service.postgres import Postgres, server_programs
from tests.service.relay import Relay
from tests.service.rig import MODEL, logged, packet, rows, until


def test_a_missing_synchronous_replica_is_reported_and_does_not_block_a_stop(
    durable_broker, postgres, start_gateway, connect, cleanup
):
    def wait_for_replicas(names):
        postgres.execute(f"ALTER SYSTEM SET synchronous_standby_names = '{names}'", "SELECT pg_reload_conf()")

    url, client = postgres.empty_database(), connect(durable_broker)
    gateway = start_gateway(durable_broker.url, "--trust-first", state=url).ready()
    client.ask(packet(0))
    cleanup.callback(wait_for_replicas, "")
    wait_for_replicas("absent")
    assert "synchronous replica" in gateway.await_event("stalled")["message"]
    client.send(packet(1))
    status, body = gateway.get("/healthz")
    assert (status, "does not answer" in body) == (503, True)
    gateway.process.terminate()
    assert "No packet is lost" in gateway.finish(2)[1]

    wait_for_replicas("")
    start_gateway(durable_broker.url, state=url)
    until(lambda: client.heard["phyauth/plant/readings"], 30)
    assert [each["verdict"] for each in logged(url)] == ["login", "accept"]


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII", "EUC_JP"])
def test_any_name_fits_into_a_database_of_any_encoding(
    broker, postgres, start_gateway, connect, model, encoding
):
    name, url = "kocioł é 🔥", postgres.database_in(encoding)
    model.write_text(MODEL.replace("x/#/+", name))
    gateway, client = start_gateway(broker.url, "--trust-first", state=url).ready(), connect(broker)
    decisions = [client.ask(packet(0, sensor)) for sensor in (name, "łódź \\u0142")]
    assert [each["reason"] for each in decisions] == ["trusted", "unknown sensor"]
    gateway.stop()
    start_gateway(broker.url, state=url).ready()
    assert client.ask(packet(0, name)) == decisions[0]
    assert client.ask(packet(1, name))["verdict"] == "accept"
    assert logged(url)[:2] == decisions
    assert sorted(rows(url, "SELECT sensor FROM sensors")) == [("a",), ("b",), (name,)]
    with psycopg.connect(url, client_encoding="UTF8") as plain:
        (stored,) = plain.execute("SELECT message FROM phyauth_plant.decisions WHERE seq = 1").fetchone()
    assert json.loads(stored) == decisions[0]


def test_a_packet_that_cannot_be_stored_is_rejected_and_its_batch_is_judged(
    durable_broker, postgres, start_gateway, connect
):
    url, client = postgres.empty_database(), connect(durable_broker)
    start_gateway(durable_broker.url, state=url).ready().stop()
    rows(url, "ALTER TABLE decisions ADD CHECK (id <> 'a-3')")
    for time in range(6):
        client.send(packet(time)).wait_for_publish(10)
    gateway = start_gateway(durable_broker.url, "--trust-first", state=url)
    until(lambda: min(len(client.heard["phyauth/plant/decisions"]), len(logged(url))) >= 6, 30)
    assert [each["reason"] for each in logged(url)] == [
        "trusted",
        "passed",
        "passed",
        "damaged",
        "passed",
        "passed",
    ]
    assert "CheckViolation" in gateway.events("batch failed")[0]["message"]
    assert gateway.get("/healthz")[0] == 200


@pytest.mark.usefixtures("postgres")
def test_of_several_servers_the_primary_is_used(broker, start, start_gateway, connect, cleanup):
    primary = cleanup.enter_context(closing(Postgres(server_programs())))
    url = primary.empty_database()
    start_gateway(broker.url, state=url).ready().stop()
    replica = cleanup.enter_context(closing(Postgres(server_programs(), replica_of=primary)))
    alone = url.replace(str(primary.port), str(replica.port))
    assert "logged out" in start("status", "--state", alone).finish()[0]
    mistaken = start_gateway(broker.url, state=alone)
    assert "Name the primary" in mistaken.await_event("site lost")["message"]
    mistaken.stop()
    gateway = start_gateway(broker.url, state=url.replace("@", f"@127.0.0.1:{replica.port},")).ready()
    assert connect(broker).ask(packet(0))["seq"] == 1
    assert not gateway.events("site lost")


def test_a_broker_that_refuses_a_will_and_then_stops_confirming(broker, start_gateway, connect, cleanup):
    relay, client = cleanup.enter_context(closing(Relay(broker.port))), connect(broker)
    gateway = start_gateway(relay.url, "--trust-first").ready()
    assert gateway.events("status refused")
    relay.muted.add("phyauth-out-plant")
    assert client.ask(packet(0))["verdict"] == "login"
    until(lambda: "stopped confirming" in gateway.get("/healthz")[1], 20)
    relay.muted.clear()
    until(lambda: gateway.get("/healthz")[0] == 200, 10)
