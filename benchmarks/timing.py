"""Timing, and the table that the benchmarks fill."""

import statistics
import time
from dataclasses import dataclass

ROUNDS = 5


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    result: str
    target: str = ""
    met: bool = True

    def __str__(self):
        miss = "" if self.met else f" **missed {self.target}**"
        return f"| {self.work} | {self.measured} | {self.result}{miss} |"


def show(rows):
    """Print the table as it is measured. The exit status is 1 if a target was missed."""
    print("| Work | Measured | Result |\n|---|---|---|")
    missed = False
    for row in rows:
        print(row, flush=True)
        missed |= not row.met
    return int(missed)


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def race(*contenders):
    """Median seconds per item of each (prepare, items), taking turns so that all meet the same noise.

    `prepare()` is not timed; it returns the work that is.
    """
    rounds = [[seconds(prepare()) / items for prepare, items in contenders] for _ in range(ROUNDS)]
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def duration(value):
    unit, factor = ("s", 1) if value >= 0.1 else ("ms", 1e3) if value >= 1e-3 else ("µs", 1e6)
    return f"{value * factor:.3g} {unit}"


def ratio_row(work, ours, peer, name, target):
    measured = f"{duration(ours)}; {name} {duration(peer)}"
    return Row(
        work,
        measured,
        f"{peer / ours:,.{1 if peer < 100 * ours else 0}f}×",
        f"≥ {target:,}×",
        peer >= target * ours,
    )
