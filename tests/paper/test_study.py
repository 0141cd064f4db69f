from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from phyauth import FusionCenter, Recording, paper_site, simulate
from phyauth._method.lemmas import METHODS
from phyauth._paper.claims import findings
from phyauth._paper.sequences import Task, trace
from phyauth._paper.study import SECURITIES, run_study
from phyauth._simulation.sampling import applied, root, white

FOUR_METHODS = [{"policy": "security", "security": 0.05, "method": method} for method in METHODS]
REPRODUCED = [
    "equal_thresholds",
    "fixed_threshold",
    "thresholds_move_alike",
    "asymptotic_is_steady",
    "asymptotic_is_low",
    "chi_square_is_nearest",
    "gaussian_reliability_dips",
    "chi_square_on_identity",
    "gaussian_converges",
    "steady_on_identity",
    "chi_square_on_one_antenna",
    "chi_square_errs_both_ways",
    "variation_falls",
]


@pytest.fixture(scope="module")
def study():
    return run_study(sequences=6, workers=1)


@pytest.mark.parametrize("name", REPRODUCED)
def test_the_papers_claim(study, name):
    (finding,) = (each for each in findings(study) if each.name == name)
    assert finding.reproduced, f"{finding.claim} But {finding.measured}."


def test_the_claims_about_methods_fail_when_the_methods_are_mixed_up(study):
    order = [2, 0, 1, 3]
    traces = {name: rows[order] for name, rows in vars(study.optimised).items() if name != "time"}
    device = {kind: {M: odds[order] for M, odds in each.items()} for kind, each in study.device.items()}
    with np.errstate(all="ignore"):
        found = findings(replace(study, optimised=replace(study.optimised, **traces), device=device))
    assert {each.name for each in found if each.reproduced} <= {
        "equal_thresholds",
        "fixed_threshold",
        "steady_on_identity",
        "asymptotic_converges",
    }


def test_the_asymptotic_cdf_does_not_converge_as_the_paper_expects():
    """For large M and little noise, P_FN = Φ((2Φ⁻¹(P*) + ξ)/√3), with ξ standard normal.

    |ẑ|² wanders by √M, as does the statistic itself, so its effect never averages out.
    """
    odds = np.concatenate(
        [trace(Task("identity", 2000, 30, (k,), FOUR_METHODS[2:3])).device[:, -1] for k in range(60)]
    )
    assert stats.norm.ppf(odds).std() == pytest.approx(3**-0.5, rel=0.3)


def test_the_exact_method_meets_every_security(study):
    for ratios in study.achieved.values():
        np.testing.assert_allclose(ratios[:, METHODS.index("exact")], 1, rtol=1e-5)


@pytest.mark.parametrize(
    ("channel", "antennas", "ranges"),
    [
        ("identity", 10, [(1, 1), (0.54, 0.70), (0.004, 2.7)]),
        ("identity", 100, [(1, 1), (0.895, 0.905), (0.18, 2.2)]),
        ("general", 4, [(0.79, 2.1), (0, 0.43), (0, 0.14)]),
        ("general", 100, [(0.62, 0.76), (0.84, 0.87), (0.08, 6.9)]),
    ],
)
def test_the_approximations_miss_as_in_an_independent_study(study, channel, antennas, ranges):
    """The ranges are the extremes of a few other random draws, so they hold our medians, not our extremes."""
    medians = np.median(study.device[channel][antennas], axis=1) / 0.05
    for median, (lowest, highest) in zip(medians[:3], ranges, strict=True):
        assert lowest - 1e-5 <= median <= highest


@pytest.mark.parametrize(
    ("test", "security", "ends"), [(("joint", 4), 1e-3, (0.53, 3.4)), (("general", 4), 1e-6, (0.43, 21))]
)
def test_nothing_passes_the_normal_approximations_at_a_small_security(study, test, security, ends):
    ratios = study.achieved[test][SECURITIES.index(security)]
    assert ends[0] < np.median(ratios[0]) < ends[1]
    assert not ratios[1:3].any()


@pytest.mark.parametrize(("set_up", "antennas"), [("joint", 10), ("identity", 2), ("general", 16)])
def test_monte_carlo_stays_within_the_binomial_interval_of_the_exact_curves(set_up, antennas):
    task, count = Task(set_up, antennas, 60, (1,), FOUR_METHODS), 10_000
    exact, estimated = trace(task), trace(replace(task, follow_ups=count))
    for name in ("honest", "infiltrated", "device"):
        odds, passed = np.minimum(getattr(exact, name), 1), np.rint(count * getattr(estimated, name))
        lowest, highest = stats.binom.interval(1 - 1e-5, count, odds)
        assert ((lowest <= passed) & (passed <= highest)).all()
    assert not np.array_equal(exact.device, estimated.device)


@pytest.mark.parametrize("test", ["innovation", "likelihood-ratio"])
def test_follow_up_packets_put_to_the_center_itself_pass_at_the_stated_odds(test):
    site, rng, count = paper_site("general", antennas=4), np.random.default_rng(0), 20_000
    center = FusionCenter(site, policy="security", security=0.01, test=test)
    center.run(simulate(site, 50).recording, trust="all")
    expected = center.predict("channel", "s1", 60)
    for mean, covariance, odds in (
        (expected.mean, expected.covariance, "reliability"),
        (0, site.channel.X + 0.1 * np.eye(4), "security"),
    ):
        channel = mean + applied(root(covariance), white(rng, count, 4, "complex"))
        decisions = center.run(Recording(np.full(count, 60), "s1", channel=channel), update=False)
        assert stats.binomtest(decisions.accepted.sum(), count, getattr(decisions, odds)[0]).pvalue > 1e-3


@pytest.mark.parametrize(
    ("set_up", "antennas"), [("joint", 10), ("identity", 4), ("general", 1), ("general", 4)]
)
@pytest.mark.parametrize("security", [0.05, 1e-3, 1e-6])
def test_the_likelihood_ratio_is_never_less_reliable(set_up, antennas, security):
    settings = [
        {"policy": "security", "security": security, "test": test}
        for test in ("innovation", "likelihood-ratio")
    ]
    gains = []
    for seed in range(3):
        found = trace(Task(set_up, antennas, 400, (seed,), settings))
        np.testing.assert_allclose(np.maximum(found.infiltrated, found.device), security, rtol=1e-3)
        gains.append(found.honest[1] - found.honest[0])
    assert np.min(gains) > -1e-6
    assert np.max(gains) > 1e-6
