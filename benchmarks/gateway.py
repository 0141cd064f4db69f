"""The gateway's throughput, latency and memory, against a real Mosquitto. It needs Linux.

    python benchmarks/gateway.py                          3,000 packets/s for a minute
    python benchmarks/gateway.py --sites 2 --rate 1500    two processes side by side

Packets leave on a fixed schedule, and latency counts from the moment a packet was due until its decision
reaches a subscriber, so a sender that is held up hides nothing. The exit code is 1 if a target is missed.
"""

import argparse
import json
import os
import select
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
from paho.mqtt.client import CallbackAPIVersion

from phyauth._service.client import QuickClient

SENSORS, M = 10, 10
MODEL = f"""
sensors = {json.dumps([f"s{i}" for i in range(SENSORS)])}
process = {{ A = -0.007, U = 0.014, N = 0.1, size = {M} }}
channel = {{ A = -0.007, U = 0.014, N = 0.1, size = {M} }}
"""
BROKER = """
listener {port} 127.0.0.1
allow_anonymous true
max_queued_messages 1000000
max_inflight_messages 256
set_tcp_nodelay true
"""
FLAT_MIB, KEPT_UP_SECONDS = 5.0, 1.0


def traffic(count, rate, rng):
    """Honest packets of the model, from sensors that take turns."""

    def noise(*shape):
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)

    def measured(state):
        values = state + np.sqrt(0.1) * noise(M)
        return {"re": values.real.round(5).tolist(), "im": values.imag.round(5).tolist()}

    states, keep = noise(1 + SENSORS, M), np.exp(-0.007 / rate)
    for n in range(count):
        states = keep * states + np.sqrt(1 - keep**2) * noise(1 + SENSORS, M)
        packet = {"id": str(n), "time": n / rate, "sensor": f"s{n % SENSORS}"}
        packet |= {"reading": measured(states[0]), "channel": measured(states[1 + n % SENSORS])}
        yield json.dumps(packet).encode()


def start(stack, command, log):
    process = subprocess.Popen(command, stderr=stack.enter_context(log.open("w")))
    stack.callback(process.wait, 30)
    stack.callback(process.terminate)
    return process


def await_ready(log):
    """The gateway's URL for metrics."""
    for _ in range(1800):
        if '"ready"' in (text := log.read_text()):
            return next(json.loads(line)["http"] for line in text.splitlines() if '"started"' in line)
        time.sleep(0.1)
    sys.exit(f"The gateway did not start:\n{text}")


def metric(url, name):
    with urllib.request.urlopen(f"{url}/metrics", timeout=10) as page:
        lines = page.read().decode().splitlines()
    return next(float(line.split()[-1]) for line in lines if line.startswith(name))


def resident_mib(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20


def connect(port):
    client = QuickClient(CallbackAPIVersion.VERSION2)
    client.max_inflight_messages = 0
    client.on_socket_register_write = lambda *_: None  # write in the loop below, not at every call
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return client


def exchange(client, patience):
    link = client.socket()
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
    client.loop_write()
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 0)
    for _ in range(1000):
        if not (client.has_unread or select.select([link], [], [], patience)[0]):
            break
        client.loop_read()
        patience = 0
    client.loop_misc()


def drive(port, gateways, payloads, rate):
    """For each site, each packet's latency in seconds, and the gateway's memory second by second."""
    latency = {site: np.full(len(payloads), np.nan) for site in gateways}
    memory = {site: [] for site in gateways}
    sent = heard = 0

    def on_message(_, __, message):
        nonlocal heard
        site, n = message.topic.split("/")[1], int(json.loads(message.payload)["id"])
        if np.isnan(latency[site][n]):
            latency[site][n], heard = time.monotonic() - began - n / rate, heard + 1

    client = connect(port)
    client.on_message = on_message
    client.subscribe("phyauth/+/decisions", qos=0)
    for _ in range(5):
        exchange(client, 0.05)
    began = time.monotonic()
    while (
        heard < len(gateways) * len(payloads)
        and (now := time.monotonic() - began) < len(payloads) / rate + 30
    ):
        due = min(len(payloads), int(now * rate) + 1, sent + 200)
        for site, process in gateways.items():
            for payload in payloads[sent:due]:
                client.publish(f"phyauth/{site}/packets", payload, qos=1)
            if len(memory[site]) <= now:
                memory[site].append(resident_mib(process))
        sent = due
        exchange(client, 0.001)
    client.disconnect()
    return latency, memory


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rate", type=float, default=3000, help="packets a second, for each site")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--sites", type=int, default=1, help="each gets a process of its own")
    flags = parser.parse_args()
    count = round(flags.rate * flags.seconds)
    payloads = list(traffic(count, flags.rate, np.random.default_rng(7)))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "site.toml").write_text(MODEL)
        (folder / "broker.conf").write_text(BROKER.format(port=port))
        mosquitto = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        start(stack, [mosquitto, "-c", folder / "broker.conf"], folder / "broker.log")
        gateways, urls = {}, {}
        for site in (f"site{i + 1}" for i in range(flags.sites)):
            command = [sys.executable, "-m", "phyauth", "serve", "--trust-first", "--site", site]
            command += ["--model", folder / "site.toml", "--state", folder / f"{site}.db"]
            command += ["--broker", f"mqtt://127.0.0.1:{port}"]
            gateways[site] = start(stack, command, folder / f"{site}.log")
            urls[site] = await_ready(folder / f"{site}.log")
        idle = {site: metric(url, "process_cpu_seconds_total") for site, url in urls.items()}
        latency, memory = drive(port, gateways, payloads, flags.rate)

        met = True
        for site, url in urls.items():
            with closing(sqlite3.connect(folder / f"{site}.db")) as state:
                query = "SELECT count(*), count(DISTINCT id), sum(verdict = 'accept') FROM decisions"
                stored, distinct, accepted = state.execute(query).fetchone()
            waits, lost = latency[site], int(np.isnan(latency[site]).sum())
            median, p99, worst = 1e3 * np.nanquantile(waits, [0.5, 0.99, 1])
            took = np.nanmax(waits + np.arange(count) / flags.rate)
            warm, peak = memory[site][len(memory[site]) // 6], max(memory[site])
            busy = metric(url, "process_cpu_seconds_total") - idle[site]
            print(
                f"{site}: {count - lost:,} of {count:,} decisions in {took:.2f} s "
                f"({(count - lost) / took:,.0f}/s), {stored:,} stored, {accepted:,} readings forwarded\n"
                f"  latency: median {median:.1f} ms, 99th percentile {p99:.1f} ms, worst {worst:.0f} ms\n"
                f"  memory: {warm:.1f} MiB after a sixth of the run, {peak:.1f} MiB at most\n"
                f"  processor: {1e6 * busy / stored:.0f} µs a packet; "
                f"state file: {(folder / f'{site}.db').stat().st_size / stored:.0f} bytes a packet"
            )
            met &= not lost and stored == distinct == count
            met &= took < flags.seconds + KEPT_UP_SECONDS and peak - warm < FLAT_MIB
    print("Kept up, with flat memory and nothing lost." if met else "A target was missed.")
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
