"""The runs of an evaluation: which model meets which forgeries."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from phyauth._errors import DataError
from phyauth._evaluation.scoring import indices, rows_by_sensor
from phyauth._evaluation.splicing import splice, usable
from phyauth._packets import Array, Recording
from phyauth._protocol import Site

TRIALS = 4
_ENOUGH_TO_LEAVE_OUT = 3  # the fit needs two sensors to learn how places differ


@dataclass(frozen=True, eq=False)
class Trial:
    site: Site
    packets: Array  # its rows of the later part
    traffic: Recording  # with the truth in `attack`
    lender: Array  # the impostor behind each packet, or −1
    note: str


def fit_part(trusted: Recording) -> Site:
    from phyauth._fitting import fit  # not before it is needed: a report scores decisions without it

    try:
        return fit(trusted)
    except DataError as error:
        raise DataError(
            f"Cannot fit the first part of the recording ({len(trusted):,} packets). {error}"
        ) from None


def labelled_trial(site: Site, later: Recording) -> Trial:
    note = "The forgeries are those that the attack column labels. None were spliced in."
    return Trial(site, np.arange(len(later)), later, np.full(len(later), -1), note)


def spliced_trials(
    site: Site, trusted: Recording, later: Recording, random: np.random.Generator
) -> Iterator[Trial]:
    """Where there are enough sensors, each trial's impostors are left out of its fit and of its traffic.

    A model that has seen the impostor's place knows what to refuse, and flatters itself.
    """
    sensor = indices(later.sensor, site.sensors)
    rows = rows_by_sensor(sensor, later.time)
    lenders = np.unique(sensor[usable(later.channel, len(later))])
    if len(lenders) < _ENOUGH_TO_LEAVE_OUT:
        for _ in range(TRIALS):
            yield _with_known_impostors(site, trusted, later, rows, len(lenders), random)
        return
    for group in np.array_split(random.permutation(lenders), min(TRIALS, len(lenders))):
        try:
            blind = fit_part(trusted[~np.isin(indices(trusted.sensor, site.sensors), group)])
        except DataError:
            yield _with_known_impostors(site, trusted, later, rows, len(lenders), random)
            continue
        victims = {who: rows[who] for who in rows if site.sensors[who] in blind.sensors}
        traffic, lender = splice(later, victims, {who: rows[who] for who in group.tolist()}, random, trusted)
        packets = np.flatnonzero(np.isin(sensor, list(victims)))
        note = "Forged channels come from sensors that were left out of that trial's fit, as unknown places."
        yield Trial(blind, packets, traffic[packets], lender[packets], note)


def _with_known_impostors(
    site: Site,
    trusted: Recording,
    later: Recording,
    rows: dict[int, Array],
    lenders: int,
    random: np.random.Generator,
) -> Trial:
    notes = (
        "There is no channel, so only forged readings are tried. A device that mimics them is not caught.",
        "No other sensor can lend a channel, so forged ones are made up from the sensor's own, with an "
        "added echo or shadowing. They are a rough guide: record a second position for real ones.",
        "Forged channels come from sensors that the model has seen, which flatters it. Record more "
        "positions for a figure on unknown places.",
    )
    traffic, lender = splice(later, rows, rows, random, trusted)
    return Trial(site, np.arange(len(later)), traffic, lender, notes[min(lenders, 2)])
