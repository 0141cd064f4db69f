"""Thresholds against an independent computation: a plain NumPy filter, and Ruben's series for the odds."""

import numpy as np
import pytest
from scipy import optimize, stats

from phyauth import Attacker, FusionCenter, GaussMarkov, ModelError, Packet, Recording, Site
from tests import plain

SENSORS = ["a", "b"]


def joint_site(real=False, **attackers):
    rng = np.random.default_rng(0)
    process = plain.dense_model(rng, sensors=SENSORS, real=real)
    channel = GaussMarkov(
        A=-0.02 * rng.uniform(0.5, 1.5, 4), U=0.04 * rng.uniform(0.3, 2, 4), N=0.1, field=process.field
    )
    return Site(SENSORS, process, channel, **attackers)


def looks(site, recording):
    """The process's and the channel's prediction before each packet, with every earlier one fused."""
    process, channels = (
        plain.Filter(site.process),
        {name: plain.Filter(site.channel) for name in site.sensors},
    )
    for packet in recording:
        filters = process, channels[packet.sensor]
        for each in filters:
            each.advance(packet.time)
        yield [each.look(packet.sensor) for each in filters]
        for each, values in zip(filters, (packet.reading, packet.channel), strict=True):
            each.update(packet.sensor, values)


def true_odds(site, recording, decisions, forged=lambda look: (look.mean, look.Y), V=None):
    """For each packet after the logins: the success of both attackers, and of an honest packet."""
    real, rows = site.process.field == "real", []
    for decision, (process, channel) in list(zip(decisions, looks(site, recording), strict=True))[2:]:
        honest, attack = [], []
        for look, score in ((process, decision.process), (channel, decision.channel)):
            weight = np.linalg.inv(look.S) if V is None else V[len(look.S)]
            mean, covariance = forged(look)
            attack.append(
                plain.probability_below(score.threshold, weight, mean - look.expected, covariance, real)
            )
            honest.append(plain.probability_below(score.threshold, weight, 0 * mean, look.S, real))
        rows.append([attack[0] * honest[1], honest[0] * attack[1], honest[0] * honest[1]])
    return np.array(rows)


def decide(site, count=14, **settings):
    recording = plain.traffic(np.random.default_rng(1), site, count)
    return recording, FusionCenter(site, **settings).run(recording, trust="all")


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("security", [0.05, 1e-3, 1e-6, 1e-9])
def test_both_attackers_are_held_at_the_security_asked_for(security, real):
    site = joint_site(real)
    recording, decisions = decide(site, policy="security", security=security)
    odds = true_odds(site, recording, decisions)
    assert odds[:, :2].max() <= security
    np.testing.assert_allclose(odds[:, :2], security, rtol=1e-5)
    np.testing.assert_allclose(decisions.security[2:], odds[:, :2].max(axis=1), rtol=1e-6)
    np.testing.assert_allclose(decisions.reliability[2:], odds[:, 2], rtol=1e-6)


def test_where_equality_cannot_be_had_one_attacker_stays_below():
    """A foreign channel that is nearer to the prediction than the honest one leaves all to the reading."""
    site = joint_site(device=Attacker(covariance=1e-3, C=1))
    _, decisions = decide(site, policy="security", security=0.05)
    infiltrated = decisions.process.security * decisions.channel.reliability
    device = decisions.process.reliability * decisions.channel.security
    assert np.all(np.maximum(infiltrated, device) <= 0.05)
    assert np.minimum(infiltrated, device)[2:].max() < 0.04


@pytest.mark.parametrize("security", [0.05, 1e-3, 1e-9])
def test_balanced_is_never_above_it(security):
    site = joint_site()
    recording, decisions = decide(site, security=security)
    assert true_odds(site, recording, decisions)[:, :2].max() <= security


def test_monte_carlo_agrees_at_five_percent():
    site, rng, count = joint_site(), np.random.default_rng(2), 100_000
    recording = plain.traffic(rng, site, 12)
    center = FusionCenter(site, policy="security", security=0.05)
    center.run(recording[:-1], trust="all")
    process, channel = list(looks(site, recording))[-1]
    honest = [plain.draw(rng, look.expected, look.S, count) for look in (process, channel)]
    forged = [plain.draw(rng, look.mean, look.Y, count) for look in (process, channel)]
    for values in ((forged[0], honest[1]), (honest[0], forged[1])):
        trials = Recording(np.full(count, recording.time[-1]), recording.sensor[-1], *values)
        accepted = center.run(trials, update=False).accepted.sum()
        assert stats.binomtest(accepted, count, 0.05).pvalue > 0.001


def test_any_weight_matrix_is_held_exactly():
    rng, site = np.random.default_rng(3), joint_site()
    V = {size: np.eye(size) + plain.covariance(rng, size) for size in (3, 4)}
    recording, decisions = decide(
        site, policy="security", security=1e-3, weights={"process": V[3], "channel": V[4]}
    )
    np.testing.assert_allclose(true_odds(site, recording, decisions, V=V)[:, :2], 1e-3, rtol=1e-5)


def test_a_singular_weight_matrix_tests_what_it_weighs_even_with_a_value_missing():
    model = plain.dense_model(np.random.default_rng(4))
    center = FusionCenter(Site(["a"], model), policy="security", security=0.2, weights={"process": [2, 0, 5]})
    score = center.login(Packet(0, "a", [1, 1, None])).process
    variance = plain.Filter(model).look("a").S[0, 0].real
    assert score.statistic == pytest.approx(2 * abs(1 - model.mean[0]) ** 2)
    assert score.threshold == pytest.approx(stats.expon.ppf(0.2, scale=2 * variance), rel=1e-5)


def test_an_informed_attacker_is_held_too():
    rho = 0.6
    site = joint_site(infiltrated=Attacker(correlation=rho), device=Attacker(correlation=rho))
    recording, decisions = decide(site, policy="security", security=0.01)

    def informed(look):
        return look.mean + rho * (look.expected - look.mean), rho**2 * look.S + (1 - rho**2) * look.Y

    np.testing.assert_allclose(true_odds(site, recording, decisions, informed)[:, :2], 0.01, rtol=1e-5)


def test_the_papers_general_attacker_is_held_too():
    base = joint_site()
    shapes = {size: plain.covariance(np.random.default_rng(5), size) for size in (3, 4)}
    site = joint_site(
        infiltrated={s: Attacker(mean=0.3, covariance=shapes[3], C=0.5 * base.process.C[s]) for s in SENSORS},
        device=Attacker(mean=0.3, covariance=shapes[4], C=0.5),
    )
    recording, decisions = decide(site, policy="security", security=0.01)
    odds = true_odds(
        site, recording, decisions, lambda k: (0.3 + 0.5 * (k.expected - k.mean), shapes[len(k.S)])
    )
    np.testing.assert_allclose(odds[:, :2], 0.01, rtol=1e-5)


def test_reliability_and_fixed_do_as_they_say():
    site = joint_site()
    recording, decisions = decide(site, policy="reliability", reliability=0.9)
    np.testing.assert_allclose(true_odds(site, recording, decisions)[:, 2], 0.9, rtol=1e-6)
    recording, decisions = decide(site, policy="fixed", thresholds=(3, 7))
    assert set(decisions.process.threshold) == {3}
    assert set(decisions.channel.threshold) == {7}
    np.testing.assert_allclose(
        true_odds(site, recording, decisions)[:, :2].max(axis=1), decisions.security[2:], rtol=1e-6
    )


@pytest.mark.parametrize("cost", [0.2, 1, 50])
def test_no_pair_of_thresholds_is_cheaper_than_the_cost_policys(cost):
    site = joint_site()
    recording, decisions = decide(site, count=8, policy="cost", cost=cost)

    def total(logs):
        fixed = FusionCenter(site, policy="fixed", thresholds=tuple(np.exp(logs))).run(
            recording, trust="all"
        )[-1]
        return cost * fixed.security + 1 - fixed.reliability

    best = optimize.minimize(total, [2, 2], method="Nelder-Mead", options={"xatol": 1e-3, "fatol": 1e-6})
    assert cost * decisions.security[-1] + 1 - decisions.reliability[-1] == pytest.approx(best.fun, abs=1e-4)


def test_balanced_has_its_three_zones():
    def thresholds(size):
        site = Site(["a"], channel=GaussMarkov(A=-0.01, U=0.02, N=0.1, size=size))
        centers = [FusionCenter(site, policy=name) for name in ("security", "reliability", "balanced")]
        for center in centers:
            center.login(Packet(0, "a", channel=np.ones(size)))
        expected = centers[0].predict("channel", "a", 1)

        def probe(center, statistic):
            values = expected.mean + np.sqrt(statistic / size * expected.covariance[0, 0])
            return center.run(Recording([1], "a", channel=[values]), update=False)[0]

        secure, reliable = (probe(center, 0).channel.threshold for center in centers[:2])
        return secure, reliable, lambda statistic: probe(centers[2], statistic).verdict

    secure, reliable, verdict = thresholds(50)
    middle = np.sqrt(secure * reliable)
    assert reliable < secure
    assert [verdict(x) for x in (0.99 * middle, 1.01 * middle, 1.01 * secure)] == [
        "accept",
        "challenge",
        "reject",
    ]
    secure, reliable, verdict = thresholds(1)
    assert secure < reliable
    assert [verdict(x) for x in (0.99 * secure, 1.01 * secure, 1.01 * reliable)] == [
        "accept",
        "challenge",
        "reject",
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"security": 0}, "security is 0. Give a probability"),
        ({"security": float("nan")}, "security is nan"),
        ({"reliability": 1}, "reliability is 1"),
        ({"policy": "strict"}, "Choose from balanced, security"),
        ({"method": "magic"}, "Choose from chi-square"),
        ({"policy": "fixed"}, "needs thresholds"),
        ({"thresholds": 3}, "no other policy takes them"),
        ({"policy": "fixed", "thresholds": (1, 2, 3)}, "one number, or two"),
        ({"weights": {"channel": -1}}, "V is not positive semidefinite"),
        ({"weights": np.eye(4)}, "weights must be a dict"),
        ({"test": "likelihood-ratio", "method": "asymptotic"}, "Leave one of them out"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ModelError, match=message):
        FusionCenter(joint_site(), **settings)
