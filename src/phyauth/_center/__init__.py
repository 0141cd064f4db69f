"""The fusion center, and the one compiled decision behind it. Start at `decide.py`."""

from phyauth._center.center import FusionCenter
from phyauth._center.prediction import Prediction
from phyauth._center.results import Decision, Decisions, Score
from phyauth._center.trial import Residual, Trial

__all__ = ["Decision", "Decisions", "FusionCenter", "Prediction", "Residual", "Score", "Trial"]
