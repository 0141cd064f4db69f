"""`phyauth run`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from phyauth._cli.centers import start_center
from phyauth._cli.flags import ModelFlag, ReportFlag, SchedulerFlag, with_policy_options
from phyauth._cli.reading import Recordings, as_fitted, with_reading_options
from phyauth._cli.terminal import JsonFlag, print_json, progress, say
from phyauth._errors import DataError


@with_reading_options
@with_policy_options
def run(
    recordings: Recordings,
    model: ModelFlag,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write the decisions here, not to standard output."
        ),
    ] = None,
    report: ReportFlag = None,
    trust_first: Annotated[
        bool, typer.Option("--trust-first", help="Take each sensor's first packet on trust, as its login.")
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Threads, for sensors that share no process (one for each core)."
        ),
    ] = None,
    scheduler: SchedulerFlag = None,
    as_json: JsonFlag = False,
    *,
    settings: dict[str, Any],
    options: dict[str, Any],
) -> None:
    """Decide on every packet of a recording or a live stream, one CSV row each.

    \b
    Example:
      phyauth run traffic.csv --model site.model --security 0.01 -o decisions.csv
      tail -f serial.log | phyauth run - --model site.model
    """
    from phyauth._center.spreading import run_spread
    from phyauth._cli.tally import Tally
    from phyauth._model_files import load_model
    from phyauth._recordings import atomic_output, stream
    from phyauth._recordings.decisions import DecisionWriter
    from phyauth._workers import on_cluster

    if output and report and output.resolve() == report.resolve():
        raise DataError(f"{output} is named for both the decisions and the report. Choose two names.")
    if scheduler and "-" in recordings:
        raise DataError("A cluster needs the whole recording at once. For a stream, leave out --scheduler.")
    site = load_model(model)
    center = start_center(site, settings)
    tally, kept = Tally(site), []
    with ExitStack() as stack:
        inputs = [*recordings, str(model)]
        page = report and stack.enter_context(atomic_output(report, inputs))
        writer = None
        if output:
            draft = stack.enter_context(atomic_output(output, inputs))
            writer = DecisionWriter(stack.enter_context(draft.open("wb")), output.suffix)
        elif not as_json:
            writer = DecisionWriter(sys.stdout.buffer, "")
        with on_cluster(scheduler), progress("Deciding") as update:
            batches = stream(recordings, as_fitted(site, options), update)
            for batch, decisions in run_spread(center, batches, "first" if trust_first else "none", workers):
                for note in tally.add(batch, decisions):
                    say(f"note: {note}")
                if writer:
                    writer.write(decisions)
                if page and len(batch):
                    kept.append((batch, decisions))
        if page:
            from phyauth._report import write_report

            write_report(page, kept, center)
    if as_json:
        print_json(tally.summary())
    else:
        tally.show()
