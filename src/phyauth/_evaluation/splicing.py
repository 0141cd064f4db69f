"""Forgeries made of real measurements.

device       one packet gets the channel of a packet from another place
takeover     a run of packets gets consecutive channels from one other place
infiltrated  one packet gets its own sensor's reading from another time
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from phyauth._packets import Array, Recording

_SINGLE_SHARE = 0.05  # of a sensor's packets, for each of the two kinds that come alone
_TAKEOVER_SHARE = 0.08
_TAKEOVER_LENGTHS = (10, 200)
_MADE_UP_PLACES = 8
_ECHO = 0.5  # its amplitude, against that of the recorded channel
_SHADOWING_DB = 6.0


def usable(table: Array | None, count: int) -> Array:
    """Which packets have values here, and none that is broken."""
    if table is None:
        return np.zeros(count, bool)
    missing, axes = np.ma.getmaskarray(table), tuple(range(1, table.ndim))
    return np.asarray((np.isfinite(np.ma.getdata(table)) | missing).all(axes) & ~missing.all(axes))


def splice(
    traffic: Recording,
    victims: Mapping[int, Array],
    impostors: Mapping[int, Array],
    random: np.random.Generator,
) -> tuple[Recording, Array]:
    """Forge some of the victims' packets, and label them in `attack`.

    Args:
        victims: by sensor index, its rows in order of time.
        impostors: the same, for the sensors that lend their channels. Where a victim has none but itself,
            places are made up.

    Returns:
        The traffic, and for each packet the impostor whose channel it has, or −1.
    """
    has_reading, has_channel = (usable(table, len(traffic)) for table in (traffic.reading, traffic.channel))
    reading, channel = (
        None if table is None else table.copy() for table in (traffic.reading, traffic.channel)
    )
    kind, lender = np.full(len(traffic), "", "U11"), np.full(len(traffic), -1)
    lent = {who: rows[has_channel[rows]] for who, rows in impostors.items() if has_channel[rows].any()}

    def singles(rows: Array, name: str) -> Array:
        free = rows[kind[rows] == ""]
        chosen = random.choice(free, min(len(free), round(_SINGLE_SHARE * len(rows))), replace=False)
        kind[chosen] = name
        return chosen

    for victim, rows in victims.items():
        own = rows[has_channel[rows]]
        if channel is not None and traffic.channel is not None and len(own):
            others = [who for who in lent if who != victim]
            runs = _takeovers(own, random)
            for run in runs:
                kind[run] = "takeover"
            alone = np.array_split(singles(own, "device"), min(len(others), 32) or _MADE_UP_PLACES)
            turns = random.permutation(others).tolist() or [-1]
            for turn, targets in enumerate([*runs, *alone]):
                lender[targets] = who = turns[turn % len(turns)]
                source = lent.get(who, own)
                if turn < len(runs):
                    start = random.integers(max(len(source) - len(targets), 0) + 1)
                    values = traffic.channel[source.take(start + np.arange(len(targets)), mode="wrap")]
                else:
                    values = traffic.channel[random.choice(source, len(targets))]
                channel[targets] = values if others else _elsewhere(values, random)
        own = rows[has_reading[rows]]
        if reading is not None and traffic.reading is not None and len(own) > 1:
            places = np.flatnonzero(np.isin(own, singles(own, "infiltrated")))
            other_times = (places + random.integers(1, len(own), len(places))) % len(own)
            reading[own[places]] = traffic.reading[own[other_times]]
    return replace(traffic, reading=reading, channel=channel, attack=kind), lender


def _takeovers(rows: Array, random: np.random.Generator) -> Sequence[Array]:
    """Runs that leave honest packets before, between and after them, so that a lock-out can show."""
    shortest, longest = _TAKEOVER_LENGTHS
    if len(rows) < 5 * shortest:
        return []
    length = int(np.clip(_TAKEOVER_SHARE * len(rows) / 2, shortest, longest))
    slots = np.array_split(rows, max(1, round(_TAKEOVER_SHARE * len(rows) / length)))
    return [slot[random.integers(length, len(slot) - 2 * length) :][:length] for slot in slots]


def _elsewhere(channels: Array, random: np.random.Generator) -> Array:
    """These channels as they might be from one other place: shadowed if in dBm, else with one more echo."""
    shape, is_complex = channels.shape[1:], channels.dtype.kind == "c"
    if not is_complex and np.all(np.ma.filled(channels, -1.0) < 0):
        shadowed: Array = channels + random.normal(0, _SHADOWING_DB, shape)
        return shadowed
    phase, turns = random.random((*shape[:-1], 1)), random.uniform(0.5, 2, (*shape[:-1], 1))
    gain = 1 + _ECHO * np.exp(2j * np.pi * (phase + turns * np.linspace(0, 1, shape[-1])))
    return np.asanyarray(channels * (gain if is_complex else np.abs(gain)))
