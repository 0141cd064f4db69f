"""The process: a thread for each site, and one for the live page, /metrics and /healthz."""

import gc
import signal
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack
from functools import partial
from threading import Event, Thread

from phyauth._errors import DataError
from phyauth._service.broker.address import Broker
from phyauth._service.logs import Log
from phyauth._service.options import Options
from phyauth._service.running.tenure import ServedSite, Share, Tenure
from phyauth._service.telling.endpoints import Endpoint
from phyauth._service.web.monitor import Monitor
from phyauth._service.web.server import listening
from phyauth._text import listed


def serve(
    sites: Sequence[ServedSite], broker: Broker, options: Options, http: str, endpoints: Sequence[Endpoint]
) -> None:
    """Until SIGTERM or Ctrl-C. If one site fails, all stop cleanly, and its error is raised."""
    stop, signals = Event(), []
    with ExitStack() as stack:
        share = Share()
        tenures = [Tenure(site, options, share, endpoints) for site in sites]
        monitor = Monitor(tenures)
        url = stack.enter_context(listening(monitor, http))
        for number in (signal.SIGTERM, signal.SIGINT):
            previous = signal.signal(number, lambda number, _: signals.append(number))  # takes no lock
            stack.callback(signal.signal, number, previous)
        Log().write("info", "started", sites=[each.name for each in tenures], broker=str(broker), http=url)
        gc.collect()
        gc.freeze()  # or every full collection walks through all that was imported, while packets wait
        runs = [
            _in_the_background(
                partial(each.run, broker, stop, monitor.batch_seconds.labels(each.name).observe)
            )
            for each in tenures
        ]
        while not (signals or any(run.done() for run in runs)):
            time.sleep(0.05)
            for each in tenures:
                each.watch()
        stop.set()
        while not all(run.done() or each.is_stalled for run, each in zip(runs, tenures, strict=True)):
            wait(runs, 0.05)
        stuck = [each.name for run, each in zip(runs, tenures, strict=True) if not run.done()]
        for run in filter(Future.done, runs):
            run.result()
        if stuck:
            raise DataError(
                f"Stopped while the state of {listed(stuck)} did not answer. No packet is lost: the broker "
                "delivers those in hand again."
            )


def _in_the_background(work: Callable[[], None]) -> Future[None]:
    """Unlike a pool's thread, one that is blocked does not keep the process from ending."""
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            work()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=run, daemon=True).start()
    return outcome
