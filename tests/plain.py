"""The method in plain NumPy and SciPy, sharing no code with phyauth, and random sites to try it on."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov, sqrtm
from scipy.special import gammainc

import phyauth


def normal(rng, *shape, real=False):
    if real:
        return rng.normal(size=shape)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def covariance(rng, size, real=False):
    factor = normal(rng, size, size + 2, real=real)
    return factor @ factor.conj().T / size


def dense_model(rng, states=5, values=3, sensors=None, real=False, rate=0.02):
    def by_sensor(make):
        return make() if sensors is None else {name: make() for name in sensors}

    mixing = normal(rng, states, states, real=real) / np.sqrt(states)
    return phyauth.GaussMarkov(
        A=rate * (mixing - (np.linalg.eigvals(mixing).real.max() + 0.5) * np.eye(states)),
        U=rate * covariance(rng, states, real),
        C=by_sensor(lambda: normal(rng, values, states, real=real)),
        N=by_sensor(lambda: 0.02 * covariance(rng, values, real)),
        mean=by_sensor(lambda: normal(rng, values, real=real)),
        field="real" if real else "complex",
    )


def matrix(given, size, sensor=None):
    given = np.asarray(given[sensor] if isinstance(given, dict) else given)
    return given if given.ndim == 2 else np.diag(np.broadcast_to(given, size))


@dataclass
class Look:
    """One sensor's prediction."""

    C: np.ndarray
    N: np.ndarray
    mean: np.ndarray
    expected: np.ndarray
    S: np.ndarray
    Y: np.ndarray  # the stationary covariance of the values


class Filter:
    def __init__(self, model):
        self.model, n = model, model.size
        self.A = matrix(model.A, n).astype(complex)
        self.X = solve_continuous_lyapunov(self.A, -matrix(model.U, n).astype(complex))
        self.z, self.Z, self.time = np.zeros(n, complex), self.X, None

    def advance(self, time):
        F = expm(self.A * (0 if self.time is None else time - self.time))
        self.z, self.Z, self.time = F @ self.z, self.X + F @ (self.Z - self.X) @ F.conj().T, time

    def look(self, sensor, keep=slice(None)):
        C = matrix(self.model.C, self.model.size, sensor)
        N = matrix(self.model.N, len(C), sensor)[keep][:, keep]
        mean = self.model.mean[sensor] if isinstance(self.model.mean, dict) else self.model.mean
        mean, C = np.broadcast_to(mean, len(C))[keep], C[keep]
        return Look(C, N, mean, mean + C @ self.z, C @ self.Z @ C.conj().T + N, C @ self.X @ C.conj().T + N)

    def update(self, sensor, values):
        keep = ~np.ma.getmaskarray(values)
        look = self.look(sensor, keep)
        gain = self.Z @ look.C.conj().T @ np.linalg.inv(look.S)
        self.z, self.Z = (
            self.z + gain @ (np.asarray(values)[keep] - look.expected),
            self.Z - gain @ look.C @ self.Z,
        )


def draw(rng, mean, cov, count=1, real=False):
    values, vectors = np.linalg.eigh(cov.real if real else cov)
    rows = mean + normal(rng, count, len(cov), real=real) @ (vectors * np.sqrt(np.maximum(values, 0))).T
    return rows.real if real else rows


def series(rng, model, times, sensors):
    """Honest values of one process, by sampling each from the filter's own prediction."""
    truth, rows = Filter(model), []
    for time, sensor in zip(times, sensors, strict=True):
        truth.advance(time)
        look = truth.look(sensor)
        rows.append(draw(rng, look.expected, look.S, real=model.field == "real")[0])
        truth.update(sensor, rows[-1])
    return np.array(rows)


def traffic(rng, site, count, regular=False):
    times = np.arange(count) * 1.0 if regular else np.cumsum(rng.exponential(1.0, count))
    sensors = np.array(site.sensors)[np.arange(count) % len(site.sensors)]
    reading = channel = None
    if site.process is not None:
        reading = series(rng, site.process, times, sensors)
    if site.channel is not None:
        links = [series(rng, site.channel, times[sensors == s], sensors[sensors == s]) for s in site.sensors]
        channel = np.concatenate(links)[np.argsort(np.argsort(np.arange(count) % len(links), kind="stable"))]
    return phyauth.Recording(times, sensors, reading, channel)


def probability_below(threshold, V, mean, cov, real=False, terms=4000):
    """P(eᴴVe < threshold) for e ~ N(mean, cov), by Ruben's series of central chi-squares."""
    if threshold == np.inf:
        return 1.0
    root = sqrtm(cov).astype(complex)
    weights, vectors = np.linalg.eigh(root @ V @ root)
    shifts = np.abs(vectors.conj().T @ np.linalg.solve(root, mean)) ** 2
    h = 0.5 if real else 1.0
    scales, shifts = weights / h, shifts * h
    least = scales.min()
    rest, k = 1 - least / scales, np.arange(1, terms)[:, None]
    g = np.sum(h * rest**k + k * shifts * (1 - rest) * rest ** (k - 1), axis=1)
    gammas = gammainc(h * len(scales) + np.arange(terms), threshold / least)
    assert gammas[-1] < 1e-30, "the series needs more terms"
    c = np.zeros(int(np.argmax(gammas < 1e-30)) + 1)
    c[0] = np.exp(h * np.log(least / scales).sum() - shifts.sum())
    for j in range(1, len(c)):
        c[j] = g[:j] @ c[j - 1 :: -1][:j] / j
    return float(c @ gammas[: len(c)])
