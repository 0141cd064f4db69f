"""Compiling ahead of time, by fitting and running a tiny site of each kind."""

from __future__ import annotations

import numpy as np

from phyauth._center import FusionCenter
from phyauth._fitting.site import Progress, fit
from phyauth._packets import Recording
from phyauth._quadform import QuadraticForm
from phyauth._workers import cores, run_tasks


def compile_kernels(progress: Progress = lambda done, total: None) -> None:
    """Kinds in one process share much of the work, so more than two processes gain little."""
    run_tasks(_compile, ["csi", "rssi", "plain", ""], workers=min(cores(), 2), progress=progress)


def _compile(kind: str) -> None:
    noise = np.random.default_rng(0).normal(size=(120, 16))
    correlated = (
        noise[:, :2] + noise[:, 2:3] * 3
    )  # for the dense filter, whose code serves diagonal sites too
    channel = {"csi": (5 + noise)[:, None] + 0j, "rssi": noise[:, :2] - 80, "plain": correlated}.get(kind)
    subcarriers = np.arange(16) if kind == "csi" else None
    for scans in (noise[:, :6], None) if kind else (noise[:, :6],):  # a plant is both ranked and monitored
        site = fit(Recording(np.arange(len(noise)), "a", scans, channel, subcarriers=subcarriers))
        FusionCenter(site, policy="fixed", thresholds=np.inf)  # which runs the paper's laws
    QuadraticForm(1).cdf(1)
