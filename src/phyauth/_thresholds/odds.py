"""How likely a packet is to stay under a threshold: exactly, or by the paper's three approximations."""

import math

import numpy as np

from phyauth._compiled import Struct, kernel
from phyauth._quadform.form import Form, empty_form, set_single
from phyauth._quadform.special import beta_prime_tails, normal_quantile, normal_tails
from phyauth._quadform.tails import quantile, tails
from phyauth._tracking.trial import Trial

METHODS = ("exact", "chi-square", "gaussian", "asymptotic")
EXACT, CHI_SQUARE, GAUSSIAN, ASYMPTOTIC = range(4)

_FORM, _SINGLE, _NORMAL, _HEAVY = range(4)


class Law(Struct):
    """A distribution that thresholds can be solved on."""

    kind: int = _FORM
    form: Form
    single: Form  # Lemma 1's stand-in for the form
    mean: float = 0.0  # Lemmas 2 and 3
    variance: float = 0.0
    tail: float = math.inf  # a heavy law is `single` divided by χ²(tail)/tail
    # The last quantile of a central chi-square, which is asked for again and again.
    known_shape: float = 0.0
    known_tail: float = 0.0
    known_level: float = 0.0
    known_quantile: float = 0.0


class Odds(Struct):
    """One test's two laws: as they are, and as the method takes them to be."""

    active: bool = False
    tries: float = 1.0  # how many predictions a forgery may match
    honest: Law
    forged: Law
    believed_honest: Law
    believed_forged: Law
    accept: float = math.inf  # the thresholds, once a policy has set them
    reject: float = math.inf
    security: float = 1.0  # the probabilities of staying under `accept`
    reliability: float = 1.0


def odds_of(trial: Trial) -> Odds:
    def law(form: Form) -> Law:
        return Law(form=form, single=empty_form(1, form.tolerance))

    return Odds(
        honest=law(trial.honest),
        forged=law(trial.forged),
        believed_honest=law(trial.honest),
        believed_forged=law(trial.forged),
    )


@kernel
def weigh(odds: Odds, trial: Trial, method: int, alpha: float, stretch: float, tail: float) -> None:
    """Set the laws for a trial. `stretch` and `tail` are a fitted site's calibration of honest packets."""
    _approximate(odds.believed_honest, trial, method, alpha)
    _approximate(odds.believed_forged, trial, method, alpha)
    if method == ASYMPTOTIC:  # Lemma 3: averaged over what the filter might have predicted
        odds.believed_forged.mean = trial.averaged_mean
        odds.believed_forged.variance = trial.averaged_variance
    odds.honest.kind = _FORM
    if (stretch != 1.0 or tail < math.inf) and trial.honest.size:
        _calibrate(odds.honest, stretch, tail)
        _calibrate(odds.believed_honest, stretch, tail)


@kernel
def _approximate(law: Law, trial: Trial, method: int, alpha: float) -> None:
    form = law.form
    if method == EXACT or form.size == 0:
        law.kind = _FORM
    elif method == CHI_SQUARE:  # Lemma 1: every eigenvalue becomes their power mean
        power, shift, shape = 0.0, form.constant, trial.count * (0.5 if trial.real else 1.0)
        for i in range(form.size):  # a term may stand for several equal eigenvalues, which its shape counts
            power += form.shape[i] * (form.scale[i] / form.largest) ** alpha
            shift += form.shift[i]
        set_single(law.single, form.largest * (power / shape) ** (1.0 / alpha), shape, shift)
        law.kind = _SINGLE
    else:  # Lemma 2
        law.kind, law.mean, law.variance = _NORMAL, form.constant + form.mean, form.variance


@kernel
def _calibrate(law: Law, stretch: float, tail: float) -> None:
    """A chi-square with the form's two moments, stretched, and with a variance that is itself random."""
    mean = law.form.constant + law.form.mean
    scale = law.form.variance / mean
    set_single(law.single, stretch * scale, mean / scale, 0.0)
    law.kind, law.tail = _HEAVY if tail < math.inf else _SINGLE, tail


@kernel
def split(law: Law, threshold: float) -> tuple[float, float]:
    """The probabilities of staying under the threshold, and of not."""
    if law.kind == _NORMAL:
        return normal_tails((threshold - law.mean) / math.sqrt(law.variance))
    if law.kind == _HEAVY and 0.0 < threshold < math.inf:
        half = 0.5 * law.tail
        return beta_prime_tails(law.single.shape[0], half, threshold / (half * law.single.scale[0]))
    return tails(law.form if law.kind == _FORM else law.single, threshold)


@kernel
def threshold_for(law: Law, p: float) -> float:
    """The threshold under which the law stays with probability p. Under a normal law it may be negative."""
    if p >= 1.0:
        return math.inf
    if law.kind == _NORMAL:
        return law.mean + math.sqrt(law.variance) * normal_quantile(p, 1.0 - p)
    form = law.form if law.kind == _FORM else law.single
    if form.size != 1 or form.shift[0] or form.constant:
        return quantile(form, p, 1.0 - p)
    shape, tail = form.shape[0], law.tail if law.kind == _HEAVY else np.inf
    if law.known_shape != shape or law.known_tail != tail or law.known_level != p:
        x = _heavy_quantile(shape, tail, p) if tail < math.inf else quantile(form, p, 1.0 - p) / form.scale[0]
        law.known_shape, law.known_tail, law.known_level, law.known_quantile = shape, tail, p, x
    return float(law.known_quantile * form.scale[0])


@kernel
def _heavy_quantile(shape: float, tail: float, p: float) -> float:
    """Newton's steps on the log-odds against log x, which is nearly a straight line."""
    half = 0.5 * tail
    log_beta = math.lgamma(shape) + math.lgamma(half) - math.lgamma(shape + half)
    ratio, reach = shape / half, 3.0 * math.sqrt(1.0 / shape + 1.0 / half)
    for _ in range(200):
        lower, upper = beta_prime_tails(shape, half, ratio)
        density = math.exp(shape * math.log(ratio) - (shape + half) * math.log1p(ratio) - log_beta)
        step = math.log(p / (1.0 - p) * upper / lower) * lower * upper / density
        ratio *= math.exp(max(-reach, min(reach, step)))
        if abs(step) < 1e-7:
            break
    return ratio * half
