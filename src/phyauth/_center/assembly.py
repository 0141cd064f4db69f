"""From a site and the user's settings to the records that the kernels run on."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from phyauth import _codes as codes
from phyauth._center import kinds
from phyauth._center.decide import decide
from phyauth._center.engine import Batch, Engine
from phyauth._center.readings.modelled import Readings
from phyauth._center.readings.ranked import RankedReadings
from phyauth._center.settings import Settings
from phyauth._compiled import specialised
from phyauth._evidence.kind import Evidence
from phyauth._guards.accounts import Accounts
from phyauth._guards.alarms import quiet_alarms
from phyauth._guards.calibration import Calibration
from phyauth._method.filter.dense import Dense
from phyauth._method.filter.packing import Filters
from phyauth._model import Site
from phyauth._model.learnt import PARTS, Part
from phyauth._model.learnt import Calibration as HonestLaw
from phyauth._packets import Array, look_up

_CHANNEL_DECOYS = 256


@dataclass(frozen=True)
class Assembly:
    engine: Engine
    reading: Evidence
    channel: Evidence
    filters: dict[Part, Filters]  # of the parts that have any

    def evidence(self, part: Part) -> Evidence:
        return self.reading if part == "process" else self.channel

    @property
    def records(self) -> tuple[Engine, Evidence, Evidence]:
        return self.engine, self.reading, self.channel

    @property
    def communities(self) -> Array:
        """For each sensor a number, which it shares with all whose packets can change its verdicts."""
        reading = self.reading
        return reading.clocks.community if isinstance(reading, Readings) else np.arange(reading.sensors)

    def decider(self, records: tuple[Engine, Evidence, Evidence], batch: Batch) -> Callable[[int, int], None]:
        """`decide`, which then takes the count of packets and the request."""
        is_diagonal = self.filters and not any(
            len(each.bank.basis) or each.bank.is_dense for each in self.filters.values()
        )
        return specialised(decide, *records, batch, rest=2, unused=(Dense,) if is_diagonal else ())

    def batch(self, rows: int) -> Batch:
        readings, channels = (int(self.evidence(part).size.max()) for part in PARTS)
        return Batch(rows=rows, readings=readings, channels=channels, columns=codes.FIGURES + readings)

    def twin(self) -> tuple[Engine, Evidence, Evidence]:
        """Records with the same state and their own scratch space, for another thread and other sensors."""
        shared = [array for record in self.records for array in record.all_state()]
        shared += [filters.bank.basis for filters in self.filters.values()]
        return copy.deepcopy(self.records, {id(each): each for each in shared})

    def fork(self) -> Assembly:
        views = [view for filters in self.filters.values() for view in filters.views + filters.unrotated]
        return copy.deepcopy(self, {id(view): view for view in views})


def assemble(site: Site, settings: Settings, *, dense: bool = False) -> Assembly:
    """`dense` forbids the diagonal path."""
    learnt, names = site.learnt, site.sensors
    reading, process_filters = kinds.readings_of(site, settings, dense)
    channel, channel_filters = kinds.channels_of(site, settings, dense)
    has_places = learnt.has_own_means and site.channel is not None
    laws = learnt.ranked if isinstance(reading, RankedReadings) else learnt.process, learnt.channel
    found = [[tuple(vars(each.get(name, HonestLaw())).values()) for each in laws] for name in names]
    scale, tail, strays = np.array(found).transpose(2, 0, 1)
    decoys, owner = _channel_decoys(site)
    calibration = Calibration(
        sensors=len(names),
        adapts=learnt.is_fitted,
        scale=scale,
        tail=tail,
        supported=np.array([learnt.supported.get(name, 0.0) for name in names]),
        decoys=np.nan_to_num(decoys),
        has=~np.isnan(decoys),
        owner=owner,
    )
    accounts = Accounts(
        sensors=len(names),
        values=reading.values,
        follows_jumps=settings.jumps == "follow",
        charges_channels=settings.policy == "balanced" or bool(learnt.homes),
        has_homes=has_places,
    )
    drift_limits = np.array([learnt.drift_limits.get(name, 0.0) for name in names])
    alarms = quiet_alarms(drift_limits, strays, reading, learnt.is_fitted, has_places)
    policy = replace(settings, reliability=kinds.reliability_of(site, settings)).compiled()
    engine = Engine(
        sensors=len(names), policy=policy, calibration=calibration, accounts=accounts, alarms=alarms
    )
    filters = zip(PARTS, (process_filters, channel_filters), strict=True)
    return Assembly(engine, reading, channel, {part: each for part, each in filters if each})


def _channel_decoys(site: Site) -> tuple[Array, Array]:
    """Some of the last trusted channels, with NaN for a missing value, and the sensor that sent each."""
    logins = site.learnt.logins
    if logins is None or logins.channel is None or site.channel is None:
        return np.zeros((0, 0), complex), np.zeros(0, np.int64)
    rows = np.random.default_rng(0).permutation(len(logins))[:_CHANNEL_DECOYS]
    owner = look_up(logins.sensor[rows], {name: at for at, name in enumerate(site.sensors)}, -1)
    return np.ma.filled(logins.channel[rows].reshape(len(rows), logins.channel[0].size) + 0j, np.nan), owner
