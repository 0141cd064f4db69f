"""Bringing a sensor's stored state up to date, as it is loaded. What an older format lacks starts afresh."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from phyauth import _codes as codes
from phyauth._evidence.csi import modes
from phyauth._evidence.rssi.histograms import Bins
from phyauth._evidence.rssi.levels import FIRST_BLUR, FIRST_COUNT, centres_of
from phyauth._guards import witnesses
from phyauth._guards.alarms import FLOOD
from phyauth._model import Site
from phyauth._packets import Array

Arrays = Mapping[str, Array]

_RENAMED_SINCE_2 = {
    **{name: f"alarms.{name}" for name in ("sums", "tripped", "was_refused", "drift_clock", "due", "open")},
    **{name: f"reading.clocks.{name}" for name in ("stamp", "shared")},
    "logged_in": "logged_in",
    "heard": "heard",
    "lines_shift": "reading.witnesses.shift",
    "offsets": "reading.monitor.offsets",
    "mean": "channel.mean",
    "run_after": "accounts.channel_tries",
    "link_is_inherited": "channel.is_inherited",
}
_HEARD = 5.0  # dB above the floor, where format 1 put a lost report: half way to the faintest that was heard


def current(stored: Arrays, fresh: Arrays, site: Site, sensor: int, filters: Sequence[Arrays]) -> Arrays:
    """`fresh` is a new center's state for this sensor, and `filters` are those of its modes in format 1."""
    if "alarms.sums" in stored:
        return stored
    new = {name: array.copy() for name, array in fresh.items()}
    new |= {now: stored[then] for then, now in _RENAMED_SINCE_2.items() if then in stored}
    if "burst" in stored:
        _from_1(stored, new, site, sensor, filters)
    else:
        _from_2(stored, new)
    if "channel.pattern" in new:
        new["channel.pattern"] = new["channel.centres"]
    new["accounts.channel_ranks"] = np.minimum(new["accounts.channel_tries"], 1.0)
    return new


def _from_2(stored: Arrays, new: dict[str, Any]) -> None:
    """It kept jumps and links as of before and after their last instant, and more of what witnesses said."""
    new["reading.shift"] = stored["shift"][:, -1]
    if stored["lines_records"].size:
        records = new["reading.witnesses.records"] = stored["lines_records"][..., [0, 1, 3, 4, 6]]
        records[..., witnesses.VOTE] = np.nan_to_num(records[..., witnesses.VOTE])
    if "link_tallies" not in stored:
        return
    new["channel.clock"], _, new["accounts.channel_tries"], _, has_home = stored["link_tallies"][:, -1].T
    if "link_recent" in stored:
        new["channel.tracks"] = stored["link_recent"][:, -1]
        if not has_home:
            new["channel.homes"], new["channel.counts"] = new["channel.tracks"], stored["link_counts"][:, -1]
            new["channel.centres"] = centres_of(new["channel.homes"])
        return
    channels, counts, weights = (stored[f"link_{name}"][0, -1] for name in ("channels", "counts", "weights"))
    slots = [0, 1, 2 + weights[2:10].argmax()]  # the heaviest of the modes that it had learnt
    new["channel.channels"][0, 0] = channels[slots]
    new["channel.is_known"][0, 0] = (counts[slots] > 0) & [True, True, not has_home]


def _from_1(stored: Arrays, new: dict[str, Any], site: Site, sensor: int, filters: Sequence[Arrays]) -> None:
    """It had two kinds of alarm sums, and for each mode of a link a mean that a key may have moved."""
    sums, is_open = new["alarms.sums"], stored["bursting"].item()
    sums[0, FLOOD], sums[0, sums.size - stored["drift"].size :] = stored["burst"].item(), stored["drift"][0]
    new["alarms.tripped"][0, FLOOD], new["alarms.open"][0] = is_open, int(is_open) << codes.BURST
    if len(stored["readings"]):
        new["reading.shift"] = stored["readings"][:, -1, -1]
    if "live" not in stored or "channel.clock" not in new:
        return
    latest = int(np.argmax([each["clock"] for each in filters]))
    trusted = site.learnt.former_modes[site.sensors[sensor]]
    new["channel.clock"], new["channel.is_inherited"] = filters[latest]["clock"], filters[latest]["inherited"]
    for port in np.flatnonzero(stored["live"]):
        if port >= len(trusted) or not np.array_equal(stored["mean"][port], trusted[port]):
            _move(new, site, stored["mean"][port])
    if taps := site.learnt.taps:
        new["channel.is_known"][0, 0, [modes.LAST, modes.MEAN]] = True, False
        new["channel.channels"][0, 0, modes.LAST] = taps.whitened(stored["recent"][latest, -1:])[0]


def _move(new: dict[str, Any], site: Site, mean: Array) -> None:
    if taps := site.learnt.taps:
        new["channel.channels"][0, 0, modes.VOUCHED] = taps.whitened(mean[None])[0]
        new["channel.is_known"][0, 0, modes.VOUCHED] = True
        return
    floors = np.array(vars(site.learnt.cleaning)["floors"])
    bins = Bins(floors, new["channel.homes"].shape[2] - 1)
    heard = bins.of(np.where(mean.real > floors + _HEARD, mean.real, np.nan)[None])
    new["channel.homes"] = new["channel.tracks"] = bins.histogram(heard, FIRST_BLUR)[None]
    new["channel.centres"], new["channel.counts"] = centres_of(new["channel.homes"]), np.array([FIRST_COUNT])
