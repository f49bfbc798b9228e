"""Average slopes, comparisons and predictions, by variable of the data."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from quantal._effects.averager import Average, Averager, Subgroup
from quantal._effects.averages import Effects
from quantal._effects.population import (
    small_steps,
)
from quantal._errors import listing, one_of, warn
from quantal._typing import Array, Data


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and bool(np.isfinite(value))


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _comparisons(
    averager: Averager, population: Subgroup, name: str, given: Any, is_ratio: bool
) -> Iterator[Average]:
    def at(value: Any) -> Effects:
        return averager.mean(population, {name: value})

    levels, symbol = averager.everyone.levels(name), "/" if is_ratio else "-"
    if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) and len(given) == 2:
        pairs = [(f"{_text(given[1])} {symbol} {_text(given[0])}", at(given[0]), at(given[1]))]
    elif levels is not None and given is None:
        base = at(levels[0])
        pairs = [
            (f"{_text(level)} {symbol} {_text(levels[0])}", base, at(level)) for level in levels[1:]
        ]
    elif levels is None and (given is None or _is_number(given)):
        step = 1 if given is None else given
        high = averager.mean(population, {name: step}, shift=True)
        pairs = [(f"{step:+g}", averager.mean(population, {}), high)]
    else:
        allowed = "a pair (from, to)" + (", or a step" if levels is None else " of its levels")
        raise ValueError(f"variables[{name!r}] must be {allowed}; got {given!r}.")
    for contrast, low, high in pairs:
        effects = high.over(low) if is_ratio else high.plus(low, -1)
        yield averager.unless_aliased(Average(name, contrast, effects, null=float(is_ratio)))


def average_comparisons(averager: Averager, variables: Data, comparison: str) -> list[Average]:
    """The difference or ratio of average predictions, between two values of each variable."""
    is_ratio = one_of("comparison", comparison, ("difference", "ratio")) == "ratio"
    chosen = averager.read_variables(variables)
    return averager.over_subgroups(
        lambda population: [
            average
            for name, given in chosen.items()
            for average in _comparisons(averager, population, name, given, is_ratio)
        ]
    )


def average_slopes(averager: Averager, variables: Data) -> list[Average]:
    """Derivatives by numeric variables, and contrasts of categorical ones."""
    chosen, everyone = averager.read_variables(variables), averager.everyone
    if any(given is not None for given in chosen.values()):
        raise ValueError("avg_slopes takes only names; use avg_comparisons for chosen values.")
    steps = small_steps(everyone, [name for name in chosen if everyone.levels(name) is None])

    def compute(population: Subgroup) -> list[Average]:
        slopes = dict(
            zip(steps, zip(*averager.slopes(population, steps), strict=True), strict=True)
        )
        found: list[Average] = []
        for name in chosen:
            if name in slopes:
                found.append(
                    averager.unless_aliased(Average(name, "dY/dX", Effects(*slopes[name])))
                )
            else:
                found += _comparisons(averager, population, name, None, False)
        return found

    averages = averager.over_subgroups(compute)
    moving = {average.term for average in averages if average.effects.jacobian.any()}
    if flat := [name for name in steps if name not in moving]:
        warn(f"The model is flat in {listing(flat)} at these rows; for steps, use avg_comparisons.")
    return averages


def average_predictions(averager: Averager, variables: Data) -> list[Average]:
    """The average prediction: as observed, or with everyone at each combination of values."""
    grid = {}
    for name, given in ({} if variables is None else averager.read_variables(variables)).items():
        values = averager.everyone.levels(name) if given is None else given
        if values is None:
            column: Array = averager.everyone.values(name)
            values = np.unique(np.quantile(column, [0, 0.25, 0.5, 0.75, 1])).tolist()
        grid[name] = list(values) if np.ndim(values) else [values]

    def compute(population: Subgroup) -> list[Average]:
        found = []
        for point in itertools.product(*grid.values()):
            effects = averager.mean(population, dict(zip(grid, point, strict=True)))
            found.append(
                Average(", ".join(grid) or None, ", ".join(map(_text, point)) or None, effects)
            )
        return found

    return averager.over_subgroups(compute)
