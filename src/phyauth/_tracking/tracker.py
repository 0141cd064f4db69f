"""A bank of Kalman filters: all the process filters of a site, or all its channel filters.

A *link* is a sensor's way into the bank: a view of the model, a mean and a filter. Links that observe one
process share a filter. Every filter holds two beliefs about the time of its last packet: the prediction,
against which all packets of that instant are tested, and the estimate into which they are fused.

A filter that is diagonal in another basis cannot skip a value. A packet with one missing is therefore tested
by the dense filter, and fusing it makes that one filter dense, until whole packets have undone that.
"""

import math

import numpy as np

from phyauth._compiled import Struct, inlined, kernel
from phyauth._compiled.struct import Bool1, Complex1, Complex2, Complex3, Complex4, Int1, Real1, Real3
from phyauth._tracking import dense, diagonal
from phyauth._tracking.dense import Dense
from phyauth._tracking.diagonal import Diagonal
from phyauth._tracking.linalg import apply, copy, put
from phyauth._tracking.trial import Trial, score, squared

PREDICTED, FUSED = 0, 1

_UNCORRELATED = 1e-8  # a correlation that changes no statistic by more than the thresholds' own error


class Tracker(Struct):
    is_dense: bool
    dense: Dense
    diagonal: Diagonal
    # By view.
    basis: Complex3  # takes values to where the model is diagonal; empty if they are there already
    correlation: Real1
    pull: Real1
    forged_mean: Complex2
    # By link.
    view_of: Int1
    filter_of: Int1
    mean: Complex2
    # By filter.
    clock: Real1
    inherited: Bool1  # the clock is the trusted recording's, and may have restarted since
    z: Complex3
    variances: Real3  # Ẑ, while it is diagonal
    slot: Int1  # where Ẑ is while it is dense, else −1
    # By slot.
    covariances: Complex4
    is_taken: Bool1
    # Scratch space.
    trial: Trial
    centred: Complex1  # a packet's values, less their mean
    z_now: Complex1
    variances_now: Real1
    offset: Complex1  # the part of a forged innovation's mean that does not depend on ẑ
    widened: Complex2
    went_dense: bool = False


@kernel
def is_late(tracker: Tracker, link: int, time: float) -> bool:
    f = tracker.filter_of[link]
    return bool(time < tracker.clock[f] and not tracker.inherited[f])


@kernel
def is_simultaneous(tracker: Tracker, f: int, time: float) -> bool:
    return bool(time == tracker.clock[f] and not tracker.inherited[f])


@inlined
def examine(tracker: Tracker, link: int, time: float) -> bool:
    """Test `centred` against the prediction for `time`, and change no filter. False if that is impossible.

    `trial.present` and `trial.count` say which values there are.
    """
    view, f, trial = tracker.view_of[link], tracker.filter_of[link], tracker.trial
    slot, rotated = tracker.slot[f], len(tracker.basis) > 0
    tracker.went_dense = slot >= 0 or (rotated and trial.count < len(trial.present))
    _place_values(tracker, link, rotated and not tracker.went_dense)

    belief = PREDICTED if is_simultaneous(tracker, f, time) else FUSED
    z, elapsed, rho = tracker.z[f, belief], time - tracker.clock[f], tracker.correlation[view]
    is_lost = belief == FUSED and not 0.0 < elapsed < math.inf
    if is_lost:
        elapsed = 0.0  # an unknown time has passed: keep ẑ, but trust it no more
    if tracker.went_dense:
        if slot < 0:
            _widen(tracker.variances[f, belief], tracker.widened)
        Z = tracker.widened if slot < 0 else tracker.covariances[slot, belief]
        Z = tracker.dense.X[view] if is_lost else Z
        if not dense.prepare(tracker.dense, view, 2 * view, elapsed, Z, trial.present):
            return False
        dense.predict(tracker.dense, view, 2 * view, z, tracker.z_now)
        dense.examine(tracker.dense, view, 2 * view, tracker.z_now, tracker.offset, rho, trial)
    else:
        variances = tracker.diagonal.X[view] if is_lost else tracker.variances[f, belief]
        z_now, variances_now = tracker.z_now, tracker.variances_now
        diagonal.predict(tracker.diagonal, view, elapsed, z, variances, z_now, variances_now)
        if not diagonal.examine(tracker.diagonal, view, z_now, variances_now, tracker.offset, rho, trial):
            return False
    score(trial)
    return True


@kernel
def _place_values(tracker: Tracker, link: int, rotate: bool) -> None:
    """Put the packet and the attacker's offset into the basis of the filter."""
    view, values, offset = tracker.view_of[link], tracker.trial.values, tracker.offset
    pull, forged_mean, mean = tracker.pull[view], tracker.forged_mean[view], tracker.mean[link]
    for i in range(len(offset)):
        offset[i] = pull * (forged_mean[i] - mean[i]) if pull else 0j
    if not rotate:
        copy(tracker.centred, values)
        return
    if pull:
        copy(offset, values)
        apply(tracker.basis[view], values, offset)
    apply(tracker.basis[view], tracker.centred, values)


@kernel
def _widen(variances: Real1, covariance: Complex2) -> None:
    for i in range(len(variances)):
        for j in range(len(variances)):
            covariance[i, j] = variances[i] if i == j else 0.0


@kernel
def measure(tracker: Tracker, link: int, e: Complex1) -> float:
    """The statistic that the packet examined last would have had with another innovation."""
    view = tracker.view_of[link]
    if tracker.went_dense:
        return dense.measure(tracker.dense, 2 * view, e, tracker.trial)
    return diagonal.measure(tracker.diagonal, e, tracker.trial)


@inlined
def fuse(tracker: Tracker, link: int, time: float) -> None:
    """Update the filter with the packet that was examined last."""
    view, f, trial = tracker.view_of[link], tracker.filter_of[link], tracker.trial
    z, is_first = tracker.z[f, FUSED], not is_simultaneous(tracker, f, time)
    if is_first:
        copy(tracker.z_now, tracker.z[f, PREDICTED])
        copy(tracker.z_now, z)
        tracker.clock[f], tracker.inherited[f] = time, False
    if not tracker.went_dense:
        variances = tracker.variances[f]
        for i in range(len(z) if is_first else 0):
            variances[PREDICTED, i] = variances[FUSED, i] = tracker.variances_now[i]
        diagonal.update(tracker.diagonal, view, z, variances[FUSED], trial)
        return
    if tracker.slot[f] < 0:
        _become_dense(tracker, f)
    Z, row = tracker.covariances[tracker.slot[f]], 2 * view + (not is_first)
    if is_first:
        put(tracker.dense.memo.predicted[row], Z[PREDICTED])
    elif not dense.prepare(tracker.dense, view, row, 0.0, Z[FUSED], trial.present):
        return  # a noiseless packet of this instant has already said it all
    dense.update(tracker.dense, view, row, z, Z[FUSED], trial)
    if not tracker.is_dense:
        _become_diagonal_if_exact(tracker, f)


@kernel
def _become_dense(tracker: Tracker, f: int) -> None:
    """`Bank.make_room` has seen to it that a slot is free."""
    slot = 0
    while tracker.is_taken[slot]:
        slot += 1
    tracker.slot[f], tracker.is_taken[slot] = slot, True
    for belief in range(2):
        _widen(tracker.variances[f, belief], tracker.covariances[slot, belief])


@kernel
def _become_diagonal_if_exact(tracker: Tracker, f: int) -> None:
    for belief in range(2):
        Z = tracker.covariances[tracker.slot[f], belief]
        for i in range(len(Z)):
            tracker.variances[f, belief, i] = Z[i, i].real
            for j in range(i):
                if squared(Z[i, j]) > _UNCORRELATED**2 * Z[i, i].real * Z[j, j].real:
                    return
    tracker.is_taken[tracker.slot[f]], tracker.slot[f] = False, -1


@kernel
def forget(tracker: Tracker, link: int) -> None:
    """Return the link's filter to the stationary distribution."""
    f = tracker.filter_of[link]
    tracker.clock[f], tracker.inherited[f] = -np.inf, False
    for i in range(tracker.z.shape[2]):
        tracker.z[f, FUSED, i] = 0.0
