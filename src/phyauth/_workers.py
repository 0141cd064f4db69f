"""Where independent tasks run: in this process, on the local cores, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from phyauth._errors import DataError, MissingExtraError

Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_TO_CONNECT = 10
_MOST_BATCHES = 400  # enough to balance a cluster, and few enough that sending them costs nothing
_client: ContextVar[Any] = ContextVar("the client of a Dask cluster", default=None)


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    """Within the block, tasks go to the Dask scheduler at `address`, if there is one."""
    if address is None:
        yield
        return
    with _connect(address) as client:
        _check_workers(client, address)
        token = _client.set(client)
        try:
            yield
        finally:
            _client.reset(token)


def cluster_size() -> int:
    """How many tasks the cluster runs at once, or 0 without one."""
    client = _client.get()
    return 0 if client is None else max(1, sum(client.nthreads().values()))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_tasks(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    workers: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Result]:
    """`work` of each task, in the tasks' order. `workers` defaults to every core that may be used."""
    count = min(len(tasks), _MOST_BATCHES)
    batches = [tasks[first::count] for first in range(count)]  # dealt out, so that they take equally long
    results: dict[int, Result] = {}

    def note(first: int, found: list[Result]) -> None:
        results.update(zip(range(first, len(tasks), count), found, strict=True))
        progress(len(results), len(tasks))

    workers = min(workers or cores(), count)
    if _client.get() is None and (workers <= 1 or multiprocessing.current_process().daemon):
        for first, batch in enumerate(batches):
            note(first, _run_batch(work, batch))
    else:
        with _executor(workers) as executor:
            futures = {executor.submit(_run_batch, work, batch): first for first, batch in enumerate(batches)}
            for future in as_completed(futures):
                note(futures[future], future.result())
    return [results[index] for index in range(len(tasks))]


def _run_batch(work: Callable[[Task], Result], batch: Sequence[Task]) -> list[Result]:
    with threadpool_limits(1):  # since threads may change the order of a sum
        return [work(task) for task in batch]


@contextmanager
def _executor(workers: int) -> Iterator[Executor]:
    if (client := _client.get()) is not None:
        yield client.get_executor(pure=False)
        return
    from loky import ProcessPoolExecutor  # whose workers do not run the caller's script once more

    ignore_ctrl_c = signal.SIGINT, signal.SIG_IGN  # the parent answers it for all
    pool = ProcessPoolExecutor(workers, initializer=signal.signal, initargs=ignore_ctrl_c)
    try:
        yield pool
    except BrokenExecutor:
        raise DataError("A worker process died, perhaps for lack of memory. Use fewer cores.") from None
    finally:
        pool.shutdown(kill_workers=True)  # a batch may take minutes, which nobody waits for after Ctrl-C


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise MissingExtraError("A Dask cluster", "cluster") from None
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise DataError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that `dask scheduler` "
            "prints, such as tcp://HOST:8786."
        ) from None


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
