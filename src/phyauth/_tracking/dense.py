"""The Kalman filter for any model.

Covariances depend on arrival times and not on values. So everything that costs O(M³) is kept in a memo with
what it was computed from, and once a regular schedule has settled a packet costs only O(M²).
"""

import math

import numpy as np

from phyauth._compiled import Struct, allocating, inlined, kernel
from phyauth._compiled.struct import Bool1, Bool2, Complex1, Complex2, Complex3, Complex4, Real1, Real2
from phyauth._tracking.linalg import (
    add,
    adjoint,
    apply,
    congruent,
    make_hermitian,
    put,
    times,
    whitener,
)
from phyauth._tracking.trial import WEIGHTED, Trial, squared

TAYLOR_TERMS = 15  # enough for a double while ‖A·t‖ ≤ ¼


class Memo(Struct):
    """Two rows for each view: one for its packets, and one for fusing a packet after a simultaneous one."""

    # What a row was computed from; `elapsed` is NaN while it holds nothing.
    elapsed: Real1
    start: Complex3
    present: Bool2
    # What follows from that.
    F: Complex3
    predicted: Complex3
    cross: Complex3  # CẐ
    whiten: Complex3
    is_sharp: Bool1  # whether the update may shrink some variance a millionfold
    has_update: Bool1
    gain: Complex3
    updated: Complex3
    has_directions: Bool1
    directions: Complex3
    honest_variance: Real2
    forged_variance: Real2


class Dense(Struct):
    # One entry for each view, in the eigenbasis of A if that is well conditioned.
    modal: Bool1
    rates: Complex2  # the eigenvalues of A, if modal
    norm: Real1  # ‖A‖ and the terms (A/‖A‖)ᵏ/k!, if not
    series: Complex4
    noise_series: Complex4  # of Q: Lᵏ(U)/(‖A‖ᵏ⁺¹(k + 1)!), where L(M) = AM + MAᴴ
    least_noise: Real1  # the smallest eigenvalue of N
    X: Complex3
    C: Complex3
    N: Complex3
    V: Complex3
    aim: Complex3
    spread: Complex3
    # Scratch space.
    memo: Memo
    values: Complex1
    state: Complex1


@allocating
def prepare(model: Dense, view: int, row: int, elapsed: float, Z: Complex2, present: Bool1) -> bool:
    """Bring a row of the memo up to date: F, the predicted Ẑ and S^-½. False if S is singular."""
    memo = model.memo
    if _remembers(memo, row, elapsed, Z, present):
        return True
    memo.elapsed[row], memo.has_update[row], memo.has_directions[row] = math.nan, False, False
    put(Z, memo.start[row])
    _propagate(model, view, elapsed, Z, memo.F[row], memo.predicted[row])
    put(times(model.C[view], memo.predicted[row]), memo.cross[row])
    S, trace = _innovation_covariance(model, view, row), 0.0
    for i in range(len(present)):
        memo.present[row, i], trace = present[i], trace + S[i, i].real
        if not present[i]:
            _isolate(S, i, 1.0)
    memo.is_sharp[row] = model.least_noise[view] < 1e-6 * trace
    if not whitener(S, memo.whiten[row]):
        return False
    for i in range(len(present)):
        if not present[i]:
            memo.whiten[row, i, i] = 0.0  # every later product now ignores this value
    memo.elapsed[row] = elapsed
    return True


@allocating
def _innovation_covariance(model: Dense, view: int, row: int) -> Complex2:
    """S = CẐCᴴ + N."""
    S = times(model.memo.cross[row], adjoint(model.C[view]))
    add(S, 1.0, model.N[view])
    return S


@kernel
def _remembers(memo: Memo, row: int, elapsed: float, Z: Complex2, present: Bool1) -> bool:
    if not abs(memo.elapsed[row] - elapsed) <= 1e-10 * elapsed:
        return False
    differences, start = 0, memo.start[row]
    for i in range(len(present)):
        differences += present[i] != memo.present[row, i]
    for i in range(len(Z)):
        for j in range(i + 1):
            differences += squared(Z[i, j] - start[i, j]) > 1e-24 * Z[i, i].real * Z[j, j].real
    return differences == 0


@kernel
def _isolate(matrix: Complex2, i: int, diagonal: float) -> None:
    for j in range(len(matrix)):
        matrix[i, j] = matrix[j, i] = 0.0
    matrix[i, i] = diagonal


@inlined
def _propagate(model: Dense, view: int, elapsed: float, Z: Complex2, F: Complex2, out: Complex2) -> None:
    """F = exp(A·elapsed), and out = FẐFᴴ + Q. Q is never taken as X − FXFᴴ, which cancels."""
    X, size = model.X[view], len(Z)
    if model.modal[view]:
        loss = model.state  # F − 1, which keeps its digits when little time has passed
        for i in range(size):
            rate = model.rates[view, i] * elapsed
            half = math.sin(0.5 * rate.imag)
            turn, fade = complex(-2.0 * half * half, math.sin(rate.imag)), math.expm1(rate.real)
            loss[i] = fade + turn + fade * turn
            F[i, i] = 1.0 + loss[i]
        for i in range(size):
            for j in range(size):
                lost = loss[i] + loss[j].conjugate() + loss[i] * loss[j].conjugate()
                out[i, j] = Z[i, j] + lost * (Z[i, j] - X[i, j])
    else:
        step, squarings = min(model.norm[view] * elapsed, 1e30), 0
        while step > 0.25:
            step, squarings = 0.5 * step, squarings + 1
        F[:] = out[:] = 0j
        power = 1.0
        for k in range(TAYLOR_TERMS):
            add(F, power, model.series[view, k])
            power *= step
            add(out, power, model.noise_series[view, k])
        for _ in range(squarings):
            add(out, 1.0, congruent(F, out))
            put(times(F, F), F)
        add(out, 1.0, congruent(F, Z))
    make_hermitian(out)


@kernel
def predict(model: Dense, view: int, row: int, z: Complex1, z_out: Complex1) -> None:
    """ẑ ← Fẑ."""
    F = model.memo.F[row]
    if model.modal[view]:
        for i in range(len(z)):
            z_out[i] = F[i, i] * z[i]
    else:
        apply(F, z, z_out)


@inlined
def _innovation(model: Dense, view: int, z: Complex1, trial: Trial) -> Complex1:
    e = trial.residual
    apply(model.C[view], z, e)
    for i in range(len(e)):
        e[i] = trial.values[i] - e[i] if trial.present[i] else 0j
    return e


@allocating
def examine(model: Dense, view: int, row: int, z: Complex1, lure: Complex1, rho: float, trial: Trial) -> None:
    """Fill the trial, in the directions in which the forged innovation is uncorrelated."""
    memo, count = model.memo, trial.count
    if not memo.has_directions[row]:
        _find_directions(model, view, row, rho, trial)
    e, forged_mean = _innovation(model, view, z, trial), model.values
    apply(model.aim[view], z, forged_mean)
    for i in range(len(e)):
        forged_mean[i] += lure[i]
        trial.honest_variance[i] = memo.honest_variance[row, i] if i < count else 0.0
        trial.forged_variance[i] = memo.forged_variance[row, i]
    apply(memo.whiten[row], e, trial.white)
    apply(memo.directions[row], e, trial.innovation)
    apply(memo.directions[row], forged_mean, trial.forged_mean)
    if trial.averages:  # ẑ itself has the covariance X − Ẑ
        known = model.X[view].copy()
        add(known, -1.0, memo.predicted[row])
        total = congruent(times(memo.directions[row], model.aim[view]), known)
        bias, mean, variance = forged_mean, 0.0, 0.0
        apply(memo.directions[row], lure, bias)
        for i in range(count):
            total[i, i] += trial.forged_variance[i]
            mean += total[i, i].real + squared(bias[i])
            for j in range(count):
                variance += squared(total[i, j]) + 2.0 * (bias[i].conjugate() * total[i, j] * bias[j]).real
        trial.averaged_mean, trial.averaged_variance = mean, variance * (2.0 if trial.real else 1.0)


@inlined
def _find_directions(model: Dense, view: int, row: int, rho: float, trial: Trial) -> None:
    """Factor V = WᴴW, and diagonalise W·Cov(forged e)·Wᴴ. The present values' directions come first."""
    memo, present, size = model.memo, trial.present, len(trial.present)
    W, honest = memo.whiten[row], memo.honest_variance[row]
    used = np.empty(size, np.bool_)
    for i in range(size):
        used[i], honest[i] = present[i], 1.0
    if trial.test == WEIGHTED:
        S = _innovation_covariance(model, view, row)
        factor = times(W, S)  # Lᴴ, where S = LLᴴ, once the missing columns are cleared
        for i in range(size):
            for j in range(size):
                factor[i, j] *= 1.0 if present[j] else 0.0
        W = times(_diagonalise(congruent(factor, model.V[view]), used, honest), W)
        for i in range(size):
            used[i] = i < trial.count
            for j in range(size):
                W[i, j] *= math.sqrt(honest[i])
    forged = congruent(W, model.spread[view])
    for i in range(size):
        forged[i, i] += rho * rho * honest[i]
    put(times(_diagonalise(forged, used, memo.forged_variance[row]), W), memo.directions[row])
    memo.has_directions[row] = True


@allocating
def _diagonalise(covariance: Complex2, used: Bool1, variances: Real1) -> Complex2:
    """The eigenvectors as rows, largest eigenvalue first. Unused coordinates are sent to the end."""
    size, trace = len(used), 1e-300
    for i in range(size):
        trace += abs(covariance[i, i].real)
    for i in range(size):
        if not used[i]:
            _isolate(covariance, i, -trace)
    values, vectors = np.linalg.eigh(covariance)
    rows = np.empty((size, size), np.complex128)
    for i in range(size):
        variances[i] = max(values[size - 1 - i], 0.0)
        for j in range(size):
            rows[i, j] = vectors[j, size - 1 - i].conjugate()
    return rows


@kernel
def measure(model: Dense, row: int, e: Complex1, trial: Trial) -> float:
    """eᴴS⁻¹e."""
    whiten, total = model.memo.whiten[row], 0.0
    for i in range(len(e)):
        white = 0j
        for j in range(i + 1):
            white += whiten[i, j] * e[j] if trial.present[j] else 0j
        total += squared(white)
    return total


@allocating
def update(model: Dense, view: int, row: int, z: Complex1, Z_out: Complex2, trial: Trial) -> None:
    """ẑ ← ẑ + Ke and Ẑ ← (I − KC)Ẑ.

    Where rounding could make that negative, it is completed to Joseph's (I − KC)Ẑ(I − KC)ᴴ + KNKᴴ.
    """
    memo, C = model.memo, model.C[view]
    if not memo.has_update[row]:
        W, Z = memo.whiten[row], memo.updated[row]
        put(memo.predicted[row], Z)
        CZ = memo.cross[row]
        K = times(adjoint(times(W, CZ)), W)
        add(Z, -1.0, times(K, CZ))
        if memo.is_sharp[row]:
            residue = times(K, model.N[view])
            add(residue, -1.0, times(Z, adjoint(C)))
            add(Z, 1.0, times(residue, adjoint(K)))
        make_hermitian(Z)
        put(K, memo.gain[row])
        memo.has_update[row] = True
    step = model.state
    apply(memo.gain[row], _innovation(model, view, z, trial), step)
    for i in range(len(z)):
        z[i] += step[i]
    put(memo.updated[row], Z_out)
