"""The link model on the public recordings, cut and spliced in other ways than the cases are.

    python -m benchmarks.links [--alone] [--antennas N] [--magnitudes] [--every N] [CASE ...]

Each case gives twelve cuts: forwards and backwards in time, from three starts, and with or without one sensor
left out of the fit to be the stranger. A tenth of the traffic is forged singly, and each link is taken over
twice, once right after a pause if there is one. It needs the cases in ../shared.
"""

import argparse
import csv
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

import phyauth
from phyauth._recordings.base.joining import join

SHARED = Path(__file__).parent.parent.parent / "shared"
CASES = (
    "office-a",
    "office-b",
    "corridor",
    "lorawan",
    "hours-a",
    "days-a",
    "walkers-a",
    "moving-a",
    "beacons-a",
)
_STARTS, _TRUSTED, _SINGLES, _TAKEOVER = (0.0, 0.17, 0.35), 0.3, 0.1, 0.05  # shares of a link's packets
_PAUSE = 300.0  # seconds, and times the median gap


@dataclass(frozen=True)
class Case:
    packets: phyauth.Recording
    kind: np.ndarray
    security: float

    def rows(self, sensor, *kinds):
        return np.flatnonzero((self.packets.sensor == sensor) & np.isin(self.kind, kinds))


def load(name):
    folder = next(SHARED.glob(f"*/{name}"))
    trusted, traffic = (phyauth.read(next(folder.glob(f"{part}.*"))) for part in ("trusted", "traffic"))
    with (folder / "truth.csv").open() as truth, (folder.parent / "targets.csv").open() as targets:
        kind = ["trusted"] * len(trusted) + [row["kind"] for row in csv.DictReader(truth)]
        security = next(float(row["security"]) for row in csv.DictReader(targets) if row["case"] == name)
    return Case(replace(join([trusted, traffic]), reading=None, reading_names=None), np.array(kind), security)


def _link(case, sensor, stranger, backwards, start, every, rng):
    """One sensor's times (0 where its trusted part ends), the rows of its channels, and their kinds."""
    rows = case.rows(sensor, "trusted", "honest", "infiltrated")[:: -1 if backwards else 1]
    trusted = min(len(case.rows(sensor, "trusted")), int(_TRUSTED * len(rows))) // every
    rows = rows[int(start * len(rows)) :: every].copy()
    time = (case.packets.time[rows] - case.packets.time[rows[trusted]]) * (-1 if backwards else 1)
    kind = np.where(np.arange(len(rows)) < trusted, "trusted", "honest").astype("U8")
    singles = trusted + np.flatnonzero(rng.random(len(rows) - trusted) < _SINGLES)
    pool = case.rows(stranger, "trusted", "honest") if stranger else case.rows(sensor, "device", "twin")
    rows[singles], kind[singles] = rng.choice(pool, len(singles)), "device"
    length, gaps = int(_TAKEOVER * (len(rows) - trusted)), np.diff(time)
    pauses = np.flatnonzero(gaps > _PAUSE * max(1.0, np.median(gaps))) + 1
    pauses = pauses[(pauses >= trusted) & (pauses < len(rows) - length)]
    for at in (None, rng.choice(pauses) if len(pauses) else None):
        run = (pool if stranger else case.rows(rng.choice(np.unique(case.packets.sensor)), "takeover"))[
            ::every
        ]
        run = run[rng.integers(max(1, len(run) - length)) :][:length][:: -1 if backwards else 1]
        first = at or rng.integers(trusted, len(rows) - length)
        rows[first : first + len(run)], kind[first : first + len(run)] = run, "takeover"
    return time, np.full(len(rows), sensor), rows, kind


def cuts(case, *, alone=False, every=1):
    names = np.unique(case.packets.sensor).tolist()
    for number, (backwards, start, leaves_out) in enumerate(product((False, True), _STARTS, (False, True))):
        stranger, rng = names[number // 2 % len(names)] if leaves_out else None, np.random.default_rng(number)
        fitted = [name for name in names if name != stranger]
        fitted = fitted[number % len(fitted) :][:1] if alone and fitted else fitted
        if fitted:
            links = [_link(case, name, stranger, backwards, start, every, rng) for name in fitted]
            time, sensor, rows, kind = map(np.concatenate, zip(*links, strict=True))
            order = np.argsort(time, kind="stable")
            yield Case(
                replace(case.packets[rows], time=time, sensor=sensor)[order], kind[order], case.security
            )


def score(case):
    """Percent of honest packets refused, and of single forgeries and of takeovers accepted."""
    trusted = case.kind == "trusted"
    center = phyauth.FusionCenter(phyauth.fit(case.packets[trusted]), security=case.security)
    accepted, kind = center.run(case.packets[~trusted]).accepted, case.kind[~trusted]
    shares = [
        accepted[kind == each].sum() / max(np.sum(kind == each), 1)
        for each in ("honest", "device", "takeover")
    ]
    return 100 * np.abs(np.array(shares) - [1, 0, 0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--alone", action="store_true", help="fit one sensor only")
    parser.add_argument("--antennas", type=int, help="keep so many")
    parser.add_argument("--magnitudes", action="store_true", help="drop the phase")
    parser.add_argument("--every", type=int, default=1, help="keep one packet in so many")
    options = parser.parse_args()
    print(
        "| Case | Security | Cuts | Honest refused | Device accepted | Takeover accepted |\n"
        + "|---" * 6
        + "|"
    )
    for name in options.cases:
        case = load(name)
        channel = case.packets.channel[:, : options.antennas]
        case = replace(
            case, packets=replace(case.packets, channel=np.abs(channel) if options.magnitudes else channel)
        )
        found = np.array([score(cut) for cut in cuts(case, alone=options.alone, every=options.every)])
        cells = [f"{column.mean():.1f}% ({column.max():.1f}%)" for column in found.T]
        print(f"| {name} | {case.security:g} | {len(found)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
