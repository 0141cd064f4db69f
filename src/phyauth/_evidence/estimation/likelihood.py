"""Gaussian likelihoods of irregular series, compiled. Both are the Kalman filter's sum over innovations.

They give the deviance Σ log S + |e|²/S, which is −2·log-likelihood for real values and half that for
complex ones, up to a constant.
"""

import numpy as np

from phyauth._compiled import Struct, entry_point, kernel, math
from phyauth._compiled.lanes import WIDTH, aligned, load, spread, store, total
from phyauth._compiled.struct import Bool2, Complex2, Int1, Real1, Real2, Real3
from phyauth._method.filter.linalg import scaled, squared


@entry_point
def separate_deviances(
    elapsed: Real1, values: Complex2, present: Bool2, rate: Real1, ratio: Real1, sums: Real2
) -> None:
    """For each column alone: a state of variance 1 that fades at `rate`, under noise of variance `ratio`.

    Writes Σ log S and Σ |e|²/S into the two rows of `sums`, from which the overall scale can be profiled out.
    """
    for i in range(len(rate)):
        z, Z, logs, product, squares = 0j, 1.0, 0.0, 1.0, 0.0
        for t in range(len(values)):
            F = math.exp(-rate[i] * elapsed[t])
            z, Z = scaled(F, z), 1.0 + F * F * (Z - 1.0)
            if present[t, i]:
                S, e = Z + ratio[i], values[t, i] - z
                product, squares = product * S, squares + squared(e) / S
                z, Z = z + scaled(Z / S, e), Z * ratio[i] / S
                if not 1e-200 < product < 1e200:
                    logs, product = logs + math.log(product), 1.0
        sums[0, i], sums[1, i] = logs + math.log(product), squares


class Joint(Struct):
    """Series that share correlated states. Values come one at a time, and rows are padded to whole lanes.

    `z` has a row for each independent realisation, so a complex series has two.
    """

    rate: Real1
    noise: Real1
    X: Real2
    z: Real2
    Z: Real2


class Sweep(Struct):
    elapsed: Real1
    series: Int1
    values: Real2
    C: Real2
    model: Joint
    gradient: Joint  # the deviance's derivative by each of those
    deviance: float = 0.0
    # What the way forward leaves for the way back: by instant, and then by value.
    fading: Real2
    past_z: Real3
    past_Z: Real3  # less X
    cross: Real2  # k = Zcᵀ
    errors: Real2
    variances: Real1
    d_k: Real1


def sweep_of(time: Real1, series: Int1, values: Real2, C: Real2) -> Sweep:
    (count, states), parts, elapsed = C.shape, values.shape[1], np.diff(time, prepend=time[0])
    shapes = {"rate": [states], "noise": [count], "X": [states] * 2, "z": [parts, states], "Z": [states] * 2}
    model, gradient = (Joint(**{name: aligned(*shape) for name, shape in shapes.items()}) for _ in range(2))
    instants, padded = int(np.count_nonzero(elapsed)), aligned(count, states)
    padded[:, :states] = C
    return Sweep(
        elapsed=elapsed,
        series=series,
        values=values,
        C=padded,
        model=model,
        gradient=gradient,
        fading=aligned(instants, states),
        past_z=aligned(instants, parts, states),
        past_Z=aligned(instants, states, states),
        cross=aligned(len(time), states),
        errors=np.zeros((len(time), parts)),
        variances=np.zeros(len(time)),
        d_k=aligned(states),
    )


def joint_deviance(sweep: Sweep, rate: Real1, X: Real2, noise: Real1) -> tuple[float, Real1, Real2, Real1]:
    """The deviance, and its gradient by those three from one sweep backwards."""
    model, d, n, p = sweep.model, sweep.gradient, len(rate), len(noise)
    model.rate[:n], model.noise[:p], model.X[:, :n], model.Z[:, :n], model.z[:] = rate, noise, X, X, 0.0
    d.rate[:] = d.noise[:] = d.X[:] = d.z[:] = d.Z[:] = sweep.deviance = 0.0
    _sweep(sweep)
    return sweep.deviance, d.rate[:n], (d.X + d.Z)[:, :n], d.noise[:p]


@entry_point
def _sweep(sweep: Sweep) -> None:
    instant = 0
    for t in range(len(sweep.series)):
        if sweep.elapsed[t] > 0.0:
            _predict(sweep, instant, sweep.elapsed[t])
            instant += 1
        _update(sweep, t)
    for t in range(len(sweep.series) - 1, -1, -1):
        _update_back(sweep, t)
        if sweep.elapsed[t] > 0.0:
            instant -= 1
            _predict_back(sweep, instant, sweep.elapsed[t])


@kernel
def _predict(sweep: Sweep, instant: int, elapsed: float) -> None:
    """z ← Fz and Z ← X + F(Z − X)F."""
    z, Z, X, F = sweep.model.z, sweep.model.Z, sweep.model.X, sweep.fading[instant]
    past_z, past_Z = sweep.past_z[instant], sweep.past_Z[instant]
    for i in range(len(Z)):
        F[i] = math.exp(-sweep.model.rate[i] * elapsed)
    for j in range(0, len(F), WIDTH):
        fading = load(F, j)
        for part in range(len(z)):
            store(past_z[part], j, load(z[part], j))
            store(z[part], j, fading * load(z[part], j))
        for i in range(len(Z)):
            excess = load(Z[i], j) - load(X[i], j)
            store(past_Z[i], j, excess)
            store(Z[i], j, load(X[i], j) + F[i] * fading * excess)


@kernel
def _update(sweep: Sweep, t: int) -> None:
    """z ← z + ke/S and Z ← Z − kkᵀ/S."""
    z, Z, c, k = sweep.model.z, sweep.model.Z, sweep.C[sweep.series[t]], sweep.cross[t]
    _combine(Z, c, 1.0, k)
    S = sweep.variances[t] = sweep.model.noise[sweep.series[t]] + _dot(c, k)
    for part in range(len(z)):
        e = sweep.errors[t, part] = sweep.values[t, part] - _dot(c, z[part])
        _add(z[part], e / S, k)
        sweep.deviance += math.log(S) + e * e / S
    _add_outer(Z, -1.0 / S, k, k)


@kernel
def _update_back(sweep: Sweep, t: int) -> None:
    d, c, k, S, d_k = sweep.gradient, sweep.C[sweep.series[t]], sweep.cross[t], sweep.variances[t], sweep.d_k
    _combine(d.Z, k, -2.0 / S, d_k)
    d_S = (len(d.z) - 0.5 * _dot(k, d_k)) / S
    for part in range(len(d.z)):
        e, moved = sweep.errors[t, part], _dot(d.z[part], k)
        d_S -= (e + moved) * e / (S * S)
        _add(d_k, e / S, d.z[part])
        _add(d.z[part], -(2.0 * e + moved) / S, c)
    d.noise[sweep.series[t]] += d_S
    _add(d_k, d_S, c)
    _add_outer(d.Z, 0.5, c, d_k)
    _add_outer(d.Z, 0.5, d_k, c)


@kernel
def _predict_back(sweep: Sweep, instant: int, elapsed: float) -> None:
    d_z, d_Z, d_X, F = sweep.gradient.z, sweep.gradient.Z, sweep.gradient.X, sweep.fading[instant]
    past_z, past_Z, d_rate = sweep.past_z[instant], sweep.past_Z[instant], sweep.gradient.rate
    for j in range(0, len(F), WIDTH):
        fading, d_F = load(F, j), spread(0.0)
        for part in range(len(d_z)):
            d_F = d_F + load(d_z[part], j) * load(past_z[part], j)
            store(d_z[part], j, fading * load(d_z[part], j))
        for i in range(len(d_Z)):
            row = load(d_Z[i], j)
            d_F = d_F + 2.0 * F[i] * row * load(past_Z[i], j)
            store(d_X[i], j, load(d_X[i], j) + row * (1.0 - F[i] * fading))
            store(d_Z[i], j, F[i] * fading * row)
        store(d_rate, j, load(d_rate, j) - elapsed * fading * d_F)


@kernel
def _dot(left: Real1, right: Real1) -> float:
    product = spread(0.0)
    for j in range(0, len(left), WIDTH):
        product = product + load(left, j) * load(right, j)
    return total(product)


@kernel
def _add(target: Real1, factor: float, source: Real1) -> None:
    for j in range(0, len(target), WIDTH):
        store(target, j, load(target, j) + factor * load(source, j))


@kernel
def _add_outer(matrix: Real2, factor: float, column: Real1, row: Real1) -> None:
    for i in range(len(matrix)):
        _add(matrix[i], factor * column[i], row)


@kernel
def _combine(rows: Real2, weights: Real1, factor: float, out: Real1) -> None:
    """out = factor·Σ weight·row."""
    for j in range(0, len(out), WIDTH):
        combined = spread(0.0)
        for i in range(len(rows)):
            combined = combined + weights[i] * load(rows[i], j)
        store(out, j, factor * combined)
