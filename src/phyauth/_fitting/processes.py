"""Which kind of process a site's readings get: a plant's, or small ones that neighbours share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from phyauth._evidence.readings.kinship import form_groups
from phyauth._evidence.readings.learning import MOST_SERIES, Pooled, Series, fit_process
from phyauth._evidence.readings.plant import Layout, fit_plant
from phyauth._evidence.readings.scans import is_plant, why_not_scanned
from phyauth._model import GaussMarkov
from phyauth._model.plant import Plant
from phyauth._packets import Recording, rows_by_sensor

Groups: TypeAlias = Layout | list[list[str]]


def readings_of(trusted: Recording) -> dict[str, Series]:
    table: np.ma.MaskedArray[Any, Any] = np.ma.asarray(trusted.reading)
    return {
        name: Series(trusted.time[own], table[own])
        for name, own in rows_by_sensor(trusted.sensor, trusted.time).items()
    }


def groups_of(trusted: Recording, notes: list[str]) -> Groups:
    """The sensors that share each process. Whatever coupling is given up, a note says so."""
    if trusted.reading is None:
        return []
    sensors = readings_of(trusted)
    if is_plant(sensors):
        layout = Layout.of(sensors)
        notes += layout.notes()
        return layout
    if trusted.reading.shape[1] > MOST_SERIES:
        notes.append(
            f"Each reading was learnt on its own, so what ties them together is not tested. More than "
            f"{MOST_SERIES} are learnt together only scan by scan, and {why_not_scanned(sensors)}."
        )
    return form_groups(sensors)


def fit_processes(
    sensors: Mapping[str, Series], groups: Groups, pooled: Pooled
) -> tuple[dict[str, GaussMarkov], Plant | None]:
    if isinstance(groups, Layout):
        return fit_plant(sensors, groups)
    models: dict[str, GaussMarkov] = {}
    for group in groups:
        models |= dict.fromkeys(group, fit_process({n: sensors[n] for n in group}, pooled))
    return models, None
