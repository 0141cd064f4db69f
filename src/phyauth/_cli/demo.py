"""`phyauth demo`."""

from contextlib import ExitStack
from dataclasses import asdict
from textwrap import fill
from typing import Any

from phyauth._cli.centers import start_center
from phyauth._cli.flags import ReportFlag
from phyauth._cli.simulate import SeedFlag
from phyauth._cli.terminal import JsonFlag, print_json, print_table, progress, say

_PACKETS = 60_000
_ATTACKS = ("infiltrated", "device")
_SETTINGS: tuple[dict[str, Any], ...] = (
    {"policy": "security", "security": 0.05},  # the paper's
    {"policy": "security", "security": 0.1},
    {"policy": "balanced", "security": 0.05},
)


def demo(report: ReportFlag = None, seed: SeedFlag = 0, as_json: JsonFlag = False) -> None:
    """Attack a simulated site, and show the security asked for beside what happened.

    \b
    Example:
      phyauth demo --report demo.html
    """
    from phyauth._evaluation.outcomes import HONEST, outcomes
    from phyauth._recordings import atomic_output
    from phyauth._simulation import paper_site, simulate

    site, runs = paper_site("joint", seed=seed), []
    with ExitStack() as stack:
        page = report and stack.enter_context(atomic_output(report))
        center = start_center(site, _SETTINGS[0])
        with progress("Simulating") as update:
            for done, settings in enumerate(_SETTINGS):
                update(done, len(_SETTINGS))
                runs.append(simulate(site, _PACKETS, attacks=_ATTACKS, seed=seed, **settings))
        if page:
            from phyauth._report import write_report

            write_report(page, [(runs[0].recording, runs[0].decisions)], center)

    results = list(zip(_SETTINGS, map(outcomes, runs), strict=True))
    if as_json:
        rows = [{**asked, "kinds": {k: asdict(o) for k, o in found.items()}} for asked, found in results]
        print_json({"packets": _PACKETS, "runs": rows})
    else:
        _tell(
            f"The paper's site: 3 sensors watch one process, and a receiver with 10 antennas hears them. Of "
            f"{_PACKETS:,} packets, one in ten is forged. An infiltrated sensor forges the reading; a "
            "foreign device gets the reading right, but sends from another place."
        )
        print("Accepted, in percent, with 95% intervals:\n")
        print_table(
            ["policy", "asked for", "infiltrated", "device", "honest"],
            [
                [
                    asked["policy"],
                    f"{100 * asked['security']:g}",
                    *(_percent(found[kind].rate, *found[kind].interval) for kind in _ATTACKS),
                    f"{100 * found[HONEST].rate:.1f}",
                ]
                for asked, found in results
            ],
        )
        print()
        _tell(
            '"security" solves the thresholds anew for each packet, so that both attackers have the odds '
            'asked for. "balanced", the default, does better than asked wherever that costs little.'
        )
        _tell(
            "How little may be asked for depends on the evidence. Four readings cannot give much below 5%, "
            "and asking for it locks this site's sensors out: try phyauth simulate --security 0.01."
        )
    if report:
        say(f"Wrote {report}, on the first row.")


def _percent(rate: float, low: float, high: float) -> str:
    return f"{100 * rate:.2f} ({100 * low:.2f} to {100 * high:.2f})"


def _tell(paragraph: str) -> None:
    print(fill(paragraph, 80), end="\n\n")
