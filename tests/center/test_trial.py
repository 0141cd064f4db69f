import copy
import dataclasses
from pathlib import Path

import numpy as np
import pytest

import phyauth
from phyauth import DataError, FusionCenter, Packet
from tests import plain

STORED = Path(__file__).parent.parent / "release/stored"


def started(name, **settings):
    """A center with every sensor logged in, and the packets that come next."""
    if name.endswith("-1"):
        site, recording = phyauth.load_model(STORED / f"{name}.model"), phyauth.read(STORED / f"{name}.npz")
        return FusionCenter(site, security=0.2, **settings), recording[:12]
    site = phyauth.paper_site(name, sensors=2)
    recording, center = (
        plain.traffic(np.random.default_rng(0), site, 16),
        FusionCenter(site, security=0.2, **settings),
    )
    center.run(recording[:4], trust="all")
    return center, recording[4:]


@pytest.mark.parametrize("name", ["joint", "general", "correlated", "wifi-1", "lorawan-1"])
def test_examining_and_committing_is_authenticating(name):
    stepwise, recording = started(name)
    whole = copy.deepcopy(stepwise)
    for packet in recording:
        before = stepwise._export()
        trial = stepwise.examine(packet)
        assert stepwise._export() == before
        expected = whole.authenticate(packet)
        assert trial.decision.verdict == expected.verdict
        for residual, score in ((trial.process, expected.process), (trial.channel, expected.channel)):
            assert (residual is None) == np.isnan(score.threshold)
            if residual is not None:
                assert residual.statistic == pytest.approx(score.statistic)
                assert residual.honest.cdf(score.threshold) == pytest.approx(score.reliability, rel=1e-5)
                assert residual.forged.cdf(score.threshold) <= score.security * (1 + 1e-5)
        if expected.verdict == "accept":
            assert stepwise.commit(trial).verdict == "accept"
        else:
            stepwise.authenticate(packet)


@pytest.mark.parametrize("missing", [[], [1]])
@pytest.mark.parametrize(
    ("name", "part"), [("joint", "process"), ("general", "channel"), ("correlated", "channel")]
)
def test_the_residual_is_in_the_models_own_coordinates(name, part, missing):
    center, recording = started(name, policy="security")
    packet, field = recording[0], "reading" if part == "process" else part
    values = np.ma.masked_array(getattr(packet, field))
    values[missing] = np.ma.masked
    keep, expected = ~np.ma.getmaskarray(values), center.predict(part, packet.sensor, packet.time)
    trial = center.examine(dataclasses.replace(packet, **{field: values}))
    center.run(recording, trust="all")  # a trial is a copy, and no window on the center
    residual, score = getattr(trial, part), getattr(trial.decision, part)
    np.testing.assert_array_equal(residual.present, keep)
    np.testing.assert_allclose(residual.innovation, (values - expected.mean).compressed(), atol=1e-9)
    np.testing.assert_allclose(residual.covariance, expected.covariance[np.ix_(keep, keep)], atol=1e-9)
    e = residual.innovation
    assert residual.statistic == pytest.approx((e.conj() @ np.linalg.solve(residual.covariance, e)).real)
    assert residual.forged.cdf(score.threshold) == pytest.approx(score.security, rel=1e-5)
    assert residual.forged.isf(0.9) == pytest.approx(residual.forged.ppf(0.1))


def test_a_packet_that_the_tests_refuse_can_be_committed():
    center, recording = started("general")
    stranger = dataclasses.replace(recording[0], channel=recording[0].channel + 9)
    trial, trusting = center.examine(stranger), copy.deepcopy(center)
    assert (trial.decision.verdict, center.commit(trial).reason) == ("reject", "committed")
    trusting.run(phyauth.Recording([stranger.time], stranger.sensor, channel=[stranger.channel]), trust="all")
    ours, theirs = (each.predict("channel", stranger.sensor, 99).mean for each in (center, trusting))
    np.testing.assert_array_equal(ours, theirs)


def test_a_packet_that_cannot_be_tested_says_why_and_cannot_be_committed():
    center, recording = started("general")
    trial = center.examine(Packet(99, "s1", channel=[np.nan] * 10))
    assert (trial.reason, trial.process, trial.channel) == ("not finite", None, None)
    with pytest.raises(DataError, match="not finite"):
        center.commit(trial)
    with pytest.raises(dataclasses.FrozenInstanceError):
        trial.channel = center.examine(recording[0]).channel


@pytest.mark.parametrize("meanwhile", ["commit", "authenticate", "logout", "another center"])
def test_a_stale_trial_is_an_error(meanwhile):
    center, recording = started("general")
    trial = center.examine(recording[0])
    center.examine(recording[1])
    center.authenticate(Packet(0, "nobody"))  # neither of these changes anything
    if meanwhile == "commit":
        center.commit(trial)
    elif meanwhile == "authenticate":
        center.authenticate(recording[1])
    elif meanwhile == "logout":
        center.logout(recording[0].sensor)
    else:
        center = copy.deepcopy(center)
    with pytest.raises(DataError, match="stale"):
        center.commit(trial)
