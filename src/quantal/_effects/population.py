"""The rows that effects are averaged over, and how a variable can be changed in them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.streams import Part, StreamedRows
from quantal._effects.averages import Change
from quantal._effects.columns import DesignColumn, typical_row
from quantal._effects.formula_population import FormulaPopulation
from quantal._effects.weights import quartiles
from quantal._tables.column import Column
from quantal._tables.levels import factorize
from quantal._typing import Array

T = TypeVar("T")


@dataclass(frozen=True)
class ColumnPopulation:
    """Rows of a model without a formula, whose variables are its design columns."""

    rows: Rows
    columns: Mapping[str, DesignColumn]

    @property
    def variables(self) -> list[str]:
        """The names that can be changed."""
        return list(self.columns)

    def take(self, rows: slice | Array) -> "ColumnPopulation":
        """Choose rows."""
        return replace(self, rows=self.rows.take(rows))

    def values(self, name: str) -> Array:
        """A numeric variable's values."""
        return self.columns[name].matrix(self.rows).column(0)

    def is_quantity(self, name: str) -> bool:
        """Whether a variable is a number, which can be raised by a step."""
        return True

    def quartiles(self, name: str) -> list[Any]:
        """A variable's distinct extremes and quartiles."""
        return list(quartiles(self.values(name), self.rows).tolist())

    def levels(self, name: str) -> list[Any] | None:
        """A categorical variable's levels, with the base first; None if it is numeric."""
        return [False, True] if self.columns[name].is_boolean else None

    def places(self, name: str) -> list[tuple[int, int]]:
        """Each (design, column) that depends on a variable."""
        return self.columns[name].places

    def typical(self, at: str) -> "ColumnPopulation":
        """One row of means or medians."""
        return replace(self, rows=typical_row(self.rows, list(self.columns.values()), at))

    def set(self, values: Mapping[str, Any]) -> Rows:
        """The rows, with other values for some variables."""
        rows = self.rows
        for name, value in values.items():
            rows = self.columns[name].set(rows, np.asarray(value, dtype=float))
        return rows

    def uniform(
        self, scenarios: Sequence[Mapping[str, Any]]
    ) -> tuple[list[tuple[int, int]], Array]:
        """The columns that some scenarios set, and their values: a line for each scenario."""
        places = [(name, place) for name in scenarios[0] for place in self.places(name)]
        values = [[scenario[name] for name, _ in places] for scenario in scenarios]
        return [place for _, place in places], np.array(values, dtype=float)

    def derivatives(self, names: Sequence[str]) -> tuple[Matrix, list[list[Change]]]:
        """How the designs change with each variable."""
        changes = [[Change(*place, 0) for place in self.places(name)] for name in names]
        return Matrix.ones(len(self.rows)), changes

    def work_per_row(self, names: Sequence[str]) -> int:
        """About how many numbers each row needs, to change these variables."""
        return len(names)

    def of_part(self, part: Part) -> "ColumnPopulation":
        """The same variables, in the rows of a partition."""
        return replace(self, rows=part.rows)


Population = ColumnPopulation | FormulaPopulation


@dataclass(frozen=True)
class StreamedPopulation:
    """The rows of a stream or, given `labels` and their `values`, one subgroup of them."""

    rows: StreamedRows
    template: Population  # with no rows
    labels: Sequence[Any] = ()
    values: Sequence[Any] = ()

    def collect(self, function: Callable[[Population], T]) -> Iterator[T]:
        """A function's value on each partition that has any of the rows."""
        template, values = self.template, self.values

        def matches(column: Column, value: Any) -> Array:
            codes, levels = factorize(column)
            return np.asarray(codes == (levels.index(value) if value in levels else -2))

        def apply(part: Part, labels: list[Column]) -> list[T]:
            population = template.of_part(part)
            if labels:
                is_member = np.all(list(map(matches, labels, values)), axis=0)
                population = population.take(np.flatnonzero(is_member))
            return [function(population)] if len(population.rows) else []

        return (value for found in self.rows.visit(apply, self.labels) for value in found)
