from dataclasses import replace

import numpy as np
import pytest

import phyauth
from tests.sites import thermometers

TRUSTED = 6000


@pytest.fixture(scope="module")
def room():
    recording = thermometers(np.random.default_rng(0))
    return phyauth.fit(recording[:TRUSTED]), recording[TRUSTED:]


def shifted(traffic, sensors, offset):
    """From the hundredth instant on, these sensors read `offset` degrees more."""
    rows = np.isin(traffic.sensor, sensors) & (np.arange(len(traffic)) >= 300)
    return replace(traffic, reading=traffic.reading + rows[:, None] * [offset, 0]), rows


def run(site, traffic, **settings):
    return phyauth.FusionCenter(site, security=0.05, **settings).run(traffic)


def test_honest_readings_pass(room):
    assert run(*room).accepted.mean() > 0.99


def test_a_jump_that_all_neighbours_see_is_followed_within_a_few_packets(room):
    traffic, _ = shifted(room[1], ["a", "b", "c"], 4.0)
    decisions = run(room[0], traffic)
    assert not decisions.accepted[300:303].any()
    assert decisions.accepted[330:].mean() > 0.99
    assert "recovered" in decisions.reason
    assert np.all(decisions.security <= 0.05)
    assert np.all((decisions.process.statistic < decisions.process.threshold) == decisions.accepted)


@pytest.mark.parametrize("offset", [-4.0, 2.0, 50.0])
def test_one_sensor_that_keeps_sending_the_same_jump_never_gets_in(room, offset):
    traffic, forged = shifted(room[1], ["a"], offset)
    decisions = run(room[0], traffic)
    assert not decisions.accepted[forged].any()
    assert decisions.accepted[~forged].mean() > 0.99
    assert "burst" in decisions.alarm[forged]


def test_the_honest_sensor_returns_after_a_long_takeover(room):
    traffic, forged = shifted(room[1], ["a"], 5.0)
    back = forged & (np.arange(len(traffic)) >= 2400)
    traffic.reading[back] = room[1].reading[back]
    assert run(room[0], traffic).accepted[back].mean() > 0.95


def test_a_forger_that_tries_anew_with_every_packet_keeps_its_odds(room):
    site, traffic = room
    rng, forged, reading = np.random.default_rng(1), traffic.sensor == "a", traffic.reading.copy()
    reading[forged] = rng.multivariate_normal(
        reading[forged].mean(axis=0), site.infiltrated["a"].covariance, forged.sum()
    )
    assert run(site, replace(traffic, reading=reading)).accepted[forged].mean() <= 0.05


def test_the_papers_policy_does_not_recover(room):
    traffic, _ = shifted(room[1], ["a", "b", "c"], 4.0)
    assert not run(room[0], traffic, policy="security").accepted[300:].any()


def test_recovery_does_not_depend_on_the_order_within_an_instant(room):
    traffic, _ = shifted(room[1], ["a", "b", "c"], 4.0)
    traffic = replace(traffic, time=np.ceil(traffic.time / 10) * 10)  # two of each sensor in an instant
    order = np.random.default_rng(2).permutation(len(traffic))
    np.testing.assert_array_equal(run(room[0], traffic[order]).verdict, run(room[0], traffic).verdict[order])


def test_a_restarted_clock_is_noted_and_carried_on_from(room):
    site, traffic = room
    decisions = run(site, replace(traffic, time=traffic.time - traffic.time[0]))
    assert "time between them is unknown" in decisions.notes[0]
    assert decisions.accepted.mean() > 0.99


def test_trusting_the_first_packet_ends_a_lock_out_that_nothing_else_could(room):
    site, traffic = room
    moved = replace(
        traffic, time=traffic.time + 1e6, reading=traffic.reading + (traffic.sensor == "a")[:, None] * 9
    )
    assert not run(site, moved).accepted[moved.sensor == "a"].any()
    decisions = phyauth.FusionCenter(site, security=0.05).run(moved, trust="first")
    assert list(decisions.verdict[:4]) == ["login"] * 3 + ["accept"]
    assert decisions.accepted.mean() > 0.95


def test_a_trail_cannot_carry_its_anchor_away(room):
    """A sweep in steps too long for the filter passes the prediction, and comes to rest far off."""
    site, traffic = room
    center = phyauth.FusionCenter(site, security=0.05)
    center.run(traffic[:300])
    offsets = np.r_[np.arange(-3, 30, 0.11), np.full(50, 30.0)]
    times = traffic.time[299] + np.linspace(1, 4, len(offsets))
    sweep = phyauth.Recording(times, "a", traffic.reading[297] + offsets[:, None] * [1, 0])
    assert not center.run(sweep).accepted[offsets > 2].any()
