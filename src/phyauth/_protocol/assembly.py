"""From a site and the user's settings to the engine that the kernels run."""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from phyauth._protocol import codes
from phyauth._protocol.alarms import quiet_alarms
from phyauth._protocol.cleaning import cleaner_for
from phyauth._protocol.decide import Batch, Engine
from phyauth._protocol.evidence import Evidence
from phyauth._protocol.persistence import Runs
from phyauth._protocol.recovery import COLUMNS, ROWS, SHIFT, Recovery
from phyauth._protocol.settings import Settings
from phyauth._protocol.site import PARTS, Calibration, CsiCleaning, Hearing, Part, Site
from phyauth._thresholds.odds import odds_of
from phyauth._tracking.bank import Bank, Link, build_bank
from phyauth._tracking.trial import INVERSE_COVARIANCE

_PERSISTENCE: dict[type, float] = {CsiCleaning: 1000.0, Hearing: 10.0}  # RSSI has little evidence to spare
_SPARE_PLACES = 4  # for a switching link to add to, by key or by the operator's word


@dataclass(frozen=True)
class Assembly:
    engine: Engine
    banks: dict[Part, Bank]

    def evidence(self, part: Part) -> Evidence:
        return self.engine.process if part == "process" else self.engine.channel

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
            figures=np.zeros((rows, codes.FIGURES)),
        )

    def twin(self) -> Engine:
        """An engine with the same state and its own scratch space, for another thread and other sensors."""
        shared: list[object] = [
            self.engine.alarms,
            self.engine.runs,
            self.engine.logged_in,
            self.engine.heard,
        ]
        shared += [getattr(self.engine.recovery, name) for name in ("instant", "best", "readings", "trail")]
        for evidence in map(self.evidence, PARTS):
            tracker = evidence.tracker
            shared += [evidence.live, evidence.recent, evidence.packets, evidence.resumed, tracker.basis]
            shared += [tracker.mean, tracker.clock, tracker.inherited, tracker.z]
            shared += [tracker.variances, tracker.slot, tracker.covariances, tracker.is_taken]
        return copy.deepcopy(self.engine, {id(each): each for each in shared})


def assemble(site: Site, settings: Settings, *, dense: bool = False) -> Assembly:
    """`dense` forbids the diagonal path."""
    process, process_bank = _evidence(site, settings, "process", False, dense)
    channel, channel_bank = _evidence(site, settings, "channel", True, dense)
    count, readings = len(site.sensors), len(process.values)
    limits = np.array([site.learnt.drift_limits.get(name, 0) for name in site.sensors])
    usual = [[getattr(site.learnt, p).get(name, Calibration()).usual for p in PARTS] for name in site.sensors]
    alarms = quiet_alarms(limits, np.array(usual), readings, process.tracker.trial.real)
    runs = Runs(
        # A fitted link with a mean of its own does not forget, and `patience` guards it instead.
        enabled=channel.tracked and settings.policy == "balanced" and not site.learnt.places,
        instant=np.full(count, -np.inf),
        before=np.zeros(count, np.int64),
        after=np.zeros(count, np.int64),
    )
    engine = Engine(
        policy=settings.compiled(),
        process=process,
        channel=channel,
        alarms=alarms,
        runs=runs,
        recovery=_recovery(site, settings, readings),
        logged_in=np.zeros(count, np.bool_),
        heard=np.zeros(count, np.bool_),
    )
    return Assembly(engine, {"process": process_bank, "channel": channel_bank})


def _recovery(site: Site, settings: Settings, readings: int) -> Recovery:
    """Only `balanced` recovers, on the default test. The other policies do just what they say."""
    known = site.learnt.neighbours if site.process is not None else {}
    plain = settings.test_of("process") == INVERSE_COVARIANCE
    sensors = site.sensors if known else ()
    index: dict[str | None, int] = {name: i for i, name in enumerate(site.sensors)}
    shape = len(sensors), readings
    unknown = np.full((len(sensors), 2, ROWS, readings), np.nan, np.complex128)
    unknown[:, :, SHIFT] = 0
    return Recovery(
        enabled=bool(known) and settings.policy == "balanced" and plain,
        neighbour=np.reshape([[index.get(other, -1) for other in known[s].sensors] for s in sensors], shape),
        slope=np.reshape([known[sensor].slopes for sensor in sensors], shape),
        spread=np.reshape([known[sensor].spreads for sensor in sensors], shape),
        instant=np.full(len(sensors), -np.inf),
        best=np.zeros(len(sensors)),
        readings=unknown,
        trail=np.zeros((len(sensors), 2, COLUMNS), np.int64),
        offset=np.zeros(readings, np.complex128),
    )


def _evidence(site: Site, settings: Settings, part: Part, rotate: bool, dense: bool) -> tuple[Evidence, Bank]:
    learnt = site.learnt
    places, cleaning = (learnt.places, learnt.cleaning) if part == "channel" and site.channel else ({}, None)
    links: list[Link] = []
    first_link, live, processes = [0], [], dict[int, int]()
    for sensor in site.sensors:
        if model := site._model(part, sensor):
            attacker, weight = site._attacker(part, sensor), settings.weight_of(part, sensor)
            means = list(places.get(sensor, [None]))
            spares = _SPARE_PLACES if len(means) > 1 else 0
            live += [True] * len(means) + [False] * spares
            for mean in means + means[:1] * spares:
                shared = processes.setdefault(id(model), len(processes))
                links.append(
                    Link(sensor, model, attacker, shared if part == "process" else len(links), weight, mean)
                )
        first_link.append(len(links))
    bank = build_bank(
        links, settings.test_of(part), settings.method == "asymptotic", rotate=rotate, dense=dense
    )
    tracker, count = bank.tracker, len(site.sensors)
    size = bank.sizes[first_link[:-1]] if links else np.zeros(count, np.int64)
    if isinstance(cleaning, CsiCleaning):
        size = np.full(count, cleaning.antennas * len(cleaning.subcarriers))
    calibrations = [getattr(learnt, part).get(sensor, Calibration()) for sensor in site.sensors]
    wandering = tracker.mean if places else tracker.mean[:0]
    evidence = Evidence(
        tracked=bool(links),
        real_input=tracker.trial.real and not isinstance(cleaning, CsiCleaning),
        tracker=tracker,
        cleaner=cleaner_for(cleaning),
        odds=odds_of(tracker.trial),
        first_link=np.array(first_link),
        size=size,
        stretch=np.array([each.stretch for each in calibrations]),
        tail=np.array([each.tail for each in calibrations]),
        has_own_mean=np.array([sensor in places for sensor in site.sensors]),
        live=np.array(live),
        recent=np.stack([wandering, wandering], axis=1),
        packets=np.zeros(len(wandering), np.int64),
        resumed=np.zeros(len(wandering), np.bool_),
        patience=np.array([learnt.patience.get(sensor, np.inf) for sensor in site.sensors]),
        shift=np.zeros(tracker.mean.shape[1], np.complex128),
        persistence=_PERSISTENCE.get(type(cleaning), 100.0),
        values=np.zeros(tracker.mean.shape[1], np.complex128),
    )
    return evidence, bank
