"""Starting a fusion center from the command line."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from phyauth._cli.terminal import say

if TYPE_CHECKING:
    from phyauth._protocol import FusionCenter, Site


def compile_kernels() -> None:
    """Call this before anything decides, so that the one long wait is announced."""
    from phyauth._compiled import is_cached, mark_cached

    if not is_cached():
        from phyauth import FusionCenter, GaussMarkov, Packet, Site

        say("Compiling the kernels for this machine. It happens once, and takes about half a minute.")
        FusionCenter(Site(["a"], GaussMarkov(A=-1, U=1, N=1))).login(Packet(0.0, "a", [0.0]))
        mark_cached()


def start_center(site: Site, settings: Mapping[str, Any]) -> FusionCenter:
    from phyauth._protocol import FusionCenter

    compile_kernels()
    center = FusionCenter(site, **settings)
    if center._settings.security < site.learnt.finest_security:
        say(
            f"note: the trusted recording can confirm a security of {site.learnt.finest_security:.2g} "
            f"at best. At {center._settings.security:g} the odds rest on the model alone."
        )
    return center
