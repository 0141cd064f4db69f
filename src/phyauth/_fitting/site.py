"""From a trusted recording to a site."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from phyauth._evidence.channels import fit_channels
from phyauth._evidence.readings.decoys import decoys_of
from phyauth._evidence.readings.learning import Pooled
from phyauth._evidence.readings.plant import Layout
from phyauth._evidence.readings.witnesses import fit_witnesses
from phyauth._fitting.attackers import finest_security, infiltrators, with_devices
from phyauth._fitting.fleets import Section, merged, sections_of
from phyauth._fitting.notes import notes_on_evidence
from phyauth._fitting.processes import fit_processes, groups_of, readings_of
from phyauth._fitting.rehearsal import held_back_part, rehearsed
from phyauth._fitting.trusted import usable
from phyauth._model import Site
from phyauth._model.learnt import Learnt
from phyauth._packets import Recording, rows_by_sensor
from phyauth._workers import cluster_size, run_tasks

Progress = Callable[[float, float], None]

_LOGINS = 20  # packets of each sensor that a fusion center starts from
_STEPS = 4


def fit(recording: Recording, *, progress: Progress | None = None) -> Site:
    """Learn a site from a recording without attacks. Read `site.notes` afterwards.

    The same recording always gives the same site. A site of more than a hundred sensors is learnt on all
    cores.

    Args:
        progress: called with the steps done and the steps in all.
    """
    report, (trusted, notes) = progress or _unreported, usable(recording)
    with threadpool_limits(1, "blas"):  # the matrices are small, and threads only wait for each other
        sections = sections_of(trusted, groups_of(trusted, notes))
        if len(sections) > 1 or cluster_size():
            site = merged(
                run_tasks(_fit_section, sections, progress=lambda done, total: report(done, total + 1))
            )
        else:
            site = _fit_section(sections[0], report)
        witnesses = None if trusted.reading is None else fit_witnesses(list(readings_of(trusted).values()))
    report(_STEPS, _STEPS)
    last = [own[-_LOGINS:] for own in rows_by_sensor(trusted.sensor, trusted.time).values()]
    learnt = replace(
        site.learnt,
        witnesses=witnesses,
        finest_security=finest_security(site, trusted),
        logins=trusted[np.sort(np.concatenate(last))],
        untested=tuple(n for n in recording.reading_names or () if n not in (trusted.reading_names or ())),
        options=recording.options,
    )
    notes += notes_on_evidence(trusted, learnt, site.sensors)
    return replace(site, learnt=replace(learnt, notes=tuple(notes)))


def _unreported(done: float, total: float) -> None:
    pass


def _fit_section(section: Section, report: Progress = _unreported) -> Site:
    """A model with many parameters flatters the packets that it has seen, so it is rehearsed on others."""
    trusted, held_back = section.trusted, held_back_part(section.trusted)
    report(1, _STEPS)
    if isinstance(section.groups, Layout) or (trusted.channel is not None and section.reception is None):
        site, early = _models(trusted, section), _models(trusted[~held_back], section)
    else:
        site = early = _models(trusted, section)
    report(2, _STEPS)
    if trusted.channel is not None and section.reception is None:
        site, early = with_devices(site, early, trusted)
    report(3, _STEPS)
    return rehearsed(site, early, trusted, held_back)


def _models(trusted: Recording, section: Section) -> Site:
    """A site before any calibration."""
    rows = rows_by_sensor(trusted.sensor, trusted.time)
    parts: dict[str, Any] = {}
    learnt = Learnt()
    if trusted.channel is not None:
        channels = fit_channels({name: trusted[own] for name, own in rows.items()}, section.reception)
        parts = {"channel": channels.models, "device": channels.attackers}
        learnt = channels.learnt
    if trusted.reading is not None:
        sensors, pooled = readings_of(trusted), Pooled.of(trusted.reading)
        processes, plant = fit_processes(sensors, section.groups, pooled)
        parts["process"] = processes if len(set(processes.values())) > 1 else next(iter(processes.values()))
        parts["infiltrated"] = infiltrators(processes, sensors, pooled)
        decoys = decoys_of([each.values for each in sensors.values()], _LOGINS, section.fraction)
        learnt = replace(learnt, plant=plant, decoys=decoys)
    parts |= {"reading_names": trusted.reading_names, "channel_names": trusted.channel_names}
    return Site(list(rows), **parts, learnt=learnt)
