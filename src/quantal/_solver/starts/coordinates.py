"""Rescuing a start that is in the wrong units, for a likelihood that we know nothing about."""

from collections.abc import Callable

import numpy as np

from quantal._typing import Array

# No row that a model suits has a log-likelihood below this, unless it omits a large constant.
_ABSURD = -100.0
_GROWTH, _MOST_STEPS, _MOST_CYCLES = 4.0, 60, 20


def _along(
    loglike: Callable[[Array], float], theta: Array, value: float, j: int
) -> tuple[Array, float]:
    """Ever longer steps in one parameter, for as long as each halves the loss."""
    for sign in (1, -1):
        step, start = sign * max(abs(theta[j]), 1) * np.eye(len(theta))[j], theta
        for _ in range(_MOST_STEPS):
            if not (value < 0 and (found := loglike(start + step)) > value / 2):
                break
            theta, value, step = start + step, found, _GROWTH * step
    return theta, value


def within_reach(loglike: Callable[[Array], float], theta: Array) -> Array:
    """A start with a mean `loglike` that Newton's method can work from, if one is found.

    Far out, as with a scale that is 10,000 times too small, each of its steps gains a fixed share.
    """
    with np.errstate(all="ignore"):
        if not (value := loglike(theta)) < _ABSURD:
            return theta
        for _ in range(_MOST_CYCLES):
            before = value
            for j in range(len(theta)):
                theta, value = _along(loglike, theta, value, j)
            if not value > before:
                break
    return theta
