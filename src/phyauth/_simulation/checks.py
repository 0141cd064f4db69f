"""Checks of what a user asks the simulator for."""

from collections.abc import Collection
from numbers import Integral, Real

from phyauth._errors import ModelError


def one_of(name: str, value: object, allowed: Collection[str]) -> None:
    if not (isinstance(value, str) and value in allowed):
        raise ModelError(f"{name} is {value!r}. Choose from {', '.join(allowed)}.")


def whole(name: str, value: object, least: int) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise ModelError(f"{name} is {value!r}. Give a whole number, at least {least}.")


def share(name: str, value: object, *, or_all: bool = False) -> None:
    if not (isinstance(value, Real) and (0 <= float(value) < 1 or (or_all and value == 1))):
        raise ModelError(f"{name} is {value!r}. Give a number from 0 to {'1' if or_all else 'below 1'}.")
