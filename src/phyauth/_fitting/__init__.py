"""Learning a site from a trusted recording."""

from phyauth._fitting.site import fit

__all__ = ["fit"]
