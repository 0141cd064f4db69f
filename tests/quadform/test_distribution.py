import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from phyauth import ModelError, QuadraticForm
from tests.plain import probability_below

LEVELS = np.array([1e-12, 1e-9, 1e-6, 1e-3, 0.05, 0.5, 0.9])


def test_both_tails_and_their_inverses_match_the_reference_values(shared):
    for case in json.loads((shared / "quadratic_forms.json").read_text()):
        form = QuadraticForm(case["weights"], case["dof"], case["noncentrality"])
        x, cdf, sf = (np.array(case[name]) for name in ("x", "cdf", "sf"))
        np.testing.assert_allclose(form.cdf(x), cdf, rtol=1e-6)
        np.testing.assert_allclose(form.sf(x), sf, rtol=1e-6)
        # A probability within 1e-6 of one has too few digits left to say where x is.
        np.testing.assert_allclose(form.ppf(cdf[sf > 1e-6]), x[sf > 1e-6], rtol=1e-6)
        np.testing.assert_allclose(form.isf(sf[cdf > 1e-5]), x[cdf > 1e-5], rtol=1e-6)


@pytest.mark.parametrize("dof", [0.3, 1, 2, 7, 2000, 1e5])
@pytest.mark.parametrize("noncentrality", [0, 0.5, 80, 1e4])
def test_one_term_is_scipys_chi_square(dof, noncentrality):
    form = QuadraticForm(3.0, dof, noncentrality)
    law = stats.ncx2(dof, noncentrality, scale=3) if noncentrality else stats.chi2(dof, scale=3)
    np.testing.assert_allclose(law.cdf(form.ppf(LEVELS)), LEVELS, rtol=1e-6)
    np.testing.assert_allclose(law.sf(form.isf(LEVELS)), LEVELS, rtol=1e-6)
    np.testing.assert_allclose(form.cdf(law.ppf(LEVELS)), LEVELS, rtol=1e-6)
    assert (form.mean(), form.var()) == pytest.approx((law.mean(), law.var()))


@pytest.mark.parametrize("real", [True, False])
def test_unequal_terms_match_rubens_series(real):
    rng = np.random.default_rng(1)
    weights, means = rng.uniform(0.2, 3, 9), rng.normal(size=9)
    form = QuadraticForm(weights, 1, means**2) if real else QuadraticForm(weights / 2, 2, 2 * means**2)
    found = [probability_below(x, np.diag(weights), means, np.eye(9), real) for x in form.ppf(LEVELS)]
    np.testing.assert_allclose(found, LEVELS, rtol=1e-7)


def test_one_large_weight_among_many_small_ones_has_its_closed_form():
    """The sum of an exponential and a gamma variable: the case in which a parabolic contour fails."""
    small, count = 0.01, 4000
    form = QuadraticForm(np.r_[0.5, np.full(count, small / 2)], 2)
    x = np.array([39.0, 41.0, 43.0, 50.0, 70.0])
    tilted = np.exp(-x) * (1 - small) ** -count * stats.gamma.cdf(x, count, scale=small / (1 - small))
    np.testing.assert_allclose(form.sf(x), stats.gamma.sf(x, count, scale=small) + tilted, rtol=1e-7)


@settings(max_examples=150)
@given(
    terms=st.sampled_from([1, 2, 3, 10, 64, 500, 4096]),
    decades=st.floats(0, 12),
    largest_noncentrality=st.sampled_from([0, 1, 1e3, 1e6]),
    dof=st.sampled_from([1, 2, "mixed"]),
    seed=st.integers(0, 2**32 - 1),
)
def test_any_form_is_a_distribution_that_its_quantiles_invert(
    terms, decades, largest_noncentrality, dof, seed
):
    rng = np.random.default_rng(seed)
    form = QuadraticForm(
        10 ** rng.uniform(-decades / 2, decades / 2, terms),
        rng.integers(1, 5, terms) if dof == "mixed" else dof,
        largest_noncentrality * rng.random(terms) ** rng.uniform(0, 20),
    )
    lower, upper = form.ppf(LEVELS), form.isf(LEVELS)
    np.testing.assert_allclose(form.cdf(lower), LEVELS, rtol=1e-6)
    np.testing.assert_allclose(form.sf(upper), LEVELS, rtol=1e-6)
    x = np.sort(np.r_[np.linspace(lower[0], upper[0], 30), form.mean() * np.logspace(-40, 40, 31)])
    cdf, sf = form.cdf(x), form.sf(x)
    assert np.all((cdf >= 0) & (cdf <= 1) & (sf >= 0) & (sf <= 1))
    assert np.all(np.diff(cdf) >= 0)
    assert np.all(np.diff(sf) <= 0)


def test_the_ends_of_the_range():
    form = QuadraticForm([1, 2, 0], 2, [0, 1, 5])
    np.testing.assert_array_equal(form.cdf([-1, 0, np.inf, np.nan]), [0, 0, 1, np.nan])
    np.testing.assert_array_equal(form.ppf([0, 1, -0.1, 1.1]), [0, np.inf, np.nan, np.nan])
    np.testing.assert_array_equal(form.isf([0, 1]), [np.inf, 0])
    assert QuadraticForm(1, 1e-3).ppf(0.5) == 0  # it is 1e-602
    assert form.cdf(np.ones((2, 3))).shape == (2, 3)
    assert isinstance(form.cdf(1), float)
    np.testing.assert_array_equal(QuadraticForm([0, 0]).cdf([-1, 0, 1]), [0, 1, 1])


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_of_the_weights_does_not_matter(unit):
    assert QuadraticForm([unit, 2 * unit], 1, 3).ppf(1e-6) / unit == pytest.approx(
        QuadraticForm([1, 2], 1, 3).ppf(1e-6)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, -1],), "weights must be"),
        (([1], 0), "dof must be positive"),
        (([1], 1, np.nan), "noncentrality must be"),
        (([1, 2], [1, 2, 3]), "lengths 2, 3, 1"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ModelError, match=message):
        QuadraticForm(*arguments)
