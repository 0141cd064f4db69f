"""Special functions for the kernels. SciPy's would take longer to import than a small run does."""

from phyauth._compiled import kernel, math

_PRECISION = 1e-15
_MOST_TERMS = 100_000


@kernel
def gamma_tails(a: float, x: float) -> tuple[float, float]:
    """The regularised incomplete gamma functions P(a, x) and Q(a, x)."""
    front = math.exp(a * math.log(x) - x - math.lgamma(a))
    if x < a + 1.0:
        term = series = 1.0 / a
        for k in range(1, _MOST_TERMS):
            term *= x / (a + k)
            series += term
            if term < _PRECISION * series:
                break
        return front * series, 1.0 - front * series
    b = x + 1.0 - a
    c, d = math.inf, 1.0 / b
    fraction = d
    for k in range(1, _MOST_TERMS):  # Legendre's continued fraction, by Lentz's method
        numerator, b = k * (a - k), b + 2.0
        c, d = b + numerator / c, 1.0 / (b + numerator * d)
        fraction *= c * d
        if abs(c * d - 1.0) < _PRECISION:
            break
    return 1.0 - front * fraction, front * fraction


@kernel
def beta_prime_tails(a: float, b: float, ratio: float) -> tuple[float, float]:
    """P(G/H < ratio) and its complement, for gamma variables G and H of shapes a and b."""
    x, y = ratio / (1.0 + ratio), 1.0 / (1.0 + ratio)
    flipped = x > (a + 1.0) / (a + b + 2.0)
    if flipped:
        a, b, x, y = b, a, y, x
    front = math.exp(a * math.log(x) + b * math.log(y) + math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b))
    c, d, fraction = math.inf, 1.0, 1.0
    for k in range(1, _MOST_TERMS):
        m = k // 2
        numerator = x * (-(a + m) * (a + b + m) if k % 2 else m * (b - m)) / ((a + k - 1.0) * (a + k))
        c, d = 1.0 + numerator / c, 1.0 / (1.0 + numerator * d)
        fraction *= c * d
        if k > 2 and abs(c * d - 1.0) < _PRECISION:
            break
    tail = front * fraction / a
    return (1.0 - tail, tail) if flipped else (tail, 1.0 - tail)


@kernel
def beta_prime_quantile(a: float, b: float, p: float) -> float:
    """Newton's steps on the log-odds against log x, which is nearly a straight line."""
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    ratio, reach = a / b, 3.0 * math.sqrt(1.0 / a + 1.0 / b)
    for _ in range(200):
        lower, upper = beta_prime_tails(a, b, ratio)
        density = math.exp(a * math.log(ratio) - (a + b) * math.log1p(ratio) - log_beta)
        step = math.log(p / (1.0 - p) * upper / lower) * lower * upper / density
        ratio *= math.exp(max(-reach, min(reach, step)))
        if abs(step) < 1e-7:
            break
    return ratio


@kernel
def normal_tails(z: float) -> tuple[float, float]:
    return 0.5 * math.erfc(-z / math.sqrt(2.0)), 0.5 * math.erfc(z / math.sqrt(2.0))


@kernel
def normal_quantile(lower: float, upper: float) -> float:
    """The z with these two tails, by Newton's steps on the logarithm of the smaller, which is concave."""
    p = min(lower, upper)
    z = math.inf
    if p > 0.0:
        z = math.sqrt(-2.0 * math.log(2.0 * p))
        for _ in range(50):
            tail = normal_tails(z)[1]
            step = math.log(tail / p) * tail * math.sqrt(2.0 * math.pi) * math.exp(0.5 * z * z)
            z += step
            if abs(step) < 1e-9:
                break
    return -z if lower < upper else z
