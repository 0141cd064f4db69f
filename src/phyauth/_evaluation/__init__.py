"""How well a site is protected: decisions held against what really happened."""

from phyauth._evaluation.assessment import evaluate
from phyauth._evaluation.results import Evaluation

__all__ = ["Evaluation", "evaluate"]
