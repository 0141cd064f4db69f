"""Who can witness whom at a fitted site, and how closely."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np

from phyauth._errors import ModelError
from phyauth._packets import Array

MOST_WITNESSES = 3  # two outvote a liar, and the third may fall silent
MOST_DOUBT = 1 / 3  # of a slope, where the recording has crossed its range only a few times
TAILS = (0.1, 0.01, 0.001)  # the shares of held-back residuals at which their size is stored


@dataclass(frozen=True, eq=False)
class Witnesses:
    """A witness's slot is [sensor, value, k], the closest first. A complex reading is two values.

    Attributes:
        interval: by sensor and value, the longest usual wait for it, in seconds.
        pace: by sensor and value. An honest one moves less than pace·√τ in τ seconds.
        span: by sensor and value, its range in the trusted recording.
        sensor: by slot, the witness, or −1 for none.
        value: by slot, which of the witness's values.
        mean: by slot, of the value that is witnessed.
        centre: by slot, the mean of the witness's value.
        slope: by slot.
        spread: by slot, the deviation of the value that is witnessed.
        doubt: by slot, the share of the predicted swing by which the line may be wrong.
        errors: by slot and tail, the size that a share `TAILS` of residuals is expected to exceed.
            Infinite for a witness that vouches only for changes.
        residual_pace: by slot, as `pace` for the residual.
        residual_span: by slot, as `span` for the residual.
    """

    interval: Array
    pace: Array
    span: Array
    sensor: Array
    value: Array
    mean: Array
    centre: Array
    slope: Array
    spread: Array
    doubt: Array
    errors: Array
    residual_pace: Array
    residual_span: Array

    def __post_init__(self) -> None:
        """The kernels check no bounds, so a stored model must be checked here."""
        slots = (*self.pace.shape, MOST_WITNESSES)
        shapes = {"interval": slots[:2], "pace": slots[:2], "span": slots[:2], "errors": (*slots, len(TAILS))}
        for name, array in vars(self).items():
            is_sound = array >= 0 if name == "errors" else np.isfinite(array)
            if array.shape != shapes.get(name, slots) or not is_sound.all():
                raise ModelError(f"The witnesses' {name} is damaged. Fit the site anew.")
        sensor, value = self.sensor[self.sensor >= 0], self.value[self.sensor >= 0]
        if np.any((sensor >= slots[0]) | (value < 0) | (value >= slots[1])):
            raise ModelError("A witness is not a value of this site. Fit the site anew.")

    @classmethod
    def none(cls, interval: Array, pace: Array, span: Array) -> Witnesses:
        """Values that keep their own pace, with nobody to vouch for them."""
        slots = (*pace.shape, MOST_WITNESSES)
        lines = {each.name: np.zeros(slots) for each in fields(cls)[3:]}
        nobody = {
            "sensor": np.full(slots, -1),
            "value": np.full(slots, -1),
            "errors": np.zeros((*slots, len(TAILS))),
        }
        return cls(interval, pace, span, **lines | nobody)

    @property
    def count(self) -> Array:
        """By sensor and value, the number of witnesses."""
        return np.asarray(np.sum(self.sensor >= 0, axis=2))

    def error(self, tail: float) -> Array:
        """By slot, the size that a share `tail` of residuals exceeds. Past `TAILS` it is extrapolated."""
        stored, asked = -np.log(TAILS), -math.log(tail)
        weights = np.array([np.interp(asked, stored, row) for row in np.eye(len(TAILS))])
        beyond = max(asked - stored[-1], 0.0) / (stored[-1] - stored[0])  # as an exponential tail
        errors = np.nan_to_num(self.errors, posinf=0.0)
        size = errors @ weights + beyond * (errors[..., -1] - errors[..., 0])
        return np.where(np.isinf(self.errors).any(axis=-1), np.inf, size)
