"""Leaving out the rows that a fit predicts perfectly, and fitting again."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate

T = TypeVar("T")


class Solved(NamedTuple):
    """An estimate, and the model that it is of."""

    spec: Specification
    estimate: Estimate


def drop_and_refit(
    subject: T, solved: Solved, without: Callable[[T, Solved], T], solve: Callable[[T], Solved]
) -> tuple[T, Solved]:
    """Until no more rows are separated. `without` gives the subject less those of its last fit."""
    while (found := solved.estimate.separation) is not None and found.n_perfect:
        subject = without(subject, solved)
        solved = solve(subject)
    return subject, solved
