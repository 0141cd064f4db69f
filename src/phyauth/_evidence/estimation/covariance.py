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


def pairwise(values: Array) -> Array:
    """The covariance of columns with missing entries. Their correlations lean to zero, never past ±1."""
    table = np.ma.asarray(values)
    centred = np.ma.filled(table - table.mean(axis=0), 0)
    return second_moment(centred * np.sqrt(len(table) / np.maximum(table.count(axis=0), 1)))
