"""The Kalman filter for any model.

Covariances depend on arrival times and not on values. So everything that costs O(M³) is kept in a memo with
what it was computed from, and once a regular schedule has settled a packet costs only O(M²).
"""

import numpy as np

from phyauth._compiled import Struct, allocating, kernel, math
from phyauth._compiled.struct import Bool1, Bool2, Complex1, Complex2, Complex3, Complex4, Int1, Real1, Real2
from phyauth._method.filter.factors import Workspace, decompose, whitener
from phyauth._method.filter.linalg import (
    add,
    adjoint,
    apply,
    congruent,
    copy,
    make_hermitian,
    multiply,
    put,
    squared,
    times,
)
from phyauth._method.filter.records import INVERSE_COVARIANCE, WEIGHTED, Belief, Innovation, Measurement

TAYLOR_TERMS = 15  # enough for a double while ‖A·t‖ ≤ ¼
_SAME_TIME, _SETTLED = 1e-10, 1e-12  # relative differences that the memo overlooks, in an interval and in Ẑ
_SHARP = 1e-6  # N over S, below which the plain update loses six digits


class Memo(Struct):
    """A cache, and no state. Each stage of a row holds only if those above it do."""

    # What a row was computed from; `elapsed` is NaN while it holds nothing.
    view_index: Int1
    elapsed: Real1
    start: Complex3
    F: Complex3
    predicted: Complex3
    # For these values.
    has_whitener: Bool1
    present: Bool2
    cross: Complex3  # CẐ
    whiten: Complex3  # W = S^-½, lower triangular
    is_sharp: Bool1  # whether the update may shrink some variance a millionfold
    has_update: Bool1
    gain: Complex3  # KW⁻¹, which takes the white innovation
    updated: Complex3
    uses: Int1  # how many innovations were taken with it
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
    C_adjoint: Complex3
    N: Complex3
    V: Complex3
    aim: Complex3
    spread: Complex3
    # Scratch space.
    memo: Memo
    values: Complex1
    step: Complex1
    work: Workspace


@allocating
def predict(
    model: Dense, view: int, row: int, elapsed: float, z: Complex1, Z: Complex2, z_out: Complex1
) -> None:
    """eq:Kalman4: ẑ ← Fẑ, and Ẑ ← FẐFᴴ + Q into this row of the memo."""
    memo, F = model.memo, model.memo.F[row]
    if not _remembers(memo, view, row, elapsed, Z):
        memo.view_index[row], memo.elapsed[row], memo.has_whitener[row] = view, elapsed, False
        put(Z, memo.start[row])
        _propagate(model, view, elapsed, Z, F, memo.predicted[row])
    if model.modal[view]:
        for i in range(len(z)):
            z_out[i] = F[i, i] * z[i]
    else:
        apply(F, z, z_out)


@kernel
def _remembers(memo: Memo, view: int, row: int, elapsed: float, Z: Complex2) -> bool:
    if not (memo.view_index[row] == view and abs(memo.elapsed[row] - elapsed) <= _SAME_TIME * elapsed):
        return False
    differences, start = 0, memo.start[row]
    for i in range(len(Z)):
        for j in range(i + 1):
            differences += squared(Z[i, j] - start[i, j]) > _SETTLED**2 * Z[i, i].real * Z[j, j].real
    return differences == 0


@allocating
def _propagate(model: Dense, view: int, elapsed: float, Z: Complex2, F: Complex2, out: Complex2) -> None:
    """F = exp(A·elapsed), and out = FẐFᴴ + Q. Q is never taken as X − FXFᴴ, which cancels."""
    X, size = model.X[view], len(Z)
    if model.modal[view]:
        loss = model.step  # F − 1, which keeps its digits when little time has passed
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


@allocating
def whiten(
    model: Dense,
    view: int,
    row: int,
    z: Complex1,
    values: Complex1,
    present: Bool1,
    e: Complex1,
    white: Complex1,
) -> bool:
    """e = y − Cẑ, and We with W = S^-½. False if S is singular."""
    memo = model.memo
    for i in range(len(present)):
        memo.has_whitener[row] &= memo.present[row, i] == present[i]
    if not memo.has_whitener[row]:
        memo.has_update[row], memo.has_directions[row], memo.uses[row] = False, False, 0
        multiply(model.C[view], memo.predicted[row], memo.cross[row])
        S, trace = _innovation_covariance(model, view, row), 0.0
        for i in range(len(present)):
            memo.present[row, i], trace = present[i], trace + S[i, i].real
            if not present[i]:
                _isolate(S, i, 1.0)
        memo.is_sharp[row] = model.least_noise[view] < _SHARP * trace
        if not whitener(model.work, S, memo.whiten[row]):
            return False
        for i in range(len(present)):
            if not present[i]:
                memo.whiten[row, i, i] = 0.0  # every later product now ignores this value
        memo.has_whitener[row] = True
    apply(model.C[view], z, e)
    for i in range(len(e)):
        e[i] = values[i] - e[i] if present[i] else 0j
    apply(memo.whiten[row], e, white)
    return True


@allocating
def _innovation_covariance(model: Dense, view: int, row: int) -> Complex2:
    """S = CẐCᴴ + N."""
    S = times(model.memo.cross[row], model.C_adjoint[view])
    add(S, 1.0, model.N[view])
    return S


@kernel
def _isolate(matrix: Complex2, i: int, diagonal: float) -> None:
    for j in range(len(matrix)):
        matrix[i, j] = matrix[j, i] = 0.0
    matrix[i, i] = diagonal


@allocating
def describe(
    model: Dense,
    view: int,
    belief: Belief,
    measurement: Measurement,
    offset: Complex1,
    rho: float,
    out: Innovation,
) -> None:
    """Add how a whitened innovation is distributed under both hypotheses."""
    memo, row, count, forged_mean = model.memo, belief.row, measurement.count, model.values
    apply(model.aim[view], belief.z, forged_mean)
    for i in range(len(forged_mean)):
        forged_mean[i] += offset[i]
    memo.uses[row] += 1
    if memo.uses[row] == 1 and out.statistic == INVERSE_COVARIANCE and not out.averages:
        # This S may never come again, and |We|² is the same in any directions. So find none.
        W = memo.whiten[row]
        copy(out.white, out.weighted)
        apply(W, forged_mean, out.forged_mean)
        forged = congruent(W, model.spread[view])
        decompose(model.work, forged, measurement.present, out.forged_mean, out.forged_variance)
        for i in range(len(forged_mean)):
            out.honest_variance[i] = i < count
            out.forged_variance[i] += rho * rho * (i < count)
        return
    if not memo.has_directions[row]:
        _find_directions(model, view, row, measurement, out.statistic == WEIGHTED, rho)
    directions = memo.directions[row]
    for i in range(len(forged_mean)):
        out.honest_variance[i] = memo.honest_variance[row, i] if i < count else 0.0
        out.forged_variance[i] = memo.forged_variance[row, i]
    apply(directions, out.e, out.weighted)
    apply(directions, forged_mean, out.forged_mean)
    if out.averages:  # ẑ itself has the covariance X − Ẑ
        known = model.X[view].copy()
        add(known, -1.0, memo.predicted[row])
        put(congruent(times(directions, model.aim[view]), known), out.mean_covariance)
        apply(directions, offset, out.average_mean)
        for i in range(len(forged_mean)):
            out.mean_variance[i] = out.mean_covariance[i, i].real
        out.is_correlated = True


@allocating
def _find_directions(
    model: Dense, view: int, row: int, measurement: Measurement, is_weighted: bool, rho: float
) -> None:
    """Factor V = WᴴW, and diagonalise W·Cov(forged e)·Wᴴ. The present values' directions come first."""
    memo, present, size = model.memo, measurement.present, len(measurement.present)
    W, honest = memo.whiten[row], memo.honest_variance[row]
    used = np.empty(size, np.bool_)
    for i in range(size):
        used[i], honest[i] = present[i], 1.0
    if is_weighted:
        S = _innovation_covariance(model, view, row)
        factor = times(W, S)  # Lᴴ, where S = LLᴴ, once the missing columns are cleared
        for i in range(size):
            for j in range(size):
                factor[i, j] *= 1.0 if present[j] else 0.0
        W = times(_diagonalise(congruent(factor, model.V[view]), used, honest), W)
        for i in range(size):
            used[i] = i < measurement.count
            for j in range(size):
                W[i, j] *= math.sqrt(honest[i])
    forged = congruent(W, model.spread[view])
    for i in range(size):
        forged[i, i] += rho * rho * honest[i]
    multiply(_diagonalise(forged, used, memo.forged_variance[row]), W, memo.directions[row])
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
def variance(model: Dense, view: int, row: int, i: int) -> float:
    """Sᵢᵢ."""
    cross, C, total = model.memo.cross[row, i], model.C[view, i], model.N[view, i, i].real
    for j in range(len(C)):
        total += (cross[j] * C[j].conjugate()).real
    return float(total)


@kernel
def surprise(model: Dense, row: int, white: Complex1, i: int) -> float:
    """|(S⁻¹e)ᵢ|² / (S⁻¹)ᵢᵢ."""
    W, pull, precision = model.memo.whiten[row], 0j, 0.0
    for k in range(i, len(white)):
        pull, precision = pull + W[k, i].conjugate() * white[k], precision + squared(W[k, i])
    return squared(pull) / precision


@kernel
def distance(model: Dense, row: int, e: Complex1, present: Bool1) -> float:
    """eᴴS⁻¹e."""
    W, total = model.memo.whiten[row], 0.0
    for i in range(len(e)):
        white = 0j
        for j in range(i + 1):
            white += W[i, j] * e[j] if present[j] else 0j
        total += squared(white)
    return total


@allocating
def update(model: Dense, view: int, row: int, white: Complex1, z: Complex1, Z_out: Complex2) -> None:
    """K = ẐCᴴS⁻¹ (eq:Kalman1), ẑ ← ẑ + Ke (eq:Kalman2) and Ẑ ← (I − KC)Ẑ (eq:Kalman3).

    Where rounding could make that negative, it is completed to Joseph's (I − KC)Ẑ(I − KC)ᴴ + KNKᴴ.
    """
    memo, gain = model.memo, model.memo.gain[row]
    if not memo.has_update[row]:
        W, Z = memo.whiten[row], memo.updated[row]
        white_cross = times(W, memo.cross[row])
        put(adjoint(white_cross), gain)
        put(memo.predicted[row], Z)
        add(Z, -1.0, times(gain, white_cross))
        if memo.is_sharp[row]:
            K = times(gain, W)
            residue = times(K, model.N[view])
            add(residue, -1.0, times(Z, model.C_adjoint[view]))
            add(Z, 1.0, times(residue, adjoint(K)))
        make_hermitian(Z)
        memo.has_update[row] = True
    step = model.step
    apply(gain, white, step)
    for i in range(len(z)):
        z[i] += step[i]
    put(memo.updated[row], Z_out)
