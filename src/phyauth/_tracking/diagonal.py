"""The Kalman filter where every matrix is diagonal in one basis: M scalar filters side by side."""

import math

from phyauth._compiled import Struct, kernel
from phyauth._compiled.struct import Complex1, Complex2, Real1, Real2
from phyauth._tracking.trial import WEIGHTED, Trial, squared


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


@kernel
def predict(
    model: Diagonal, view: int, elapsed: float, z: Complex1, Z: Complex1, z_out: Complex1, Z_out: Complex1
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
        Z_out[i] = Z[i].real + faded[i] * (X[i] - Z[i].real)


@kernel
def examine(
    model: Diagonal, view: int, z: Complex1, Z: Complex1, lure: Complex1, rho: float, trial: Trial
) -> bool:
    """Fill the trial from e = y − Cẑ and S = |C|²Ẑ + N. False if S is singular."""
    C, N, aim, spread = model.C[view], model.N[view], model.aim[view], model.spread[view]
    count, mean, variance = 0, 0.0, 0.0
    for i in range(len(C)):
        if not trial.present[i]:
            continue
        S = squared(C[i]) * Z[i].real + N[i]
        if not S > 0.0:
            return False
        e, whiten = trial.values[i] - C[i] * z[i], 1.0 / math.sqrt(S)
        root = math.sqrt(model.V[view, i]) if trial.test == WEIGHTED else whiten
        V = root * root
        trial.residual[i], trial.white[i], trial.innovation[count] = e, e * whiten, e * root
        trial.honest_variance[count] = V * S
        trial.forged_variance[count] = V * (spread[i] + rho * rho * S)
        trial.forged_mean[count] = (lure[i] + aim[i] * z[i]) * root
        if trial.averages:  # ẑ itself has the covariance X − Ẑ
            total = trial.forged_variance[count] + V * squared(aim[i]) * (model.X[view, i] - Z[i].real)
            mean += total + V * squared(lure[i])
            variance += total * (total + 2.0 * V * squared(lure[i]))
        count += 1
    trial.averaged_mean, trial.averaged_variance = mean, variance * (2.0 if trial.real else 1.0)
    return True


@kernel
def measure(model: Diagonal, view: int, Z: Complex1, e: Complex1, trial: Trial) -> float:
    """eᴴS⁻¹e."""
    total = 0.0
    for i in range(len(e)):
        if trial.present[i]:
            total += squared(e[i]) / (squared(model.C[view, i]) * Z[i].real + model.N[view, i])
    return total


@kernel
def update(model: Diagonal, view: int, z: Complex1, Z: Complex1, trial: Trial) -> None:
    """ẑ ← ẑ + ẐC*e/S and Ẑ ← ẐN/S, in place."""
    C, N, values, present = model.C[view], model.N[view], trial.values, trial.present
    for i in range(len(C)):
        S = squared(C[i]) * Z[i].real + N[i]
        if present[i] and S > 0.0:
            ratio = Z[i].real / S
            z[i] += ratio * C[i].conjugate() * (values[i] - C[i] * z[i])
            Z[i] = ratio * N[i]
