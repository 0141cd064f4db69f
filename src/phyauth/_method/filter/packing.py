"""Packing models into the arrays of a `Bank`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from phyauth._method.filter.bank import Bank
from phyauth._method.filter.dense import TAYLOR_TERMS, Dense, Memo
from phyauth._method.filter.diagonal import Diagonal
from phyauth._method.filter.factors import empty_workspace
from phyauth._method.filter.linalg import blas_for
from phyauth._method.filter.structure import View, diagonalised, modal, seen_as_states, with_own_values
from phyauth._model import Attacker, GaussMarkov
from phyauth._model import matrices as mx
from phyauth._model.attacker import Forgery, covariance_of_values, forgery
from phyauth._model.scanned import Scanned
from phyauth._packets import Array

_MEMO_ENTRIES = 200_000  # of one matrix over all views, about 50 MB in all. Further views share their rows
_TINY = 2400  # multiplications in a product, which loops do as soon as BLAS
_PLANT_MEMO_ENTRIES = 2_000_000  # a plant's filters are too large to do without


@dataclass(frozen=True)
class Port:
    sensor: str
    model: GaussMarkov
    attacker: Attacker
    filter: int
    weight: ArrayLike | None = None
    mean: Array | None = None  # if not the model's
    name: str = ""  # of the filter in a stored state, if that is not its number
    turn: int = 0  # which of the ports that one packet passes through it is


@dataclass(frozen=True)
class Filters:
    """A bank, with what Python needs to read it and to let it grow."""

    bank: Bank
    views: list[View]  # as the filters run them
    unrotated: list[View]  # for packets with values missing, if `views` are diagonal in another basis
    names: list[str]  # by port: its filter's
    sizes: Array  # by port: how many values it has. Shorter ones are padded to the longest.

    def make_room(self, filters: int) -> None:
        """Let this many more diagonal filters become dense."""
        bank, n = self.bank, self.bank.z.shape[2]
        if not len(bank.dense.modal):
            with threadpool_limits(1, "blas"):  # whose threads would spin on, at the cost of later packets
                views = list(map(with_own_values, self.unrotated, self.views))
                bank.dense = _pack_dense(views, n, n, 2 + bank.memo_of.max(), needs_blas=True)
            bank.widened = _zeros(n, n)
        taken, slots = int(bank.is_taken.sum()), len(bank.is_taken)
        if min(taken + filters, len(bank.slot)) > slots:
            covariances = _zeros(min(2 * taken + filters, len(bank.slot)), 2, n, n)
            covariances[:slots][bank.is_taken] = bank.covariances[bank.is_taken]
            bank.covariances = covariances
            bank.is_taken = np.append(bank.is_taken, np.zeros(len(covariances) - slots, bool))

    def covariances(self, f: int) -> Array:
        """A filter's two Ẑ: matrices, or diagonals."""
        slot = self.bank.slot[f]
        return np.asarray(self.bank.variances[f] if slot < 0 else self.bank.covariances[slot])

    def set_covariances(self, f: int, Z: Array) -> None:
        bank = self.bank
        if not bank.is_dense:
            if bank.slot[f] >= 0:
                bank.is_taken[bank.slot[f]], bank.slot[f] = False, -1
            if Z.ndim == 2 or not self.unrotated:
                bank.variances[f] = (Z if Z.ndim == 2 else Z.diagonal(axis1=1, axis2=2)).real
                return
            self.make_room(1)
            bank.slot[f] = bank.is_taken.argmin()
            bank.is_taken[bank.slot[f]] = True
        bank.covariances[bank.slot[f]] = [mx.dense(each) for each in Z]


def pack(ports: Sequence[Port], *, rotate: bool, dense: bool = False, has_laws: bool = True) -> Filters:
    """Choose the cheapest filter that is exact. With `rotate`, it may be diagonal in another basis."""
    known: dict[tuple[int, ...], int] = {}
    given: list[View] = []
    forgeries, view_of, means = [], [], []
    for port in ports:
        observation = port.model._observation(port.sensor)
        key = (id(observation), id(port.attacker), id(port.weight))
        if key not in known:
            known[key] = len(given)
            forgeries.append(forgery(port.attacker, port.model, port.sensor))
            given.append(_view(port, forgeries[-1]))
        view_of.append(known[key])
        means.append(observation.mean if port.mean is None else port.mean)
    views, dense_views = _cheapest(given, rotate, dense)
    is_dense = bool(dense_views)
    n, m = max((len(view.A) for view in views), default=0), max(map(len, means), default=0)
    filters = 1 + max((port.filter for port in ports), default=-1)
    basis = _stack([view.basis for view in views if view.basis is not None], (m, m))
    turns = 1 + max((port.turn for port in ports), default=0)
    entries = _PLANT_MEMO_ENTRIES if any(view.period for view in views) else _MEMO_ENTRIES
    remembered = int(np.clip(entries // (turns * max(n, m, 1) ** 2), 1, max(len(views), 1)))
    is_tiny = not has_laws and m * n * n <= _TINY
    needs_blas = len(basis) > 0 or (is_dense and not is_tiny)
    bank = Bank(
        is_dense=is_dense,
        dense=_pack_dense(dense_views, n * is_dense, m * is_dense, 2 * remembered * turns, needs_blas),
        diagonal=_pack_diagonal([] if is_dense else views, n),
        basis=basis,
        correlation=np.array([each.correlation for each in forgeries]),
        period=np.array([view.period for view in views]),
        pull=np.array([each.pull for each in forgeries]),
        forged_mean=_stack([each.mean for each in forgeries], (m,)),
        view_of=np.array(view_of),
        filter_of=np.array([port.filter for port in ports]),
        memo_of=2 * (np.array(view_of) % remembered * turns + [port.turn for port in ports]),
        mean=_stack(means, (m,)),
        settled=np.full(filters, -np.inf),
        clock=np.full(filters, -np.inf),
        inherited=np.zeros(filters, bool),
        z=_zeros(filters, 2, n),
        variances=np.zeros((filters, 2, n)),
        slot=np.arange(filters) if is_dense else np.full(filters, -1),
        covariances=_zeros(filters * is_dense, 2, n, n),
        is_taken=np.ones(filters * is_dense, bool),
        offset=_zeros(m),
        white=_zeros(m),
        widened=_zeros(0, 0),
    )
    return Filters(
        bank,
        views,
        given if len(basis) and not is_dense else [],
        [port.name or str(port.filter) for port in ports],
        np.array([len(each) for each in means], int),
    )


def _view(port: Port, forged: Forgery) -> View:
    model, seen = port.model, port.model._observation(port.sensor)
    rows, weight = len(seen.mean), 0.0 if port.weight is None else port.weight
    V = covariance_of_values(weight, "The weight matrix V", rows, model.field == "real")
    view = View(*model._dynamics, model._stationary, seen.C, seen.N, V, forged.aim, forged.spread)
    return replace(view, A=mx.dense(view.A), period=model.period) if isinstance(model, Scanned) else view


def _cheapest(views: list[View], rotate: bool, dense: bool) -> tuple[list[View], list[View]]:
    """The views for whole packets, and those of a dense filter: first in the values' own basis."""
    if not dense and all(view.is_diagonal() for view in views):
        return views, []
    rotate = rotate and not dense and len({len(view.A) for view in views}) == 1
    if rotate and (rotated := _of_each(diagonalised, views)):
        return rotated, []
    own = [modal(view) for view in views]
    rotated = _of_each(seen_as_states, own) if rotate else []
    return rotated or own, own + rotated


def _of_each(change: Callable[[View], View | None], views: list[View]) -> list[View]:
    """Nothing, unless all can be changed."""
    changed = [view for view in takewhile(bool, map(change, views)) if view]
    return changed if len(changed) == len(views) else []


def _zeros(*shape: int) -> Array:
    return np.zeros(shape, np.complex128)


def _stack(arrays: Sequence[Array], shape: tuple[int, ...]) -> Array:
    """Pad with zeros to `shape`. A padded state has no variance, and a padded value is never present."""
    stack = _zeros(len(arrays), *shape)
    for target, array in zip(stack, arrays, strict=True):
        full = mx.dense(array) if len(shape) == 2 else array
        target[tuple(map(slice, full.shape))] = full
    return stack


def _pack_diagonal(views: list[View], n: int) -> Diagonal:
    rows: dict[str, Any] = {}
    for name in ("A", "X", "C", "N", "V", "aim", "spread"):
        stack = _stack([getattr(view, name) for view in views], (n,))
        rows[name] = stack if name in ("A", "C", "aim") else stack.real
    return Diagonal(**rows, F=_zeros(n), faded=np.zeros(n), whiten=np.zeros(n), root=np.zeros(n))


def _pack_dense(views: list[View], n: int, m: int, rows: int, needs_blas: bool) -> Dense:
    shapes = {"X": (n, n), "C": (m, n), "N": (m, m), "V": (m, m), "aim": (m, n), "spread": (m, m)}
    stacks: dict[str, Any] = {
        name: _stack([getattr(view, name) for view in views], shape) for name, shape in shapes.items()
    }
    is_modal = np.array([view.A.ndim == 1 for view in views], bool)
    norm = np.array([np.linalg.norm(view.A, 1) for view in views])
    period = np.array([view.period for view in views])
    needs_series = ~is_modal & (period == 0)
    series, noise_series = _zeros(2, len(views) * bool(needs_series.any()), TAYLOR_TERMS, n, n)
    scan, scan_noise = _zeros(2, len(views) * bool(period.any()), n, n)
    for index in np.flatnonzero(period):
        A, U = _stack([views[index].A, views[index].U], (n, n)) * period[index]
        scan[index], scan_noise[index] = np.eye(n) + A, U
    for index in np.flatnonzero(needs_series):
        step = _stack([views[index].A / norm[index]], (n, n))[0]
        series[index, 0], noise_series[index, 0] = np.eye(n), _stack([views[index].U / norm[index]], (n, n))
        for k in range(1, TAYLOR_TERMS):
            series[index, k] = series[index, k - 1] @ step / k
            half = step @ noise_series[index, k - 1]
            noise_series[index, k] = (half + mx.adjoint(half)) / (k + 1)
    rates = _stack([view.A if view.A.ndim == 1 else np.zeros(n) for view in views], (n,))
    return Dense(
        n=n,
        m=m,
        modal=is_modal,
        rates=rates,
        norm=norm,
        series=series,
        noise_series=noise_series,
        period=period,
        process=np.unique([id(view.X) for view in views], return_inverse=True)[1],
        scan=scan,
        scan_noise=scan_noise,
        least_noise=np.array([mx.eigenvalues(view.N).min() for view in views]),
        is_direct=np.array([np.array_equal(C, np.eye(n)) for C in stacks["C"]]),
        **stacks,
        memo=Memo(rows=rows, n=n, m=m),
        work=empty_workspace(m),
        blas=blas_for(m, is_needed=needs_blas),
    )
