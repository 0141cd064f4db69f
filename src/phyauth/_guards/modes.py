"""Links that do not fade about one mean.

A radio that switches between antenna patterns has a *mode* for each, with a mean and a filter of its own, and
a packet is tested against the nearest. A real link also takes lasting steps, as when a door closes, so it
fades about its home or about the running mean of its accepted packets, whichever is nearer. Home never moves:
a forgery that gets in cannot take it from the honest sensor.
"""

from collections.abc import Sequence

import numpy as np

from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Bool1, Complex2, Complex3, Int1, Real1
from phyauth._evidence.csi.cleaning import Cleaner, align, distance
from phyauth._method.examination import Examination, centre
from phyauth._method.filter.bank import FUSED, PREDICTED, Bank, is_simultaneous, last_heard
from phyauth._method.filter.linalg import copy

_WANDER = 0.2  # the weight of an instant in a running mean
_LONG_AGO = -1e100


class Modes(Struct):
    _state = ("live", "recent", "packets", "resumed")

    enabled: bool
    tries_in_silence: float  # that an attacker is taken to make while a mode is silent or refused
    patience: Real1  # by sensor: the longest usual silence
    # By port.
    live: Bool1
    recent: Complex3  # a running mean before and after the last instant
    packets: Int1  # of that instant
    resumed: Bool1  # whether it ended a silence


def trusted_modes(means: Complex2, live: Sequence[bool], patience: Real1, tries_in_silence: float) -> Modes:
    """`means` is empty where links have no modes."""
    return Modes(
        enabled=len(means) > 0,
        tries_in_silence=tries_in_silence,
        patience=patience,
        live=np.array(live),
        recent=np.stack([means, means], axis=1),
        packets=np.zeros(len(means), np.int64),
        resumed=np.zeros(len(means), np.bool_),
    )


@kernel
def choose_mode(
    modes: Modes,
    bank: Bank,
    cleaner: Cleaner,
    sensor: int,
    first: int,
    end: int,
    time: float,
    exam: Examination,
) -> None:
    """Give the examination the nearest of these ports, its tries, and values aligned and centred on it."""
    values, present = exam.values, exam.measurement.present
    nearest, tries, level = math.inf, 0.0, bank.mean[first]
    for port in range(first, end):
        if modes.live[port]:
            tries += 1.0
            which = PREDICTED if is_simultaneous(bank, port, time) else FUSED
            for mean in (bank.mean[port], modes.recent[port, which]):
                gap = distance(cleaner, values, present, mean)
                if gap < nearest:
                    nearest, exam.port, level = gap, port, mean
    align(cleaner, values, level)
    centre(exam, level)
    resumes = _resumes(modes, bank, sensor, exam.port, time)
    exam.test.tries = tries * (modes.tries_in_silence if resumes else 1.0)


@kernel
def _resumes(modes: Modes, bank: Bank, sensor: int, port: int, time: float) -> bool:
    """Whether the mode has not been heard from for longer than is usual."""
    if is_simultaneous(bank, port, time):
        return bool(modes.resumed[port])
    return not 0.0 <= time - last_heard(bank, port) <= modes.patience[sensor]


@kernel
def follow(modes: Modes, bank: Bank, sensor: int, time: float, exam: Examination) -> None:
    """Move the running mean towards a channel that the filter is about to fuse."""
    port = exam.port
    before, after = modes.recent[port, PREDICTED], modes.recent[port, FUSED]
    if not is_simultaneous(bank, port, time):
        copy(after, before)
        modes.packets[port], modes.resumed[port] = 0, _resumes(modes, bank, sensor, port, time)
    modes.packets[port] += 1
    for i in range(len(after)):  # one step towards the mean of this instant's packets
        pull = _WANDER if exam.measurement.present[i] else 0.0
        moved = before[i] + pull * (exam.values[i] - before[i])
        after[i] += (moved - after[i]) * (1.0 / modes.packets[port])


@kernel
def add_mode(modes: Modes, bank: Bank, first: int, end: int, exam: Examination) -> None:
    """Make the channel in hand the home of a spare port, or of the one that is longest unused."""
    oldest = math.inf
    for port in range(first, end):
        used = max(last_heard(bank, port), _LONG_AGO) if modes.live[port] else -math.inf
        if used < oldest:
            oldest, exam.port = used, port
    home = bank.mean[exam.port]
    for i in range(len(home)):
        home[i] = exam.values[i] if exam.measurement.present[i] else home[i]
    copy(home, modes.recent[exam.port, FUSED])
    centre(exam, home)
    modes.live[exam.port] = True
