from dataclasses import replace

import numpy as np
import pytest

import phyauth
from tests import plain

SITE = phyauth.paper_site("identity", antennas=16)
HONEST = phyauth.simulate(SITE, 3000).recording


def forged_at(rows):
    channel = HONEST.channel.copy()
    channel[rows] = plain.normal(np.random.default_rng(0), len(rows), 16)
    return replace(HONEST, channel=channel)


def decide(recording, site=SITE):
    return phyauth.FusionCenter(site).run(recording, trust="first")


@pytest.mark.parametrize("pace", [2, 6, 9, 20])
def test_tries_paced_among_honest_packets_raise_the_alarm_within_twenty(pace):
    tries = np.arange(1000, 3000, pace)
    raised = np.flatnonzero(decide(forged_at(tries)).alarm == "burst")
    assert tries[0] < raised[0] <= tries[19]


def test_a_burst_ends_so_that_the_next_one_is_seen():
    decisions = decide(forged_at(np.r_[100:115, 150:165]))
    assert list(np.flatnonzero(decisions.alarm == "burst")) == [104, 154]
    assert list(np.flatnonzero(decisions.cleared == "burst")) == [131, 181]
    assert decisions[131].cleared == decisions.to_frame()["cleared"][131] == "burst"


def test_a_trickle_does_not_hide_a_flood():
    decisions = decide(forged_at(np.r_[100:1000:10, 1000:1010]))
    first, second = np.flatnonzero(decisions.alarm == "burst")
    assert first < 300
    assert 1000 < second < 1010
    assert np.count_nonzero(decisions.cleared) == 1


def test_an_alarm_is_open_until_it_ends_or_the_operator_steps_in():
    center = phyauth.FusionCenter(SITE)
    center.run(forged_at(np.r_[100:110])[:110], trust="first")
    assert center.open_alarms("s1") == ("burst",)
    assert center.login(HONEST[110]).cleared == "burst"
    assert center.open_alarms("s1") == ()


@pytest.mark.parametrize("factor", [0.1, 3.5])
def test_accepted_packets_that_do_not_follow_the_model_raise_an_alarm(factor):
    def with_noise(times):
        model = phyauth.GaussMarkov(A=-1e-5, U=2e-5, N=0.001 * times, size=16)
        return phyauth.Site(["a"], channel=model)

    decisions = decide(phyauth.simulate(with_noise(factor), 200).recording, with_noise(1))
    assert decisions.accepted.all()
    assert list(decisions.alarm[decisions.alarm != ""]) == ["misfit"]


def test_packets_that_follow_the_model_raise_no_misfit_however_many_are_refused():
    site = phyauth.paper_site("identity", antennas=1)
    decisions = phyauth.simulate(site, 100_000, policy="reliability", reliability=0.6).decisions
    assert "misfit" not in decisions.alarm
