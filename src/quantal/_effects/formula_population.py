"""Changing a formula's variables. Only the terms that use a variable are built again."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from quantal._design.blocks import build, product_blocks
from quantal._design.matrix import Matrix
from quantal._design.recipe import Recipe
from quantal._design.rows import Rows
from quantal._design.streams import Part
from quantal._effects.averages import Change
from quantal._effects.columns import typical_row, typical_value
from quantal._effects.weights import quartiles
from quantal._errors import DataError, listing
from quantal._formulas.derivatives import slopes_of
from quantal._formulas.encoding import Encoding, evaluate_again, variables_of
from quantal._formulas.factor import Factor
from quantal._formulas.values import Value
from quantal._tables.column import Column, Columns, objects
from quantal._tables.from_numpy import read_array
from quantal._tables.levels import as_list, distinct, factorize, level_totals
from quantal._tables.reading import conform
from quantal._typing import Array

_MAX_GRID = 1 << 22


def _repeated(column: Column, n_rows: int) -> Column:
    return replace(column, values=np.broadcast_to(column.values, n_rows))


def _everywhere(value: Value, n_rows: int) -> Value:
    """One row's value in every row, which takes no memory."""
    if value.labels is not None:
        return value._replace(labels=_repeated(value.labels, n_rows))
    return value.with_rows(lambda column: np.broadcast_to(column, n_rows))


@dataclass(frozen=True)
class FormulaPopulation:
    """Rows of a formula model, whose variables are `columns`."""

    rows: Rows
    columns: Columns
    recipe: Recipe
    # The factors that have been evaluated on the variables as they are.
    _unchanged: dict[str, Value] = field(default_factory=dict, init=False)

    @property
    def variables(self) -> list[str]:
        """The names that can be changed."""
        return variables_of(self.recipe.terms)

    def take(self, rows: slice | Array) -> "FormulaPopulation":
        """Choose rows."""
        return replace(self, rows=self.rows.take(rows), columns=self.columns.take(rows))

    def of_part(self, part: Part) -> "FormulaPopulation":
        """The same variables, in the rows of a partition."""
        return replace(self, rows=part.rows, columns=part.columns or Columns({}, 0))

    def values(self, name: str) -> Array:
        """A numeric variable's values."""
        return self.columns[name].numbers(f"Column {name!r}").astype(float, copy=False)

    def is_quantity(self, name: str) -> bool:
        """Whether a variable is a number, which can be raised by a step."""
        if (column := self.columns[name]).kind == "object":
            return hasattr(column.values[0], "__float__")
        return column.kind != "time"

    def quartiles(self, name: str) -> list[Any]:
        """A variable's distinct extremes and quartiles; of dates, those that occur."""
        if self.is_quantity(name):
            return list(quartiles(self.values(name), self.rows).tolist())
        codes, found = distinct(self.columns[name])
        return as_list(found.take(quartiles(codes, self.rows, nearest=True)))

    def levels(self, name: str) -> list[Any] | None:
        """A categorical variable's levels, with the base first; None if it has none."""
        column = self.columns[name]
        for factor in self.recipe.terms.values():
            if factor.levels is not None and factor.expression.categorizes(name):
                return factor.levels_from_base()
            if name in factor.expression.types:
                column = conform(column, factor.expression.types[name])
        if column.kind == "boolean":
            return [False, True]
        return factorize(column)[1] if column.kind == "label" else None

    def _parts(self, names: Collection[str]) -> Iterator[tuple[int, Encoding, list[int]]]:
        """Each design that uses some variables: the products that do, and their columns."""
        for d, design in enumerate(self.recipe.designs):
            if design.encoding is not None and (found := design.encoding.using(names))[1]:
                position = {source: j for j, source in enumerate(design.columns)}
                yield d, found[0], [position[source] for source in found[1]]

    def places(self, name: str) -> list[tuple[int, int]]:
        """Each (design, column) that depends on a variable."""
        return [(d, j) for d, _, positions in self._parts([name]) for j in positions]

    def work_per_row(self, names: Sequence[str]) -> int:
        """About how many numbers each row needs, to change these variables."""
        numeric = [name for name in names if self.columns[name].kind == "number"]
        factors = [f for _, part, _ in self._parts(names) for f in part.factors.values()]
        dense = sum(1 if f.levels is not None else len(f.full.names) for f in factors)
        has_slopes = [
            f for f in factors if f.levels is None and {*f.expression.variables} & {*numeric}
        ]
        return dense + (sum(len(self.places(name)) for name in numeric) if has_slopes else 0)

    def typical(self, at: str) -> "FormulaPopulation":
        """One row of means or medians, with each categorical variable at its commonest level."""
        weights, found = self.rows.weights(), {}
        for name in self.variables:
            column = self.columns[name]
            if self.levels(name) is None and self.is_quantity(name):
                value = typical_value(self.values(name), weights, at == "median")
                found[name] = Column(np.array([value]), name=name)
            elif self.levels(name) is None and column.kind == "time":
                first = column.values[:1]
                since = typical_value(
                    (column.values - first).view(np.int64), weights, at == "median"
                )
                ticks = first.view(np.int64) + round(since)
                found[name] = replace(column, values=ticks.view(first.dtype))
            else:
                codes, few = distinct(column)
                commonest = level_totals(codes, len(few), weights).argmax()
                found[name] = few.take(np.array([commonest]))
        columns = Columns(found, 1)
        rows = replace(typical_row(self.rows, [], at), designs=self.recipe.encode(columns))
        return replace(self, rows=rows, columns=columns)

    def _grid_values(self, name: str, is_kept: bool) -> Column | None:
        """None for a number that stays at its mean. One with two values is taken for a factor."""
        if (levels := self.levels(name)) is not None:
            return self._typed(name, levels)
        values = distinct(self.columns[name])[1]
        return values if is_kept or len(values) == 2 else None

    def balanced(self, kept: Collection[str]) -> "FormulaPopulation":
        """A row for each combination of the factors' levels, and the values of those `kept`."""
        found = ((name, self._grid_values(name, name in kept)) for name in self.variables)
        axes = {name: values for name, values in found if values is not None}
        if (size := math.prod(map(len, axes.values()))) > _MAX_GRID:
            raise DataError(
                f'newdata="balanced" would have {size:,} rows: every combination of '
                f"{listing(axes)}. Pass a smaller grid, or average over the rows of the fit."
            )
        places = np.indices([len(values) for values in axes.values()]).reshape(len(axes), size)
        grid = self.typical("mean").take(np.zeros(size, dtype=np.intp))
        columns = grid.columns.assign(
            {
                name: values.take(own)
                for (name, values), own in zip(axes.items(), places, strict=True)
            }
        )
        rows = replace(grid.rows, designs=self.recipe.encode(columns))
        return replace(self, rows=rows, columns=columns)

    def _typed(self, name: str, values: Sequence[Any]) -> Column:
        """Values for a variable, in its own type."""
        own = self.columns[name]
        column = conform(replace(read_array(objects(values)), name=name), own)
        return column if column.zone is None else replace(column, zone=own.zone)

    def _as_they_are(self, factors: Mapping[str, Factor]) -> dict[str, Value]:
        self._unchanged.update(evaluate_again(factors, self.columns, self._unchanged))
        return {name: self._unchanged[name] for name in factors}

    def set(self, values: Mapping[str, Any]) -> Rows:
        """The rows, with a constant, or an array or list of values, for some variables."""
        n_rows, designs = len(self.rows), list(self.rows.gathered().designs)
        arrays = {n: Column(v, name=n) for n, v in values.items() if isinstance(v, np.ndarray)}
        arrays |= {n: self._typed(n, v) for n, v in values.items() if isinstance(v, list)}
        constants = {n: self._typed(n, [v]) for n, v in values.items() if n not in arrays}
        changed = self.columns.assign(
            arrays | {n: _repeated(c, n_rows) for n, c in constants.items()}
        )
        found: dict[str, Value] = {}
        for d, part, positions in self._parts(values):
            for name, factor in part.factors.items():
                variables, alone = set(factor.expression.variables), {name: factor}
                if variables.isdisjoint(values):
                    found |= self._as_they_are(alone)
                elif variables <= constants.keys() and factor.expression.program.by_row:
                    found[name] = _everywhere(
                        evaluate_again(alone, Columns(constants, 1))[name], n_rows
                    )
                else:
                    found |= evaluate_again(alone, changed, found)
            designs[d] = designs[d].overwritten(positions, build(part, found, n_rows))
        return replace(self.rows, designs=tuple(designs))

    def uniform(
        self, scenarios: Sequence[Mapping[str, Any]]
    ) -> tuple[list[tuple[int, int]], Array] | None:
        """The columns that some scenarios set, and their values: a line for each scenario.

        None if the values differ from row to row, as they do in an interaction.
        """
        names, parts = list(scenarios[0]), list(self._parts(scenarios[0]))
        expressions = [f.expression for _, part, _ in parts for f in part.factors.values()]
        # A function that is not known may also read the rows' labels.
        if not all(e.program.by_row and {*e.variables} <= {*names} for e in expressions):
            return None
        typed = {
            name: self._typed(name, [scenario[name] for scenario in scenarios]) for name in names
        }
        columns, n = Columns(typed, len(scenarios)), len(scenarios)
        lines = [
            build(part, evaluate_again(part.factors, columns), n).dense() for _, part, _ in parts
        ]
        places = [(d, j) for d, _, positions in parts for j in positions]
        return places, np.hstack([np.empty((n, 0)), *lines])

    def _slopes(self, factor: Factor, variable: str) -> Value:
        factor.check_by_row()
        lines = slopes_of(factor.expression, self.columns, variable)
        if not factor.expression.is_column and not np.isfinite(lines).all():
            raise DataError(
                f"The formula has no derivative by {variable!r} in some rows, at the edge of a "
                "transform's domain. Use avg_comparisons for it."
            )
        return Value(None, dict(enumerate(lines)))

    def derivatives(self, names: Sequence[str]) -> tuple[Matrix, list[list[Change]]]:
        """How the designs change with each variable. Each factor of a product adds a part."""
        n_rows, blocks, width = len(self.rows), [], 0
        changes: list[list[Change]] = [[] for _ in names]
        for variable, own in zip(names, changes, strict=True):
            slopes: dict[str, Value] = {}
            for d, part, positions in self._parts([variable]):
                for product in part.products:
                    size, factors = (
                        part.width(product),
                        {n: part.factors[n] for n, _ in product.factors},
                    )
                    for name, factor in factors.items():
                        if variable not in factor.expression.variables:
                            continue
                        if factor.levels is not None:
                            factor.check_by_row()
                            continue
                        slopes[name] = slopes.get(name) or self._slopes(factor, variable)
                        others = self._as_they_are({n: f for n, f in factors.items() if n != name})
                        found = product_blocks(
                            product, factors, others | {name: slopes[name]}, n_rows
                        )
                        blocks += [b if isinstance(b, np.ndarray) else b.dense(None) for b in found]
                        own += [Change(d, j, width + i) for i, j in enumerate(positions[:size])]
                        width += size
                    positions = positions[size:]
        return Matrix(blocks, n_rows), changes
