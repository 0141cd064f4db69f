"""How a dense filter's innovation is distributed, for an honest packet and for a forged one."""

import numpy as np

from phyauth._compiled import allocating, math
from phyauth._compiled.struct import Bool1, Complex1, Complex2, Real1
from phyauth._method.filter.dense import Dense, innovation_covariance
from phyauth._method.filter.factors import decompose
from phyauth._method.filter.linalg import (
    add,
    adjoint,
    apply,
    apply_columns,
    apply_rows,
    congruent,
    copy,
    put,
    thin_times,
    times,
)
from phyauth._method.filter.records import INVERSE_COVARIANCE, WEIGHTED, Belief, Innovation, Measurement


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
    apply_rows(model.aim[view], belief.z, measurement.present, forged_mean)
    for i in range(len(forged_mean)):
        forged_mean[i] += offset[i]
    memo.uses[row] += 1
    if memo.uses[row] == 1 and out.statistic == INVERSE_COVARIANCE and not out.averages:
        # This S may never come again, and |We|² is the same in any directions. So find none.
        W = memo.whiten[row]
        copy(out.white, out.weighted)
        apply(W, forged_mean, out.forged_mean)
        forged = _forged_covariance(model, view, W)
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
    apply_columns(directions, out.e, measurement.present, out.weighted)
    apply_columns(directions, forged_mean, measurement.present, out.forged_mean)
    if out.averages:  # ẑ itself has the covariance X − Ẑ
        known = model.X[view].copy()
        add(known, -1.0, memo.predicted[row])
        put(congruent(times(directions, model.aim[view]), known), out.mean_covariance)
        apply(directions, offset, out.average_mean)
        for i in range(len(forged_mean)):
            out.mean_variance[i] = out.mean_covariance[i, i].real
        out.is_correlated = True


@allocating
def _forged_covariance(model: Dense, view: int, W: Complex2) -> Complex2:
    is_thin = model.period[view] > 0.0
    return thin_times(thin_times(W, model.spread[view], is_thin), adjoint(W), is_thin)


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
        S = innovation_covariance(model, view, row)
        factor = times(W, S)  # Lᴴ, where S = LLᴴ, once the missing columns are cleared
        for i in range(size):
            for j in range(size):
                factor[i, j] *= 1.0 if present[j] else 0.0
        W = times(_diagonalise(congruent(factor, model.V[view]), used, honest), W)
        for i in range(size):
            used[i] = i < measurement.count
            for j in range(size):
                W[i, j] *= math.sqrt(honest[i])
    forged = _forged_covariance(model, view, W)
    for i in range(size):
        forged[i, i] += rho * rho * honest[i]
    axes = _diagonalise(forged, used, memo.forged_variance[row])
    put(thin_times(axes, W, model.period[view] > 0.0), memo.directions[row])
    memo.has_directions[row] = True


@allocating
def _diagonalise(covariance: Complex2, used: Bool1, variances: Real1) -> Complex2:
    """The eigenvectors of the used coordinates as rows, largest eigenvalue first. The other rows are zero."""
    places, count = np.empty(len(used), np.int64), 0
    for i in range(len(used)):
        places[count], variances[i] = i, 0.0
        count += used[i]
    block, rows = np.empty((count, count), np.complex128), np.zeros((len(used), len(used)), np.complex128)
    for i in range(count):
        for j in range(count):
            block[i, j] = covariance[places[i], places[j]]
    values, vectors = np.linalg.eigh(block)
    for i in range(count):
        variances[i] = max(values[count - 1 - i], 0.0)
        for j in range(count):
            rows[i, places[j]] = vectors[j, count - 1 - i].conjugate()
    return rows
