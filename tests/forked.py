"""`phyauth` as a process, forked from one that has loaded the kernels. That saves two seconds each time."""

import multiprocessing
import os
import sys
from multiprocessing import forkserver
from pathlib import Path

import pytest


def start_phyauth(arguments, folder, environment, stdout, stderr):
    """The streams are paths."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)
        forkserver.set_forkserver_preload(["pytest", "tests.warm"])
        forkserver.ensure_running()
    job = [*map(str, arguments)], folder, environment, stdout, stderr
    process = multiprocessing.get_context("forkserver").Process(target=_run, args=job)
    process.start()
    return process


def _run(arguments, folder, environment, stdout, stderr):
    from phyauth._cli import main

    os.chdir(folder)
    os.environ.update(environment)
    for stream, path in ((sys.stdout, stdout), (sys.stderr, stderr)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), stream.fileno())
    sys.argv = ["phyauth", *arguments]
    main()
