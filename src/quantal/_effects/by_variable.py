"""Average slopes, comparisons and predictions, by variable of the data."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from quantal._design.checks import RowNames
from quantal._design.frames import Frame
from quantal._design.groups import read_groups
from quantal._design.levels import factorize
from quantal._effects.averages import Effects, sum_of_means, sum_of_slopes, total_weight
from quantal._effects.columns import find_columns
from quantal._effects.population import ColumnPopulation, FormulaPopulation, Population, small_steps
from quantal._effects.predictions import rows_to_predict
from quantal._errors import DataError, listing, one_of, warn
from quantal._inference.fit import Fit
from quantal._typing import Array, Data

_BLOCK_CELLS = 1 << 21


class Average(NamedTuple):
    """One quantity, with a value for each outcome. `null` is what it is tested against."""

    term: str | None
    contrast: str | None
    effects: Effects
    subgroup: dict[str, Any] = {}  # noqa: RUF012
    null: float = 0.0


def _subgroups(
    population: Population, by: Data, data: Frame | None, names: RowNames
) -> Iterator[tuple[dict[str, Any], Population]]:
    if by is None:
        yield {}, population
        return
    groups = read_groups(by, "by", data, names)
    labelled = np.flatnonzero(~np.any([labels.missing() for labels in groups], axis=0))
    if not len(labelled):
        raise DataError("by is missing in every row.")
    coded = [factorize(labels.take(labelled)) for labels in groups]
    codes = np.array([codes for codes, _ in coded])
    order = np.lexsort(codes[::-1])
    starts = np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1
    titles = [labels.name or (f"by{i + 1}" if i else "by") for i, labels in enumerate(groups)]
    for members in np.split(order, starts):
        key = {
            name: levels[own[members[0]]] for name, (own, levels) in zip(titles, coded, strict=True)
        }
        if total_weight((subgroup := population.take(labelled[members])).rows):
            yield key, subgroup


class Averager:
    """Averages over the rows of the fit, over new rows, or at one typical row."""

    def __init__(self, fit: Fit, newdata: Data, by: Data, extras: Mapping[str, Data]) -> None:
        spec, self._fit, self._by = fit.spec, fit, by
        self._at = (
            one_of("newdata", newdata, ("mean", "median")) if isinstance(newdata, str) else None
        )
        new = rows_to_predict(spec, {"exog": None if self._at else newdata, **extras})
        if not len(new.rows):
            raise DataError("newdata has no complete rows.")
        self._data, self._names = new.data, new.names
        if newdata is None or self._at:
            self._data, self._names = spec.data("").data, spec.data("").names
        self.everyone: Population
        if spec.recipe.formula is None:
            self.everyone = ColumnPopulation(new.rows, {c.name: c for c in find_columns(spec)})
        else:
            self.everyone = FormulaPopulation(new.rows, new.frame, spec.recipe)

    def read_variables(self, variables: Data) -> dict[str, Any]:
        """Each chosen variable, with what was said about its values, or None."""
        known = self.everyone.variables
        variables = (
            known if variables is None else [variables] if isinstance(variables, str) else variables
        )
        chosen = dict(variables) if isinstance(variables, Mapping) else dict.fromkeys(variables)
        if unknown := [name for name in chosen if name not in known]:
            raise DataError(
                f"{listing(unknown)} is not a variable of the model: {listing(known, 20)}."
            )
        return chosen

    def over_subgroups(self, compute: Callable[[Population], list[Average]]) -> list[Average]:
        """The averages of each subgroup, with those of one quantity together."""
        found = [
            [a._replace(subgroup=key) for a in compute(p.typical(self._at) if self._at else p)]
            for key, p in _subgroups(self.everyone, self._by, self._data, self._names)
        ]
        return [average for same in zip(*found, strict=True) for average in same]

    def _average(self, population: Population, sum_of: Callable[[Population], Effects]) -> Effects:
        size = max(_BLOCK_CELLS // sum(design.width for design in population.rows.designs), 256)
        blocks = (
            population.take(slice(at, at + size)) for at in range(0, len(population.rows), size)
        )
        return reduce(Effects.plus, map(sum_of, blocks)).times(1 / total_weight(population.rows))

    def mean(
        self, population: Population, values: Mapping[str, Any], shift: bool = False
    ) -> Effects:
        """The average prediction, with some variables set to, or shifted by, these values."""

        def sum_of(block: Population) -> Effects:
            new = (
                {name: block.values(name) + by for name, by in values.items()} if shift else values
            )
            return sum_of_means(self._fit, block.set(new))

        effects = self._average(population, sum_of)
        if not np.isfinite(effects.value).all():
            changed = listing(values) or "the data"
            raise DataError(f"Some predictions are not finite at these values of {changed}.")
        return effects

    def slopes(self, population: Population, steps: Mapping[str, float]) -> Effects:
        """The average derivative by each variable."""
        return self._average(
            population, lambda b: sum_of_slopes(self._fit, b.rows, *b.derivatives(steps))
        )

    def unless_aliased(self, average: Average) -> Average:
        """NaN in place of an effect that rests on aliased columns alone."""
        bases, places = self._fit.estimate.layout.bases, self.everyone.places(average.term or "")
        if any(column in bases[design].kept for design, column in places):
            return average
        return average._replace(effects=average.effects.times(np.nan))


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and bool(np.isfinite(value))


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _comparisons(
    averager: Averager, population: Population, name: str, given: Any, is_ratio: bool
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

    def compute(population: Population) -> list[Average]:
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

    def compute(population: Population) -> list[Average]:
        found = []
        for point in itertools.product(*grid.values()):
            effects = averager.mean(population, dict(zip(grid, point, strict=True)))
            found.append(
                Average(", ".join(grid) or None, ", ".join(map(_text, point)) or None, effects)
            )
        return found

    return averager.over_subgroups(compute)
