"""Covariances from few samples, with values missing."""

from collections.abc import Sequence

import numpy as np

from phyauth._packets import Array


def stacked(tables: Sequence[Array]) -> Array:
    """`np.concatenate` that keeps what is missing."""
    data, missing = np.concatenate(tables), np.concatenate([np.ma.getmaskarray(table) for table in tables])
    return np.ma.masked_array(np.asarray(data), missing) if missing.any() else np.asarray(data)


def second_moment(rows: Array) -> Array:
    return np.asarray(rows.T @ rows.conj() / len(rows))


def shrunk(rows: Array, least: float, independent: float | None = None) -> Array:
    """The second moment of `rows`, drawn towards a multiple of I by oracle approximating shrinkage (Chen).

    It is positive definite even with fewer rows than columns. At least the share `least` is the target's,
    and `independent` is how many independent rows the sample is worth.
    """
    sample, p, n = second_moment(rows), rows.shape[1], independent or len(rows)
    trace, square = np.trace(sample).real, np.sum(np.abs(sample) ** 2)
    excess = square - trace**2 / p
    share = 1.0 if excess <= 0 else np.clip((square + trace**2) / ((n + 1) * excess), least, 1.0)
    return np.asarray((1 - share) * sample + share * max(trace / p, 1e-12) * np.eye(p))


def pairwise(values: Array) -> Array:
    """The covariance of columns with missing entries. Their correlations lean to zero, never past ±1."""
    table = np.ma.asarray(values)
    centred = np.ma.filled(table - table.mean(axis=0), 0)
    return second_moment(centred * np.sqrt(len(table) / np.maximum(table.count(axis=0), 1)))
