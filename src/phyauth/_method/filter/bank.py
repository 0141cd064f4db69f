"""A bank of Kalman filters: all the process filters of a site, or all its channel filters.

A packet takes three steps. `predict` and `innovate` fill the caller's records and change no filter; `update`
fuses the packet.

A *port* is a sensor's way into the bank: a view of the model, a mean and a filter. Ports that observe one
process share a filter. Every filter holds two beliefs about the time of its last packet: the prediction,
against which all packets of that instant are tested, and the estimate into which they are fused.

A filter that is diagonal in another basis cannot skip a value. A packet with one missing is therefore tested
by the dense filter, and fusing it makes that one filter dense, until whole packets have undone that.
"""

from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Bool1, Complex1, Complex2, Complex3, Complex4, Int1, Real1, Real3
from phyauth._method.filter import dense, dense_laws, diagonal
from phyauth._method.filter.dense import Dense
from phyauth._method.filter.diagonal import Diagonal
from phyauth._method.filter.linalg import apply, copy, put, squared
from phyauth._method.filter.records import Belief, Innovation, Measurement
from phyauth._model.scanned import MOST_SCANS

PREDICTED, FUSED = 0, 1

_UNCORRELATED = 1e-8  # a correlation that changes no statistic by more than the thresholds' own error


class Bank(Struct):
    _state = ("mean", "settled", "clock", "inherited", "z", "variances", "slot", "covariances", "is_taken")

    is_dense: bool
    dense: Dense
    diagonal: Diagonal
    # By view.
    basis: Complex3  # takes values to where the model is diagonal, or else to where C = I. May be empty
    period: Real1  # of a scanned model, else 0
    correlation: Real1  # these three are the attacker's: see `Forgery`
    pull: Real1
    forged_mean: Complex2
    # By port.
    view_of: Int1
    filter_of: Int1
    memo_of: Int1  # the first of two rows: the second is for fusing a packet after a simultaneous one
    mean: Complex2
    # By filter.
    settled: Real1  # the time of the last packet that was believed; an earlier one is late
    clock: Real1  # that of the last that was fused
    inherited: Bool1  # the clock is the trusted recording's, and may have restarted since
    z: Complex3
    variances: Real3  # Ẑ, while it is diagonal
    slot: Int1  # where Ẑ is while it is dense, else −1
    # By slot.
    covariances: Complex4
    is_taken: Bool1
    # Scratch space.
    offset: Complex1  # the part of a forged innovation's mean that does not depend on ẑ
    white: Complex1
    widened: Complex2


@kernel
def is_late(bank: Bank, port: int, time: float) -> bool:
    return bool(time < bank.settled[bank.filter_of[port]])


@kernel
def settle(bank: Bank, port: int, time: float) -> None:
    bank.settled[bank.filter_of[port]] = time


@kernel
def is_simultaneous(bank: Bank, port: int, time: float) -> bool:
    f, period = bank.filter_of[port], bank.period[bank.view_of[port]]
    is_same_scan = time == bank.clock[f] or abs(time - bank.clock[f]) < 0.5 * period
    return bool(is_same_scan and not bank.inherited[f])


@kernel
def last_heard(bank: Bank, port: int) -> float:
    return float(bank.clock[bank.filter_of[port]])


@kernel
def predict(bank: Bank, port: int, time: float, is_whole: bool, out: Belief) -> None:
    """The belief for `time` (eq:Kalman4). Before any packet it is eq:z_mean_init and eq:z_var_init."""
    view, f = bank.view_of[port], bank.filter_of[port]
    which, slot = PREDICTED if is_simultaneous(bank, port, time) else FUSED, bank.slot[f]
    z, elapsed = bank.z[f, which], time - bank.clock[f]
    is_lost = elapsed == math.inf or (bank.inherited[f] and elapsed <= 0.0)
    # If an unknown time has passed, keep ẑ but trust it no more. A step back loses as much as one ahead.
    elapsed, period = 0.0 if is_lost or which == PREDICTED else abs(elapsed), bank.period[view]
    if period and elapsed:
        elapsed = period * max(int(min(elapsed / period + 0.5, MOST_SCANS)), 1)
    out.is_rotated = len(bank.basis) > 0 and is_whole and (slot < 0 or bank.is_dense)
    if slot < 0 and (is_whole or not len(bank.basis)):
        out.row, variances = -1, bank.diagonal.X[view] if is_lost else bank.variances[f, which]
        diagonal.predict(bank.diagonal, view, elapsed, z, variances, out)
    else:
        if slot < 0:
            _widen(bank.variances[f, which], bank.widened)
        out.row, Z = bank.memo_of[port], bank.widened if slot < 0 else bank.covariances[slot, which]
        view += len(bank.basis) * out.is_rotated
        dense.predict(bank.dense, view, out.row, elapsed, z, bank.dense.X[view] if is_lost else Z, out.z)


@kernel
def innovate(bank: Bank, port: int, belief: Belief, measurement: Measurement, out: Innovation) -> bool:
    """e = y − Cẑ (eq:e_P, eq:e_C), and its mean under each hypothesis (eq:e_p_options).

    False if some value has no variance.
    """
    view, present = bank.view_of[port], measurement.present
    rho = bank.correlation[view]
    _to_basis(bank, port, belief.is_rotated, measurement.values, out.values)
    if belief.row < 0:
        is_regular = diagonal.innovate(bank.diagonal, view, belief, present, bank.offset, rho, out)
    else:
        is_regular = dense.whiten(bank.dense, belief.row, belief.z, out.values, present, out.e, out.white)
        is_regular = is_regular and dense_laws.describe(
            bank.dense, belief, measurement, bank.offset, rho, out
        )
    return is_regular


@kernel
def glance(bank: Bank, port: int, belief: Belief, measurement: Measurement, out: Innovation) -> bool:
    """`innovate` without the laws, which take long to compile. It is for filters in the values' own basis."""
    view, present = bank.view_of[port], measurement.present
    copy(measurement.values, out.values)
    if belief.row < 0:
        return diagonal.innovate(bank.diagonal, view, belief, present, bank.offset, 0.0, out)
    return dense.whiten(bank.dense, belief.row, belief.z, out.values, present, out.e, out.white)


@kernel
def _to_basis(bank: Bank, port: int, rotate: bool, values: Complex1, out: Complex1) -> None:
    """Put the values, and the attacker's offset, into the basis of the filter."""
    view, offset = bank.view_of[port], bank.offset
    pull, forged_mean, mean = bank.pull[view], bank.forged_mean[view], bank.mean[port]
    for i in range(len(offset)):
        offset[i] = pull * (forged_mean[i] - mean[i]) if pull else 0j
    if not rotate:
        copy(values, out)
        return
    if pull:
        copy(offset, out)
        apply(bank.dense.blas, bank.basis[view], out, offset)
    apply(bank.dense.blas, bank.basis[view], values, out)


@kernel
def variance(bank: Bank, port: int, belief: Belief, i: int) -> float:
    """Sᵢᵢ, once the belief has met an innovation."""
    if belief.row < 0:
        return diagonal.variance(bank.diagonal, bank.view_of[port], belief, i)
    return dense.variance(bank.dense, belief.row, i)


@kernel
def left_out(bank: Bank, port: int, belief: Belief, innovation: Innovation, i: int) -> tuple[complex, float]:
    """Value i less what the prediction and the packet's other values say of it, and the variance of that."""
    if belief.row < 0:
        return complex(innovation.e[i]), variance(bank, port, belief, i)
    return dense.left_out(bank.dense, belief.row, innovation.white, i)


@kernel
def least_fitting(bank: Bank, port: int, belief: Belief, present: Bool1, innovation: Innovation) -> int:
    """The value whose leave-one-out residual is the largest, for its variance."""
    worst, most = -1, -1.0
    for i in range(len(present)):
        if present[i]:
            residual, spread = left_out(bank, port, belief, innovation, i)
            if squared(residual) / spread > most:
                worst, most = i, squared(residual) / spread
    return worst


@kernel
def update(
    bank: Bank, port: int, time: float, belief: Belief, present: Bool1, innovation: Innovation
) -> None:
    """Fuse a packet (eq:Kalman1, eq:Kalman2, eq:Kalman3), given the records that it was tested with."""
    view, f = bank.view_of[port], bank.filter_of[port]
    z, is_first = bank.z[f, FUSED], not is_simultaneous(bank, port, time)
    if is_first:
        _advance(bank, f, time, belief)
    if belief.row < 0:
        diagonal.update(bank.diagonal, view, innovation.values, present, z, bank.variances[f, FUSED])
    else:
        if bank.slot[f] < 0:
            _become_dense(bank, f)
        Z, row, white, is_news = bank.covariances[bank.slot[f]], belief.row, innovation.white, True
        if is_first:
            put(bank.dense.memo.predicted[row], Z[PREDICTED])
        else:  # against the estimate, which a noiseless packet of this instant may have settled already
            row, white, e = row + 1, bank.white, bank.dense.values
            dense.predict(
                bank.dense, bank.dense.memo.view_index[belief.row], row, 0.0, z, Z[FUSED], bank.dense.step
            )
            is_news = dense.whiten(bank.dense, row, z, innovation.values, present, e, white)
        if is_news:
            dense.update(bank.dense, row, white, z, Z[FUSED])
        if not bank.is_dense:
            _become_diagonal_if_exact(bank, f)


@kernel
def _advance(bank: Bank, f: int, time: float, belief: Belief) -> None:
    bank.clock[f], bank.inherited[f] = time, False
    for which in range(2):
        copy(belief.z, bank.z[f, which])
        variances, predicted = bank.variances[f, which], belief.variances
        for i in range(len(variances) if belief.row < 0 else 0):
            variances[i] = predicted[i]


@kernel
def forget(bank: Bank, port: int) -> None:
    """Return the port's filter to the stationary distribution."""
    f = bank.filter_of[port]
    bank.settled[f], bank.clock[f], bank.inherited[f] = -math.inf, -math.inf, False
    for i in range(bank.z.shape[2]):
        bank.z[f, FUSED, i] = 0.0


@kernel
def _widen(variances: Real1, covariance: Complex2) -> None:
    for i in range(len(variances)):
        for j in range(len(variances)):
            covariance[i, j] = variances[i] if i == j else 0.0


@kernel
def _become_dense(bank: Bank, f: int) -> None:
    """`Filters.make_room` has seen to it that a slot is free."""
    slot = 0
    while bank.is_taken[slot]:
        slot += 1
    bank.slot[f], bank.is_taken[slot] = slot, True
    for which in range(2):
        _widen(bank.variances[f, which], bank.covariances[slot, which])


@kernel
def _become_diagonal_if_exact(bank: Bank, f: int) -> None:
    for which in range(2):
        Z = bank.covariances[bank.slot[f], which]
        for i in range(len(Z)):
            bank.variances[f, which, i] = Z[i, i].real
            for j in range(i):
                if squared(Z[i, j]) > _UNCORRELATED**2 * Z[i, i].real * Z[j, j].real:
                    return
    bank.is_taken[bank.slot[f]], bank.slot[f] = False, -1
