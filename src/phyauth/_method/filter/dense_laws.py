"""How a dense filter's innovation is distributed, for an honest packet and for a forged one."""

from phyauth._compiled import kernel, math
from phyauth._compiled.struct import Complex1, Complex2, Real1
from phyauth._method.filter.dense import Dense, innovation_covariance
from phyauth._method.filter.factors import decompose
from phyauth._method.filter.linalg import (
    add,
    apply,
    apply_rows,
    clear,
    congruent,
    copy,
    eigenvectors,
    lower_congruent,
    put,
    times,
)
from phyauth._method.filter.records import INVERSE_COVARIANCE, WEIGHTED, Belief, Innovation, Measurement


@kernel
def describe(
    model: Dense,
    belief: Belief,
    measurement: Measurement,
    offset: Complex1,
    rho: float,
    out: Innovation,
) -> bool:
    """Add how a whitened innovation is distributed under both hypotheses. False if LAPACK fails."""
    memo, blas, row, count, forged_mean = model.memo, model.blas, belief.row, measurement.count, model.values
    view = memo.view_index[row]
    apply_rows(blas, model.aim[view], belief.z, measurement.present, forged_mean)
    for i in range(len(forged_mean)):
        forged_mean[i] += offset[i]
    memo.uses[row] += 1
    if memo.uses[row] == 1 and out.statistic == INVERSE_COVARIANCE and not out.averages:
        # This S may never come again, and |We|² is the same in any directions. So find none.
        W, forged = memo.whiten[row], model.small[0]
        copy(out.white, out.weighted)
        apply(blas, W, forged_mean, out.forged_mean)
        lower_congruent(blas, W, model.spread[view], model.small[1], forged)
        decompose(model.work, forged, measurement.present, out.forged_mean, out.forged_variance)
        for i in range(len(forged_mean)):
            out.honest_variance[i] = i < count
            out.forged_variance[i] += rho * rho * (i < count)
        return True
    if not memo.has_directions[row]:
        _find_directions(model, view, row, measurement, out.statistic == WEIGHTED, rho)
    if not memo.has_directions[row]:
        return False
    directions = memo.directions[row]
    for i in range(len(forged_mean)):
        out.honest_variance[i] = memo.honest_variance[row, i] if i < count else 0.0
        out.forged_variance[i] = memo.forged_variance[row, i]
    apply(blas, directions, out.e, out.weighted)
    apply(blas, directions, forged_mean, out.forged_mean)
    if out.averages:  # ẑ itself has the covariance X − Ẑ
        known, aim = model.square[0], model.wide[0]
        put(model.X[view], known)
        add(known, -1.0, memo.predicted[row])
        times(blas, directions, model.aim[view], aim)
        congruent(blas, aim, known, model.wide[1], out.mean_covariance)
        apply(blas, directions, offset, out.average_mean)
        for i in range(len(forged_mean)):
            out.mean_variance[i] = out.mean_covariance[i, i].real
        out.is_correlated = True
    return True


@kernel
def _find_directions(
    model: Dense, view: int, row: int, measurement: Measurement, is_weighted: bool, rho: float
) -> None:
    """Factor V = WᴴW, and diagonalise W·Cov(forged e)·Wᴴ. The present values' directions come first."""
    memo, blas, present, count = model.memo, model.blas, measurement.present, measurement.count
    W, honest, is_found = memo.whiten[row], memo.honest_variance[row], True
    covariance, axes, spare = model.small[0], model.small[1], model.small[2]
    for i in range(len(W)):
        model.used[i], honest[i] = present[i], 1.0
    if is_weighted:
        innovation_covariance(model, row, covariance)
        times(blas, W, covariance, axes)  # Lᴴ, where S = LLᴴ, once the missing columns are cleared
        for i in range(len(W)):
            for j in range(len(W)):
                axes[i, j] *= 1.0 if present[j] else 0.0
        congruent(blas, axes, model.V[view], spare, covariance)
        is_found, W = _diagonalise(model, covariance, axes, honest), model.small[3]
        times(blas, axes, memo.whiten[row], W)
        for i in range(len(W)):
            model.used[i] = i < count
            for j in range(len(W)):
                W[i, j] *= math.sqrt(honest[i])
    congruent(blas, W, model.spread[view], spare, covariance)
    for i in range(len(W)):
        covariance[i, i] += rho * rho * honest[i]
    memo.has_directions[row] = is_found and _diagonalise(model, covariance, axes, memo.forged_variance[row])
    times(blas, axes, W, memo.directions[row])


@kernel
def _diagonalise(model: Dense, covariance: Complex2, rows: Complex2, variances: Real1) -> bool:
    """The eigenvectors of the used coordinates as rows, largest eigenvalue first. The other rows are zero."""
    places, block, count = model.places, model.small[2], 0
    for i in range(len(places)):
        places[count], variances[i] = i, 0.0
        count += model.used[i]
    for i in range(count):
        for j in range(count):
            block[i, j] = covariance[places[i], places[j]]
    is_found = eigenvectors(model.blas, block, count)
    clear(rows)
    for i in range(count):
        variances[i] = max(model.blas.reals[count - 1 - i], 0.0)
        for j in range(count):
            rows[i, places[j]] = block[count - 1 - i, j]
    return is_found
