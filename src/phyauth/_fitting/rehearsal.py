"""The trusted recording, put through a fusion center: where its calibration and its alarms start from."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import fdtri

from phyauth import _codes as codes
from phyauth._center import Decisions, FusionCenter
from phyauth._center.results import joined
from phyauth._evidence.estimation.series import HELD_BACK
from phyauth._evidence.kind import STRAY, UNUSUAL
from phyauth._guards.calibration import SERVED
from phyauth._model import Site
from phyauth._model.learnt import PARTS, Calibration, Part
from phyauth._packets import Array, Recording, rows_by_sensor
from phyauth._text import listed

_STOPS = 50  # at which the drift is read
_TAILS = np.geomspace(1, 1000, 61)  # degrees of freedom of Student's law. The last is as good as Gauss's
_WILDER, _LONGER = 2.0, 5.0  # the statistics and the trends of the months to come, over those of a recording
_FAR = 100.0  # the factor by which the statistics may change within the recording
_RANKS = {"process": codes.PROCESS_FIGURES + codes.RANK, "channel": codes.CHANNEL_FIGURES + codes.RANK}


def held_back_part(trusted: Recording) -> Array:
    held_back = np.zeros(len(trusted), bool)
    for own in rows_by_sensor(trusted.sensor, trusted.time).values():
        held_back[own[-int(HELD_BACK * len(own)) :]] = True
    return held_back


def rehearsed(site: Site, early: Site, trusted: Recording, held_back: Array) -> Site:
    """The site, with what its honest packets showed under the model `early`. The first met no knowledge."""
    rows = {name: own[1:] for name, own in rows_by_sensor(trusted.sensor, trusted.time).items()}
    decisions, peaks = _played(early, trusted)
    ranks = np.nan_to_num(np.fmax(*decisions._figures.T[list(_RANKS.values())]))
    readings, channels = (_laws(site, part, decisions, trusted, rows, held_back) for part in PARTS)
    learnt = replace(
        site.learnt,
        ranked={name: replace(law, stretch=_WILDER * law.stretch) for name, law in readings.items()},
        channel=channels,
        supported={
            name: float(np.quantile(ranks[own[held_back[own]]], SERVED)) for name, own in rows.items()
        },
        drift_limits=dict(zip(rows, (_LONGER * peaks).tolist(), strict=True)),
        notes=(*site.notes, *_notes_on_changes(decisions, rows, held_back)),
    )
    if site.learnt.plant:
        monitored = FusionCenter(early, policy="reliability").run(trusted, trust="all")
        learnt = replace(learnt, process=_laws(site, "process", monitored, trusted, rows, held_back))
    return replace(site, learnt=learnt)


def _played(site: Site, trusted: Recording) -> tuple[Decisions, Array]:
    """The decisions, and each sensor's greatest drift. Decoys are gathered anew, so each is from the past."""
    if decoys := site.learnt.decoys:
        unseen = replace(decoys, seen=np.where(decoys.step.any(axis=1), 1, decoys.seen))
        site = replace(site, learnt=replace(site.learnt, decoys=unseen))
    center, parts, peaks = FusionCenter(site, policy="security"), [], np.zeros(len(site.sensors))
    center._engine.alarms.drift_limit[:] = math.inf
    for stop in np.array_split(np.arange(len(trusted)), min(len(trusted), _STOPS)):
        parts.append(center._run(trusted[stop], codes.REHEARSE))
        peaks = np.maximum(peaks, center._engine.alarms.drift_sums().max(axis=1, initial=0))
    return joined(parts), peaks


def _laws(
    site: Site, part: Part, decisions: Decisions, trusted: Recording, rows: dict[str, Array], held_back: Array
) -> dict[str, Calibration]:
    table, model = (
        trusted.reading if part == "process" else trusted.channel,
        site._model(part, site.sensors[0]),
    )
    if table is None or model is None:
        return {}
    counts, statistic = np.ma.count(table.reshape(len(table), -1), axis=1), getattr(decisions, part).statistic
    is_channel, laws = part == "channel", {}
    is_far = decisions._figures[:, _RANKS[part]] > STRAY[is_channel]
    for name, own in rows.items():
        if is_channel and site.learnt.homes:  # the link model has laws of its own
            law = Calibration(tail=site.learnt.homes[name][0].laws.tail)
        else:
            dof = max(int(counts[own].max()), 1) * (1 if model.field == "real" else 2)
            law = _student(statistic[own] / np.maximum(counts[own], 1), held_back[own], dof)
        # If in doubt, a stray channel is a second transmitter.
        strays = float(np.sum(is_far[own[1:]] & ~is_far[own[:-1]]))
        laws[name] = replace(law, strays=(strays - is_channel * math.sqrt(strays)) / len(own))
    return laws


def _student(ratios: Array, held_back: Array, dof: int) -> Calibration:
    """statistic/count ~ stretch·F(dof, tail), through their quantiles, and wide enough for the held-back."""
    ratios, late = ratios[ratios > 0], ratios[(ratios > 0) & held_back]
    if len(ratios) < 3:
        return Calibration()
    levels = np.array([0.5, SERVED, 1 - UNUSUAL, 1 - max(UNUSUAL / 10, 1 / len(ratios))])
    stretches = np.quantile(ratios, levels) / fdtri(dof, _TAILS[:, None], levels)
    best = np.log(stretches).std(axis=1).argmin()
    reach = np.quantile(late, levels[2]) / fdtri(dof, _TAILS[best], levels[2]) if len(late) else 0.0
    # A few wild packets must not make the law far too wide for the rest.
    stretch = min(max(stretches[best, 2], reach), math.sqrt(_FAR) * stretches[best, 1])
    return Calibration(float(stretch), math.inf if best == len(_TAILS) - 1 else float(_TAILS[best]))


def _notes_on_changes(decisions: Decisions, rows: dict[str, Array], held_back: Array) -> list[str]:
    def has_changed(statistic: Array, is_late: Array) -> bool:
        early, late = statistic[(statistic > 0) & ~is_late], statistic[(statistic > 0) & is_late]
        factor = np.quantile(late, SERVED) / np.quantile(early, SERVED) if len(early) and len(late) else 1.0
        return not 1 / _FAR <= factor <= _FAR

    return [
        f"The end of the recording does not follow the model: the {what} of {listed(changed)} are "
        "far wilder or far quieter there. Expect refusals, or record a steadier time."
        for what, score in (("readings", decisions.process), ("channels", decisions.channel))
        if (changed := [n for n, own in rows.items() if has_changed(score.statistic[own], held_back[own])])
    ]
