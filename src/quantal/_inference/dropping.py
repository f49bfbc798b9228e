"""Fitting again: on other rows, or without those that a fit predicts perfectly."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

from quantal._design.rows import Rows
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._solver.fit import estimate
from quantal._solver.task import Settings

T = TypeVar("T")


class Solved(NamedTuple):
    """An estimate, and the model that it is of."""

    spec: Specification
    estimate: Estimate


def solve_again(
    spec: Specification, first: Estimate, settings: Settings, rows: Rows
) -> Solved | None:
    """The same columns on other rows, from the `first` estimate; None if they have no maximum."""
    layout = first.layout
    # A start on an edge of the model would be slow to leave it.
    start = None if first.limits else layout.to_natural(spec.layout, first.theta)

    def solve(spec: Specification) -> Solved:
        known = replace(layout, family=spec.family)
        return Solved(spec, estimate(spec.task(), settings, start, known))

    try:
        if (other := spec.with_rows(rows)) is None:
            return None
        solved, _ = other.effects.solve(other, solve)
    except ValueError:
        return None
    is_whole = solved.estimate.converged and solved.estimate.layout.n_params == layout.n_params
    return solved if is_whole else None


def drop_and_refit(
    subject: T, solved: Solved, without: Callable[[T, Solved], T], solve: Callable[[T], Solved]
) -> tuple[T, Solved]:
    """Until no more rows are separated. `without` gives the subject less those of its last fit."""
    while (found := solved.estimate.separation) is not None and found.n_perfect:
        subject = without(subject, solved)
        solved = solve(subject)
    return subject, solved
