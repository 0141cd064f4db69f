"""What the fork server loads once, for all the processes of the tests."""

from importlib import import_module

import phyauth._cli
import tests.forked  # noqa: F401

for name in (
    "_evaluation.assessment",
    "_fitting",
    "_report.page",
    "_service.gateway",
    "_recordings.decisions",
):
    import_module(f"phyauth.{name}")
for name in ("phyauth._recordings.tables.delimited", "pydantic.types", "rich.console", "rich.table"):
    import_module(name)
phyauth._cli.build_app()
phyauth.FusionCenter(phyauth.Site(["a"], phyauth.GaussMarkov(A=-1, U=1, N=1)))
