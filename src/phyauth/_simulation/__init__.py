"""Synthetic traffic and attacks."""

from phyauth._simulation.simulator import Simulation, simulate
from phyauth._simulation.sites import paper_site

__all__ = ["Simulation", "paper_site", "simulate"]
