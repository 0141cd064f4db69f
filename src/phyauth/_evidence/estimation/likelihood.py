"""Gaussian likelihoods of irregular series, compiled. Both are the Kalman filter's sum over innovations.

They return the deviance Σ log S + |e|²/S, which is −2·log-likelihood for real values and half that for
complex ones, up to a constant.
"""

import numpy as np

from phyauth._compiled import entry_point, math
from phyauth._compiled.struct import Bool2, Complex2, Int1, Real1, Real2
from phyauth._method.filter.linalg import squared


@entry_point
def separate_deviances(
    elapsed: Real2, values: Complex2, present: Bool2, rate: Real1, ratio: Real1, sums: Real2
) -> None:
    """For each column alone: a state of variance 1 that fades at `rate`, under noise of variance `ratio`.

    Row t of `elapsed` holds the time since the last packet of the same track, and that track's number.
    Writes Σ log S and Σ |e|²/S into the two rows of `sums`, from which the overall scale can be profiled out.
    """
    tracks = 1
    for t in range(len(values)):
        tracks = max(tracks, int(elapsed[t, 1]) + 1)
    means, variances = np.empty(tracks, np.complex128), np.empty(tracks)
    for i in range(values.shape[1]):
        for track in range(tracks):
            means[track], variances[track] = 0.0, 1.0
        logs, product, squares = 0.0, 1.0, 0.0
        for t in range(len(values)):
            track, F = int(elapsed[t, 1]), math.exp(-rate[i] * elapsed[t, 0])
            z, Z = F * means[track], 1.0 + F * F * (variances[track] - 1.0)
            if present[t, i]:
                S, e = Z + ratio[i], values[t, i] - z
                product, squares = product * S, squares + squared(e) / S
                z, Z = z + e * (Z / S), Z * ratio[i] / S
                if not 1e-200 < product < 1e200:
                    logs, product = logs + math.log(product), 1.0
            means[track], variances[track] = z, Z
        sums[0, i], sums[1, i] = logs + math.log(product), squares


@entry_point
def joint_deviance(
    elapsed: Real1,
    series: Int1,
    values: Real2,
    rate: Real1,
    X: Real2,
    noise: Real1,
    d_rate: Real1,
    d_X: Real2,
    d_noise: Real1,
) -> float:
    """The deviance of series that share correlated states, and its gradient by one sweep backwards.

    State i fades at rate[i], and series k is the sum of states k, k + p, … plus noise. Values come one at a
    time; `values` has a column for each independent realisation (a complex series is two).
    """
    count, parts, n, p = len(series), values.shape[1], len(rate), len(noise)
    z, Z = np.zeros((n, parts)), X.copy()
    instants = 0
    for t in range(count):
        instants += elapsed[t] > 0.0
    past_z, past_Z = np.empty((instants, n, parts)), np.empty((instants, n, n))  # before each prediction
    cross, errors, variances = np.zeros((count, n)), np.empty((count, parts)), np.empty(count)
    F, deviance, instant = np.empty(n), 0.0, 0
    for t in range(count):
        if elapsed[t] > 0.0:
            for i in range(n):
                F[i] = math.exp(-rate[i] * elapsed[t])
            for i in range(n):
                for c in range(parts):
                    past_z[instant, i, c] = z[i, c]
                    z[i, c] *= F[i]
                for j in range(n):
                    past_Z[instant, i, j] = Z[i, j]
                    Z[i, j] = X[i, j] + F[i] * F[j] * (Z[i, j] - X[i, j])
            instant += 1
        k, S, squares = cross[t], noise[series[t]], 0.0
        for i in range(series[t], n, p):
            for j in range(n):
                k[j] += Z[i, j]
        for i in range(series[t], n, p):
            S += k[i]
        for c in range(parts):
            e = values[t, c]
            for i in range(series[t], n, p):
                e -= z[i, c]
            errors[t, c], squares = e, squares + e * e
            for i in range(n):
                z[i, c] += k[i] * e / S
        for i in range(n):
            gain = k[i] / S
            for j in range(n):
                Z[i, j] -= gain * k[j]
        variances[t] = S
        deviance += parts * math.log(S) + squares / S

    d_z, d_Z, d_k = np.zeros((n, parts)), np.zeros((n, n)), np.empty(n)
    for t in range(count - 1, -1, -1):
        k, S = cross[t], variances[t]
        d_S = parts / S
        for i in range(n):
            pulled = 0.0
            for j in range(n):
                pulled += d_Z[i, j] * k[j]
            d_k[i] = -2.0 * pulled / S
            d_S += k[i] * pulled / (S * S)
        for c in range(parts):
            e, moved = errors[t, c], 0.0
            for i in range(n):
                moved += d_z[i, c] * k[i]
                d_k[i] += d_z[i, c] * e / S
            d_S -= (e + moved) * e / (S * S)
            for i in range(series[t], n, p):
                d_z[i, c] -= (2.0 * e + moved) / S
        d_noise[series[t]] += d_S
        for i in range(series[t], n, p):
            d_k[i] += d_S
        for i in range(series[t], n, p):
            for j in range(n):
                d_Z[i, j] += 0.5 * d_k[j]
                d_Z[j, i] += 0.5 * d_k[j]
        if elapsed[t] > 0.0:
            instant -= 1
            for i in range(n):
                F[i] = math.exp(-rate[i] * elapsed[t])
            for i in range(n):
                d_F = 0.0
                for c in range(parts):
                    d_F += d_z[i, c] * past_z[instant, i, c]
                    d_z[i, c] *= F[i]
                for j in range(n):
                    d_F += 2.0 * d_Z[i, j] * F[j] * (past_Z[instant, i, j] - X[i, j])
                    d_X[i, j] += d_Z[i, j] * (1.0 - F[i] * F[j])
                    d_Z[i, j] *= F[i] * F[j]
                d_rate[i] -= d_F * elapsed[t] * F[i]
    for i in range(n):
        for j in range(n):
            d_X[i, j] += d_Z[i, j]
    return deviance
