"""Average slopes, comparisons and predictions, by variable of the data."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from quantal._effects.averager import Averager, Subgroup
from quantal._effects.averages import Effects
from quantal._effects.table import (
    COMPARISONS,
    Average,
    Table,
    change_text,
    check_comparison,
    compared,
)
from quantal._errors import DataError, listing, one_of, warn
from quantal._typing import Data


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and bool(np.isfinite(value))


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _no_unit(name: str) -> DataError:
    return DataError(
        f"{name!r} holds dates or other values that have no unit, so it has no slope or step. "
        f"Compare two of its values: avg_comparisons({{{name!r}: (earlier, later)}})."
    )


def _with_effects(averager: Averager, variables: Data) -> dict[str, Any]:
    """The chosen variables; by default, all that have levels or a unit."""
    chosen, everyone = averager.read_variables(variables), averager.everyone
    if variables is not None:
        return chosen
    return {n: None for n in chosen if everyone.is_quantity(n) or everyone.levels(n) is not None}


def _comparisons(
    averager: Averager, population: Subgroup, name: str, given: Any, comparison: str
) -> Iterator[Average]:
    everyone = averager.everyone
    levels = everyone.levels(name)
    is_pair = isinstance(given, Sequence | np.ndarray) and not isinstance(given, str)
    if (is_pair and len(given) == 2) or (levels is not None and given is None):
        first, *others = given if is_pair else levels or [None]
        base, *means = averager.means(population, [{name: value} for value in (first, *others)])
        contrasts = (change_text(_text(first), _text(value), comparison) for value in others)
        pairs = [(text, base, mean) for text, mean in zip(contrasts, means, strict=True)]
    elif levels is None and not everyone.is_quantity(name):
        raise _no_unit(name)
    elif levels is None and (given is None or _is_number(given)):
        step = 1 if given is None else given
        high = averager.raised(population, name, step)
        pairs = [(f"{step:+g}", averager.means(population, [{}])[0], high)]
    else:
        allowed = "a pair (from, to)" + (", or a step" if levels is None else " of its levels")
        raise ValueError(f"variables[{name!r}] must be {allowed}; got {given!r}.")
    for contrast, low, high in pairs:
        if not averager.is_displaced:
            check_comparison(comparison, low, high, averager.bounds)
        found = compared(name, contrast, low, high, comparison, averager.bounds)
        yield averager.unless_aliased(found)


def average_comparisons(averager: Averager, variables: Data, comparison: str) -> Table:
    """Average predictions, compared between two values of each variable."""
    comparison = one_of("comparison", comparison, COMPARISONS)
    chosen = _with_effects(averager, variables)
    return averager.over_subgroups(
        lambda averager, population: [
            average
            for name, given in chosen.items()
            for average in _comparisons(averager, population, name, given, comparison)
        ],
        "comparison",
    )


def average_slopes(averager: Averager, variables: Data) -> Table:
    """Derivatives by numeric variables, and contrasts of categorical ones."""
    chosen, everyone = _with_effects(averager, variables), averager.everyone
    if any(given is not None for given in chosen.values()):
        raise ValueError("avg_slopes takes only names; use avg_comparisons for chosen values.")
    numeric = [name for name in chosen if everyone.levels(name) is None]
    for name in numeric:
        if not everyone.is_quantity(name):
            raise _no_unit(name)

    moving: set[str | None] = set()

    def compute(averager: Averager, population: Subgroup) -> list[Average]:
        each = zip(*averager.slopes(population, numeric), strict=True) if numeric else ()
        slopes = dict(zip(numeric, each, strict=True))
        found: list[Average] = []
        for name in chosen:
            if name in slopes:
                found.append(
                    averager.unless_aliased(Average(name, "dY/dX", Effects(*slopes[name])))
                )
            else:
                found += _comparisons(averager, population, name, None, "difference")
        moving.update(a.term for a in found if a.effects.jacobian.any())
        return found

    averages = averager.over_subgroups(compute, "effect")
    if flat := [name for name in numeric if name not in moving]:
        warn(f"The model is flat in {listing(flat)} at these rows; for steps, use avg_comparisons.")
    return averages


def average_predictions(averager: Averager, variables: Data) -> Table:
    """The average prediction: as observed, or with everyone at each combination of values."""
    grid = {}
    for name, given in ({} if variables is None else averager.read_variables(variables)).items():
        values = averager.everyone.levels(name) if given is None else given
        values = averager.everyone.quartiles(name) if values is None else values
        grid[name] = list(values) if np.ndim(values) else [values]

    def compute(averager: Averager, population: Subgroup) -> list[Average]:
        points = list(itertools.product(*grid.values()))
        scenarios = [dict(zip(grid, point, strict=True)) for point in points]
        return [
            Average(
                ", ".join(grid) or None,
                ", ".join(map(_text, point)) or None,
                effects,
                bounds=averager.bounds,
            )
            for point, effects in zip(points, averager.means(population, scenarios), strict=True)
        ]

    return averager.over_subgroups(compute, "average prediction")
