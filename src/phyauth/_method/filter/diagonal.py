"""The Kalman filter where every matrix is diagonal in one basis: M scalar filters side by side."""

from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Bool1, Complex1, Complex2, Real1, Real2
from phyauth._method.filter.linalg import scaled, squared
from phyauth._method.filter.records import WEIGHTED, Belief, Innovation


class Diagonal(Struct):
    # One row for each view: what sensors with the same model have in common.
    A: Complex2
    X: Real2
    C: Complex2
    N: Real2
    V: Real2
    aim: Complex2
    spread: Real2
    # Scratch space. F and its complement are kept for as long as the interval and the view repeat.
    last_view: int = -1
    last_elapsed: float = 0.0
    F: Complex1
    faded: Real1  # 1 − |F|²
    whiten: Real1  # S^-½, or 0 for a missing value
    root: Real1  # √V likewise


@kernel
def predict(model: Diagonal, view: int, elapsed: float, z: Complex1, Z: Real1, out: Belief) -> None:
    """eq:Kalman4: ẑ ← Fẑ and Ẑ ← Ẑ + (1 − |F|²)(X − Ẑ), with F = exp(A·elapsed)."""
    A, X, F, faded = model.A[view], model.X[view], model.F, model.faded
    if view != model.last_view or elapsed != model.last_elapsed:
        model.last_view, model.last_elapsed = view, elapsed
        for i in range(len(A)):
            loss, angle = math.expm1(A[i].real * elapsed), A[i].imag * elapsed
            F[i] = (1.0 + loss) * (complex(math.cos(angle), math.sin(angle)) if angle else 1.0 + 0j)
            faded[i] = -loss * (2.0 + loss)
    z_out, Z_out = out.z, out.variances
    for i in range(len(A)):
        z_out[i] = F[i] * z[i]
        Z_out[i] = Z[i] + faded[i] * (X[i] - Z[i])


@kernel
def innovate(
    model: Diagonal, view: int, belief: Belief, present: Bool1, offset: Complex1, rho: float, out: Innovation
) -> bool:
    """e = y − Cẑ and S = |C|²Ẑ + N, and the same for a forgery. False if S is singular."""
    C, N, aim, spread, z, Z = (
        model.C[view],
        model.N[view],
        model.aim[view],
        model.spread[view],
        belief.z,
        belief.variances,
    )
    values, e, white, weighted = out.values, out.e, out.white, out.weighted
    honest, forged, forged_mean = out.honest_variance, out.forged_variance, out.forged_mean
    V, is_weighted, whiten, root, singular = (
        model.V[view],
        out.statistic == WEIGHTED,
        model.whiten,
        model.root,
        0,
    )
    for i in range(len(C)):  # loops with few arrays each, which the compiler dares to vectorise
        S = squared(C[i]) * Z[i] + N[i]
        singular += present[i] & (not S > 0.0)
        precision = 1.0 / S if present[i] else 0.0
        weight = (V[i] if present[i] else 0.0) if is_weighted else precision
        whiten[i], root[i] = math.sqrt(precision), math.sqrt(weight)
        honest[i], forged[i] = weight * S, weight * (spread[i] + rho * rho * S)
    for i in range(len(C)):
        error = values[i] - C[i] * z[i]
        e[i], white[i], weighted[i] = error, scaled(whiten[i], error), scaled(root[i], error)
    for i in range(len(C)):
        forged_mean[i] = scaled(root[i], offset[i] + aim[i] * z[i])
    out.is_correlated = False
    for i in range(len(C) if out.averages else 0):  # ẑ itself has the covariance X − Ẑ
        out.average_mean[i] = scaled(root[i], offset[i])
        out.mean_variance[i] = root[i] ** 2 * squared(aim[i]) * (model.X[view, i] - Z[i])
    return not singular


@kernel
def variance(model: Diagonal, view: int, belief: Belief, i: int) -> float:
    """Sᵢᵢ."""
    return float(squared(model.C[view, i]) * belief.variances[i] + model.N[view, i])


@kernel
def update(model: Diagonal, view: int, values: Complex1, present: Bool1, z: Complex1, Z: Real1) -> None:
    """eq:Kalman1 to eq:Kalman3, in place: K = ẐC*/S, ẑ ← ẑ + Ke and Ẑ ← ẐN/S."""
    C, N = model.C[view], model.N[view]
    for i in range(len(C)):
        S = squared(C[i]) * Z[i] + N[i]
        heard = present[i] & (S > 0.0)
        ratio = Z[i] / S if heard else 0.0
        z[i] += scaled(ratio, C[i].conjugate() * (values[i] - C[i] * z[i]))
        Z[i] = ratio * N[i] if heard else Z[i]
