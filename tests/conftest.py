import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.forked import start_phyauth

# Small matrices gain nothing from threads, and test workers would fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(20_000)  # as the command line does

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Real recordings and reference values, which are kept beside the checkout and not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("needs the real recordings in ../shared")
    return folder


@pytest.fixture
def cli(tmp_path, tmp_path_factory):
    """Run `phyauth` as a user would, in a scratch folder, and check its exit code."""

    def forked(arguments):
        out, err = map(tmp_path_factory.mktemp("streams").joinpath, ("out", "err"))
        process = start_phyauth(arguments, tmp_path, {}, out, err)
        process.join(240)
        process.kill()
        return subprocess.CompletedProcess(arguments, process.exitcode, out.read_text(), err.read_text())

    def piped(arguments, stdin):
        command = [sys.executable, "-m", "phyauth", *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, input=stdin, capture_output=True, text=True, timeout=240)

    def run(*arguments, code=0, stdin=None):
        done = forked(arguments) if stdin is None else piped(arguments, stdin)
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def browser():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs Chromium on PATH")
    from playwright.sync_api import sync_playwright

    flags = ["gpu", "quic", "background-networking", "component-update"]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=found, args=[f"--disable-{each}" for each in flags]
        )
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def cluster():
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as running:
        yield running
