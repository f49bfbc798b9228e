"""Averaging over the rows of a fit or of new data, and over their subgroups."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from quantal._design.checks import RowNames
from quantal._design.groups import read_groups
from quantal._design.new_rows import NewRows
from quantal._design.rows import Rows
from quantal._design.streams import Part, StreamedRows
from quantal._effects.averages import (
    Effects,
    mean_of,
    sum_of_means,
    sum_of_scenarios,
    sum_of_slopes,
    total_weight,
)
from quantal._effects.columns import find_columns
from quantal._effects.formula_population import FormulaPopulation
from quantal._effects.population import (
    ColumnPopulation,
    Population,
    StreamedPopulation,
)
from quantal._effects.predictions import rows_to_predict
from quantal._effects.weights import for_averaging
from quantal._errors import DataError, listing, made_distinct, one_of
from quantal._formulas.transforms import warning_of_extrapolation
from quantal._inference.bounds import UNBOUNDED, Bounds
from quantal._inference.estimability import Displaced, warn_of_undetermined
from quantal._inference.fit import Fit
from quantal._sources.source import kind_of
from quantal._tables.column import Column, Columns, any_missing
from quantal._tables.frame import Frame
from quantal._tables.levels import factorize
from quantal._typing import Array, Data

_BLOCK_CELLS = 1 << 21
# So many scenarios share a pass. Their totals, and a line of each one's design, are held at once.
_SCENARIOS_AT_ONCE = 64

Subgroup = Population | StreamedPopulation


class Average(NamedTuple):
    """One quantity, with a value for each outcome. `null` is what it is tested against."""

    term: str | None
    contrast: str | None
    effects: Effects
    subgroup: dict[str, Any] = {}  # noqa: RUF012
    null: float = 0.0
    # The size of the averages that it is the difference of.
    size: Array | float = 0.0
    bounds: Bounds = UNBOUNDED
    # A ratio of means of either sign may have no logarithm, and is then tested by their difference.
    difference: Effects | None = None


def _average(subgroup: Subgroup, sum_of: Callable[[Population], Effects], work: int) -> Effects:
    """Rows are taken in blocks, since each needs about `work` numbers."""

    def sums(population: Population) -> tuple[Effects, float]:
        n_rows, rows = len(population.rows), population.rows
        # Chosen rows are copied, so that columns can be put beside them.
        n_copied = sum(d.stored_width for d in rows.designs if d.rows is not None)
        size = max(_BLOCK_CELLS // max(work + n_copied, 1), 256)
        blocks = (population.take(slice(at, at + size)) for at in range(0, n_rows, size))
        gathered = (replace(block, rows=block.rows.gathered()) for block in blocks)
        return reduce(Effects.plus, map(sum_of, gathered)), total_weight(rows)

    return mean_of(
        subgroup.collect(sums) if isinstance(subgroup, StreamedPopulation) else [sums(subgroup)]
    )


def _sums_in(
    fit: Fit,
    scenarios: Sequence[Mapping[str, Any]],
    uniform: tuple[list[tuple[int, int]], Array] | None,
    block: Population,
) -> Effects:
    """Scenarios that move every row alike differ by a constant, and so share one pass."""
    if uniform is None:
        each = [sum_of_means(fit, block.set(scenario)) for scenario in scenarios]
        return Effects(*map(np.array, zip(*each, strict=True)))
    places, values = uniform
    with np.errstate(all="ignore"):
        return sum_of_scenarios(fit, block.set(scenarios[0]), places, values - values[0])


def _split(groups: list[Column]) -> Iterator[tuple[dict[str, Any], Array]]:
    """Each combination of labels that occurs, with its rows."""
    missing = any_missing(labels.missing() for labels in groups)
    labelled = np.arange(len(groups[0])) if missing is None else np.flatnonzero(~missing)
    coded = [factorize(labels.take(labelled)) for labels in groups]
    codes = np.array([codes for codes, _ in coded])
    order = np.lexsort(codes[::-1])
    starts = np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1
    titles = [labels.name or (f"by{i + 1}" if i else "by") for i, labels in enumerate(groups)]
    for members in np.split(order, starts) if len(order) else ():
        values = (levels[own[members[0]]] for own, levels in coded)
        yield dict(zip(titles, values, strict=True)), labelled[members]


def _subgroups(
    population: Population, by: Data, data: Frame | None, names: RowNames
) -> Iterator[tuple[dict[str, Any], Population]]:
    if by is None:
        yield {}, population
        return
    for key, members in _split(read_groups(by, "by", data, names)):
        if total_weight((subgroup := population.take(members)).rows):
            yield key, subgroup


def _streamed_subgroups(
    stream: StreamedRows, excerpt: Population, by: Data
) -> Iterator[tuple[dict[str, Any], StreamedPopulation]]:
    template = excerpt.of_part(Part(Rows(()), None, None))
    if by is None:
        yield {}, StreamedPopulation(stream, template)
        return

    def keys(part: Part, labels: list[Column]) -> list[dict[str, Any]]:
        return [key for key, _ in _split(labels)]

    columns = stream.partitions.read_labels(by, "by")
    found = {tuple(key.values()): key for some in stream.visit(keys, columns) for key in some}
    for values, key in sorted(found.items()):
        yield key, StreamedPopulation(stream, template, columns, values)


class Averager:
    """Averages over the rows of the fit, over new rows, or at one typical row."""

    def __init__(
        self, fit: Fit, newdata: Data, by: Data, extras: Mapping[str, Data], wts: Data = None
    ) -> None:
        spec, self._fit, self._by = fit.spec, fit, by
        spec.require_mean()
        self._at = (
            one_of("newdata", newdata, ("mean", "median")) if isinstance(newdata, str) else None
        )
        if kind_of(newdata):
            raise DataError("newdata must be in memory; collect it, or a sample of it.")
        self._stream, self._is_displaced, self.bounds = None, False, spec.bounds_of("mean")
        if newdata is None and not extras:
            observed = spec.excerpt("An average without newdata")
            new, self._stream = (
                NewRows(observed.rows, observed.names, True, observed.columns, observed.data),
                observed.stream,
            )
        else:
            new = rows_to_predict(spec, {"exog": None if self._at else newdata, **extras})
            if newdata is None or self._at:
                new = new._replace(names=spec.data("").names, data=spec.data("").data)
        if not len(new.rows):
            raise DataError("newdata has no complete rows.")
        self._data, self._names = new.data, new.names
        if self._stream is not None:
            self._fit = fit.within(self._stream)
            self._stream = for_averaging(self._stream, wts, None, new.names)
            new = new._replace(rows=self._stream.excerpt)
        else:
            new = new._replace(rows=for_averaging(new.rows, wts, new.data, new.names))
        # Of a stream, this is the excerpt, which knows the variables and their levels.
        self.everyone: Population
        if spec.recipe.formula is None:
            columns = find_columns(fit)
            names = made_distinct(column.name for column in columns)
            self.everyone = ColumnPopulation(new.rows, dict(zip(names, columns, strict=True)))
        else:
            self.everyone = FormulaPopulation(new.rows, new.columns or Columns({}, 0), spec.recipe)

    def read_variables(self, variables: Data) -> dict[str, Any]:
        """Each chosen variable, with what was said about its values, or None."""
        known, absorbed = self.everyone.variables, self._fit.spec.recipe.effect_factors
        fixed = absorbed.variables if absorbed else []
        known = [name for name in known if name not in fixed]
        variables = (
            known if variables is None else [variables] if isinstance(variables, str) else variables
        )
        chosen = dict(variables) if isinstance(variables, Mapping) else dict.fromkeys(variables)
        if held := [name for name in chosen if name in fixed]:
            raise DataError(
                f"{listing(held)} is absorbed, or has fitted intercepts, so it cannot be changed."
                " Average within its levels "
                "with by=, or make it a term, with C()."
            )
        if unknown := [name for name in chosen if name not in known]:
            raise DataError(
                f"{listing(unknown)} is not a variable of the model: {listing(known, 20)}."
            )
        return chosen

    def over_subgroups(self, compute: "Compute", what: str) -> list[Average]:
        """The averages of each subgroup, with those of one quantity together. `what` names one."""
        subgroups: Iterator[tuple[dict[str, Any], Subgroup]]
        if self._stream is not None:
            subgroups = _streamed_subgroups(self._stream, self.everyone, self._by)
        else:
            whole = _subgroups(self.everyone, self._by, self._data, self._names)
            subgroups = ((key, p.typical(self._at) if self._at else p) for key, p in whole)
        found = [
            [average._replace(subgroup=key) for average in self._estimable(compute, rows)]
            for key, rows in subgroups
        ]
        if not found:
            raise DataError("by is missing in every row.")
        averages = [average for same in zip(*found, strict=True) for average in same]
        unknown = [a.term for a in averages if np.isnan(a.effects.value).any()]
        terms = listing(filter(None, dict.fromkeys(unknown)))
        text = (
            f"{len(unknown)} of the {len(averages)} {what}s" if len(averages) > 1 else f"the {what}"
        )
        if self._fit.has_aliases:
            warn_of_undetermined(
                self._fit, text + f" for {terms}" * bool(terms) if unknown else None
            )
        return averages

    def _estimable(self, compute: "Compute", rows: Subgroup) -> list[Average]:
        """The averages, with NaN for those that other coefficients of the same fit would change."""
        averages = compute(self, rows)
        if (other := Displaced.of(self._fit)) is None:
            return averages
        twin = copy.copy(self)
        twin._fit, twin._is_displaced = other.fit, True
        with np.errstate(all="ignore"):
            return [
                a._replace(
                    effects=a.effects.without(other.changes(a.effects.value, *b.effects, a.size))
                )
                for a, b in zip(averages, compute(twin, rows), strict=True)
            ]

    def _finite(self, effects: Effects, names: Sequence[str]) -> Effects:
        if not (self._is_displaced or np.isfinite(effects.value).all()):
            changed = listing(names) or "the data"
            raise DataError(f"Some predictions are not finite at these values of {changed}.")
        return effects

    @warning_of_extrapolation()
    def means(self, subgroup: Subgroup, scenarios: Sequence[Mapping[str, Any]]) -> list[Effects]:
        """The average prediction in each scenario. All set the same variables, to constants."""
        fit, names, found = self._fit, list(scenarios[0] if scenarios else ()), []
        for start in range(0, len(scenarios), _SCENARIOS_AT_ONCE):
            some = scenarios[start : start + _SCENARIOS_AT_ONCE]
            uniform = self.everyone.uniform(some) if names else None
            work = 1 if uniform else self.everyone.work_per_row(names)
            sums = _average(subgroup, partial(_sums_in, fit, some, uniform), work)
            found += [Effects(*pair) for pair in zip(*self._finite(sums, names), strict=True)]
        return found

    def raised(self, subgroup: Subgroup, name: str, step: float) -> Effects:
        """The average prediction, with a variable raised by a step in every row."""
        fit = self._fit

        def sum_of(block: Population) -> Effects:
            return sum_of_means(fit, block.set({name: block.values(name) + step}))

        return self._finite(_average(subgroup, sum_of, self.everyone.work_per_row([name])), [name])

    def slopes(self, subgroup: Subgroup, names: Sequence[str]) -> Effects:
        """The average derivative by each variable."""
        fit = self._fit

        def sum_of(block: Population) -> Effects:
            return sum_of_slopes(fit, block.rows, *block.derivatives(names))

        return _average(subgroup, sum_of, self.everyone.work_per_row(names))

    def unless_aliased(self, average: Average) -> Average:
        """NaN for an effect that rests on aliased columns alone, which needs no null space."""
        bases, places = self._fit.estimate.layout.bases, self.everyone.places(average.term or "")
        if any(column in bases[design].kept for design, column in places):
            return average
        return average._replace(effects=average.effects.times(np.nan))


Compute = Callable[[Averager, Subgroup], list[Average]]
