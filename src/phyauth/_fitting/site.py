"""From a trusted recording to a site."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from phyauth._center.spreading import compile_kernels
from phyauth._evidence.channels import fit_channels
from phyauth._evidence.readings.learning import Pooled
from phyauth._evidence.readings.witnesses import fit_witnesses
from phyauth._fitting.attackers import calibrated_devices, calibrated_infiltrators, with_infiltrators
from phyauth._fitting.calibration import calibrate, drift_limits, statistics_per_value, with_calibrations
from phyauth._fitting.check import checked
from phyauth._fitting.fleets import Share, merged, shares_of
from phyauth._fitting.forgeries import pools_of
from phyauth._fitting.notes import notes_on_evidence, notes_on_refusals
from phyauth._fitting.processes import fit_processes, groups_of, readings_of
from phyauth._fitting.trusted import usable
from phyauth._model import GaussMarkov, Site
from phyauth._model.learnt import PARTS, Learnt
from phyauth._model.plant import Plant
from phyauth._packets import Recording, rows_by_sensor
from phyauth._workers import cluster_size, run_tasks, side_by_side

Progress = Callable[[float, float], None]

_HELD_BACK = 0.3
_LOGINS = 20  # packets of each sensor that a fusion center starts from
_STEPS = 5


def fit(recording: Recording, *, progress: Progress | None = None) -> Site:
    """Learn a site from a recording without attacks. Read `site.notes` afterwards.

    The models are fitted twice: to the first 70%, so that the rest can show how heavy the tails of honest
    packets are, and then to the whole. The same recording always gives the same site. A site of more than
    a hundred sensors is learnt on all cores.

    Args:
        progress: called with the steps done and the steps in all.
    """
    return learn(recording, progress or _unreported, foretell=True)


def _unreported(done: float, total: float) -> None:
    pass


def learn(recording: Recording, report: Progress = _unreported, *, foretell: bool) -> Site:
    """`foretell` adds a guess at the refusals, which is of no use to a caller that measures them."""
    trusted, notes = usable(recording)
    rows = rows_by_sensor(trusted.sensor, trusted.time)
    with threadpool_limits(1, "blas"):  # the matrices are small, and threads only wait for each other
        shares = shares_of(trusted, groups_of(trusted, notes))
        if len(shares) > 1 or cluster_size():
            compile_kernels()
            parts = run_tasks(_fit_share, shares, progress=lambda done, total: report(done, total + 1))
        else:
            parts = [_fit_share(shares[0], report)]
        site = merged(parts)
        notes += notes_on_evidence(trusted, site.learnt, site.sensors)
        if foretell:
            notes += notes_on_refusals(parts[0], shares[0].trusted)
    report(_STEPS, _STEPS)
    learnt = replace(
        site.learnt,
        logins=trusted[np.sort(np.concatenate([own[-_LOGINS:] for own in rows.values()]))],
        untested=tuple(n for n in recording.reading_names or () if n not in (trusted.reading_names or ())),
        options=recording.options,
        notes=tuple(notes),
    )
    return replace(site, learnt=learnt)


def _fit_share(share: Share, report: Progress = _unreported) -> Site:
    trusted = share.trusted
    rows = rows_by_sensor(trusted.sensor, trusted.time)
    held_back = np.zeros(len(trusted), bool)
    for own in rows.values():
        held_back[own[-int(_HELD_BACK * len(own)) :]] = True
    report(1, _STEPS)
    processes = _processes(trusted[~held_back], share)
    early = _models(trusted[~held_back], share, *processes)
    report(2, _STEPS)

    def whole() -> Site:
        # A fleet's processes are fitted to a sample, which is no larger the second time.
        site = _models(trusted, share, *(_processes(trusted, share) if share.fraction == 1 else processes))
        return site if trusted.reading is None else with_infiltrators(site, trusted)

    unseen, site = side_by_side(partial(statistics_per_value, early, trusted), whole)
    report(3, _STEPS)

    for part, statistics in unseen.items():
        site = with_calibrations(site, part, calibrate(site, part, trusted, held_back, statistics))
    pools = {part: pools_of(site, part, trusted, share.fraction) for part in PARTS}
    if trusted.channel is not None:
        site = calibrated_devices(site, trusted, pools["channel"])
    if trusted.reading is not None:
        limits, site = side_by_side(
            partial(drift_limits, site, trusted),
            partial(calibrated_infiltrators, site, trusted, pools["process"]),
        )
        witnesses = fit_witnesses(list(readings_of(trusted).values()))
        site = replace(site, learnt=replace(site.learnt, witnesses=witnesses, drift_limits=limits))
    report(4, _STEPS)
    site, findings = checked(site, trusted, held_back, pools, unseen)
    return replace(site, learnt=replace(site.learnt, notes=(*site.notes, *findings)))


def _processes(trusted: Recording, share: Share) -> tuple[dict[str, GaussMarkov], Plant | None]:
    if trusted.reading is None:
        return {}, None
    return fit_processes(readings_of(trusted), share.groups, Pooled.of(trusted.reading), share.fraction)


def _models(trusted: Recording, share: Share, processes: dict[str, GaussMarkov], plant: Plant | None) -> Site:
    """A site before any calibration."""
    rows = rows_by_sensor(trusted.sensor, trusted.time)
    parts: dict[str, Any] = {}
    learnt = Learnt()
    if processes:
        parts["process"] = processes if len(set(processes.values())) > 1 else next(iter(processes.values()))
        parts["reading_names"] = trusted.reading_names
    if trusted.channel is not None:
        channels = fit_channels({name: trusted[own] for name, own in rows.items()}, share.reception)
        parts |= {
            "channel": channels.models,
            "device": channels.attackers,
            "channel_names": trusted.channel_names,
        }
        learnt = channels.learnt
    return Site(list(rows), **parts, learnt=replace(learnt, plant=plant))
