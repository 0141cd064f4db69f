"""The fusion center: registration, login and authentication."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from threading import RLock
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from phyauth import _codes as codes
from phyauth._center import state
from phyauth._center.assembly import Assembly, assemble
from phyauth._center.engine import Engine
from phyauth._center.intake import Intake
from phyauth._center.prediction import Prediction, predict
from phyauth._center.readings.modelled import Readings
from phyauth._center.results import Decision, Decisions, Names, decision
from phyauth._center.rounding import notes_on_rounding
from phyauth._center.settings import JumpsName, MethodName, PolicyName, Settings, TestName
from phyauth._center.trial import Trial, residual_of
from phyauth._errors import DataError, ModelError
from phyauth._evidence.kind import Evidence
from phyauth._model import Site
from phyauth._model.ageing import RECENT, Recent
from phyauth._model.learnt import PARTS, Part
from phyauth._packets import Array, Packet, Recording, look_up

_REQUESTS = {"none": codes.AUTHENTICATE, "first": codes.TRUST_FIRST, "all": codes.TRUST_ALL}
_ROW = "reading", "has_reading", "channel", "has_channel", "words", "figures"
_VALUES_PER_BATCH = 50_000  # fits the processor's cache, and returns to Python often enough for Ctrl-C


class FusionCenter:
    """Decides, packet by packet, which are genuine. Only accepted packets update its filters.

    The site's sensors are registered. Those of a fitted site are also logged in, by its trusted recording.
    Threads may share a center: its calls take turns.

    Args:
        site: from `fit`, `load_model`, or written by hand.
        security: the tolerated probability that one forged packet is accepted.
        reliability: the wanted probability that an honest one is, for `balanced` and `reliability`.
        policy: how thresholds are chosen.
        method: the exact distribution of the statistic, or one of the paper's three approximations.
        alpha: the power in the chi-square approximation's mean of eigenvalues.
        test: eᴴVe on the innovation, or the likelihood ratio against the modelled attacker.
        weights: V under "process" or "channel", each a matrix or a dict by sensor. The default is the
            inverse of the innovation's covariance.
        thresholds: for `fixed`: one for both tests, or (process, channel).
        cost: for `cost`: how many refused honest packets are as bad as one accepted forgery.
        jumps: on a fitted site, what becomes of a reading that jumps and stays, with no witness against it.
            "follow" accepts it within 1.25/security packets. "hold" keeps it out until a login or a key.
    """

    def __init__(
        self,
        site: Site,
        *,
        security: float = 0.01,
        reliability: float = 0.99,
        policy: PolicyName = "balanced",
        method: MethodName = "exact",
        alpha: float = 0.5,
        test: TestName = "innovation",
        weights: Mapping[str, ArrayLike | Mapping[str, ArrayLike]] | None = None,
        thresholds: float | tuple[float, float] | None = None,
        cost: float = 1.0,
        jumps: JumpsName = "follow",
    ) -> None:
        if not isinstance(site, Site):
            raise ModelError("FusionCenter needs a Site. For a model file, pass phyauth.load_model(path).")
        self._site = site
        weights = {} if weights is None else weights
        self._settings = Settings(
            security, reliability, policy, method, alpha, test, weights, thresholds, cost, jumps
        )
        self._index = {name: index for index, name in enumerate(site.sensors)}
        self._install(assemble(site, self._settings))
        if site.learnt.logins is not None:
            self.run(site.learnt.logins, trust="all")
            self._engine.heard[:] = False
            for part in PARTS:
                self._assembly.evidence(part).inherit()

    def _install(self, assembly: Assembly) -> None:
        self._assembly, self._engine, self._one = assembly, assembly.engine, assembly.batch(1)
        self._readings, self._channels = (Intake(self._site, p, assembly.evidence(p).size) for p in PARTS)
        one, self._records = self._one, assembly.records
        self._kernel = assembly.decider(self._records, one)  # now, so that no packet waits for it
        self._rows = [getattr(one, name)[0] for name in _ROW]
        channels = assembly.filters.get("channel")
        self._prefers_whole_channels = channels is not None and bool(channels.unrotated)
        unnamed = tuple(map(str, range(one.readings)))
        self._names = Names(self._site.reading_names or unnamed, self._site.sensors)
        self._lock = RLock()
        self._epoch = object()  # replaced by every change that the engine does not count itself

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:  # the copy is made here, so that no other thread's packet is half in it
            assembly = self._assembly.fork()
        return {name: vars(self)[name] for name in ("_site", "_settings", "_index")} | {"_assembly": assembly}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._install(self._assembly)  # a copy's rows must be views of its own batch

    def __repr__(self) -> str:
        settings = self._settings
        return (
            f"<FusionCenter: {self._engine.logged_in.sum():,} of {len(self._index):,} sensors logged in, "
            f"{settings.policy} policy, {settings.method} method, security {settings.security:g}>"
        )

    @property
    def site(self) -> Site:
        return self._site

    def login(self, packet: Packet) -> Decision:
        """Take a packet on trust: its reading is fused untested, and the sensor's channel starts afresh.

        A packet that could not be tested, such as one with a NaN, is rejected here too. One that is earlier
        than a filter's clock sets the clock back. A jump that no chance explains is the sensor's new level.
        """
        return self._decide(packet, codes.LOG_IN)

    def logout(self, sensor: str) -> None:
        """Accept nothing more from a sensor until it logs in again."""
        index = self._registered(sensor)
        with self._lock:
            self._engine.logged_in[index] = self._engine.heard[index] = False
            self._epoch = object()

    def is_logged_in(self, sensor: str) -> bool:
        return sensor in self._index and bool(self._engine.logged_in[self._index[sensor]])

    def open_alarms(self, sensor: str) -> tuple[str, ...]:
        """The sensor's alarms that have been raised, and not yet cleared."""
        bits = self._engine.alarms.open[self._registered(sensor)]
        return tuple(name for code, name in enumerate(codes.ALARMS) if bits >> code & 1)

    def _recent(self, sensor: str) -> Recent:
        at, kept = self._registered(sensor), self._engine.calibration
        counted, refused = int(kept.packets[at]), float(kept.refused[at])
        packets = max(counted - self._logins[sensor], 0)
        if 0 < packets < RECENT:  # the model's logins are in the mean, and none of them was refused
            refused = min(refused * min(counted, RECENT) / packets, 1.0)
        supported = float(kept.supported[at]) if kept.adapts else None
        return Recent(packets, refused, supported, self._site.learnt.supported.get(sensor, 0.0))

    @cached_property
    def _logins(self) -> Counter[str]:
        logins = self._site.learnt.logins
        return Counter(() if logins is None else logins.sensor.tolist())

    def authenticate(self, packet: Packet, *, keyed: bool = False) -> Decision:
        """Test a packet, and update the filters if it is accepted. A bad packet is rejected, not raised.

        Set `keyed` when you have proved by a key which device sent it. That logs the sensor in and
        anchors its channel anew, but the reading is tested all the same.
        """
        return self._decide(packet, codes.KEYED if keyed else codes.AUTHENTICATE)

    def examine(self, packet: Packet) -> Trial:
        """Test a packet as `authenticate` would, and change nothing. Judge it yourself, then `commit` it."""
        with self._lock:
            decided = self._decide(packet, codes.PROBE)
            process, channel = (
                None
                if math.isnan(score.threshold)
                else residual_of(self._assembly, part, self._index[str(packet.sensor)])
                for part, score in zip(PARTS, (decided.process, decided.channel), strict=True)
            )
            return Trial(decided, process, channel, copy.deepcopy(self._one), self._moment())

    def commit(self, trial: Trial) -> Decision:
        """Fuse an examined packet as an accepted one would be, whatever its tests said.

        A trial is stale once the center has judged or committed another packet. Examine the packet again.
        """
        if not isinstance(trial, Trial):
            raise DataError("commit needs a Trial. For a packet, pass center.examine(packet).")
        if trial.process is None and trial.channel is None:
            raise DataError(f"A packet that cannot be tested cannot be committed: {trial.reason}.")
        with self._lock:
            if trial._moment != self._moment():
                raise DataError(
                    "The trial is stale: it is another center's, or this one has changed since. "
                    "Examine the packet again."
                )
            batch = trial._packet
            self._assembly.decider(self._records, batch)(1, codes.COMMIT)
            time, sensor = trial.decision.time, trial.decision.sensor
            return decision(time, sensor, batch.words[0], batch.figures[0], self._names)

    def _moment(self) -> tuple[object, int]:
        return self._epoch, self._engine.changes

    def _authenticate_trusting_first(self, packet: Packet) -> Decision:
        """What `run(..., trust="first")` does, for one packet."""
        return self._decide(packet, codes.TRUST_FIRST)

    def _believe(self, packet: Packet) -> Decision:
        """What `run(..., trust="all")` does, for one packet."""
        return self._decide(packet, codes.TRUST_ALL)

    def _allow_skewed_clocks(self) -> None:
        """For packets that come as they arrive, and not in order of time."""
        if isinstance(self._assembly.reading, Readings):
            self._assembly.reading.clocks.enabled = True

    def _decide(self, packet: Packet, request: int) -> Decision:
        reading, has_reading, channel, has_channel, words, figures = self._rows
        one, sensor = self._one, self._index.get(str(packet.sensor), -1)
        try:
            time = float(packet.time)
        except (TypeError, ValueError, OverflowError):
            time = math.nan
        with self._lock:
            fault = self._readings.put(packet.reading, sensor, reading, has_reading)
            fault = fault or self._channels.put(packet.channel, sensor, channel, has_channel)
            if self._prefers_whole_channels and has_channel.any() != has_channel.all():
                self._assembly.filters["channel"].make_room(1)
            one.time[0], one.sensor[0], one.fault[0] = time, sensor, fault
            self._kernel(1, request)
            return decision(time, packet.sensor, words, figures, self._names)

    def run(
        self,
        recording: Recording,
        *,
        trust: Literal["none", "first", "all"] = "none",
        update: bool = True,
        workers: int = 1,
    ) -> Decisions:
        """Decide on a whole recording, in order of time, as `authenticate` would one by one.

        Args:
            trust: "first" logs in each sensor by its first packet, unless this center has already believed
                one of it. "all" fuses every packet whatever its test says, and still reports the figures.
            update: if false, every packet is tested against the present state, and nothing changes.
            workers: how many threads may share sensors that have no filter in common.
        """
        if not isinstance(recording, Recording):
            raise DataError("run needs a Recording. For a file, pass phyauth.read(path).")
        if trust not in _REQUESTS or not (update or trust == "none"):
            raise ModelError(
                'trust must be "none", "first" or "all", and only "none" goes with update=False.'
            )
        return self._run(recording, _REQUESTS[trust] if update else codes.PROBE, workers)

    def _run(self, recording: Recording, request: int, workers: int = 1) -> Decisions:
        count, time = len(recording), recording.time
        sensor = look_up(recording.sensor, self._index, -1)
        faults = np.zeros(count, np.int8)
        if recording.damage is not None:
            faults[recording.damage != ""] = codes.DAMAGED
        notes = self._notes_on(recording)
        readings, channels = self._readings.columns(recording), self._channels.columns(recording)
        notes += notes_on_rounding(self._site, readings, sensor)
        is_partial = self._prefers_whole_channels and channels.is_partial(self._one.channels)
        words, figures = np.empty((count, codes.WORDS), np.int32), np.empty((count, self._one.columns))
        length = max(1, min(count, 4096, _VALUES_PER_BATCH // (1 + self._one.channels)))

        def work(records: tuple[Engine, Evidence, Evidence], order: Array) -> None:
            batch = self._assembly.batch(length)
            kernel = self._assembly.decider(records, batch)
            for start in range(0, len(order), length):
                rows = order[start : start + length]
                n = len(rows)
                batch.time[:n], batch.sensor[:n], batch.fault[:n] = time[rows], sensor[rows], faults[rows]
                senders, found = batch.sensor[:n], batch.fault[:n]
                readings.fill(rows, senders, batch.reading[:n], batch.has_reading[:n], found)
                channels.fill(rows, senders, batch.channel[:n], batch.has_channel[:n], found)
                if is_partial:
                    self._assembly.filters["channel"].make_room(n)
                kernel(n, request)
                words[rows], figures[rows] = batch.words[:n], batch.figures[:n]

        parts = self._split(np.argsort(time, kind="stable"), sensor, 1 if is_partial else workers)
        with self._lock:
            if len(parts) == 1:
                work(self._records, parts[0])
            else:
                before = self._engine.changes
                with ThreadPoolExecutor(len(parts)) as pool:
                    twins = [self._assembly.twin() for _ in parts[1:]]
                    list(pool.map(work, [self._records, *twins], parts))
                self._engine.changes += sum(twin[0].changes - before for twin in twins)
        return Decisions(time, recording.sensor, words, figures, recording.damage, notes, self._names)

    def predict(self, part: Part, sensor: str, time: float) -> Prediction:
        """What the "process" or the "channel" filter expects of this sensor's honest packet at `time`."""
        if part not in PARTS:
            raise ModelError(f'There is no {part!r} to predict. Ask for "process" or "channel".')
        with self._lock:
            return predict(self._assembly, self._site, part, self._registered(sensor), time)

    def _export(self, sensors: Iterable[str] | None = None) -> dict[str, bytes]:
        """Records of the whole state or, to lay over those, of what these sensors' packets can change."""
        with self._lock:
            return state.export(self._assembly, None if sensors is None else map(self._registered, sensors))

    def _restore(self, records: Mapping[str, bytes]) -> None:
        """Load a whole state. Store a fresh whole export afterwards, before laying parts over it."""
        with self._lock:
            state.restore(self._assembly, self._site, records)
            self._epoch = object()

    def _registered(self, sensor: str) -> int:
        if sensor not in self._index:
            raise DataError(f'Sensor "{sensor}" is not registered at this site.')
        return self._index[sensor]

    @property
    def _communities(self) -> Array:
        """For each sensor a number, which it shares with all whose packets can change its verdicts."""
        return self._assembly.communities

    def _split(self, order: Array, sensor: Array, workers: int) -> list[Array]:
        """Split the packets, keeping together the sensors that share a process or witness each other."""
        if workers < 2 or len(order) < 2000:
            return [order]
        group = self._communities[sensor[order]]
        counts = np.bincount(group)
        worker = ((np.cumsum(counts) - counts / 2) * workers // len(order))[group]
        return [order[worker == each] for each in np.unique(worker)]

    def _notes_on(self, recording: Recording) -> list[str]:
        notes = self._readings.mismatches(recording) + self._channels.mismatches(recording)
        if (recording.time < max(self._assembly.evidence(part).trusted_until() for part in PARTS)).any():
            notes.append(
                "The recording starts before the model's trusted recording ends, so the time between them is "
                "unknown. The filters keep their last estimates, with no confidence in them."
            )
        return notes
