"""A bank of Kalman filters: all the process filters of a site, or all its channel filters.

A *link* is a sensor's way into the bank: a view of the model, a mean and a filter. Links that observe one
process share a filter. Every filter holds two beliefs about the time of its last packet: the prediction,
against which all packets of that instant are tested, and the estimate into which they are fused.
"""

import math

import numpy as np

from phyauth._compiled import Struct, inlined, kernel
from phyauth._compiled.struct import Bool1, Complex1, Complex2, Complex3, Complex4, Int1, Real1
from phyauth._tracking import dense, diagonal
from phyauth._tracking.dense import Dense
from phyauth._tracking.diagonal import Diagonal
from phyauth._tracking.linalg import apply, copy, put
from phyauth._tracking.trial import Trial, score

PREDICTED, FUSED = 0, 1


class Tracker(Struct):
    is_dense: bool
    dense: Dense
    diagonal: Diagonal
    # By view.
    basis: Complex3  # takes values to where the model is diagonal; empty if they are there already
    correlation: Real1
    pull: Real1
    forged_mean: Complex2
    stationary: Complex3  # X
    # By link.
    view_of: Int1
    filter_of: Int1
    mean: Complex2
    lure: Complex2  # the part of a forged innovation's mean that does not depend on ẑ
    # By filter. A diagonal covariance is a matrix of one row.
    clock: Real1
    inherited: Bool1  # the clock is the trusted recording's, and may have restarted since
    z: Complex3
    Z: Complex4
    # Scratch space.
    trial: Trial
    centred: Complex1  # a packet's values, less their mean
    z_now: Complex1
    Z_now: Complex2


@kernel
def is_late(tracker: Tracker, link: int, time: float) -> bool:
    f = tracker.filter_of[link]
    return bool(time < tracker.clock[f] and not tracker.inherited[f])


@kernel
def is_simultaneous(tracker: Tracker, f: int, time: float) -> bool:
    return bool(time == tracker.clock[f] and not tracker.inherited[f])


@kernel
def to_basis(tracker: Tracker, view: int, values: Complex1, out: Complex1) -> None:
    if len(tracker.basis):
        apply(tracker.basis[view], values, out)
    else:
        copy(values, out)


@inlined
def examine(tracker: Tracker, link: int, time: float) -> bool:
    """Test `centred` against the prediction for `time`, and change no filter. False if that is impossible.

    `trial.present` and `trial.count` say which values there are.
    """
    view, f, trial = tracker.view_of[link], tracker.filter_of[link], tracker.trial
    to_basis(tracker, view, tracker.centred, trial.values)

    elapsed, belief = time - tracker.clock[f], FUSED
    if is_simultaneous(tracker, f, time):
        belief = PREDICTED
    z, Z = tracker.z[f, belief], tracker.Z[f, belief]
    if belief == FUSED and not 0.0 < elapsed < math.inf:
        elapsed, Z = 0.0, tracker.stationary[view]  # an unknown time has passed: keep ẑ, but trust it no more

    lure, rho = tracker.lure[link], tracker.correlation[view]
    if tracker.is_dense:
        if not dense.prepare(tracker.dense, view, 2 * view, elapsed, Z, trial.present):
            return False
        dense.predict(tracker.dense, view, 2 * view, z, tracker.z_now)
        dense.examine(tracker.dense, view, 2 * view, tracker.z_now, lure, rho, trial)
    else:
        diagonal.predict(tracker.diagonal, view, elapsed, z, Z[0], tracker.z_now, tracker.Z_now[0])
        if not diagonal.examine(tracker.diagonal, view, tracker.z_now, tracker.Z_now[0], lure, rho, trial):
            return False
    score(trial)
    return True


@kernel
def measure(tracker: Tracker, link: int, e: Complex1) -> float:
    """The statistic that the packet examined last would have had with another innovation."""
    view = tracker.view_of[link]
    if tracker.is_dense:
        return dense.measure(tracker.dense, 2 * view, e, tracker.trial)
    return diagonal.measure(tracker.diagonal, e, tracker.trial)


@inlined
def fuse(tracker: Tracker, link: int, time: float) -> None:
    """Update the filter with the packet that was examined last."""
    view, f, trial = tracker.view_of[link], tracker.filter_of[link], tracker.trial
    z, Z, row = tracker.z[f, FUSED], tracker.Z[f, FUSED], 2 * view
    if not is_simultaneous(tracker, f, time):
        predicted = tracker.dense.memo.predicted[row] if tracker.is_dense else tracker.Z_now
        copy(tracker.z_now, tracker.z[f, PREDICTED])
        put(predicted, tracker.Z[f, PREDICTED])
        copy(tracker.z_now, z)
        put(predicted, Z)
        tracker.clock[f], tracker.inherited[f] = time, False
    elif tracker.is_dense:
        row += 1
        if not dense.prepare(tracker.dense, view, row, 0.0, Z, trial.present):
            return  # a noiseless packet of this instant has already said it all
    if tracker.is_dense:
        dense.update(tracker.dense, view, row, z, Z, trial)
    else:
        diagonal.update(tracker.diagonal, view, z, Z[0], trial)


@kernel
def forget(tracker: Tracker, link: int) -> None:
    """Return the link's filter to the stationary distribution."""
    f = tracker.filter_of[link]
    tracker.clock[f], tracker.inherited[f] = -np.inf, False
    for i in range(tracker.z.shape[2]):
        tracker.z[f, FUSED, i] = 0.0


@kernel
def move(tracker: Tracker, link: int, mean: Complex1) -> None:
    """Give the link another mean."""
    view = tracker.view_of[link]
    copy(mean, tracker.mean[link])
    for i in range(len(mean)):
        tracker.centred[i] = tracker.pull[view] * (tracker.forged_mean[view, i] - mean[i])
    to_basis(tracker, view, tracker.centred, tracker.lure[link])
