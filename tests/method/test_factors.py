import numpy as np
import pytest

from phyauth._compiled import entry_point
from phyauth._method.filter.factors import decompose, empty_workspace, whitener
from tests import plain


@entry_point
def run(work, matrix, used, mean, out):
    decompose(work, matrix, used, mean, out)


@entry_point
def run_whitener(work, matrix, out, is_regular):
    is_regular[0] = whitener(work, matrix, out)


def matrices():
    rng = np.random.default_rng(0)
    low_rank = plain.normal(rng, 9, 2)
    graded = np.diag(10.0 ** -np.arange(8))
    return {
        "one value": np.array([[3.0]]),
        "complex": plain.covariance(rng, 20),
        "real": plain.covariance(rng, 7, real=True),
        "diagonal": np.diag([1.0, 1.0, 4.0, 0.0]),
        "low rank": low_rank @ low_rank.conj().T,
        "graded": graded @ plain.covariance(rng, 8) @ graded,
        "large": 1e12 * plain.covariance(rng, 70),
        "small": 1e-12 * plain.covariance(rng, 70),
        "zero": np.zeros((3, 3)),
    }


@pytest.mark.parametrize("length", [0, 2])
@pytest.mark.parametrize("kind", matrices())
def test_it_gives_the_law_that_lapacks_eigenvectors_give(kind, length):
    rng, covariance = np.random.default_rng(1), matrices()[kind] + 0j
    size = len(covariance)
    mean, used = length * plain.normal(rng, size), np.arange(size) != 2
    values, vectors = np.linalg.eigh(covariance[np.ix_(used, used)])
    lengths, variances = mean.copy(), np.empty(size)
    run(empty_workspace(size), covariance, used, lengths, variances)
    np.testing.assert_allclose(np.sort(variances[: used.sum()]), values, atol=1e-13 * (1 + values.max()))
    assert not variances[used.sum() :].any()
    for s in (0, 0.3, 50):  # equal eigenvalues share their lengths in any way, which no transform sees
        expected = np.sum(np.abs(vectors.conj().T @ mean[used]) ** 2 / (1 + s * values))
        assert np.sum(np.abs(lengths) ** 2 / (1 + s * variances)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kind", matrices())
def test_the_whitener_is_the_inverse_of_choleskys_factor_or_there_is_none(kind):
    covariance = matrices()[kind] + 0j
    found, work = np.empty_like(covariance), empty_workspace(len(covariance))
    run_whitener(work, covariance, found, is_regular := np.zeros(1, bool))
    assert is_regular == (kind not in ("diagonal", "low rank", "zero"))
    if is_regular:
        np.testing.assert_allclose(found @ np.linalg.cholesky(covariance), np.eye(len(found)), atol=1e-7)
