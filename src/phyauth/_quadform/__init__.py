"""The distribution of eᴴVe: a generalised chi-square, exact in both tails."""

from phyauth._quadform.distribution import QuadraticForm

__all__ = ["QuadraticForm"]
