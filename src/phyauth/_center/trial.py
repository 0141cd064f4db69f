"""A packet that has been examined and not yet fused, for those who want to judge it themselves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from phyauth._center.assembly import Assembly
from phyauth._center.engine import Batch
from phyauth._center.results import Decision
from phyauth._evidence.filtered import Filtered
from phyauth._evidence.radio.link import Link
from phyauth._evidence.radio.views import unexplained
from phyauth._method import laws
from phyauth._method.examination import Examination
from phyauth._method.filter.packing import Filters
from phyauth._method.laws import Law
from phyauth._model import matrices as mx
from phyauth._model.learnt import Part
from phyauth._packets import Array
from phyauth._quadform.distribution import QuadraticForm


class Distribution(Protocol):
    def cdf(self, x: Any, /) -> Any: ...
    def sf(self, x: Any, /) -> Any: ...
    def ppf(self, p: Any, /) -> Any: ...
    def isf(self, p: Any, /) -> Any: ...


@dataclass(frozen=True, eq=False)
class Residual:
    """How a packet's reading or its channel differs from the prediction. Missing values are left out.

    For a fitted radio, the innovation is in whitened taps (CSI) or in decibels (RSSI), and the statistic is
    the link model's. For fitted readings, the statistic is a robust sum, and forgeries are the decoys.

    Attributes:
        innovation: e = y − mean − Cẑ, of the cleaned values.
        statistic: what the fusion center holds against its threshold. By default eᴴS⁻¹e.
        honest: the statistic's law for an honest packet, with `cdf`, `sf`, `ppf` and `isf`.
        forged: its law for one try of the site's attacker. Both are exact, whatever the center's `method`.
        present: which of the model's values the packet has.
    """

    innovation: Array
    statistic: float
    honest: Distribution
    forged: Distribution
    present: Array
    _covariance: Callable[[], Array] = field(repr=False)

    @cached_property
    def covariance(self) -> Array:
        """S = CẐCᴴ + N, the covariance of an honest packet's innovation."""
        return self._covariance()


@dataclass(frozen=True, eq=False)
class Trial:
    """What `FusionCenter.examine` found.

    Attributes:
        decision: what `authenticate` would decide, without alarms.
        process: the reading's residual, or None if it was not tested.
        channel: the same for the channel.
    """

    decision: Decision
    process: Residual | None
    channel: Residual | None
    _packet: Batch = field(repr=False)
    _moment: tuple[object, int] = field(repr=False)  # of the center's state

    @property
    def reason(self) -> str:
        """Why the packet cannot be tested or, if it can, the reason of the decision."""
        return self.decision.reason


def residual_of(assembly: Assembly, part: Part, sensor: int) -> Residual:
    """A copy of the kernels' scratch space."""
    evidence = assembly.evidence(part)
    if isinstance(evidence, Link):
        innovation, variances, present = unexplained(evidence, sensor)
        innovation, covariance = _frozen(innovation[present]), partial(_frozen, np.diag(variances[present]))
    else:
        assert isinstance(evidence, Filtered)
        innovation, covariance, present = _in_model_coordinates(assembly.filters[part], evidence.exam)
    honest, forged = _public(evidence.test.honest), _public(evidence.test.forged)
    return Residual(
        innovation, float(evidence.test.statistic.value), honest, forged, _frozen(present), covariance
    )


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def _in_model_coordinates(filters: Filters, exam: Examination) -> tuple[Array, partial[Array], Array]:
    bank, belief, real = filters.bank, exam.belief, exam.innovation.real
    view, size = filters.views[bank.view_of[exam.port]], filters.sizes[exam.port]
    present, e = exam.measurement.present[:size].copy(), exam.innovation.e[:size]
    back = view.inverse_basis if belief.is_rotated else None
    if belief.row >= 0:
        dense, index = bank.dense, bank.dense.memo.view_index[belief.row]
        C, N, Z = dense.C[index], dense.N[index], dense.memo.predicted[belief.row].copy()
    else:
        C, N, Z = view.C, view.N, belief.variances[:size].copy()

    def frozen(array: Array) -> Array:
        return _frozen(np.array(array.real if real else array + 0j))

    def covariance() -> Array:
        S = mx.plus(mx.congruent(C, Z), N)
        S = mx.dense(S if back is None else mx.congruent(back, S))
        return frozen(S[:size, :size][np.ix_(present, present)])

    return frozen((e if back is None else back @ e)[present]), partial(covariance), present


@dataclass(frozen=True, eq=False)
class _Ranks:
    """The law of a rank among decoys. Under the least of them it is a power law."""

    sample: Array  # in rising order
    exponent: float

    def cdf(self, x: Any, /) -> Any:
        nearness = np.clip(np.divide(x, max(self.sample[0], 1e-300)), 0, 1)
        rank = np.searchsorted(self.sample, x) + nearness**self.exponent
        return rank / (len(self.sample) + 1)

    def ppf(self, p: Any, /) -> Any:
        rank = np.multiply(p, len(self.sample) + 1)
        ranked = np.r_[self.sample, np.inf][np.maximum(rank.astype(int) - 1, 0)]
        return ranked * np.minimum(rank, 1) ** (1 / self.exponent)

    def sf(self, x: Any, /) -> Any:
        return 1 - self.cdf(x)

    def isf(self, p: Any, /) -> Any:
        return self.ppf(np.subtract(1, p))


def _public(law: Law) -> Distribution:
    if law.kind == laws.SAMPLED:
        return _Ranks(np.sort(law.sample[: law.size]).astype(float), law.exponent)
    if law.kind == laws.POWER:
        from scipy.stats import powerlaw

        return powerlaw(law.exponent, scale=law.end)
    if law.kind == laws.STUDENT:
        from scipy.stats import betaprime

        half = law.tail / 2
        return betaprime(law.single.shape[0], half, scale=half * law.single.scale[0])
    return QuadraticForm._of(law.form if law.kind == laws.EXACT else law.single)
