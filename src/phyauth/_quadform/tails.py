"""Tail probabilities and quantiles of a form."""

from phyauth._compiled import kernel, math
from phyauth._quadform.contour import integrate, lay_contour
from phyauth._quadform.form import Form
from phyauth._quadform.saddle import find_saddle_at, find_saddle_of_lower_tail, log_tail_estimate
from phyauth._quadform.special import gamma_tails

_TINY = 1e-300


@kernel
def tails(form: Form, x: float) -> tuple[float, float]:
    """P(Q < x) and P(Q ≥ x), each with relative accuracy."""
    x -= form.constant
    if x <= _TINY * form.largest:
        return 0.0, 1.0
    # By the Laurent–Massart bound, the upper tail is below exp(−800) from here on.
    if x > form.mean + 60.0 * math.sqrt(form.variance) + 1600.0 * form.largest:
        return 1.0, 0.0
    if form.size == 1 and form.shift[0] == 0.0 and form.shape[0] < 1e4:
        return gamma_tails(form.shape[0], x / form.scale[0])
    _serve(form, x)
    log_tail = integrate(form.contour, x)[0]
    tail = min(math.exp(log_tail), 1.0) if log_tail == log_tail else 0.0
    return (tail, 1.0 - tail) if form.contour.c > 0.0 else (1.0 - tail, tail)


@kernel
def _serve(form: Form, x: float) -> None:
    """Lay a contour for x, unless the one that is laid is near enough to its saddle."""
    contour = form.contour
    stray = abs(contour.c * x - contour.centre)
    if not (contour.ready and stray < 0.4 * contour.deviation and stray < 0.25 * abs(contour.centre)):
        find_saddle_at(form, x)
        lay_contour(form)


@kernel
def quantile(form: Form, lower: float, upper: float) -> float:
    """The x with P(Q < x) = lower and P(Q ≥ x) = upper. Both are given, so that neither loses digits.

    Halley's steps on the logarithm of the tail share one contour for as long as they stay near its saddle.
    A bracket catches the steps that fail.
    """
    if form.size == 0 or lower <= 0.0:
        return form.constant
    if upper <= 0.0:
        return math.inf
    contour = form.contour
    x = _first_guess(form, lower, upper)
    low, high = 0.0, math.inf
    for _ in range(200):
        if x <= _TINY * form.largest:
            return form.constant
        _serve(form, x)
        log_tail, slope, bend = integrate(contour, x)
        gap = log_tail - math.log(lower if contour.c > 0.0 else upper)
        low, high = (low, x) if gap * contour.c > 0.0 else (x, high)
        step = -gap / slope
        if abs(step * bend) < 1.0:
            step /= 1.0 + 0.5 * step * bend
        if abs(gap) ** 3 < form.tolerance or abs(step) < 1e-15 * x:
            return form.constant + x + step
        x = x + step if step > -0.5 * x else x * math.exp(max(step / x, -30.0))
        if not low < x < high:
            x = 2.0 * low if high == math.inf else 0.5 * (low + high)
    return form.constant + low


@kernel
def _first_guess(form: Form, lower: float, upper: float) -> float:
    contour = form.contour
    if contour.ready and contour.c > 0.0 and abs(log_tail_estimate(form) - math.log(lower)) < 0.7:
        return contour.centre / contour.c  # a policy asks for one nearby quantile after another
    if lower <= 0.5:
        find_saddle_of_lower_tail(form, lower)
        lay_contour(form)
        return contour.centre / contour.c
    depth = -math.log(2.0 * upper)
    return form.mean + math.sqrt(form.variance * depth) + form.largest * depth
