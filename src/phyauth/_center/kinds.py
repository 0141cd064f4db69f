"""Which kind of evidence a site's readings are, and its channels."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from phyauth._center.camps import ports_of
from phyauth._center.readings.modelled import Readings
from phyauth._center.readings.monitored import MonitoredReadings
from phyauth._center.readings.ranked import ranked_readings
from phyauth._center.settings import Settings
from phyauth._evidence.filtered import PlainChannels, filtered_fields
from phyauth._evidence.kind import Evidence, common_fields
from phyauth._evidence.radio.assembly import new_links
from phyauth._guards.clocks import Clocks
from phyauth._guards.monitor import monitor_of
from phyauth._guards.signals import signals_of
from phyauth._guards.witnesses import panel_of
from phyauth._method.filter.packing import Filters, Port, pack
from phyauth._method.filter.records import INVERSE_COVARIANCE, Belief, Innovation
from phyauth._method.statistic import empty_statistic
from phyauth._model import Site
from phyauth._model.implied import implied_witnesses
from phyauth._model.learnt import Part
from phyauth._model.witnesses import Witnesses
from phyauth._packets import Array

_LOG = logging.getLogger("phyauth")


def is_monitored(site: Site, settings: Settings) -> bool:
    return site.process is not None and site.learnt.plant is not None and settings.policy == "reliability"


def reliability_of(site: Site, settings: Settings) -> float:
    """That of one packet. Who monitors a plant asks it of a whole scan, however many sensors send that."""
    plant = site.learnt.plant if is_monitored(site, settings) else None
    return float(settings.reliability ** (1 / plant.scanned_together)) if plant else settings.reliability


def readings_of(site: Site, settings: Settings, dense: bool) -> tuple[Evidence, Filters | None]:
    """A fitted site's are ranked, unless the settings ask for a statistic or a law of the paper's."""
    if site.process is None:
        return _absent(site), None
    count, learnt, is_balanced = len(site.sensors), site.learnt, settings.policy == "balanced"
    statistic = settings.statistic_of("process")
    is_usual = statistic == INVERSE_COVARIANCE and settings.method == "exact"
    is_ranked = is_usual and settings.policy != "fixed" and not is_monitored(site, settings)
    decoys = learnt.decoys if is_ranked else None
    if learnt.decoys and not is_usual:
        _LOG.warning(
            "With these settings the readings' odds are the model's, and no real reading checks them."
        )
    seats = ports_of(site, has_camps=is_balanced and decoys is None)
    ports = [
        replace(_port(site, settings, "process", sensor, f), turn=turn, name=name)
        for sensor, seat in zip(site.sensors, seats, strict=True)
        for turn, (f, name) in enumerate(seat)
    ]
    filters = pack(ports, rotate=False, dense=dense, has_laws=decoys is None)
    fields = filtered_fields(filters, ports, statistic, settings.method)
    witnesses = (learnt.witnesses or implied_witnesses(site)) if is_balanced else Witnesses.none(count, 0)
    community = _communities(np.array([min(seat)[0] for seat in seats]), witnesses)
    fields |= {
        "witnesses": panel_of(witnesses, settings.security, settings.reliability),
        "clocks": Clocks(sensors=count, community=community),
        "signals": signals_of(learnt.plant, count),
        "belief": Belief(states=filters.bank.z.shape[2]),
        "overheard": Innovation(size=fields["values"], real=fields["is_real"]),
        "chi_square": empty_statistic(1).honest,
    }
    if decoys:
        return ranked_readings(fields, decoys, _ignorance(site, "process")), filters
    if learnt.plant and is_monitored(site, settings):
        monitor = monitor_of(learnt.plant.patterns, reliability_of(site, settings))
        return MonitoredReadings(**fields, monitor=monitor), filters
    return Readings(**fields), filters


def channels_of(site: Site, settings: Settings, dense: bool) -> tuple[Evidence, Filters | None]:
    """A fitted radio has the link model. Any other channel has a Kalman filter, as in the paper."""
    learnt = site.learnt
    if site.channel is None:
        return _absent(site), None
    if learnt.cleaning is not None:
        if "channel" in settings.weights:
            _LOG.warning(
                "A fitted radio link weighs its channel itself, so the channel's weights are not used."
            )
        homes = [learnt.homes[name] for name in site.sensors]
        return new_links(learnt.cleaning, learnt.taps, homes, _ignorance(site, "channel")), None
    ports = [_port(site, settings, "channel", name, f) for f, name in enumerate(site.sensors)]
    filters = pack(ports, rotate=True, dense=dense)
    fields = filtered_fields(filters, ports, settings.statistic_of("channel"), settings.method)
    return PlainChannels(**fields, has_own_means=learnt.has_own_means), filters


def _absent(site: Site) -> Evidence:
    return Evidence(**common_fields(np.zeros(len(site.sensors), np.int64), False))


def _port(site: Site, settings: Settings, part: Part, sensor: str, filter: int) -> Port:
    model = site._model(part, sensor)
    assert model is not None
    return Port(sensor, model, site._attacker(part, sensor), filter, settings.weight_of(part, sensor))


def _ignorance(site: Site, part: Part) -> Array:
    """By sensor, 1 − ρ² of its attacker. One who knows all is left a little, so that odds can be solved."""
    return np.maximum([1 - site._attacker(part, name).correlation ** 2 for name in site.sensors], 1e-12)


def _communities(filters: Array, witnesses: Witnesses) -> Array:
    """For each sensor a number that it shares with all whose packets can change its verdicts."""
    slots = np.nonzero(witnesses.sensor >= 0)
    ends, least = (filters[slots[0]], filters[witnesses.sensor[slots]]), np.arange(filters.max() + 1)
    while not np.array_equal(least[ends[0]], least[ends[1]]):
        for one, other in (ends, ends[::-1]):
            np.minimum.at(least, least[one], least[other])
        while not np.array_equal(least, least[least]):
            least = least[least]
    return np.unique(least[filters], return_inverse=True)[1]
