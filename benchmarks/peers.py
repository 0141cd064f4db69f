"""What phyauth is measured against. Each peer returns its statistics, so that they can be compared."""

import numpy as np
from filterpy.kalman import KalmanFilter
from scipy import stats
from scipy.linalg import expm


def _matrix(given, size):
    return given if given.ndim == 2 else np.diag(np.broadcast_to(given, size))


def _real(matrix):
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


class Filterpy:
    """predict + update + mahalanobis on 2M real states. It solves no threshold, and is given F and Q."""

    def __init__(self, model, times, sensors, values):
        n, X = model.size, _real(model.X + 0j) / 2
        self.X, self.steps, known = X, [], {}
        for elapsed, sensor, row in zip(np.diff(times, prepend=times[0]), sensors, values, strict=True):
            if (elapsed, sensor) not in known:
                F = _real(expm(_matrix(model.A, n) * elapsed) + 0j)
                C = _matrix(model.C[sensor] if isinstance(model.C, dict) else model.C, n)
                known[elapsed, sensor] = (
                    F,
                    X - F @ X @ F.T,
                    _real(C + 0j),
                    _real(_matrix(model.N, len(C)) + 0j) / 2,
                )
            self.steps.append((*known[elapsed, sensor], np.r_[row.real, row.imag]))

    def __call__(self):
        peer = KalmanFilter(len(self.X), len(self.steps[0][-1]))
        peer.x, peer.P, found = np.zeros(len(self.X)), self.X.copy(), []
        for peer.F, peer.Q, peer.H, peer.R, values in self.steps:
            peer.predict()
            peer.update(values)
            found.append(peer.mahalanobis**2 / 2)
        return np.array(found)


def numpy_filter(model, times, values, security=0.01):
    """A diagonal filter with the paper's chi-square threshold, as an expert would write it in NumPy."""
    X = -model.U / (2 * model.A)
    z, Z, found = np.zeros(len(X), complex), X.copy(), []
    for elapsed, row in zip(np.diff(times, prepend=times[0]), values, strict=True):
        F = np.exp(model.A * elapsed)
        z, Z = F * z, X + F * F * (Z - X)
        S, e = Z + model.N, row - z
        mean = np.mean(np.sqrt((X + model.N) / S)) ** 2
        threshold = mean / 2 * stats.ncx2.ppf(security, 2 * len(X), 2 * np.sum(np.abs(z) ** 2 / S) / mean)
        found.append((np.sum(np.abs(e) ** 2 / S), threshold))
        z, Z = z + Z / S * e, Z * model.N / S
    return np.array(found)[:, 0]
