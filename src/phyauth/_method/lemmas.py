"""The paper's three approximations to the law of the statistic."""

from phyauth._compiled import kernel
from phyauth._method import laws
from phyauth._method.filter.linalg import squared
from phyauth._method.filter.records import Innovation
from phyauth._method.laws import Law
from phyauth._quadform.form import set_single

METHODS = ("chi-square", "gaussian", "asymptotic", "exact")
CHI_SQUARE, GAUSSIAN, ASYMPTOTIC, EXACT = range(4)


@kernel
def approximate(
    method: int, alpha: float, innovation: Innovation, count: int, honest: Law, forged: Law
) -> None:
    """Make both laws what the method takes them to be."""
    for law in (honest, forged):
        if method == EXACT or law.form.size == 0:
            law.kind = laws.EXACT
        elif method == CHI_SQUARE:
            _lemma_1(law, alpha, count * (0.5 if innovation.real else 1.0))
        else:
            _lemma_2(law)
    if method == ASYMPTOTIC and forged.form.size:  # an honest innovation has no mean to average over
        _lemma_3(forged, innovation)


@kernel
def _lemma_1(law: Law, alpha: float, shape: float) -> None:
    """lem:chisquare: every eigenvalue becomes L̄ = (trace(Lᵅ)/M)^(1/α) (eq:L_bar, eq:l_p_options).

    A term of the form may stand for several equal eigenvalues, which its shape counts.
    """
    form, power, shift = law.form, 0.0, law.form.constant
    for i in range(form.size):
        power += form.shape[i] * (form.scale[i] / form.largest) ** alpha
        shift += form.shift[i]
    set_single(law.single, form.largest * (power / shape) ** (1.0 / alpha), shape, shift)
    law.kind = laws.GAMMA


@kernel
def _lemma_2(law: Law) -> None:
    """lem:gaussian: a normal law with the statistic's mean (eq:eta_mean) and variance (eq:eta_var).

    The form has summed those over its eigenvalues (eq:s_mean, eq:s_var).
    """
    law.kind, law.mean, law.variance = laws.NORMAL, law.form.constant + law.form.mean, law.form.variance


@kernel
def _lemma_3(law: Law, innovation: Innovation) -> None:
    """lem:asymptotic: Lemma 2, with the forged mean's own covariance added to that of the forgery.

    With T their sum and b what is left of the mean, the moments are trace(T) + bᴴb and trace(T²) + 2bᴴTb.
    """
    b, mean, variance = innovation.average_mean, 0.0, 0.0
    for i in range(len(b)):
        T = innovation.forged_variance[i] + innovation.mean_variance[i]
        mean += T + squared(b[i])
        variance += T * (T + 2.0 * squared(b[i]))
        for j in range(i if innovation.is_correlated else 0):
            across = innovation.mean_covariance[i, j]
            variance += 2.0 * (squared(across) + 2.0 * (b[i].conjugate() * across * b[j]).real)
    law.kind, law.mean, law.variance = laws.NORMAL, mean, variance * (2.0 if innovation.real else 1.0)
