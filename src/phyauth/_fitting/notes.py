"""What a user should expect of a fitted site."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from phyauth._center import FusionCenter
from phyauth._fitting.forgeries import affordable
from phyauth._model import Site
from phyauth._model.learnt import CsiCleaning, Learnt
from phyauth._packets import Array, Recording, rows_by_sensor
from phyauth._text import listed
from phyauth._workers import side_by_side


def notes_on_evidence(trusted: Recording, learnt: Learnt, sensors: Sequence[str]) -> list[str]:
    notes = list(learnt.notes)
    if trusted.channel is None:
        notes.append(
            "There is no channel, so a foreign device that sends plausible readings cannot be told apart."
        )
    elif len(sensors) == 1:
        assumed = "places with the same statistics as its own"
        if learnt.cleaning is not None:
            is_csi = isinstance(learnt.cleaning, CsiCleaning)
            assumed = (
                "random paths with this link's delays" if is_csi else "any levels at any of its gateways"
            )
        notes.append(
            f"With one sensor there is no other place to learn the attacker from, so it is assumed: "
            f"{assumed}. Record a second transmitter elsewhere to measure it instead."
        )
    if learnt.witnesses is not None and (alone := ~learnt.witnesses.count.any(axis=1)).any():
        notes.append(
            f"No other sensor can witness {listed(np.array(sensors)[alone].tolist())}. A slow lie there "
            "cannot be caught, and the margins are infinite."
        )
    return notes


def notes_on_refusals(site: Site, trusted: Recording) -> list[str]:
    """Even the recording that the model was made from may fail it, when the evidence is weak."""
    trusted = trusted[-affordable(site, len(trusted)) :]
    rows = rows_by_sensor(trusted.sensor, trusted.time)
    settling = np.arange(len(trusted)) < len(trusted) // 20  # a sensor's very first packets are often odd

    def refused(security: float) -> Array:
        center, accepted = FusionCenter(site, security=security), np.ones(len(trusted), bool)
        center.run(trusted[settling], trust="all")
        accepted[~settling] = center.run(trusted[~settling], trust="first").accepted
        return np.array([1 - accepted[own].mean() for own in rows.values()])

    at_default = refused(0.01)
    if at_default.max() < 0.1:
        return []
    worst = int(at_default.argmax())
    monitor = FusionCenter(site, policy="reliability")
    monitored, looser = side_by_side(partial(monitor.run, trusted, trust="all"), partial(refused, 0.05))
    given = np.nanmedian(monitored.security[list(rows.values())[worst]])
    return [
        f"The evidence is weak for the default security of 0.01. Of this very recording, "
        f'{at_default[worst]:.0%} of the packets of "{list(rows)[worst]}" would be refused, '
        f"and {looser[worst]:.0%} at 0.05. With 99% of them accepted, it can give a security of about "
        f"{given:.2g}. Choose a level with phyauth evaluate or, to monitor only, give --policy reliability."
    ]
