"""Where to cross the real axis: the saddle point of exp(sx)·L(s)/s, with L the Laplace transform.

A crossing c > 0 gives the lower tail, and −1/θmax < c < 0 the upper. Any such c is correct; the saddle
only makes the integral short and free of cancellation, so a rough one will do. The searches leave the form
tilted to the crossing that they found.
"""

from phyauth._compiled import kernel, math
from phyauth._quadform.form import Form

_RUN = 32  # terms to a product


@kernel
def tilt(form: Form, c: float) -> None:
    """Move the crossing to c. With r = 1/(1 + cθ), each term has a share q = cθr and a pull cbr²."""
    contour, scale, shape, shift = form.contour, form.scale, form.shape, form.shift
    shares, pulls = contour.share, contour.pull
    first = second = shifted = 0.0
    for i in range(form.size):
        cr = c / (1.0 + c * scale[i])
        q, pull = cr * scale[i], cr * shift[i] * (cr * (1.0 / c))
        shares[i], pulls[i] = q, pull
        first += shape[i] * q + pull
        second += q * (shape[i] * q + 2.0 * pull)
        shifted += cr * shift[i]
    contour.ready, contour.c, contour.log_transform = False, c, math.nan
    contour.centre, contour.deviation, contour.shifted = 1.0 + first, math.sqrt(1.0 + second), shifted


@kernel
def log_transform(form: Form) -> float:
    """log L(c) = −Σ h·log(1 + cθ) − Σ cbr, with one logarithm for a run of terms where that is safe."""
    contour, c = form.contour, form.contour.c
    if contour.log_transform != contour.log_transform:
        total = contour.shifted
        for start in range(0, form.size, _RUN):
            scale, shape = form.scale[start : min(start + _RUN, form.size)], form.shape[start:]
            product, unlike = 1.0, 0.0
            for i in range(len(scale)):
                product *= 1.0 + c * scale[i]
                unlike += abs(shape[i] - shape[0])
            if not unlike and 1e-280 < product < 1e280:
                total += shape[0] * math.log(product)
            else:
                for i in range(len(scale)):
                    total += shape[i] * math.log1p(c * scale[i])
        contour.log_transform = -total
    return contour.log_transform


@kernel
def _between(low: float, high: float) -> float:
    return 4.0 * low if high == math.inf else 0.5 * (low + high)


@kernel
def find_saddle_at(form: Form, x: float) -> None:
    """The saddle for the tail of x that does not hold the mean."""
    excess = x - form.mean
    root = abs(excess) + math.hypot(excess, 2.0 * math.sqrt(form.variance))
    c = root / (2.0 * form.variance)  # exact for a Gaussian
    low, high = 0.0, math.inf
    if excess > 0.0:
        low, high = -1.0 / form.largest, 0.0
        c = max(-c, 0.5 * low)
    for _ in range(200):
        tilt(form, c)
        centre, deviation = form.contour.centre, form.contour.deviation
        if abs(centre - c * x) < 0.1 * deviation:
            break
        low, high = (c, high) if centre / c > x else (low, c)
        c *= 1.0 + centre / deviation**2 * (centre / (c * x) - 1.0)  # Newton's step on 1/x, nearly linear
        if not (low < c < high and centre * c > 0.0):
            c = _between(low, high)


@kernel
def log_tail_estimate(form: Form) -> float:
    """The saddle-point approximation of the tail at the x whose saddle is the crossing."""
    contour = form.contour
    return contour.centre + log_transform(form) - math.log(math.sqrt(2.0 * math.pi) * contour.deviation)


@kernel
def find_saddle_of_lower_tail(form: Form, p: float) -> None:
    """The saddle at which that approximation of the CDF is p."""
    target = math.log(p)
    c, low, high = math.sqrt((1.0 - 2.0 * target) / form.variance), 0.0, math.inf
    for _ in range(100):
        tilt(form, c)
        gap = log_tail_estimate(form) - target
        if abs(gap) < 0.1:
            break
        low, high = (c, high) if gap > 0.0 else (low, c)
        c *= math.exp(min(gap / (form.contour.deviation**2 - 1.0), 50.0))
        c = min(c if low < c < high else _between(low, high), 1e301 / max(form.largest, 1.0))
