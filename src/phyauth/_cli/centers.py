"""Starting a fusion center from the command line."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from phyauth._cli.terminal import say

if TYPE_CHECKING:
    from phyauth._center import FusionCenter
    from phyauth._model import Site


def start_center(site: Site, settings: Mapping[str, Any]) -> FusionCenter:
    from phyauth._center import FusionCenter

    center = FusionCenter(site, **settings)
    if extrapolated := site.learnt._extrapolation(center._settings.security):
        say(f"note: {extrapolated}")
    return center
