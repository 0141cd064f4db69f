"""What is known of a site before any packet arrives."""

from phyauth._model.attacker import Attacker
from phyauth._model.gauss_markov import GaussMarkov
from phyauth._model.site import Site

__all__ = ["Attacker", "GaussMarkov", "Site"]
