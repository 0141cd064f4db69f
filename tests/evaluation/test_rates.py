import numpy as np
import pytest
from scipy.stats import binomtest

from phyauth._evaluation.rates import Rate, measure, percent


@pytest.mark.parametrize("errors", [0, 20, 100, 1000])
def test_independent_packets_get_the_exact_binomial_interval(errors):
    wrong = np.arange(1000) * errors % 1000 < errors  # spread evenly
    rate, exact = measure(wrong, np.arange(1000)), binomtest(errors, 1000).proportion_ci()
    assert (rate.errors, rate.low, rate.high) == pytest.approx((errors, exact.low, exact.high))


def test_a_takeover_is_worth_one_try():
    rate = measure(np.zeros(800, bool), np.arange(800) // 200)
    assert rate.high == pytest.approx(binomtest(0, 4).proportion_ci().high)


@pytest.mark.parametrize("episodes_are_known", [True, False])
def test_the_interval_covers_a_rate_whose_errors_come_in_runs(episodes_are_known):
    random, run = np.random.default_rng(0), np.arange(5000) // 50
    episode = run if episodes_are_known else np.arange(5000)
    rates = [measure((random.random(100) < 0.1)[run], episode) for _ in range(300)]
    assert np.mean([rate.low <= 0.1 <= rate.high for rate in rates]) > 0.92  # the binomial one covers 0.25


@pytest.mark.parametrize(
    ("rate", "standing"),
    [
        (Rate(0, 1000, 0, 0.004), "confirmed"),
        (Rate(0, 100, 0, 0.04), "met"),
        (Rate(2, 100, 0.002, 0.07), "within chance"),
        (Rate(80, 200, 0, 1), "missed"),  # one takeover that got in, however wide its interval
    ],
)
def test_standing(rate, standing):
    assert rate.standing(0.01) == standing


def test_no_share_is_rounded_to_none_or_all():
    shown = [percent(share) for share in (0, 1e-6, 0.01234, 0.5, 0.996, 0.9999999, 1)]
    assert shown == ["0%", "0.0001%", "1.2%", "50%", "99.6%", "99.99%", "100%"]
