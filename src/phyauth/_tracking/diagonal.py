"""The Kalman filter where every matrix is diagonal in one basis: M scalar filters side by side."""

import math

from phyauth._compiled import Struct, kernel
from phyauth._compiled.struct import Complex1, Complex2, Real1, Real2
from phyauth._tracking.trial import WEIGHTED, Trial, scaled, squared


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
def predict(
    model: Diagonal, view: int, elapsed: float, z: Complex1, Z: Real1, z_out: Complex1, Z_out: Real1
) -> None:
    """ẑ ← Fẑ and Ẑ ← Ẑ + (1 − |F|²)(X − Ẑ), with F = exp(A·elapsed)."""
    A, X, F, faded = model.A[view], model.X[view], model.F, model.faded
    if view != model.last_view or elapsed != model.last_elapsed:
        model.last_view, model.last_elapsed = view, elapsed
        for i in range(len(A)):
            loss, angle = math.expm1(A[i].real * elapsed), A[i].imag * elapsed
            F[i] = (1.0 + loss) * (complex(math.cos(angle), math.sin(angle)) if angle else 1.0 + 0j)
            faded[i] = -loss * (2.0 + loss)
    for i in range(len(A)):
        z_out[i] = F[i] * z[i]
        Z_out[i] = Z[i] + faded[i] * (X[i] - Z[i])


@kernel
def examine(
    model: Diagonal, view: int, z: Complex1, Z: Real1, lure: Complex1, rho: float, trial: Trial
) -> bool:
    """Fill the trial from e = y − Cẑ and S = |C|²Ẑ + N. False if S is singular."""
    C, N, aim, spread = model.C[view], model.N[view], model.aim[view], model.spread[view]
    values, present, residual, white = trial.values, trial.present, trial.residual, trial.white
    honest, forged, forged_mean = trial.honest_variance, trial.forged_variance, trial.forged_mean
    V, weighted, singular = model.V[view], trial.test == WEIGHTED, 0
    whiten, root, innovation = model.whiten, model.root, trial.innovation
    for i in range(len(C)):  # loops with few arrays each, which the compiler dares to vectorise
        S = squared(C[i]) * Z[i] + N[i]
        singular += present[i] & (not S > 0.0)
        precision = 1.0 / S if present[i] else 0.0
        weight = (V[i] if present[i] else 0.0) if weighted else precision
        whiten[i], root[i] = math.sqrt(precision), math.sqrt(weight)
        honest[i], forged[i] = weight * S, weight * (spread[i] + rho * rho * S)
    for i in range(len(C)):
        e = values[i] - C[i] * z[i]
        residual[i], white[i], innovation[i] = e, scaled(whiten[i], e), scaled(root[i], e)
    for i in range(len(C)):
        forged_mean[i] = scaled(root[i], lure[i] + aim[i] * z[i])
    if trial.averages:  # ẑ itself has the covariance X − Ẑ
        mean = variance = 0.0
        for i in range(len(C)):
            bias = root[i] ** 2 * squared(lure[i])
            total = forged[i] + root[i] ** 2 * squared(aim[i]) * (model.X[view, i] - Z[i])
            mean, variance = mean + total + bias, variance + total * (total + 2.0 * bias)
        trial.averaged_mean, trial.averaged_variance = mean, variance * (2.0 if trial.real else 1.0)
    return not singular


@kernel
def measure(model: Diagonal, e: Complex1, trial: Trial) -> float:
    """eᴴS⁻¹e."""
    total = 0.0
    for i in range(len(e)):
        total += squared(e[i]) * model.whiten[i] ** 2 if trial.present[i] else 0.0
    return total


@kernel
def update(model: Diagonal, view: int, z: Complex1, Z: Real1, trial: Trial) -> None:
    """ẑ ← ẑ + ẐC*e/S and Ẑ ← ẐN/S, in place."""
    C, N, values, present = model.C[view], model.N[view], trial.values, trial.present
    for i in range(len(C)):
        S = squared(C[i]) * Z[i] + N[i]
        heard = present[i] & (S > 0.0)
        ratio = Z[i] / S if heard else 0.0
        z[i] += scaled(ratio, C[i].conjugate() * (values[i] - C[i] * z[i]))
        Z[i] = ratio * N[i] if heard else Z[i]
