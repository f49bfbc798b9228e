"""The rows that effects are averaged over, and how a variable can be changed in them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from quantal._design.encoding import Encoding
from quantal._design.factors import is_categorical
from quantal._design.inputs import Labels, read_labels
from quantal._design.levels import factorize, level_totals
from quantal._design.matrix import Matrix
from quantal._design.recipe import Recipe
from quantal._design.rows import Rows
from quantal._design.streams import Part, StreamedRows
from quantal._effects.averages import Change
from quantal._effects.columns import Column, typical_row, typical_value
from quantal._errors import DataError
from quantal._typing import Array

T = TypeVar("T")

# The step of a central difference, as a share of the variable's standard deviation.
_STEP = 2.0**-16


@dataclass(frozen=True)
class ColumnPopulation:
    """Rows of a model without a formula, whose variables are its design columns."""

    rows: Rows
    columns: Mapping[str, Column]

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

    def derivatives(self, steps: Mapping[str, float]) -> tuple[Matrix, list[list[Change]]]:
        """How the designs change with each variable, given a small step for each."""
        changes = [[Change(*place, 0) for place in self.places(name)] for name in steps]
        return Matrix.ones(len(self.rows)), changes


def _difference(below: Array, at: Array, above: Array, down: Array, up: Array) -> Array:
    """The derivative of columns, which leaves out a jump that happens to lie within the step."""
    forward, backward = (above - at) / up[:, None], (at - below) / down[:, None]
    reach = np.ptp(np.concatenate([below, above]), axis=0)
    is_jump = np.abs(forward - backward) * up[:, None] > 1e-3 * reach
    gentler = np.where(np.abs(forward) < np.abs(backward), forward, backward)
    return np.asarray(np.where(is_jump, gentler, (above - below) / (up + down)[:, None]))


@dataclass(frozen=True)
class FormulaPopulation:
    """Rows of a formula model, whose variables are the columns of `frame`."""

    rows: Rows
    frame: Any
    recipe: Recipe

    @property
    def variables(self) -> list[str]:
        """The names that can be changed."""
        return self.recipe.variables

    def take(self, rows: slice | Array) -> "FormulaPopulation":
        """Choose rows."""
        return replace(self, rows=self.rows.take(rows), frame=self.frame.iloc[rows])

    def values(self, name: str) -> Array:
        """A numeric variable's values."""
        return np.asarray(self.frame[name], dtype=float)

    def _encodings(self) -> list[tuple[int, Encoding]]:
        return [
            (d, design.encoding) for d, design in enumerate(self.recipe.designs) if design.encoding
        ]

    def levels(self, name: str) -> list[Any] | None:
        """A categorical variable's levels, with the base first; None if it is numeric."""
        for _, encoding in self._encodings():
            for factor in encoding.factors.values():
                if factor.levels is not None and factor.expression.categorizes(name):
                    return factor.levels_from_base()
        kind = self.frame[name].dtype.kind
        if kind == "b":
            return [False, True]
        if kind in "iuf":
            return None
        labels = read_labels(self.frame[name], name)
        is_boolean = isinstance(self.frame[name].iloc[0], bool)
        return factorize(labels)[1] if is_boolean or is_categorical(labels) else None

    def _parts(self, name: str) -> list[tuple[Encoding, list[tuple[int, int]]]]:
        """For each design, the products that use a variable, and the places of their columns."""
        parts = []
        for d, encoding in self._encodings():
            part, sources = encoding.using(name)
            position = {source: j for j, source in enumerate(self.recipe.designs[d].columns)}
            parts.append((part, [(d, position[source]) for source in sources]))
        return parts

    def places(self, name: str) -> list[tuple[int, int]]:
        """Each (design, column) that depends on a variable."""
        return [place for _, places in self._parts(name) for place in places]

    def typical(self, at: str) -> "FormulaPopulation":
        """One row of means or medians, with each categorical variable at its commonest level."""
        weights, frame = self.rows.weights(), self.frame.iloc[:1].copy()
        for name in self.variables:
            if self.levels(name) is None:
                frame[name] = typical_value(self.values(name), weights, at == "median")
            else:
                codes, levels = factorize(read_labels(self.frame[name], name))
                frame[name] = levels[int(level_totals(codes, len(levels), weights).argmax())]
        rows = replace(typical_row(self.rows, [], at), designs=self.recipe.encode(frame))
        return replace(self, rows=rows, frame=frame)

    def _changed(self, values: Mapping[str, Any]) -> Any:
        frame = self.frame.copy(deep=False)
        for name, value in values.items():
            frame[name] = value
        return frame

    def set(self, values: Mapping[str, Any]) -> Rows:
        """The rows, with other values for some variables."""
        if not values:
            return self.rows
        return replace(self.rows, designs=self.recipe.encode(self._changed(values)))

    def derivatives(self, steps: Mapping[str, float]) -> tuple[Matrix, list[list[Change]]]:
        """How the designs change with each variable, given a small step for each."""
        n_rows, blocks, width = len(self.rows), [], 0
        changes: list[list[Change]] = []
        for name, step in steps.items():
            x = self.values(name)
            # Near 0 a logarithm or a root would be crossed, so a one-signed variable steps less.
            size = np.abs(x)
            is_one_signed = x.min() > 0 or x.max() < 0
            h = np.maximum(
                np.minimum(step, 8 * _STEP * size) if is_one_signed else step, 1e-12 * size
            )
            points = x - h, x, x + h
            changes.append([])
            for part, places in self._parts(name):
                frames = (self._changed({name: point}) for point in points)
                below, at, above = (part.build(part.evaluate(f), n_rows).dense() for f in frames)
                with np.errstate(all="ignore"):
                    blocks.append(_difference(below, at, above, x - points[0], points[2] - x))
                if not np.isfinite(blocks[-1]).all():
                    raise DataError(
                        f"The formula has no derivative by {name!r} in some rows, at the edge of "
                        "a transform's domain. Use avg_comparisons for it."
                    )
                changes[-1] += [Change(*place, width + i) for i, place in enumerate(places)]
                width += len(places)
        return Matrix(blocks, n_rows), changes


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

        def apply(part: Part, labels: list[Labels]) -> list[T]:
            population = replace(template, rows=part.rows)
            if isinstance(population, FormulaPopulation):
                population = replace(population, frame=part.frame)
            if labels:
                matches = (
                    column.plain() == value for column, value in zip(labels, values, strict=True)
                )
                population = population.take(np.flatnonzero(np.all(list(matches), axis=0)))
            return [function(population)] if len(population.rows) else []

        return (value for found in self.rows.visit(apply, self.labels) for value in found)


def small_steps(population: Population, names: Sequence[str]) -> dict[str, float]:
    """A step for differentiating by each variable, in that variable's own units."""
    samples = (population.values(name)[:: 1 + len(population.rows) // 10_000] for name in names)
    return {
        name: _STEP * (float(sample.std()) or abs(float(sample[0])) or 1.0)
        for name, sample in zip(names, samples, strict=True)
    }
