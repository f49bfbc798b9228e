"""Design columns as variables: finding them, and setting them to other values."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._design.constant import constant_columns
from quantal._design.matrix import Matrix
from quantal._design.recipe import ONES
from quantal._design.rows import Rows
from quantal._inference.fit import Fit
from quantal._typing import Array

_GLANCE = slice(256)
_PURPOSE = "Finding the variables"


class DesignColumn(NamedTuple):
    """A variable, and each (design, column) that holds it."""

    name: str
    places: list[tuple[int, int]]
    is_boolean: bool

    def matrix(self, rows: Rows) -> Matrix:
        """Its values, as a matrix of one column."""
        design, column = self.places[0]
        return rows.designs[design].select([column])

    def set(self, rows: Rows, values: float | Array) -> Rows:
        """The rows with other values in its places."""
        designs = list(rows.designs)
        for design, column in self.places:
            designs[design] = designs[design].replace(column, values)
        return replace(rows, designs=tuple(designs))

    def is_aliased(self, fit: Fit) -> bool:
        """Whether the fit dropped it from any design."""
        bases = fit.estimate.layout.bases
        return any(column not in bases[design].kept for design, column in self.places)


def _same_values(a: Matrix, b: Matrix) -> bool:
    if not np.array_equal(a.take(_GLANCE).dense(), b.take(_GLANCE).dense()):
        return False
    # Two parts of a formula, or two slices of one array, often share the column itself.
    places = [getattr(m.blocks[0], "__array_interface__", None) for m in (a, b)]
    is_shared = (
        a.rows is None and b.rows is None and places[0] is not None and places[0] == places[1]
    )
    return is_shared or np.array_equal(a.dense(), b.dense())


def _intercepts(fit: Fit, design: int, matrix: Matrix) -> list[int]:
    """The columns that hold one nonzero value; the fit's first sweep has usually seen which."""
    bases, constants = fit.estimate.layout.bases, fit.estimate.constants
    is_plain = bases[design].transform is None and len(bases[design].kept) == matrix.width
    if constants is None or not is_plain or matrix.has_sparse:
        fit.spec.excerpt(_PURPOSE)
        return list(constant_columns(matrix))
    first = sum(len(basis.kept) for basis in bases[:design])
    return list(np.flatnonzero(constants[first : first + matrix.width]).tolist())


def find_columns(fit: Fit) -> list[DesignColumn]:
    """The columns that are not intercepts. One that stands in both parts of a model counts once."""
    if (spec := fit.spec).columns is not None:
        return [DesignColumn(*fields) for fields in spec.columns]
    designs = spec.recipe.designs
    rows = spec.checked(_PURPOSE, sum(d.argument is not None for d in designs) > 1).excerpt("").rows
    found: list[DesignColumn] = []
    # The main design comes first, and in the order in which the user gave its columns.
    for d in sorted(range(len(designs)), key=lambda d: bool(designs[d].prefix)):
        design, earlier = designs[d], list(found)
        constants = _intercepts(fit, d, rows.designs[d])
        for source, j in sorted((source, j) for j, source in enumerate(design.columns)):
            if source == ONES or j in constants:
                continue
            name, own = design.argument_names[source], rows.designs[d].select([j])
            for column in earlier:
                other = designs[column.places[0][0]]
                if design.argument == other.argument:
                    is_same = other.columns[column.places[0][1]] == source
                elif design.by_name and other.by_name:
                    is_same = column.name == name and _same_values(own, column.matrix(rows))
                else:
                    is_same = _same_values(own, column.matrix(rows))
                if is_same:
                    column.places.append((d, j))
                    break
            else:
                is_taken = any(column.name == name for column in earlier)
                found.append(
                    DesignColumn(
                        design.prefix + name if is_taken else name,
                        [(d, j)],
                        getattr(own.blocks[0], "dtype", None) == np.bool_,
                    )
                )
    return found


def weighted_median(values: Array, weights: Array | None) -> float:
    """The median that the values would have if each were repeated by its weight."""
    if weights is None:
        return float(np.median(values))
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    middle = below[-1] / 2
    ends = np.searchsorted(below, [middle * (1 - 1e-14), middle * (1 + 1e-14)])
    return float(values[order[ends]].mean())


def typical_value(values: Array, weights: Array | None, median: bool) -> float:
    """The weighted mean or median."""
    values = values.astype(float, copy=False)
    return (
        weighted_median(values, weights) if median else float(np.average(values, weights=weights))
    )


def typical_row(rows: Rows, columns: Sequence[DesignColumn], at: str) -> Rows:
    """One row, with each variable at its ``"mean"``, ``"median"`` or ``"zero"``.

    The offset and exposure are at their median for ``"median"``, and otherwise at their mean.
    """
    weights, median = rows.weights(), at == "median"

    def typical(values: Array) -> Array:
        return np.array([typical_value(values, weights, median)])

    row = Rows(
        tuple(design.take(slice(1)) for design in rows.designs),
        offsets=tuple(typical(offset) for offset in rows.offsets),
        exposure=None if rows.exposure is None else typical(rows.exposure),
    )
    for column in columns:
        row = column.set(row, 0.0 if at == "zero" else typical(column.matrix(rows).column(0))[0])
    return row
