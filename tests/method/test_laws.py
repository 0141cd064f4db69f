"""The three approximations and the likelihood ratio, against the paper's formulas written out."""

import numpy as np
import pytest
from scipy import stats

from phyauth import FusionCenter, GaussMarkov, Packet, Recording, Site
from phyauth._model.learnt import Calibration, Learnt
from tests import plain
from tests.method.test_policies import decide, joint_site, looks


def laws(method, look, alpha):
    """The honest and the forged statistic as Lemmas 1 to 3 take them, with V = S⁻¹."""
    V, M = np.linalg.inv(look.S), len(look.S)
    mean, L = look.mean - look.expected, V @ look.Y
    if method == "chi-square":
        average = np.mean(np.linalg.eigvals(L).real ** alpha) ** (1 / alpha)
        return stats.gamma(M), stats.ncx2(
            2 * M, 2 * (mean.conj() @ V @ mean).real / average, scale=average / 2
        )
    if method == "asymptotic":
        mean, L = 0 * mean, V @ (look.Y + look.Y - look.S)  # the estimate's covariance is X − Ẑ
    centre = np.trace(L) + mean.conj() @ V @ mean
    variance = np.trace(L @ L) + 2 * mean.conj() @ L @ V @ mean
    return stats.norm(M, np.sqrt(M)), stats.norm(centre.real, np.sqrt(variance.real))


@pytest.mark.parametrize(
    ("method", "alpha"), [("chi-square", 0.5), ("chi-square", 1), ("gaussian", 1), ("asymptotic", 1)]
)
def test_each_approximation_solves_its_own_two_equations(method, alpha):
    site = joint_site()
    recording, decisions = decide(site, policy="security", security=0.15, method=method, alpha=alpha)
    for decision, pair in list(zip(decisions, looks(site, recording), strict=True))[4:]:
        (honest_p, forged_p), (honest_c, forged_c) = (laws(method, look, alpha) for look in pair)
        process, channel = decision.process.threshold, decision.channel.threshold
        assert forged_p.cdf(process) * honest_c.cdf(channel) == pytest.approx(0.15, rel=1e-5)
        assert honest_p.cdf(process) * forged_c.cdf(channel) == pytest.approx(0.15, rel=1e-5)


@pytest.mark.parametrize("policy", ["security", "balanced"])
@pytest.mark.parametrize("method", ["gaussian", "asymptotic"])
def test_a_negative_gaussian_threshold_means_that_nothing_can_pass(method, policy):
    site = joint_site()
    recording = plain.traffic(np.random.default_rng(1), site, 10)
    decisions = FusionCenter(site, security=1e-9, method=method, policy=policy).run(recording, trust="first")[
        2:
    ]
    assert set(decisions.reason) == {"nothing can pass"}
    assert not decisions.accepted.any()
    assert np.all(np.minimum(decisions.process.threshold, decisions.channel.threshold) == 0)
    assert np.all(decisions.security == 0)


def test_the_likelihood_ratio_is_that_of_the_two_densities_and_holds_its_security():
    rng = np.random.default_rng(2)
    model = plain.dense_model(rng, real=True)
    site = Site(["a"], model)
    recording = plain.traffic(rng, site, 10)
    center, reference = (
        FusionCenter(site, policy="security", security=0.05, test="likelihood-ratio"),
        plain.Filter(model),
    )
    center.run(recording, trust="all")
    for packet in recording:
        reference.advance(packet.time)
        reference.update("a", packet.reading)
    reference.advance(packet.time + 1)
    look, count = reference.look("a"), 50_000
    forged = plain.draw(rng, look.mean, look.Y, count, real=True)
    decisions = center.run(Recording(np.full(count, packet.time + 1), "a", forged), update=False)
    log_ratio = stats.multivariate_normal(look.mean, look.Y.real).logpdf(forged)
    log_ratio -= stats.multivariate_normal(look.expected.real, look.S.real).logpdf(forged)
    assert np.ptp(decisions.process.statistic - 2 * log_ratio) < 1e-6
    assert stats.binomtest(decisions.accepted.sum(), count, 0.05).pvalue > 0.001


@pytest.mark.parametrize(("size", "tail"), [(1, 1.5), (2, 4), (180, 4), (8, 500)])
def test_a_calibrated_honest_law_is_fishers(size, tail):
    model = GaussMarkov(A=-1, U=1, N=1, size=size, field="real")
    site = Site(["a"], model, learnt=Learnt(process={"a": Calibration(stretch=1.7, tail=tail)}))
    center = FusionCenter(site, policy="reliability", reliability=0.995)
    score = center.login(Packet(0, "a", np.zeros(size))).process
    assert score.threshold == pytest.approx(1.7 * size * stats.f.ppf(0.995, size, tail), rel=1e-7)
    assert score.reliability == pytest.approx(0.995, rel=1e-9)


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_lemma_one_is_exact_where_all_eigenvalues_are_equal(size, field):
    site = Site(["a"], GaussMarkov(A=-1e-3, U=2e-3, N=1e-3, size=size, field=field))
    recording = plain.traffic(np.random.default_rng(3), site, 10)
    exact, lemma = (
        FusionCenter(site, method=method).run(recording, trust="all").process.threshold
        for method in ("exact", "chi-square")
    )
    np.testing.assert_allclose(lemma, exact, rtol=1e-5)
