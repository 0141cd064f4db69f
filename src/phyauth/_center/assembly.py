"""From a site and the user's settings to the engine that the kernels run."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from phyauth import _codes as codes
from phyauth._center.channels import Channels, assemble_channels
from phyauth._center.engine import Batch, Engine
from phyauth._center.evidence import Evidence
from phyauth._center.readings import Readings, assemble_readings, reliability_of
from phyauth._center.settings import Settings
from phyauth._guards.alarms import quiet_alarms
from phyauth._method.filter.packing import Filters
from phyauth._model import Site
from phyauth._model.learnt import PARTS, Calibration, Part


@dataclass(frozen=True)
class Assembly:
    engine: Engine
    filters: dict[Part, Filters]

    def side(self, part: Part) -> Readings | Channels:
        return self.engine.readings if part == "process" else self.engine.channels

    def evidence(self, part: Part) -> Evidence:
        return self.side(part).evidence

    def batch(self, rows: int) -> Batch:
        readings, channels = (int(self.evidence(part).size.max()) for part in PARTS)
        return Batch(
            time=np.zeros(rows),
            sensor=np.zeros(rows, np.int64),
            fault=np.zeros(rows, np.int64),
            reading=np.zeros((rows, readings), np.complex128),
            has_reading=np.zeros((rows, readings), np.bool_),
            channel=np.zeros((rows, channels), np.complex128),
            has_channel=np.zeros((rows, channels), np.bool_),
            words=np.zeros((rows, codes.WORDS), np.int64),
            figures=np.zeros((rows, codes.FIGURES + readings)),
        )

    def twin(self) -> Engine:
        """An engine with the same state and its own scratch space, for another thread and other sensors."""
        shared = [*self.engine.all_state(), self.evidence("channel").bank.basis]
        return copy.deepcopy(self.engine, {id(each): each for each in shared})

    def fork(self) -> Assembly:
        views = [view for filters in self.filters.values() for view in filters.views + filters.unrotated]
        return copy.deepcopy(self, {id(view): view for view in views})


def assemble(site: Site, settings: Settings, *, dense: bool = False) -> Assembly:
    """`dense` forbids the diagonal path."""
    readings, process_filters = assemble_readings(site, settings, dense)
    channels, channel_filters = assemble_channels(site, settings, dense)
    limits = np.array([site.learnt.drift_limits.get(name, 0) for name in site.sensors])
    usual = [[getattr(site.learnt, p).get(name, Calibration()).usual for p in PARTS] for name in site.sensors]
    innovation = readings.evidence.exam.innovation
    engine = Engine(
        policy=replace(settings, reliability=reliability_of(site, settings)).compiled(),
        readings=readings,
        channels=channels,
        alarms=quiet_alarms(limits, np.array(usual), len(innovation.e), innovation.real),
        logged_in=np.zeros(len(site.sensors), np.bool_),
        heard=np.zeros(len(site.sensors), np.bool_),
    )
    return Assembly(engine, {"process": process_filters, "channel": channel_filters})
