"""A packet that has been examined and not yet fused, for those who want to judge it themselves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from phyauth._center.engine import Batch
from phyauth._center.results import Decision
from phyauth._evidence.csi.modes import UNSIGNED
from phyauth._evidence.radio.link import AFTER, CSI, Links
from phyauth._evidence.rssi.histograms import Bins
from phyauth._method import laws
from phyauth._method.examination import Examination
from phyauth._method.filter.packing import Filters
from phyauth._method.hypothesis import HypothesisTest
from phyauth._method.laws import Law
from phyauth._model import matrices as mx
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
    the link model's.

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


def residual_of(filters: Filters, exam: Examination) -> Residual:
    """A copy of the kernels' scratch space, in the model's own coordinates."""
    bank, belief, real = filters.bank, exam.belief, exam.innovation.real
    view, size = filters.views[bank.view_of[exam.port]], filters.sizes[exam.port]
    present, e, back = exam.measurement.present[:size].copy(), exam.innovation.e[:size], None
    if belief.row >= 0:
        dense, index = bank.dense, bank.view_of[exam.port]
        C, N, Z = dense.C[index], dense.N[index], dense.memo.predicted[belief.row].copy()
    else:
        C, N, Z, back = view.C, view.N, belief.variances[:size].copy(), view.inverse_basis

    def frozen(array: Array) -> Array:
        array = np.array(array.real if real else array + 0j)
        array.flags.writeable = False
        return array

    def covariance() -> Array:
        S = mx.plus(mx.congruent(C, Z), N)
        S = mx.dense(S if back is None else mx.congruent(back, S))
        return frozen(S[:size, :size][np.ix_(present, present)])

    innovation, test = frozen((e if back is None else back @ e)[present]), exam.test
    present.flags.writeable = False
    return Residual(
        innovation,
        float(test.statistic.value),
        _public(test.honest),
        _public(test.forged),
        present,
        covariance,
    )


def residual_of_link(links: Links, sensor: int, test: HypothesisTest) -> Residual:
    """For CSI, the whitened taps that the nearest known channel does not explain. For RSSI, decibels."""
    innovation: Array
    if links.kind == CSI:
        taps, nearest = links.packet.reshape(len(links.modes.turns), -1), links.modes.nearest
        aligned = (taps * links.modes.nearest_turns[:, None]).ravel()
        innovation, present = aligned - np.vdot(nearest, aligned) * nearest, np.ones(len(nearest), bool)
        innovation = innovation.real if links.modes.phase == UNSIGNED else innovation
        variances = np.full(len(nearest), links.honest_mean / len(nearest))
    else:
        bins = Bins(links.levels.floors, len(links.levels.bump) - 1)
        mean, variances = bins.moments(links.levels.recent[sensor, AFTER])
        innovation = bins.levels(links.packet.real) - mean
        present = ~np.isnan(innovation)
    innovation, covariance = innovation[present], np.diag(variances[present])
    for array in (innovation, covariance, present):
        array.flags.writeable = False
    honest, forged = _public(test.honest), _public(test.forged)
    return Residual(innovation, float(test.statistic.value), honest, forged, present, lambda: covariance)


def _public(law: Law) -> Distribution:
    if law.kind == laws.POWER:
        from scipy.stats import powerlaw

        return powerlaw(law.exponent, scale=law.end)
    if law.kind == laws.STUDENT:
        from scipy.stats import betaprime

        half = law.tail / 2
        return betaprime(law.single.shape[0], half, scale=half * law.single.scale[0])
    return QuadraticForm._of(law.form if law.kind == laws.EXACT else law.single)
