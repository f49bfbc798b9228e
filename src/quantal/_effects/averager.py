"""Averaging over the rows of a fit or of new data, and over their subgroups."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import compress
from typing import Any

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
from quantal._effects.contrasts import contrasted
from quantal._effects.formula_population import FormulaPopulation
from quantal._effects.population import (
    ColumnPopulation,
    Population,
    StreamedPopulation,
)
from quantal._effects.predictions import Target, rows_to_predict
from quantal._effects.quantity import measuring
from quantal._effects.table import Average, Table
from quantal._effects.weights import for_averaging
from quantal._errors import DataError, listing, made_distinct, one_of
from quantal._formulas.splines import warning_of_extrapolation
from quantal._inference.estimability import Displaced, warn_of_undetermined
from quantal._inference.fit import Fit
from quantal._sources.source import kind_of
from quantal._tables.column import Column, Columns, any_missing
from quantal._tables.frame import Frame, columns_named
from quantal._tables.levels import factorize
from quantal._typing import Array, Data

_BLOCK_CELLS = 1 << 21
# So many scenarios share a pass. Their totals, and a line of each one's design, are held at once.
_SCENARIOS_AT_ONCE = 64
_GRIDS = "mean", "median", "balanced"

Subgroup = Population | StreamedPopulation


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


def _unknown_text(table: Table, what: str) -> str | None:
    if not (is_unknown := np.isnan(table.effects.value)).any():
        return None
    count, total = int(is_unknown.sum()), len(is_unknown)
    text = f"{count} of the {total} {what}s" if total > 1 else f"the {what}"
    terms = listing(filter(None, dict.fromkeys(compress(table.labels.get("term", ()), is_unknown))))
    return f"{text} for {terms}" if terms else text


class Averager:
    """Averages over the rows of the fit, over new rows, over a grid, or at one typical row."""

    def __init__(
        self,
        fit: Fit,
        newdata: Data,
        by: Data,
        extras: Mapping[str, Data],
        wts: Data = None,
        target: Target | None = None,
        hypothesis: Data = None,
    ) -> None:
        spec, self._fit, self._by, self._hypothesis = fit.spec, fit, by, hypothesis
        self._target = target or Target.read(spec, "mean", None)
        self._at = one_of("newdata", newdata, _GRIDS) if isinstance(newdata, str) else None
        if kind_of(newdata):
            raise DataError("newdata must be in memory; collect it, or a sample of it.")
        self._stream, self.is_displaced = None, False
        self.bounds = spec.bounds_of(self._target.which)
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

    @property
    def _measured(self) -> Fit:
        return measuring(self._fit, self._target)

    def _balanced(self) -> Iterator[tuple[dict[str, Any], Population]]:
        """The grid is made first, so that numbers are at the same means in every subgroup."""
        everyone, names = self.everyone, columns_named(self._by) or []
        if not isinstance(everyone, FormulaPopulation):
            raise DataError(
                'newdata="balanced" needs a model made by from_formula, which knows its factors. '
                "Pass the grid itself."
            )
        if self._by is not None and not (names and {*names} <= {*everyone.variables}):
            raise DataError(
                'With newdata="balanced", by must name variables of the model: '
                f"{listing(everyone.variables, 20)}."
            )
        grid = everyone.balanced(names)
        if not names:
            yield {}, grid
        for key, members in _split([grid.columns[name] for name in names]) if names else ():
            yield key, grid.take(members)

    def _subgroups(self) -> Iterator[tuple[dict[str, Any], Subgroup]]:
        if self._stream is not None:
            return _streamed_subgroups(self._stream, self.everyone, self._by)
        if self._at == "balanced":
            return self._balanced()
        whole = _subgroups(self.everyone, self._by, self._data, self._names)
        return ((key, p.typical(self._at) if self._at else p) for key, p in whole)

    def _table(self, found: list[list[Average]]) -> Table:
        """From each subgroup's averages. Those of one quantity come together."""
        averages = [average for same in zip(*found, strict=True) for average in same]
        levels = self._target.labels or [self._fit.spec.event]
        return contrasted(Table.of(averages, levels, self._fit.n_derivatives), self._hypothesis)

    def over_subgroups(self, compute: "Compute", what: str) -> Table:
        """The averages of each subgroup, or their contrasts. `what` names one.

        Those that other coefficients of the same fit would change are NaN. A contrast may be
        estimable where its parts are not.
        """
        twin, found, moved = copy.copy(self), [], []
        if other := Displaced.of(self._fit):
            twin._fit, twin.is_displaced = other.fit, True
        for key, rows in self._subgroups():
            found.append([average._replace(subgroup=key) for average in compute(self, rows)])
            with np.errstate(all="ignore"):
                moved.append(compute(twin, rows) if other else [])
        if not found:
            raise DataError("by is missing in every row.")
        table = self._table(found)
        if other:
            changes = other.changes(table.effects.value, *twin._table(moved).effects, table.size)
            table = table._replace(effects=table.effects.without(changes))
        if self._fit.has_aliases:
            what = what if self._hypothesis is None else "contrast"
            warn_of_undetermined(self._fit, _unknown_text(table, what))
        return table

    def _finite(self, effects: Effects, names: Sequence[str]) -> Effects:
        if not (self.is_displaced or np.isfinite(effects.value).all()):
            changed = listing(names) or "the data"
            raise DataError(f"Some predictions are not finite at these values of {changed}.")
        return effects

    @warning_of_extrapolation()
    def means(self, subgroup: Subgroup, scenarios: Sequence[Mapping[str, Any]]) -> list[Effects]:
        """The average prediction in each scenario. All set the same variables, to constants."""
        fit, names, found = self._measured, list(scenarios[0] if scenarios else ()), []
        for start in range(0, len(scenarios), _SCENARIOS_AT_ONCE):
            some = scenarios[start : start + _SCENARIOS_AT_ONCE]
            uniform = self.everyone.uniform(some) if names else None
            work = 1 if uniform else self.everyone.work_per_row(names)
            sums = _average(subgroup, partial(_sums_in, fit, some, uniform), work)
            found += [Effects(*pair) for pair in zip(*self._finite(sums, names), strict=True)]
        return found

    def raised(self, subgroup: Subgroup, name: str, step: float) -> Effects:
        """The average prediction, with a variable raised by a step in every row."""
        fit = self._measured

        def sum_of(block: Population) -> Effects:
            return sum_of_means(fit, block.set({name: block.values(name) + step}))

        return self._finite(_average(subgroup, sum_of, self.everyone.work_per_row([name])), [name])

    def slopes(self, subgroup: Subgroup, names: Sequence[str]) -> Effects:
        """The average derivative by each variable."""
        fit = self._measured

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
