"""Bringing the objects of an older model file up to date."""

from typing import Any

# Version 1 did not record how far its statistics range. Real links go this far from their calibrated scale.
_UNMEASURED_RANGE = 10.0


def from_version_1(kind: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    if kind == "Calibration":
        stretch = fields["stretch"]
        fields["usual"] = min(stretch, 1.0) / _UNMEASURED_RANGE, stretch * _UNMEASURED_RANGE
    elif kind == "Learnt":
        fields["modes"] = fields.pop("places")
        if fields["logins"] is not None:
            fields["finest_security"] = 1.0  # it counted packets, and not independent tries
    return "RssiCleaning" if kind == "Hearing" else kind, fields
