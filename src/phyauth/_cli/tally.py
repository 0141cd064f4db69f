"""The summary of a run, gathered batch by batch in bounded memory."""

import sys
from collections import Counter
from typing import Any

import numpy as np

from phyauth import _codes as codes
from phyauth._center import Decisions
from phyauth._cli.terminal import print_table, say
from phyauth._model import Site
from phyauth._packets import Recording, look_up
from phyauth._text import listed

_MOST_NOTES = 200
_TOLD_IN_WORDS = ("impostor_alarms", "changed_alarms")
_MOST_ROWS = 20
_UNKNOWN = "(not registered)"


class Tally:
    def __init__(self, site: Site) -> None:
        self._sensors = [*site.sensors, _UNKNOWN]
        self._index = {name: index for index, name in enumerate(site.sensors)}
        self._verdicts = np.zeros((len(self._sensors), len(codes.VERDICTS)), np.int64)
        self._alarms = np.zeros((len(self._sensors), len(codes.ALARMS)), np.int64)
        self._reasons: Counter[str] = Counter()
        self._notes: list[str] = []
        self._unlikely = 0  # packets that would more likely than not have been refused if they were honest

    def add(self, recording: Recording, decisions: Decisions) -> list[str]:
        """Count a batch, and return its notes that have not been seen before."""
        sensor = look_up(decisions.sensor, self._index, -1)
        verdict, reason, alarm, *_ = decisions._words.T
        np.add.at(self._verdicts, (sensor, verdict), 1)
        np.add.at(self._alarms, (sensor, alarm), 1)
        for code, count in zip(*np.unique(reason[~decisions.accepted], return_counts=True), strict=True):
            self._reasons[codes.REASONS[code]] += int(count)
        self._unlikely += int(np.count_nonzero(decisions.reliability < 0.5))
        new = [note for note in (*recording.notes, *decisions.notes) if note not in self._notes]
        self._notes += new[: _MOST_NOTES - len(self._notes)]
        return new

    def summary(self) -> dict[str, Any]:
        def counts(rows: int | slice) -> dict[str, int]:
            totals = [
                np.atleast_2d(table[rows]).sum(axis=0).tolist() for table in (self._verdicts, self._alarms)
            ]
            alarms = {f"{name}_alarms": n for name, n in zip(codes.ALARMS, totals[1], strict=True) if name}
            return {
                "packets": sum(totals[0]),
                **dict(zip(map(str, codes.VERDICTS), totals[0], strict=True)),
                **alarms,
            }

        heard = np.flatnonzero(self._verdicts.any(axis=1)).tolist()
        return {
            **counts(slice(None)),
            "refused_because": dict(self._reasons.most_common()),
            "sensors": {self._sensors[index]: counts(index) for index in heard},
            "notes": self._notes,
        }

    def show(self) -> None:
        summary = self.summary()
        sensors = sorted(
            summary["sensors"].items(), key=lambda item: -item[1]["reject"] - item[1]["challenge"]
        )
        if sensors:
            columns = [name for name in sensors[0][1] if name not in _TOLD_IN_WORDS]
            header = ["sensor", *(name.replace("_", " ") for name in columns)]
            rows = [
                [name, *(f"{counts[each]:,}" for each in columns)] for name, counts in sensors[:_MOST_ROWS]
            ]
            print_table(header, rows, sys.stderr)
        if len(sensors) > _MOST_ROWS:
            say(f"... and {len(sensors) - _MOST_ROWS:,} sensors with fewer refusals.")
        reasons = ", ".join(f"{reason} {count:,}" for reason, count in summary["refused_because"].items())
        say(
            f"Refused {self._reasons.total():,} of {summary['packets']:,} packets"
            f"{': ' * bool(reasons)}{reasons}."
        )
        if doubled := [name for name, counts in sensors if counts["impostor_alarms"]]:
            say(f"Two transmitters were sending under the name of {listed(doubled)}. Look for the second.")
        if changed := [name for name, counts in sensors if counts["changed_alarms"]]:
            say(
                f"The channel of {listed(changed)} changed, and the old one fell silent. If it is the "
                "sensor that has moved, it needs its key or your trust. A takeover looks the same."
            )
        if misfits := [name for name, counts in sensors if counts["misfit_alarms"]]:
            say(
                f"The accepted packets of {listed(misfits)} stopped following the model, so the reported "
                "odds may not hold for them. Find out what has changed, and fit the site anew."
            )
        if self._reasons["not logged in"]:
            say("This model logs nobody in. If each sensor's first packet is genuine, add --trust-first.")
        if self._unlikely > 0.2 * summary["packets"]:
            say(
                f"For {self._unlikely / summary['packets']:.0%} of the packets, the evidence was too weak "
                "for this security: even an honest one would probably have been refused. "
                "Try a larger --security."
            )
        shut_out = [name for name, n in sensors if n["packets"] >= 20 and not n["accept"] + n["login"]]
        if shut_out and shut_out != [_UNKNOWN] and not self._reasons["not logged in"]:
            cause = (
                "The channel is not that of the trusted recording, so the sender stands somewhere else."
                if self._reasons["channel"] or self._reasons["reading and channel"]
                else "If you know that the sensor itself has changed, fit the site anew."
            )
            say(f"No packet of {listed(shut_out)} was accepted, as with a forger. {cause}")
        if self._reasons["unknown sensor"]:
            known = ", ".join(self._sensors[:-1][:5]) + ", ..." * (len(self._sensors) > 6)
            say(f"The model knows {known}. Where a file names no sensor, pass it as NAME=FILE.")
