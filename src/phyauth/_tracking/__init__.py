"""Gauss-Markov models and their Kalman filters. The process and the channel use the same code."""

from phyauth._tracking.model import Attacker, GaussMarkov

__all__ = ["Attacker", "GaussMarkov"]
