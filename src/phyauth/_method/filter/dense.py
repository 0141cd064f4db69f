"""The Kalman filter for any model.

Covariances depend on arrival times and not on values. So everything that costs O(M³) is kept in a memo with
what it was computed from, and once a regular schedule has settled a packet costs only O(M²).
"""

from phyauth._compiled import Struct, full, kernel, math
from phyauth._compiled.struct import Bool1, Bool2, Complex1, Complex2, Complex3, Complex4, Int1, Real1, Real2
from phyauth._method.filter.factors import Workspace, whitener
from phyauth._method.filter.linalg import (
    ADJOINT,
    PLAIN,
    Blas,
    add,
    add_adjoint,
    add_congruent,
    add_product,
    apply,
    apply_rows,
    clear,
    congruent,
    lower_times,
    make_hermitian,
    mirror,
    put,
    squared,
    subtract_square,
    times,
)

TAYLOR_TERMS = 15  # enough for a double while ‖A·t‖ ≤ ¼
_SAME_TIME, _SETTLED = 1e-10, 1e-12  # relative differences that the memo overlooks, in an interval and in Ẑ
_SCAN_SETTLED = 1e-10  # the same in a scanned model's Ẑ, over X. Its Ẑ is little more than rounding
_SHARP = 1e-6  # N over S, below which the plain update loses six digits


class Memo(Struct):
    """A cache, and no state. Each stage of a row holds only if those above it do."""

    rows: int
    n: int  # states
    m: int  # values
    # What a row was computed from; `elapsed` is NaN while it holds nothing.
    view_index: Int1 = full("rows")
    elapsed: Real1 = full("rows", of=math.nan)
    start: Complex3 = full("rows", "n", "n")
    leeway: Real2 = full("rows", "n")  # Ẑᵢⱼ is unchanged while its squared change is under leewayᵢ·leewayⱼ
    F: Complex3 = full("rows", "n", "n")
    predicted: Complex3 = full("rows", "n", "n")
    # For these values.
    has_whitener: Bool1 = full("rows")
    present: Bool2 = full("rows", "m")
    cross: Complex3 = full("rows", "m", "n")  # CẐ
    whiten: Complex3 = full("rows", "m", "m")  # W = S^-½, lower triangular
    is_sharp: Bool1 = full("rows")  # whether the update may shrink some variance a millionfold
    has_update: Bool1 = full("rows")
    white_cross: Complex3 = full("rows", "m", "n")  # WCẐ, whose adjoint is the gain of the white innovation
    updated: Complex3 = full("rows", "n", "n")
    uses: Int1 = full("rows")  # how many innovations were taken with it
    has_directions: Bool1 = full("rows")
    directions: Complex3 = full("rows", "m", "m")
    honest_variance: Real2 = full("rows", "m")
    forged_variance: Real2 = full("rows", "m")


class Dense(Struct):
    n: int  # states
    m: int  # values
    # One entry for each view, in the eigenbasis of A if that is well conditioned.
    modal: Bool1
    rates: Complex2  # the eigenvalues of A, if modal
    norm: Real1  # ‖A‖ and the terms (A/‖A‖)ᵏ/k!, if not
    series: Complex4
    noise_series: Complex4  # of Q: Lᵏ(U)/(‖A‖ᵏ⁺¹(k + 1)!), where L(M) = AM + MAᴴ
    period: Real1  # if the model is scanned, with F and Q of one scan
    process: Int1  # the same for all views of one scanned model
    scan: Complex3
    scan_noise: Complex3
    least_noise: Real1  # the smallest eigenvalue of N
    is_direct: Bool1  # C = I
    X: Complex3
    C: Complex3
    N: Complex3
    V: Complex3
    aim: Complex3
    spread: Complex3
    # Scratch space.
    memo: Memo
    values: Complex1 = full("m")
    step: Complex1 = full("n")
    used: Bool1 = full("m")
    places: Int1 = full("m")
    square: Complex3 = full(3, "n", "n")
    wide: Complex3 = full(2, "m", "n")
    small: Complex3 = full(4, "m", "m")
    work: Workspace
    blas: Blas


@kernel
def predict(
    model: Dense, view: int, row: int, elapsed: float, z: Complex1, Z: Complex2, z_out: Complex1
) -> None:
    """eq:Kalman4: ẑ ← Fẑ, and Ẑ ← FẐFᴴ + Q into this row of the memo."""
    memo, F = model.memo, model.memo.F[row]
    period, reached = model.period[view], memo.elapsed[row]
    is_known = abs(reached - elapsed) <= _SAME_TIME * elapsed
    is_on_the_way = period > 0.0 and reached < elapsed  # as from one refused scan to the next
    if not (memo.view_index[row] == view and (is_known or is_on_the_way) and _starts_from(memo, row, Z)):
        memo.view_index[row], memo.elapsed[row], memo.has_whitener[row] = view, elapsed, False
        put(Z, memo.start[row])
        for i in range(len(Z)):
            memo.leeway[row, i] = (
                _SCAN_SETTLED * model.X[view, i, i].real if period else _SETTLED * Z[i, i].real
            )
        if not period:
            _propagate(model, view, elapsed, Z, F, memo.predicted[row])
        elif not (elapsed and _borrow(model, row, Z)):
            put(Z, memo.predicted[row])
            _scan(model, view, row, int(elapsed / period + 0.5), True)
    elif not is_known:
        memo.elapsed[row], memo.has_whitener[row] = elapsed, False
        _scan(model, view, row, int((elapsed - reached) / period + 0.5), False)
    if model.modal[view] or not elapsed:  # F is diagonal
        for i in range(len(z)):
            z_out[i] = F[i, i] * z[i]
    else:
        apply(model.blas, F, z, z_out)


@kernel
def _starts_from(memo: Memo, row: int, Z: Complex2) -> bool:
    start, leeway = memo.start[row], memo.leeway[row]
    for i in range(len(Z)):
        differences = 0
        for j in range(i + 1):
            differences += squared(Z[i, j] - start[i, j]) > leeway[i] * leeway[j]
        if differences:
            return False
    return True


@kernel
def _borrow(model: Dense, row: int, Z: Complex2) -> bool:
    """Copy the prediction that another sensor of this scan has had made, if there is one."""
    memo = model.memo
    for other in range(0, len(memo.elapsed), 2):
        is_kin = model.process[memo.view_index[other]] == model.process[memo.view_index[row]]
        if (
            other != row
            and is_kin
            and memo.elapsed[other] == memo.elapsed[row]
            and _starts_from(memo, other, Z)
        ):
            put(memo.F[other], memo.F[row])
            put(memo.predicted[other], memo.predicted[row])
            return True
    return False


@kernel
def _scan(model: Dense, view: int, row: int, scans: int, is_first: bool) -> None:
    """Take the row's F and Ẑ through this many more scans, by repeated squaring."""
    F, Z, blas = model.memo.F[row], model.memo.predicted[row], model.blas
    step, noise, spare = model.square[0], model.square[1], model.square[2]
    put(model.scan[view], step)
    put(model.scan_noise[view], noise)
    for i in range(len(F) if is_first else 0):
        _isolate(F, i, 1.0)
    while scans:
        if scans % 2:
            times(blas, F, step, spare)  # powers of one matrix commute, and F may be sparse
            put(spare, F)
            congruent(blas, step, Z, spare, Z)
            add(Z, 1.0, noise)
        scans //= 2
        if scans:
            _double(blas, step, noise, spare)
    make_hermitian(Z)


@kernel
def _double(blas: Blas, F: Complex2, Q: Complex2, spare: Complex2) -> None:
    """F and Q of twice the time."""
    add_congruent(blas, Q, F, Q, spare)
    times(blas, F, F, spare)
    put(spare, F)


@kernel
def _propagate(model: Dense, view: int, elapsed: float, Z: Complex2, F: Complex2, out: Complex2) -> None:
    """F = exp(A·elapsed), and out = FẐFᴴ + Q. Q is never taken as X − FXFᴴ, which cancels."""
    X, size = model.X[view], len(Z)
    if model.modal[view]:
        loss = model.step  # F − 1, which keeps its digits when little time has passed
        for i in range(size):
            rate = model.rates[view, i] * elapsed
            turn, fade = 0j, math.expm1(rate.real)
            if rate.imag:
                turn = complex(-2.0 * math.sin(0.5 * rate.imag) ** 2, math.sin(rate.imag))
            loss[i] = fade + turn + fade * turn
            F[i, i] = 1.0 + loss[i]
        for i in range(size):
            own, kept = loss[i], F[i, i]
            for j in range(i + 1):
                lost = own + kept * loss[j].conjugate()
                out[i, j] = Z[i, j] + lost * (Z[i, j] - X[i, j])
        mirror(out)
    else:
        step, squarings = min(model.norm[view] * elapsed, 1e30), 0
        while step > 0.25:
            step, squarings = 0.5 * step, squarings + 1
        clear(F)
        clear(out)
        power = 1.0
        for k in range(TAYLOR_TERMS):
            add(F, power, model.series[view, k])
            power *= step
            add(out, power, model.noise_series[view, k])
        for _ in range(squarings):
            _double(model.blas, F, out, model.square[0])
        add_congruent(model.blas, out, F, Z, model.square[0])
        make_hermitian(out)


@kernel
def whiten(
    model: Dense,
    row: int,
    z: Complex1,
    values: Complex1,
    present: Bool1,
    e: Complex1,
    white: Complex1,
) -> bool:
    """e = y − Cẑ, and We with W = S^-½. False if S is singular."""
    memo, view = model.memo, model.memo.view_index[row]
    for i in range(len(present)):
        memo.has_whitener[row] &= memo.present[row, i] == present[i]
    if not memo.has_whitener[row]:
        memo.has_update[row], memo.has_directions[row], memo.uses[row] = False, False, 0
        if model.is_direct[view]:
            put(memo.predicted[row], memo.cross[row])
        else:
            times(model.blas, model.C[view], memo.predicted[row], memo.cross[row])
        S, trace = model.small[0], 0.0
        innovation_covariance(model, row, S)
        for i in range(len(present)):
            memo.present[row, i], trace = present[i], trace + S[i, i].real
            if not present[i]:
                _isolate(S, i, 1.0)
        memo.is_sharp[row] = model.least_noise[view] < _SHARP * trace
        if not whitener(model.work, S, memo.whiten[row]):
            return False
        for i in range(len(present)):
            if not present[i]:
                memo.whiten[row, i, i] = 0.0  # every later product now ignores this value
        memo.has_whitener[row] = True
    apply_rows(model.blas, model.C[view], z, present, e)
    for i in range(len(e)):
        e[i] = values[i] - e[i] if present[i] else 0j
    apply_rows(model.blas, memo.whiten[row], e, present, white)
    return True


@kernel
def innovation_covariance(model: Dense, row: int, S: Complex2) -> None:
    """S = CẐCᴴ + N."""
    view = model.memo.view_index[row]
    put(model.N[view], S)
    if model.is_direct[view]:
        add(S, 1.0, model.memo.cross[row])
    else:
        add_product(model.blas, S, 1.0, model.C[view], PLAIN, model.memo.cross[row], ADJOINT)


@kernel
def _isolate(matrix: Complex2, i: int, diagonal: float) -> None:
    for j in range(len(matrix)):
        matrix[i, j] = matrix[j, i] = 0.0
    matrix[i, i] = diagonal


@kernel
def variance(model: Dense, row: int, i: int) -> float:
    """Sᵢᵢ."""
    view = model.memo.view_index[row]
    cross, C, total = model.memo.cross[row, i], model.C[view, i], model.N[view, i, i].real
    for j in range(len(C)):
        total += (cross[j] * C[j].conjugate()).real
    return float(total)


@kernel
def left_out(model: Dense, row: int, white: Complex1, i: int) -> tuple[complex, float]:
    """(S⁻¹e)ᵢ / (S⁻¹)ᵢᵢ, and 1 / (S⁻¹)ᵢᵢ."""
    W, pull, precision = model.memo.whiten[row], 0j, 0.0
    for k in range(i, len(white)):
        pull, precision = pull + W[k, i].conjugate() * white[k], precision + squared(W[k, i])
    return pull * (1.0 / precision), 1.0 / precision


@kernel
def update(model: Dense, row: int, white: Complex1, z: Complex1, Z_out: Complex2) -> None:
    """K = ẐCᴴS⁻¹ (eq:Kalman1), ẑ ← ẑ + Ke (eq:Kalman2) and Ẑ ← (I − KC)Ẑ (eq:Kalman3).

    Where rounding could make that negative, it is completed to Joseph's (I − KC)Ẑ(I − KC)ᴴ + KNKᴴ.
    """
    memo, blas, white_cross = model.memo, model.blas, model.memo.white_cross[row]
    if not memo.has_update[row]:
        W, Z, view = memo.whiten[row], memo.updated[row], memo.view_index[row]
        lower_times(blas, W, memo.cross[row], white_cross)
        put(memo.predicted[row], Z)
        subtract_square(blas, Z, white_cross)
        if memo.is_sharp[row]:
            K_adjoint, residue = model.wide[0], model.wide[1]
            clear(K_adjoint)
            add_product(blas, K_adjoint, 1.0, W, ADJOINT, white_cross, PLAIN)
            times(blas, model.N[view], K_adjoint, residue)
            add_product(blas, residue, -1.0, model.C[view], PLAIN, Z, PLAIN)
            add_product(blas, Z, 1.0, K_adjoint, ADJOINT, residue, PLAIN)
            make_hermitian(Z)
        memo.has_update[row] = True
    add_adjoint(z, white_cross, white)
    put(memo.updated[row], Z_out)
