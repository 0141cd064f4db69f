"""Where the tasks of a study run: in this process, on the local cores, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from phyauth._errors import DataError, MissingExtraError

Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_TO_CONNECT = 10
_MOST_BATCHES = 400  # enough to balance a cluster, and few enough that sending them costs nothing


def run_tasks(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Result]:
    """`work` of each task, in the tasks' order. `workers` defaults to every core that may be used."""
    count = min(len(tasks), _MOST_BATCHES)
    batches = [tasks[first::count] for first in range(count)]  # dealt out, so that they take equally long
    results: dict[int, Result] = {}

    def note(first: int, found: list[Result]) -> None:
        results.update(zip(range(first, len(tasks), count), found, strict=True))
        progress(len(results), len(tasks))

    workers = min(workers or _cores(), count)
    if scheduler is None and workers == 1:
        with threadpool_limits(1):  # as in a worker, since threads may change the order of a sum
            for first, batch in enumerate(batches):
                note(first, _run_batch(work, batch))
    else:
        with _pool(workers) if scheduler is None else _cluster(scheduler) as executor:
            futures = {executor.submit(_run_batch, work, batch): first for first, batch in enumerate(batches)}
            for future in as_completed(futures):
                note(futures[future], future.result())
    return [results[index] for index in range(len(tasks))]


def _run_batch(work: Callable[[Task], Result], batch: Sequence[Task]) -> list[Result]:
    return [work(task) for task in batch]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _prepare_worker) as pool:
        try:
            yield pool
        except BrokenExecutor:
            raise DataError(
                "A worker process died, perhaps for lack of memory. Try fewer --workers."
            ) from None
        except BaseException:  # a batch may take minutes, which nobody wants to wait for after Ctrl-C
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for all
    threadpool_limits(1)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise MissingExtraError("A Dask cluster", "cluster") from None
    try:
        client: Any = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise DataError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that `dask scheduler` "
            "prints, such as tcp://HOST:8786."
        ) from None
    with client:
        _check_workers(client, address)
        yield client.get_executor(pure=False)


def _check_workers(client: Any, address: str) -> None:
    """Another release would give other numbers, or fail with a message that names no cause."""
    try:
        client.wait_for_workers(1, timeout=_SECONDS_TO_CONNECT)
    except TimeoutError:
        raise DataError(f"The cluster has no workers. Start some with: dask worker {address}") from None
    versions = client.get_versions(packages=["phyauth"])
    ours = versions["client"]["packages"]["phyauth"]
    for worker, found in versions["workers"].items():
        if found["packages"].get("phyauth") != ours:
            raise DataError(f"The worker at {worker} does not have phyauth {ours}. Install it there.")
