import numpy as np
import pytest

from phyauth import Attacker, GaussMarkov, ModelError, Site
from tests.plain import covariance, dense_model


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [-1, 0.0]}, "A is not stable.*Make every real part negative"),
        ({"A": [[-1, 3], [3, -1]]}, "A is not stable"),
        ({"A": np.zeros((2, 3))}, "A is 2×3, but the model has 2 states. Make it 2×2"),
        ({"A": [-1, -1], "U": [1, 1, 1]}, "U is 3×3, but the model has 2 states"),
        ({"U": [[1, 2], [2, 1]]}, "U is not positive semidefinite.*raise its diagonal"),
        ({"U": [[1, 0.5], [0, 1]]}, "U is not Hermitian"),
        ({"N": {"a": 1, "b": -1}}, 'N for sensor "b" is not positive semidefinite'),
        ({"size": 10, "C": {"boiler": np.ones((4, 9))}}, 'C for sensor "boiler" is 4×9.*Make it 4×10'),
        ({"C": np.ones((3, 2)), "N": [1, 1]}, "N is 2×2, but C gives 3 values"),
        ({"C": np.ones((2, 2)), "N": 0}, "N leaves some combination.*Add a little"),
        ({"size": 2, "mean": [1, 2, 3]}, "mean has shape"),
        ({"U": np.nan}, "U holds NaN"),
        ({"A": -1 + 1j, "field": "real"}, 'A is complex, but the field is "real"'),
        ({"field": "quaternion"}, "field is"),
        ({"size": 0}, "size is 0"),
        ({"N": "small"}, "N must be a number"),
    ],
)
def test_a_bad_model_names_the_matrix_and_the_remedy(arguments, message):
    with pytest.raises(ModelError, match=message):
        GaussMarkov(**{"A": -1, "U": 1, "N": 1} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs evidence"),
        ({"sensors": "ab", "process": GaussMarkov(A=-1, U=1, N=1)}, "list of names"),
        ({"sensors": ["a", "a"], "process": GaussMarkov(A=-1, U=1, N=1)}, "listed 2 times"),
        ({"process": GaussMarkov(A=-1, U=1, N={"a": 1})}, 'process: N has no entry for sensor "b"'),
        ({"channel": {"a": GaussMarkov(A=-1, U=1, N=1)}}, 'channel has no GaussMarkov for sensor "b"'),
        ({"process": GaussMarkov(A=-1, U=1, N=1), "reading_names": ["t", "h"]}, "reading_names must be 1"),
        (
            {"channel": GaussMarkov(A=-1, U=1, N=1), "device": Attacker(mean=[1, 2])},
            "attacker's mean has shape",
        ),
    ],
)
def test_a_bad_site_says_what_is_wrong(arguments, message):
    with pytest.raises(ModelError, match=message):
        Site(**{"sensors": ["a", "b"]} | arguments)


def test_the_stationary_covariance_solves_lyapunovs_equation():
    rng = np.random.default_rng(0)
    jordan = GaussMarkov(A=[[-1, 1], [0, -1]], U=covariance(rng, 2), N=1)
    diagonal = GaussMarkov(A=[-1 + 2j, -3], U=covariance(rng, 2), N=1)
    for model in (dense_model(rng), jordan, diagonal):
        A = model.A if model.A.ndim == 2 else np.diag(model.A)
        np.testing.assert_allclose(A @ model.X + model.X @ A.conj().T, -model.U, atol=1e-12)


def test_a_model_keeps_its_own_copy():
    rates = np.array([-1.0, -2.0])
    model = GaussMarkov(A=rates, U=1, N=1)
    rates[0] = 5
    assert model.A[0] == -1
