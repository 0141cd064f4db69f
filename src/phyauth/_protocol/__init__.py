"""The fusion center, and the one compiled decision behind it."""

from phyauth._protocol.center import FusionCenter
from phyauth._protocol.codes import Verdict
from phyauth._protocol.results import Decision, Decisions, Score
from phyauth._protocol.site import Site
from phyauth._protocol.state import Prediction

__all__ = ["Decision", "Decisions", "FusionCenter", "Prediction", "Score", "Site", "Verdict"]
