import copy
import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from phyauth import DataError, FusionCenter, GaussMarkov, Packet, Recording, Site, Verdict, simulate
from phyauth._center.assembly import assemble
from tests import plain

READING, CHANNEL = np.array([0.5, -0.5]), np.ones(8, complex)
SITE = Site(
    ["a", "b", "asleep"],
    GaussMarkov(A=-1e-3, U=[[2e-3, 1e-3], [1e-3, 2e-3]], N=1e-3, field="real"),
    GaussMarkov(A=-0.005, U=0.01, N=0.05, size=8),
    reading_names=["temperature", "humidity"],
)
GOOD = Packet(2.0, "a", READING, CHANNEL)


@pytest.fixture
def center():
    center = FusionCenter(SITE, security=0.05)
    for sensor in "ab":
        assert center.login(Packet(1.0, sensor, READING, CHANNEL)).verdict is Verdict.LOGIN
    return center


def with_first(values, first):
    return np.r_[first, values[1:]]


CLOSED = {
    "NaN reading": ({"reading": with_first(READING, np.nan)}, "not finite"),
    "infinite reading": ({"reading": with_first(READING, np.inf)}, "not finite"),
    "enormous reading": ({"reading": with_first(READING, 1e300)}, "not finite"),
    "NaN channel": ({"channel": with_first(CHANNEL, complex(0, np.nan))}, "not finite"),
    "infinite channel": ({"channel": with_first(CHANNEL, -np.inf)}, "not finite"),
    "NaN time": ({"time": np.nan}, "not finite"),
    "infinite time": ({"time": np.inf}, "not finite"),
    "short reading": ({"reading": READING[:1]}, "wrong length"),
    "long channel": ({"channel": np.ones(9)}, "wrong length"),
    "complex reading": ({"reading": READING + 1j}, "not real"),
    "unknown sensor": ({"sensor": "mallory"}, "unknown sensor"),
    "not logged in": ({"sensor": "asleep"}, "not logged in"),
    "no channel": ({"channel": None}, "no channel"),
    "an empty channel": ({"channel": np.ma.masked_all(8)}, "no channel"),
    "late": ({"time": 0.5}, "late"),
}


@pytest.mark.parametrize("door", ["authenticate", "run", "login", "keyed"])
@pytest.mark.parametrize("case", CLOSED)
def test_a_packet_that_cannot_be_tested_is_rejected_and_changes_nothing(center, case, door):
    changes, reason = CLOSED[case]
    if (reason, door) in (
        ("not logged in", "login"),
        ("not logged in", "keyed"),
        ("late", "login"),
    ):  # allowed
        changes, reason = changes | {"channel": None}, "no channel"
    packet, before = replace(GOOD, **changes), center._export()
    if door == "run":
        tables = (None if values is None else values[None] for values in (packet.reading, packet.channel))
        decision = center.run(Recording([packet.time], packet.sensor, *tables))[0]
    else:
        decision = (
            center.login(packet) if door == "login" else center.authenticate(packet, keyed=door == "keyed")
        )
    assert (decision.verdict, decision.reason) == (Verdict.REJECT, reason)
    assert center._export() == before
    assert center.authenticate(GOOD).verdict is Verdict.ACCEPT


@pytest.mark.parametrize(
    "changes",
    [
        {"reading": "hot"},
        {"reading": [[1, 2], [3]]},
        {"reading": {"temperature": [1, 2]}},
        {"reading": {"temperature": 0.5, "Temperature": 99}},
        {"reading": {"temperature": 0.5, "unheard of": np.nan}},
        {"reading": {"temp": 1e6}},
        {"reading": [None] * 3},
        {"channel": {"re": [1] * 4, "im": [1] * 4}},
        {"time": "noon"},
        {"sensor": None},
    ],
)
def test_garbage_is_rejected_and_not_raised(center, changes):
    assert center.authenticate(replace(GOOD, **changes)).verdict is Verdict.REJECT


def test_a_refused_packet_reaches_no_filter(center):
    undisturbed = copy.deepcopy(center)
    assert center.authenticate(Packet(1e9, "a", READING + 9, CHANNEL)).verdict is Verdict.REJECT
    assert center.authenticate(Packet(1.5, "a", READING, -CHANNEL)).reason == "channel"
    assert center.authenticate(GOOD) == undisturbed.authenticate(GOOD)


def test_leaving_values_out_does_not_beat_the_security(center):
    rng, count = np.random.default_rng(0), 40_000
    strict = FusionCenter(SITE, security=0.05, policy="security")
    strict._restore(center._export())
    channel = np.ma.masked_array(
        plain.normal(rng, count, 8) * np.sqrt(1.05), np.tile(np.arange(8) > 0, (count, 1))
    )
    decisions = strict.run(Recording(np.full(count, 2.0), "a", channel=channel), update=False)
    assert decisions.accepted.mean() == pytest.approx(0.05, abs=0.004)


def test_a_packet_with_no_reading_is_judged_by_its_channel(center):
    decision = center.authenticate(replace(GOOD, reading=None))
    assert decision.verdict is Verdict.ACCEPT
    assert np.isnan(decision.process.statistic)
    readings_only = FusionCenter(Site(["a"], SITE.process))
    assert readings_only.login(Packet(0, "a")).reason == "no reading"


def test_values_are_found_by_name(center):
    by_name = replace(GOOD, reading={" Humidity": -0.5, "battery": 3.1, "TEMPERATURE": 0.5})
    assert copy.deepcopy(center).authenticate(by_name) == copy.deepcopy(center).authenticate(GOOD)
    recording = Recording(
        [2.0], "a", [[-0.5, 3.1, 0.5]], [CHANNEL], reading_names=["Humidity", "battery", "temperature"]
    )
    decisions = copy.deepcopy(center).run(recording)
    assert decisions[0] == center.authenticate(GOOD)
    assert decisions.notes == ('The model has no reading named "battery", so it is not tested.',)


def test_a_key_anchors_the_channel_but_not_the_reading(center):
    moved = replace(GOOD, channel=-CHANNEL)
    assert center.authenticate(moved).reason == "channel"
    forged = center.authenticate(replace(moved, reading=READING + 9), keyed=True)
    assert (forged.verdict, forged.reason) == (Verdict.REJECT, "reading")
    assert center.predict("process", "a", 3).mean == pytest.approx(READING, abs=0.01)
    assert center.authenticate(replace(moved, time=3)).verdict is Verdict.ACCEPT
    assert center.authenticate(replace(GOOD, time=4)).reason == "channel"


def test_a_key_logs_a_sensor_in_and_a_logout_shuts_it_out(center):
    packet = replace(GOOD, sensor="asleep")
    assert center.authenticate(packet, keyed=True).verdict is Verdict.LOGIN
    assert center.authenticate(replace(packet, time=3)).verdict is Verdict.ACCEPT
    center.logout("asleep")
    assert center.authenticate(replace(packet, time=4)).reason == "not logged in"
    with pytest.raises(DataError, match="not registered"):
        center.logout("mallory")


def test_a_key_can_seed_an_empty_process_only_with_a_plausible_reading():
    center = FusionCenter(SITE)
    assert center.authenticate(replace(GOOD, reading=READING + 50), keyed=True).verdict is Verdict.REJECT
    assert center.authenticate(replace(GOOD, time=3), keyed=True).verdict is Verdict.LOGIN
    assert center.authenticate(Packet(4, "b", -READING, CHANNEL), keyed=True).verdict is Verdict.REJECT


def test_the_order_of_simultaneous_packets_does_not_matter(center):
    rng = np.random.default_rng(1)
    packets = [
        Packet(2.0, s, READING + 0.04 * rng.normal(size=2), CHANNEL + 0.2 * plain.normal(rng, 8))
        for s in "aab"
    ]
    packets.append(Packet(2.0, "b", READING + 3, CHANNEL))
    outcomes = []
    for order in itertools.permutations(range(4)):
        trial = copy.deepcopy(center)
        decisions = {i: trial.authenticate(packets[i]) for i in order}
        assert [decisions[i].verdict for i in range(4)] == ["accept"] * 3 + ["reject"]
        scores = [decisions[i] for i in range(4)] + [trial.authenticate(replace(GOOD, time=3))]
        outcomes.append(
            [
                [d.process.statistic, d.process.threshold, d.channel.statistic, d.channel.threshold]
                for d in scores
            ]
        )
    np.testing.assert_allclose(outcomes, [outcomes[0]] * 24, rtol=1e-8)


def attacked(site, count):
    rng = np.random.default_rng(2)
    recording = plain.traffic(rng, site, count)
    recording.channel[10::7] = plain.normal(rng, *recording.channel[10::7].shape)
    return recording


def test_a_recording_gets_the_verdicts_of_its_packets_one_by_one_in_any_row_order():
    recording = attacked(SITE, 300)
    center = FusionCenter(SITE, security=0.05)
    singly = [center.authenticate(p) if center.is_logged_in(p.sensor) else center.login(p) for p in recording]
    order = np.random.default_rng(3).permutation(300)
    decisions = FusionCenter(SITE, security=0.05).run(recording[order], trust="first")
    assert list(decisions) == [singly[row] for row in order]
    assert {"accept", "reject", "login"} <= set(decisions.verdict)


def test_two_threads_decide_as_one_does():
    site = Site(list("abcd"), channel=SITE.channel)
    recording = attacked(site, 2400)
    centers = [FusionCenter(site) for _ in range(2)]
    one, two = (
        center.run(recording, trust="first", workers=n) for center, n in zip(centers, (1, 2), strict=True)
    )
    assert one.to_frame().equals(two.to_frame())
    assert centers[0]._export() == centers[1]._export()


def test_a_state_is_restored_from_its_parts_and_into_other_coordinates():
    R = 0.6 ** np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    site = Site(
        ["a", "b"], plain.dense_model(np.random.default_rng(4)), GaussMarkov(A=-0.005, U=0.01 * R, N=0.05)
    )
    recording, first = attacked(site, 120), FusionCenter(site, security=0.2)
    records = first._export()
    for start in range(0, 80, 5):
        first.run(recording[start : start + 5], trust="first")
        records |= first._export(set(recording.sensor[start : start + 5]))
    same, other = FusionCenter(site, security=0.2), FusionCenter(site, security=0.2)
    other._install(assemble(site, other._settings, dense=True))
    expected = first.run(recording[80:])
    for center in (same, other):
        center._restore(records)
        found = center.run(recording[80:])
        np.testing.assert_array_equal(found.verdict, expected.verdict)
        np.testing.assert_allclose(found.channel.statistic, expected.channel.statistic, rtol=1e-9)
    with pytest.raises(DataError, match="belongs to another model"):
        FusionCenter(SITE)._restore(records)


def test_a_burst_of_refusals_raises_one_alarm(center):
    decisions = center.run(Recording(2 + np.arange(30) / 100, "a", [READING] * 30, [-CHANNEL] * 30))
    assert list(np.flatnonzero(decisions.alarm == "burst")) == [4]


def test_results_print_and_turn_into_a_frame(center):
    decisions = center.run(
        Recording([2, 3], ["a", "x"], [READING] * 2, [CHANNEL] * 2, damage=["", "line 3: cut off"])
    )
    assert repr(decisions) == "<Decisions: 2 packets; 1 accept, 1 reject>"
    assert repr(center).startswith("<FusionCenter: 2 of 3 sensors logged in")
    rows = decisions.to_frame().select("verdict", "reason", "detail", "security").rows()
    assert rows == [
        ("accept", "passed", None, decisions.security[0]),
        ("reject", "damaged", "line 3: cut off", None),
    ]
    assert len(center.run(Recording([], [], np.zeros((0, 2)))).to_frame()) == 0


def test_a_device_that_jams_a_sensor_and_keeps_sending_does_not_wear_the_filter_down():
    site = Site(["a"], channel=GaussMarkov(A=-0.007, U=0.014, N=0.1, size=64))

    def takeovers(policy):
        runs = (simulate(site, 2000, attacks="takeover", seed=seed, policy=policy) for seed in range(10))
        return sum(run.decisions.accepted[run.recording.attack != ""].any() for run in runs)

    assert takeovers("security") >= 5  # each try has its 1%
    assert takeovers("balanced") == 0


def test_the_honest_sensor_outlasts_a_short_takeover():
    site = Site(["a"], channel=GaussMarkov(A=-0.007, U=0.014, N=0.1, size=64))
    rng = np.random.default_rng(5)
    recording = plain.traffic(rng, site, 100)
    recording.channel[20:60] = plain.normal(rng, 64)
    accepted = FusionCenter(site).run(recording, trust="first").accepted
    assert list(accepted) == [True] * 20 + [False] * 40 + [True] * 40


def test_readings_under_other_names_are_not_waved_through(center):
    recording = Recording([2.0], "a", [[1e6]], [CHANNEL], reading_names=["temp"])
    assert center.run(recording).reason[0] == center.authenticate(recording[0]).reason == "unknown names"


def test_a_login_takes_back_a_clock_that_leapt_ahead(center):
    center.login(replace(GOOD, time=2e12))
    assert center.authenticate(GOOD).reason == "late"
    assert center.login(GOOD).verdict is Verdict.LOGIN
    assert center.authenticate(replace(GOOD, time=3, sensor="b")).verdict is Verdict.ACCEPT


def test_threads_may_share_a_center(center):
    def send(sensor, channel):
        packets = (Packet(2 + i / 1e4, sensor, READING, channel) for i in range(5000))
        return sum(center.authenticate(packet).verdict == "accept" for packet in packets)

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(send, ["a", "nobody"], [CHANNEL, CHANNEL * np.nan])) == [5000, 0]


def test_a_site_does_not_change_with_what_it_was_made_from():
    models = {"a": SITE.channel}
    site = Site(["a"], channel=models)
    models["a"] = GaussMarkov(A=-1, U=1, N=1, size=3)
    assert site.channel["a"] is SITE.channel
    with pytest.raises(ValueError, match="read-only"):
        SITE.process.X[0, 0] = 0
