"""True sites of many kinds, each fitted and then attacked by its own attackers.

The whole sweep: python -m tests.fitting.true_sites [FIRST [END]]
"""

import sys
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import binomtest

import phyauth
from tests import plain

SWEEP, TRAFFIC = 300, 6000
DEFECTS = ("none", "none", "none", "dead", "stuck", "saturated", "duplicated", "nearly constant")
WARNINGS = ("does not follow the model", "too short for a good model")


@dataclass(frozen=True)
class Kind:
    part: str
    field: str
    structure: str
    values: int
    sensors: int
    trusted: int
    defect: str
    security: float


def draw_kind(rng):
    def spread(low, high):
        return round(np.exp(rng.uniform(np.log(low), np.log(high))))

    values = spread(0.7, 64)
    return Kind(
        str(rng.choice(["channel", "channel", "process"])),
        str(rng.choice(["real", "complex"])),
        str(rng.choice(["independent", "correlated", "dense"])),
        values,
        spread(0.7, 8.4),
        spread(200, 5000),
        str(rng.choice(DEFECTS)) if values > 1 else "none",
        float(rng.choice([0.01, 0.01, 0.05])),
    )


def draw_site(rng, kind):
    """A state is forgotten in 10 to 300 of a sensor's packets, and lies 10 to 25 dB above the noise."""
    size, real = kind.values, kind.field == "real"
    rate, noise = 10 ** rng.uniform(-2.5, -1) / kind.sensors, 10 ** rng.uniform(-2.5, -1)
    if kind.structure == "dense":
        model = plain.dense_model(rng, size, size, real=real, rate=rate)
    else:
        rates, power = rate * rng.uniform(0.5, 1.5, size), rng.uniform(0.2, 2, size)
        drive = 2 * rates * power
        if kind.structure == "correlated":
            lags = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
            rates, drive = rate, 2 * rate * rng.uniform(0.5, 0.95) ** lags
        mean = 5 * rng.normal(size=size) if real else 0.0
        model = phyauth.GaussMarkov(A=-rates, U=drive, N=noise, mean=mean, size=size, field=kind.field)
    return phyauth.Site([f"s{i}" for i in range(kind.sensors)], **{kind.part: model})


def spoil(rng, values, defect):
    """The receiver's fault, so forgeries have it too."""
    values, size = np.array(values), values.shape[1]
    for column in rng.choice(size, rng.integers(1, 2 + size // 8), replace=False):
        own = values[:, column]
        if defect in ("dead", "stuck", "nearly constant"):
            own[:] = (defect != "dead") * own[0]
            own += (defect == "nearly constant") * 1e-3 * (rng.random(len(own)) < 0.02)
        elif defect == "duplicated":
            own[:] = values[:, column - 1]
        elif defect == "saturated":
            for part in (own.real, own.imag) if np.iscomplexobj(own) else (own,):
                part[:] = np.minimum(part, np.quantile(part, 0.7))
    return values


@dataclass(frozen=True)
class Result:
    kind: Kind
    outcome: str  # "held", "excused" or "broken"
    forged: float = np.nan
    refused: float = np.nan
    refused_by_truth: float = np.nan


def attack(seed):
    rng = np.random.default_rng(seed)
    kind = draw_kind(rng)
    truth, total = draw_site(rng, kind), kind.trusted + TRAFFIC
    table, attacker = ("channel", "device") if kind.part == "channel" else ("reading", "infiltrated")
    simulated = phyauth.simulate(
        truth,
        total,
        attacks=attacker,
        start=kind.trusted / total,
        rate=0.25,
        seed=seed,
        security=kind.security,
    )
    recording = simulated.recording
    recording = replace(recording, **{table: spoil(rng, getattr(recording, table), kind.defect)})
    try:
        site = phyauth.fit(recording[: kind.trusted])
    except phyauth.DataError:
        return Result(kind, "excused")
    accepted = phyauth.FusionCenter(site, security=kind.security).run(recording[kind.trusted :]).accepted
    forged = recording.attack[kind.trusted :] != ""
    low = binomtest(accepted[forged].sum(), forged.sum()).proportion_ci(0.95).low
    warned = any(warning in note for note in site.notes for warning in WARNINGS)
    outcome = "held" if low <= kind.security else "excused" if warned else "broken"
    best = simulated.decisions.accepted[kind.trusted :]
    return Result(
        kind, outcome, accepted[forged].mean(), 1 - accepted[~forged].mean(), 1 - best[~forged].mean()
    )


if __name__ == "__main__":
    first, end = (*map(int, sys.argv[1:]), *(0, SWEEP)[len(sys.argv) - 1 :])
    results = []
    for seed in range(first, end):
        results.append(found := attack(seed))
        shares = f"forged {found.forged:.1%} refused {found.refused:.1%} ({found.refused_by_truth:.1%})"
        print(seed, found.outcome, shares, *vars(found.kind).values(), flush=True)
    print(dict(Counter(each.outcome for each in results)))
    served = [each.refused for each in results if each.refused_by_truth < 0.05]
    print(
        f"Where the true model refuses under 5% of honest packets, so do {np.mean(np.less(served, 0.05)):.0%}"
    )
    print(f"of the fitted ones ({len(served)} sites).")
