"""Why a sensor cannot be protected, in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from phyauth._evaluation.rates import percent
from phyauth._evaluation.scoring import Scorecard
from phyauth._packets import Array

UNUSABLE = 0.2  # a sensor that loses more of its honest packets than this is not served


def diagnose(card: Scorecard, security: float, lender: Array | None, names: Sequence[str]) -> str:
    """What is wrong with this sensor's protection, or "".

    Args:
        lender: for spliced forgeries, the impostor behind each of this sensor's that was accepted.
    """
    sentences = []
    if missed := card.missed(security):
        shares = ", ".join(f"{kind} {percent(card.accepted[kind].share)}" for kind in missed[:3])
        sentences.append(f"Too many forgeries were accepted ({shares}).")
        if lender is not None:
            sentences += _causes(missed, lender, names)
        if card.refused:
            sentences.append(_price(card, missed, security))
    if card.refused and card.refused.share > UNUSABLE:
        sentences.append(
            f"{percent(card.refused.share)} of its honest packets were refused, "
            f"up to {card.longest_lockout:,} in a row."
        )
        if not missed:
            sentences.append(_overlap(card, security))
    return " ".join(sentences)


def _causes(missed: Sequence[str], lender: Array, names: Sequence[str]) -> list[str]:
    causes = []
    if "infiltrated" in missed:
        causes.append("Its readings from other times look too much like its present ones.")
    if set(missed) - {"infiltrated"}:
        counts = np.bincount(lender[lender >= 0], minlength=1)
        other = f'that of "{names[int(counts.argmax())]}"' if 2 * counts.max() > counts.sum() else "others"
        if len(names) == 1:
            other = "the made-up strangers', for which a second sensor would be a better guide"
        causes.append(f"Its channel looks too much like {other}.")
    return causes


def _refusals_needed(card: Scorecard, kinds: Sequence[str], security: float) -> float:
    """The least share of honest packets that is refused where the ROC curves keep to the target."""
    return max(1 - float(honest[forged <= security].max()) for forged, honest in map(card.roc, kinds))


def _price(card: Scorecard, missed: Sequence[str], security: float) -> str:
    needed = _refusals_needed(card, missed, security)
    price = f"hold the target would refuse about {percent(needed)} of honest packets"
    if needed > UNUSABLE:
        return f"Thresholds that {price}, so it needs better evidence."
    return f"Thresholds that {price}, so ask for a stricter security."


def _overlap(card: Scorecard, security: float) -> str:
    if card.accepted and _refusals_needed(card, list(card.accepted), security) <= UNUSABLE:
        return (
            "Looser thresholds would have stopped these forgeries too: record longer, or relax the security."
        )
    return "It strays too far from its model for this security: record longer, or relax the security."
