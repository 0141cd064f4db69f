"""The process: a thread for each site, and one for /metrics and /healthz."""

import gc
import signal
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from threading import Event

from phyauth._center import FusionCenter
from phyauth._errors import DataError
from phyauth._model_files import fingerprint
from phyauth._service.broker import Broker
from phyauth._service.keys import KeyWatch
from phyauth._service.logs import Log
from phyauth._service.monitor import Monitor, listening
from phyauth._service.options import Options
from phyauth._service.store import open_store
from phyauth._service.topics import Topics
from phyauth._service.worker import Worker


@dataclass(frozen=True)
class ServedSite:
    topics: Topics
    center: FusionCenter
    state: Path
    keys: Path | None


def serve(sites: Sequence[ServedSite], broker: Broker, options: Options, http: str) -> None:
    """Until SIGTERM or Ctrl-C. If one site fails, all stop cleanly, and its error is raised."""
    stop, signals = Event(), []
    with ExitStack() as stack:
        workers = []
        for site in sites:
            keys, model = KeyWatch(site.keys), fingerprint(site.center.site)
            store = stack.enter_context(open_store(site.state, site.topics.site, model))
            try:
                workers.append(Worker(site.center, site.topics, store, keys, options))
            except DataError as error:
                raise DataError(f"{site.state}: {error} Restore a backup, or start a new file.") from None
        monitor = Monitor(workers)
        url = stack.enter_context(listening(monitor, http))
        for number in (signal.SIGTERM, signal.SIGINT):
            previous = signal.signal(number, lambda number, _: signals.append(number))  # takes no lock
            stack.callback(signal.signal, number, previous)
        Log().write("info", "started", sites=[each.site for each in workers], broker=str(broker), http=url)
        for worker in workers:
            if not (options.trust_first or any(map(worker.center.is_logged_in, worker.center.site.sensors))):
                message = "No sensor is logged in. They can log in by key (--keys), or by --trust-first."
                Log(site=worker.site).write("warning", "nobody logged in", message=message)
        gc.collect()
        gc.freeze()  # or every full collection walks through Numba's objects, while packets wait
        with ThreadPoolExecutor(len(workers)) as pool:
            runs = [
                pool.submit(worker.run, broker, stop, monitor.batch_seconds.labels(worker.site).observe)
                for worker in workers
            ]
            while not (signals or any(run.done() for run in runs)):
                time.sleep(0.05)
            stop.set()
        for run in runs:
            run.result()
